"""Put a series that is indexed by time on its regular grid, with NaN where it skips."""

import numpy as np

from ..._core.memory import require_memory
from ..._core.types import Data, float_dtype
from ..._input.time.axis import find_time_axis
from ..._input.time.clock_changes import clock_readings
from ..._input.time.timeline import warn_if_numbers_skip
from ..._warn import warn_caller
from .._series import clip_wild_values, read_series
from .repetition import evidence


def series_on_grid(x: Data) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the series on its grid, and each row's place there.

    The places are None if they are the rows' numbers.
    """
    data, labels = read_series(x)
    series, time = data.rows, find_time_axis(labels, "x", on_one_grid=True)
    if labels is None or time.times is None:
        if labels is not None:
            warn_if_numbers_skip(labels, "x")
        return series, None
    if not time.is_even:
        warn_caller(
            "The times in the index of x are not evenly spaced, but its rows are taken "
            "to be, so the period counts rows and may be wrong. Put x on a grid first, "
            "as x.resample('h').mean() does for hours."
        )
    choices = [time.positions]
    if time.positions is None and time.order is not None:
        choices = [np.argsort(time.order)]
    if (local := clock_readings(labels, time.times)) is not None:
        # People follow the clock when it is changed; the sun and the tides do not.
        by_clock = find_time_axis(local, "x", by_clock=True, on_one_grid=True).positions
        choices += [] if by_clock is None else [by_clock]
    grids = [(_place_on_grid(series, positions), positions) for positions in choices]
    return grids[0] if len(grids) == 1 else max(grids, key=lambda g: _regularity(g[0]))


def start_among_rows(positions: np.ndarray, start: int, period: int) -> int:
    """Return the row at which a block on the grid starts.

    That is its first row if its rows lie together, and else its oldest.
    """
    rows = np.flatnonzero((positions >= start) & (positions < start + period))
    if not rows.size:
        return 0
    return int(rows[0 if np.ptp(rows) < len(rows) else positions[rows].argmin()])


def _regularity(x: np.ndarray) -> float:
    """Return the best evidence of a cycle in the values or in their steps."""
    lengths = np.arange(1, len(x) // 2 + 2)
    with np.errstate(all="ignore"):
        x = clip_wild_values(np.where(np.isfinite(x), x, np.nan).astype(np.float64))
        return max(evidence(view, lengths).max() for view in (x, np.diff(x)))


def _place_on_grid(x: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    """Return the series on its grid. Values that share a place are averaged."""
    if positions is None:
        return x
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
    means = np.divide(totals, counts, out=np.full(size, np.nan), where=counts > 0)
    return means.astype(float_dtype(x), copy=False)
