"""What each device is, how it behaves, and what it bids."""
