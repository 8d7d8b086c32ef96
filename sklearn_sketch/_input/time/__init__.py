"""The time axis of some rows, and what streams and windows make of it."""
