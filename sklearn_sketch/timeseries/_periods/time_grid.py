"""Put a series that is indexed by time on its regular grid, with NaN where it skips."""

import numpy as np

from ..._core.memory import require_memory
from ..._core.types import Data, float_dtype
from ..._input.dates import refuse_column_of_dates
from ..._input.labels import Index
from ..._warn import warn_caller
from .._series import read_series


def series_on_grid(x: Data) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the series on its grid, and each row's place there.

    The places are None if the rows are taken as they come.
    """
    refuse_column_of_dates(x)
    data = read_series(x)
    series, index = data.rows, data.row_labels
    # The index of a frame with the series in its one row does not tell the time.
    if index is None or len(index) != len(series):
        return series, None
    time = data.time
    if time.times is None:
        _warn_if_numbers_skip(index)
    if not time.is_even:
        warn_caller(
            "The times in the index of x are not evenly spaced, but its rows are taken "
            "to be, so the period counts rows and may be wrong. Put x on a grid first, "
            "as x.resample('h').mean() does for hours.",
            UserWarning,
        )
    if (positions := time.positions) is None:
        return series, None
    return _place_on_grid(series, positions).astype(float_dtype(series)), positions


def _warn_if_numbers_skip(index: Index) -> None:
    """Warn of an index of numbers that mostly counts in equal steps, but not always."""
    if index.dtype.kind not in "iuf" or index.hasnans or len(index) < 3:
        return
    gaps = np.diff(index.to_numpy(float))
    if gaps.min() > 0 and np.mean(gaps < 1.5 * gaps.min()) > 0.5:
        n_skips = np.count_nonzero(gaps >= 1.5 * gaps.min())
        if n_skips:
            warn_caller(
                f"The index of x skips numbers at {n_skips} of its rows, but they are "
                "taken to be evenly spaced. If samples are missing, put them back as "
                "NaN with x.reindex. If not, pass x.to_numpy().",
                UserWarning,
            )


def _place_on_grid(x: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the series on its grid. Values that share a place are averaged."""
    size = int(positions.max()) + 1
    require_memory(
        # The search for a period holds a few dozen arrays of this length.
        32 * 8 * size,
        f"Searching the {size} steps that the index of x spans",
        "Drop the rows whose dates lie far from the others.",
    )
    known = np.isfinite(x)
    counts = np.bincount(positions[known], minlength=size)
    totals = np.bincount(positions[known], x[known], minlength=size)
    return np.divide(totals, counts, out=np.full(size, np.nan), where=counts > 0)
