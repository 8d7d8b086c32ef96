"""Sketch the windows of a time series, search them, and find its period."""

from ._subsequence_index import SubsequenceIndex
from ._subsequence_pool import SubsequencePool
from ._subsequence_sketch import SubsequenceSketch
from ._trends import AverageTrend, RelaxedPeriod, average_trend, relaxed_period

__all__ = [
    "AverageTrend",
    "RelaxedPeriod",
    "SubsequenceIndex",
    "SubsequencePool",
    "SubsequenceSketch",
    "average_trend",
    "relaxed_period",
]
