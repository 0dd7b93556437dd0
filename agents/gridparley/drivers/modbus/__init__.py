"""Modbus TCP: SunSpec devices, and any other by a map of its registers."""
