"""Scenario files and the data they name, resolved into a site."""
