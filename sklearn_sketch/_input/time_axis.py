"""When rows were recorded: whether they run forward, their step, and the breaks."""

from typing import NamedTuple

import numpy as np

from . import kinds
from .dates import find_times
from .labels import Index

# A stamp may miss its place by this share of a step, as the ends of months do.
_MAX_JITTER = 0.25
# Up to this share of the stamps may miss by more.
_MAX_STRAY_SHARE = 0.05
# Among uneven stamps, a wait of this many typical ones is a break. Events that come at
# random wait that long about once in a thousand times.
_UNEVEN_BREAK_STEPS = 10


class TimeAxis(NamedTuple):
    """The time of some rows. Undated rows run forward in equal steps.

    Attributes
    ----------
    times : pandas.Index or None
        Each row's time, in the order given; None for undated rows.
    order : ndarray or None
        The row numbers from oldest to newest; None if the rows run forward.
    breaks : ndarray
        The places, counted in order of time, of rows that do not follow the row before
        by one step: after a lost row, a night or an outage.
    positions : ndarray or None
        Each row's number of steps from the oldest, in the order given. None if that is
        its row number, or if the stamps are uneven.
    is_even : bool
        Whether the stamps lie on a regular grid.
    """

    times: Index | None = None
    order: np.ndarray | None = None
    breaks: np.ndarray = np.empty(0, np.intp)
    positions: np.ndarray | None = None
    is_even: bool = True

    def in_given_order(self, results: np.ndarray) -> np.ndarray:
        """Return results, which are in order of time, in the order of the rows."""
        return results if self.order is None else results[np.argsort(self.order)]


def find_time_axis(labels: Index | None, name: str) -> TimeAxis:
    """Read the time axis from the labels of the rows.

    The step is the usual one between stamps. Daily stamps that never fall on a weekend
    are business days.
    """
    times = None if labels is None else find_times(labels)
    if times is None:
        return TimeAxis()
    if times.hasnans:
        raise ValueError(
            f"The index of {name} has missing dates (NaT). Pass "
            f"{name}[{name}.index.notna()]."
        )
    is_period = kinds.is_instance(times, "pandas", "PeriodIndex")
    if times.freq is not None and not is_period and times.is_monotonic_increasing:
        return TimeAxis(times)
    stamps, stamp_of_row = np.unique(_as_integers(times), return_inverse=True)
    if len(stamps) < 2:
        return TimeAxis(times)
    order = np.argsort(stamp_of_row, kind="stable")
    steps = _in_steps(np.diff(stamps))
    is_stray = abs(steps - steps.round()) > _MAX_JITTER
    is_even = bool(is_stray.mean() + np.mean(steps < 0.5) <= _MAX_STRAY_SHARE)
    if is_even:
        # A stray stamp splits one step in two. Rounding each would lose or gain a step.
        places = np.cumsum(np.where(is_stray, steps, steps.round())).round()
        positions = np.append(0, places).astype(np.int64)[stamp_of_row]
        is_break = np.diff(positions[order]) > 1
    else:
        positions, waits = None, np.diff(stamps[stamp_of_row[order]])
        is_break = waits > _UNEVEN_BREAK_STEPS * np.median(waits[waits > 0])
    is_forward = times.is_monotonic_increasing
    breaks = np.flatnonzero(is_break) + 1
    return TimeAxis(times, None if is_forward else order, breaks, positions, is_even)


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
