"""Notice a set of series whose last axis is not time."""

import numpy as np

from ..._core.types import Data
from ..._warn import warn_caller
from .. import kinds
from ..containers import array_of
from ..labels import row_labels
from ..readers import is_on_disk
from ..time.dates import as_time_index
from .series_list import SeriesList

FEWEST_TIMEPOINTS = 9
"""An axis shorter than this more likely lists sensors than instants."""

# An axis is judged on about this many values, from its first few hundred positions.
_VALUES_TO_READ, _POSITIONS_TO_READ = 2**16, 256
# An axis looks like time if neighbours on it differ by less than this share of what
# distant samples do.
_SMOOTH_RATIO = 0.5


def warn_if_time_is_not_last(X: Data, series: Data) -> None:
    """Warn of tslearn's layout, and of a table with one series in each column.

    `X` is the user's container, and `series` its checked numbers.
    """
    if not _looks_swapped(X, series):
        return
    if series.ndim == 2:
        place, fix = "down the rows", "X.T, with one series in each row"
    else:
        place, fix = "along the middle axis", "np.swapaxes(X, 1, 2)"
    warn_caller(
        f"X has shape {series.shape}, and is read as series of {series.shape[-1]} "
        f"timepoints, since time must be the last axis. But time seems to run {place}. "
        f"If so, the axes are swapped and the features will be useless: pass {fix}."
    )


def has_smooth_rows(frame: Data) -> bool:
    """Tell whether the first rows of a pandas frame look like series."""
    corner = array_of(frame.iloc[:_POSITIONS_TO_READ, :_POSITIONS_TO_READ], "X")
    return _is_smooth(np.asarray(corner, np.float64), frame.shape[1] // 3)


def _looks_swapped(X: Data, series: Data) -> bool:
    if isinstance(series, SeriesList) and series.widths.min() < series.widths.max():
        return False  # Only the time axis can differ from one series to the next.
    n_before, n_last = series.shape[-2:]
    if n_last < min(FEWEST_TIMEPOINTS, n_before):
        return True
    has_dates = series.ndim == 2 and as_time_index(row_labels(X)) is not None
    if series.ndim == 3 and n_before <= n_last:
        return False
    corner = _first_values(series)
    if corner is not None and _is_smooth(corner, n_last // 3):
        return False
    if has_dates or series.ndim == 3:
        return True
    # Noisy series are common, so rough rows prove nothing: the columns must be smooth.
    # Comparing rows only a few places apart keeps a table that is merely sorted by
    # class from looking smooth.
    return corner is not None and _is_smooth(corner.T, FEWEST_TIMEPOINTS - 1)


def _first_values(series: Data) -> np.ndarray | None:
    """Return a corner of the data as a table, or None if reading it could be slow."""
    if kinds.is_dask(series) or is_on_disk(series):
        return None
    n_rows = max(1, _VALUES_TO_READ // int(np.prod(series.shape[1:])))
    corner = series[: min(n_rows, _POSITIONS_TO_READ)][..., :_POSITIONS_TO_READ]
    return corner.reshape(-1, corner.shape[-1]).astype(np.float64)


def _is_smooth(table: np.ndarray, distance: int) -> bool:
    """Tell whether adjacent columns are much more alike than those `distance` apart."""
    distance = min(distance, table.shape[1] // 3)
    if distance < 2:
        return False
    with np.errstate(all="ignore"):
        near, far = (abs(table[:, i:] - table[:, :-i]) for i in (1, distance))
        # Padding and gaps are left out of both.
        known = np.isfinite(near[:, : far.shape[1]] + far)
        return bool(
            near[:, : far.shape[1]][known].sum() < _SMOOTH_RATIO * far[known].sum()
        )
