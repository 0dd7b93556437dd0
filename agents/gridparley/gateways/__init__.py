"""Faces toward other protocols: IEEE 2030.5 and OpenADR. Each needs its extra."""
