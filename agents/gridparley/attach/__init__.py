"""A real home: its own agents in one process, with hardware where the simulation has models."""
