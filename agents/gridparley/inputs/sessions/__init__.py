"""Charging sessions from a charger's export."""
