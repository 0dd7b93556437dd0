"""Reading journals back: to verify, filter, republish, re-clear and explain."""
