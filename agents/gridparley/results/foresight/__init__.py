"""The linear programme behind the optimum. It shares no decision with the agents' code."""
