"""Notice series padded with zeros, where the training series were not."""

import numpy as np

from ..._input.series.collection import Collection, with_channels
from ..._warn import warn_caller

_SERIES_TO_READ = 64
# Padding brings series of at least this many lengths to one,
_FEWEST_LENGTHS = 3
# and matters from this share of the samples on.
_PADDED_SHARE = 0.1
# Zeros are unlike the training series if they are this many times as common as flat
# windows were there.
_TIMES_AS_COMMON = 20


def warn_of_zero_padding(X: Collection, thresholds: np.ndarray) -> None:
    """Warn if most series end in zeros, but hardly any training window was flat.

    Each threshold comes from a random training window, and all flat windows give the
    same one. So the share of equal thresholds is the share of flat windows.
    """
    has_value = np.asarray(with_channels(X[:_SERIES_TO_READ]).any(axis=1))
    # A series of only zeros counts as having no padding.
    n_zeros = has_value[:, ::-1].argmax(axis=1)
    share = n_zeros.mean() / has_value.shape[1]
    if (
        share < _PADDED_SHARE
        or np.mean(n_zeros > 0) <= 0.5
        or len(np.unique(n_zeros)) < _FEWEST_LENGTHS
    ):
        return
    flat_share = np.unique(thresholds, return_counts=True)[1].max() / thresholds.size
    if share > _TIMES_AS_COMMON * flat_share:
        warn_caller(
            "Most series in X end in a run of zeros, unlike those in fit. If the zeros "
            "are padding, they count as values and spoil the features: pad with NaN "
            "instead, or pass a list of the series without their padding."
        )
