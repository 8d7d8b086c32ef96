"""One row of features for each series of a collection."""
