"""Canonical correlation between two streams."""

# The words that these modules share:
#
# - p and q are the numbers of columns in X and in y. A sensor is one column.
# - A scatter is a matrix of centred cross-products: a covariance times (n_rows - 1).
#   Its diagonal holds the columns' `squares`, their centred sums of squares.
# - A score is a weighted sum of one stream's columns. A pair is a score of X and one of
#   y, and the canonical pairs are those that correlate most.
# - To solve is to compute those pairs from the scatters.
#
# Start at `_stream_cca`, the estimator, and `_state`, the state that it keeps.

from ._rolling import RollingCorrelations, rolling_correlations
from ._stream_cca import StreamCCA

__all__ = ["RollingCorrelations", "StreamCCA", "rolling_correlations"]
