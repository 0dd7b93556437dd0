"""Drivers: each speaks one protocol to real devices, and knows nothing of the market."""
