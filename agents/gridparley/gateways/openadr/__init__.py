"""A VEN of OpenADR 2.0b: it pulls a VTN's events, and orders them at the utility's desk."""
