"""Demand response: the transactive agent, and the part that homes and concentrators play."""
