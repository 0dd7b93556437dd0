"""Hosts that run agents: links, clocks, the simulated plant and the journal."""
