"""Canonical correlation between two streams."""

from ._rolling import RollingCorrelations, rolling_correlations
from ._stream_cca import StreamCCA

__all__ = ["RollingCorrelations", "StreamCCA", "rolling_correlations"]
