"""Storage aggregation: the aggregator, and the agent of each commercial site."""
