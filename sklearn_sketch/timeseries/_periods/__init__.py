"""The search for a series' period."""
