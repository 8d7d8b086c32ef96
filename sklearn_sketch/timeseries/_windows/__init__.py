"""One matrix applied to every window of a series."""
