"""Published experiments, run through the agents."""
