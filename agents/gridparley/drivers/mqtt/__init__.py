"""Devices that speak MQTT, each through a connection of its own to its broker."""
