"""Feeders and their power flow."""
