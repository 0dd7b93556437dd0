"""A central system for one wallbox, in OCPP 1.6J and 2.0.1."""
