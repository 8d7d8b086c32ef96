"""Filters for the search of a long series."""
