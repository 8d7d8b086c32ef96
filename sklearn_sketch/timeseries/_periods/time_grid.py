"""Put a series that is indexed by time on its regular grid, with NaN where it skips."""

import numpy as np

from ..._core.memory import require_memory
from ..._core.types import Data, float_dtype
from ..._input import kinds
from ..._input.dates import find_times
from ..._input.frames import wrap
from ..._input.labels import Index, row_labels
from ..._input.objects import refuse_values
from ..._warn import warn_caller
from .._series import check_series

# A stamp may miss its place by this share of a step, as the ends of months do.
_MAX_JITTER = 0.25
# Up to this share of the stamps may miss by more.
_MAX_STRAY_SHARE = 0.05


def series_on_grid(x: Data) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the series on its grid, and each row's place there.

    The places are None if the rows are taken as they come.
    """
    if kinds.is_dask_frame(x):
        x = x.compute()
    _refuse_column_of_dates(x)
    series, index = check_series(x, 0, "a series"), row_labels(x)
    # The index of a frame with the series in its one row does not tell the time.
    if index is None or len(index) != len(series):
        return series, None
    if (times := find_times(index)) is None:
        _warn_if_numbers_skip(index)
        return series, None
    positions = _grid_positions(times)
    if positions is None:
        return series, None
    return _place_on_grid(series, positions).astype(float_dtype(series)), positions


def _refuse_column_of_dates(x: Data) -> None:
    """Say how to pass a frame without an index; just dropping its dates hides gaps."""
    if not kinds.is_frame(x) or kinds.is_pandas(x):
        return
    if dates := [name for name, dtype in wrap(x).schema.items() if dtype.is_temporal()]:
        refuse_values(
            "x",
            f"its columns {dates} are not numeric",
            f"Put it on a regular grid, as x.upsample({dates[0]!r}, every='1d') does "
            "for days in polars, and pass the column of values",
        )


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


def _grid_positions(index: Index) -> np.ndarray | None:
    """Return each stamp's place on the grid, or None if the rows are their own grid.

    The grid's step is the usual one between stamps. Daily stamps that never fall on a
    weekend are business days.
    """
    if index.hasnans:
        raise ValueError(
            "The index of x has missing dates (NaT). Pass x[x.index.notna()]."
        )
    is_period = kinds.is_instance(index, "pandas", "PeriodIndex")
    if index.freq is not None and not is_period and index.is_monotonic_increasing:
        return None
    stamps, stamp_of_row = np.unique(_as_integers(index), return_inverse=True)
    if len(stamps) < 2:
        return None
    steps = _in_steps(np.diff(stamps))
    if (
        np.mean(abs(steps - steps.round()) > _MAX_JITTER) + np.mean(steps < 0.5)
        > _MAX_STRAY_SHARE
    ):
        warn_caller(
            "The times in the index of x are not evenly spaced, but its rows are taken "
            "to be, so the period counts rows and may be wrong. Put x on a grid first, "
            "as x.resample('h').mean() does for hours.",
            UserWarning,
        )
        return None
    # A stray stamp splits one step in two. Rounding each would lose or gain a step.
    is_stray = abs(steps - steps.round()) > _MAX_JITTER
    places = np.cumsum(np.where(is_stray, steps, steps.round())).round()
    return np.concatenate([[0], places]).astype(np.int64)[stamp_of_row]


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


def _as_integers(index: Index) -> np.ndarray:
    """Count the stamps in their own unit, or in business days if they are those."""
    if kinds.is_instance(index, "pandas", "DatetimeIndex"):
        local = index.tz_localize(None).to_numpy()
        days = local.astype("datetime64[D]")
        is_daily = len(np.unique(days)) == len(np.unique(local)) > 1
        if is_daily and np.is_busday(days).all():
            business_days = np.busday_count(days.min(), days)
            if np.median(np.diff(np.unique(business_days))) == 1:
                return business_days
    return index.asi8


def _in_steps(gaps: np.ndarray) -> np.ndarray:
    """Express the gaps between stamps in units of the grid's step."""
    # Where most stamps are missing, the step is below the median gap.
    small = np.quantile(gaps, 0.1, method="lower")
    if not (gaps % small).any():
        return gaps / small
    is_single = (gaps / np.quantile(gaps, 0.5, method="lower")).round() == 1
    return gaps / gaps[is_single].mean()
