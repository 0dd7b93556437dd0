"""The mathematics of clearing, price iteration and scheduling."""
