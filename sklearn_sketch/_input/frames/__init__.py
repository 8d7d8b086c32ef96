"""Data frames: their schema, and the memory of their columns."""
