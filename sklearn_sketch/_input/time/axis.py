"""When rows were recorded: whether they run forward, their step, and the breaks."""

from typing import NamedTuple

import numpy as np

from ..._warn import warn_caller
from .. import kinds
from ..labels import Index
from .clock_changes import with_zone
from .dates import find_times
from .recordings import find_recordings

# A stamp may miss its place by this share of a step, as the ends of months do.
_MAX_JITTER = 0.25
# Up to this share of the stamps may miss by more.
_MAX_STRAY_SHARE = 0.05
# Among uneven stamps, a wait of this many typical ones is a break. Events that come at
# random wait that long about once in a thousand times.
UNEVEN_BREAK_STEPS = 10
# Up to this many business days in a row may be holidays.
_HOLIDAY_STEPS = 4
# Monthly stamps may move by this many days, to avoid a weekend or the end of February.
_MONTH_JITTER_DAYS = 5
# So many dates show a working week other than Monday to Friday, if it has enough days.
_MIN_CALENDAR_DATES, _MIN_WORKING_DAYS = 28, 4
_MONDAY_TO_FRIDAY = [True] * 5 + [False] * 2


class TimeAxis(NamedTuple):
    """The time of some rows. Undated rows run forward in equal steps.

    Attributes
    ----------
    times : pandas.Index or None
        Each row's time, in the order given; None for undated rows.
    order : ndarray or None
        The row numbers from oldest to newest; None if the rows run forward.
        Recordings of the same hours follow each other, each in its own order.
    breaks : ndarray
        The places, counted in order of time, of rows that do not follow the row before
        by one step: after a lost row, a night or an outage.
    positions : ndarray or None
        Each row's number of steps from the oldest, in the order given. None if that is
        its row number, or if the stamps are uneven.
    is_even : bool
        Whether the stamps lie on a regular grid.
    holiday_steps : int
        The most steps in a row that may be holidays; 0 unless they are business days.
    restarts : ndarray
        The `breaks` at which another recording begins.
    """

    times: Index | None = None
    order: np.ndarray | None = None
    breaks: np.ndarray = np.empty(0, np.intp)
    positions: np.ndarray | None = None
    is_even: bool = True
    holiday_steps: int = 0
    restarts: np.ndarray = np.empty(0, np.intp)

    @property
    def outages(self) -> np.ndarray:
        """The `breaks` that are no holidays."""
        if self.positions is None or not self.holiday_steps:
            return self.breaks
        skipped = np.diff(self.in_order(self.positions)) - 1
        outages = np.flatnonzero(skipped > self.holiday_steps) + 1
        return np.union1d(outages, self.restarts)

    def utc_and_local(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each dated row's instant, and the time that its own clock showed."""
        times = self.times
        assert times is not None
        if kinds.is_instance(times, "pandas", "PeriodIndex"):
            times = times.to_timestamp()
        if getattr(times, "tz", None) is None:
            return times.values, times.values
        return times.tz_convert(None).values, times.tz_localize(None).values

    def in_order(self, rows: np.ndarray) -> np.ndarray:
        """Return values, one for each row, in order of time."""
        return rows if self.order is None else rows[self.order]

    def in_given_order(self, results: np.ndarray) -> np.ndarray:
        """Return results, which are in order of time, in the order of the rows."""
        return results if self.order is None else results[np.argsort(self.order)]


def find_time_axis(
    labels: Index | None,
    name: str,
    *,
    by_clock: bool = False,
    on_one_grid: bool = False,
) -> TimeAxis:
    """Read the time axis from the labels of the rows.

    The step is the usual one between stamps. Daily stamps that never fall on a weekend
    are business days. Time runs on through a change of the clocks, also in local
    stamps without a zone; with `by_clock`, those are taken as they stand.

    With `on_one_grid`, every row needs a date, recordings are not told apart, and the
    only working week is Monday to Friday.
    """
    times = None if labels is None else find_times(labels, name)
    if times is None:
        return TimeAxis()
    if times.hasnans:
        fault = f"The index of {name} has missing dates (NaT)"
        fix = f"Pass {name}[{name}.index.notna()]"
        if on_one_grid:
            raise ValueError(f"{fault}. {fix}.")
        warn_caller(
            f"{fault}, so its dates are ignored, and the rows are taken as they come. "
            f"{fix}, or fill in the dates."
        )
        return TimeAxis()
    is_period = kinds.is_instance(times, "pandas", "PeriodIndex")
    # Business hours have a frequency too, and nights.
    is_regular = times.freq is not None and not hasattr(times.freq, "start")
    if len(times) < 2 or (is_regular and not is_period and times[0] < times[1]):
        return TimeAxis(times)
    if is_regular and not is_period:
        backward = np.arange(len(times))[::-1]
        return TimeAxis(times, backward, positions=backward)
    if kinds.is_instance(times, "pandas", "DatetimeIndex") and not by_clock:
        times = with_zone(times)
    recordings = [] if on_one_grid else find_recordings(labels, times.asi8)
    any_week = not (by_clock or on_one_grid)
    if len(recordings) < 2:
        return _of_recording(times, any_week)
    if all((np.diff(times.asi8[rows]) <= 0).all() for rows in recordings):
        recordings.reverse()  # All rows are then read from the last to the first.
    axes = [_of_recording(times[rows], any_week) for rows in recordings]
    return _joined(times, recordings, axes)


def _joined(
    times: Index, recordings: list[np.ndarray], axes: list[TimeAxis]
) -> TimeAxis:
    """Put recordings one after another; each has its row numbers and its own axis."""
    parts = [axis.in_order(rows) for rows, axis in zip(recordings, axes, strict=True)]
    order, firsts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])
    breaks = [
        first + np.append(0, axis.breaks)
        for first, axis in zip(firsts, axes, strict=True)
    ]
    is_even, positions = all(axis.is_even for axis in axes), None
    if is_even:
        positions = np.zeros(len(times), np.int64)
        for rows, axis in zip(recordings, axes, strict=True):
            positions[rows] = 0 if axis.positions is None else axis.positions
        _align(positions, times.asi8 - times.asi8.min(), parts)
    return TimeAxis(
        times,
        None if (np.diff(order) == 1).all() else order,
        np.concatenate(breaks)[1:],
        positions,
        is_even,
        min(axis.holiday_steps for axis in axes),
        firsts[1:],
    )


def _align(positions: np.ndarray, stamps: np.ndarray, parts: list[np.ndarray]) -> None:
    """Shift each recording's positions to count from the oldest row of all."""
    known, *later = sorted(parts, key=lambda rows: stamps[rows[0]])
    for rows in later:
        start, steps_per_unit = (
            stamps[rows[0]],
            np.ptp(positions[known]) / max(np.ptp(stamps[known]), 1),
        )
        beyond = max(start - stamps[known[-1]], 0) * steps_per_unit
        positions[rows] += round(
            np.interp(start, stamps[known], positions[known]) + beyond
        )
        known = rows if stamps[rows[-1]] > stamps[known[-1]] else known


def _of_recording(times: Index, any_week: bool) -> TimeAxis:
    integers, holiday_steps = times.asi8, 0
    if kinds.is_instance(times, "pandas", "DatetimeIndex"):
        integers, holiday_steps = _count_dates(times, any_week)
    stamps, stamp_of_row = np.unique(integers, return_inverse=True)
    if len(stamps) < 2:
        return TimeAxis(times)
    order = np.argsort(stamp_of_row, kind="stable")
    if times.is_monotonic_decreasing:  # Rows that share a stamp run backward too.
        order = np.arange(len(times))[::-1]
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
        is_break = waits > UNEVEN_BREAK_STEPS * np.median(waits[waits > 0])
    breaks = np.flatnonzero(is_break) + 1
    return TimeAxis(
        times,
        None if times.is_monotonic_increasing else order,
        breaks,
        positions,
        is_even,
        holiday_steps,
    )


def _count_dates(times: Index, any_week: bool) -> tuple[np.ndarray, int]:
    """Count stamps in months, business days or their own unit; give `holiday_steps`."""
    local = times.tz_localize(None).to_numpy()
    distinct = np.unique(local)
    days, months = distinct.astype("datetime64[D]"), distinct.astype("datetime64[M]")
    if len(days) < 2 or not np.diff(days).astype(int).all():
        return times.asi8, 0
    days_into_month = (days - months).astype(int)
    if (
        np.diff(months).astype(int).all()
        and np.ptp(days_into_month) <= _MONTH_JITTER_DAYS
    ):
        return local.astype("datetime64[M]").astype(np.int64), 0
    week = _working_week(days) if any_week else _MONDAY_TO_FRIDAY
    if (
        np.is_busday(days, week).all()
        and np.median(np.busday_count(days[:-1], days[1:], week)) == 1
    ):
        return np.busday_count(days[0], local.astype("M8[D]"), week), _HOLIDAY_STEPS
    return times.asi8, 0


def _working_week(days: np.ndarray) -> list[bool]:
    """Mark the weekdays that these dates keep to; by default, Monday to Friday."""
    weekdays = (days - np.busday_offset(days[0], 0, "backward", "Mon")).astype(int) % 7
    week = np.bincount(weekdays, minlength=7) > 0
    is_known = len(days) >= _MIN_CALENDAR_DATES and _MIN_WORKING_DAYS <= week.sum() < 7
    return week.tolist() if is_known else _MONDAY_TO_FRIDAY


def _in_steps(gaps: np.ndarray) -> np.ndarray:
    """Express the gaps between stamps in units of the grid's step."""
    # Where most stamps are missing, the step is below the median gap.
    small = np.quantile(gaps, 0.1, method="lower")
    if not (gaps % small).any():
        return gaps / small
    is_single = (gaps / np.quantile(gaps, 0.5, method="lower")).round() == 1
    return gaps / gaps[is_single].mean()
