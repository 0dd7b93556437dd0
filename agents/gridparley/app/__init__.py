"""The command line, and the supervision of a run."""
