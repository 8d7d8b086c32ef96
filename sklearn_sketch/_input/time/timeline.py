"""How windows run over the rows of a series: in which order, and where they stop."""

from typing import NamedTuple

import numpy as np

from ..._core.types import Data
from ..._warn import warn_caller
from .. import kinds
from ..labels import Index, only_counts_rows, row_labels
from .axis import find_time_axis
from .dates import find_times
from .panels import group_rows, time_level


class Timeline(NamedTuple):
    """A "row" counts what the user passed, and a "place" counts in order of time.

    Attributes
    ----------
    order : ndarray or None
        The row at each place; None if the two are the same.
    cuts : ndarray
        The places that follow an outage, or begin another recording.
    restarts : ndarray
        The `cuts` that begin another recording.
    """

    order: np.ndarray | None = None
    cuts: np.ndarray = np.empty(0, np.intp)
    restarts: np.ndarray = np.empty(0, np.intp)

    @property
    def is_newest_first(self) -> bool:
        """Whether the rows run backward throughout."""
        return self.order is not None and bool((np.diff(self.order) == -1).all())

    def in_order(self, rows: Data) -> Data:
        """Return the rows from the oldest to the newest."""
        if self.order is None:
            return rows
        return rows[::-1] if self.is_newest_first else rows[self.order]

    def is_cut(self, places: np.ndarray, lengths: np.ndarray | int) -> np.ndarray:
        """Tell which of the windows that begin at `places` would span a cut."""
        before = np.searchsorted(self.cuts, places, "right")
        return np.searchsorted(self.cuts, places + lengths) > before

    def leaving_windows(self, places: np.ndarray, length: int) -> "Timeline":
        """Give up the cuts, with a warning, if all windows at `places` span one.

        Recordings stay apart if that leaves a window.
        """
        if not (places.size and self.is_cut(places, length).all()):
            return self
        warn_caller(
            f"The index of x skips time stamps so often that every window of {length} "
            "samples spans a gap, so the rows are read as consecutive. Pass "
            "x.to_numpy() if that is meant. If not, use shorter windows, or fill the "
            "gaps, as x.asfreq('h').interpolate() does for hours."
        )
        apart = self._replace(cuts=self.restarts)
        return Timeline(self.order) if apart.is_cut(places, length).all() else apart

    def rows_of(self, places: np.ndarray, length: int) -> np.ndarray:
        """Return where windows start: at their oldest row, unless they run backward.

        So ``x[row : row + length]`` is the window, wherever any slice is.
        """
        if self.order is None:
            return places
        oldest, newest = self.order[places], self.order[places + length - 1]
        return np.where(oldest - newest == length - 1, newest, oldest)


def find_timeline(labels: Index | None, name: str) -> Timeline:
    """Read the timeline from the labels of the rows; warn of what they leave open."""
    if labels is None or len(labels) < 2 or only_counts_rows(labels):
        return Timeline()
    level = labels.nlevels - 1
    is_panel = level and time_level(labels) == level
    if is_panel and not _is_one_recording(labels):
        return _of_panel(labels, level, name)
    time = find_time_axis(labels, name)
    if time.times is None:
        warn_if_numbers_skip(labels, name)
    elif not time.times.is_unique:
        warn_caller(
            f"Some times in the index of {name} repeat, and each row is taken as a "
            f"sample of its own. To merge them, pass {name}.groupby(level=0).mean(). "
            "If they come from several recordings, give each a label in the first "
            "level of a MultiIndex, as pd.concat does with keys."
        )
        is_mixed = time.order is not None and not time.times.is_monotonic_decreasing
        if is_mixed and not time.restarts.size:
            # Sorting would weave the recordings together.
            is_cut = np.diff(time.times.asi8) < 0
            if time.positions is not None:
                is_cut |= np.diff(time.positions) > 1 + time.holiday_steps
            return Timeline(None, np.flatnonzero(is_cut) + 1)
    return Timeline(time.order, time.outages, time.restarts)


def labels_in_memory(X: Data) -> Index | None:
    """Return the labels of the rows, and compute them if they are lazy times."""
    if kinds.is_dask_frame(X) and X.index.dtype.kind in "Mm":
        return X.index.compute()
    return row_labels(X)


def warn_if_numbers_skip(index: Index, name: str) -> None:
    """Warn of an index of numbers that mostly counts in equal steps, but not always."""
    if index.dtype.kind not in "iuf" or len(index) < 3 or index.hasnans:
        return
    gaps = np.diff(index.to_numpy(float))
    is_skip = gaps >= 1.5 * gaps.min()
    if gaps.min() > 0 and 0 < is_skip.mean() < 0.5:
        warn_caller(
            f"The index of {name} skips numbers at {is_skip.sum()} of its rows, but "
            "they are taken to be evenly spaced. If samples are missing, put them back "
            f"as NaN with {name}.reindex. If not, pass {name}.to_numpy()."
        )


def _is_one_recording(index: Index) -> bool:
    """Tell whether the other levels only name stretches of one time, such as days."""
    if any(find_times(labels) is not None for labels in index.levels[:-1]):
        return True
    times = find_times(index.get_level_values(-1))
    if times is None or not times.is_unique:
        return False
    return times.is_monotonic_increasing or times.is_monotonic_decreasing


def _of_panel(index: Index, level: int, name: str) -> Timeline:
    times, orders, cuts, first = index.get_level_values(level), [], [], 0
    for rows in group_rows(index, level)[1]:
        timeline = of_recording(times[rows], name)
        orders.append(timeline.in_order(rows))
        cuts += [first, *(first + timeline.cuts)]
        first += len(rows)
    order = np.concatenate(orders)
    is_forward = (np.diff(order) == 1).all()
    restarts = np.cumsum([len(rows) for rows in orders])[:-1]
    return Timeline(
        None if is_forward else order, np.array(cuts[1:], np.intp), restarts
    )


def of_recording(times: Index, name: str) -> Timeline:
    """Do as `find_timeline`, for labels that are known to be times, even if numbers."""
    if times.dtype.kind not in "iuf":
        return find_timeline(times, name)
    steps = np.diff(times.to_numpy(float))
    if not steps.size or 0 < steps.max() < 1.5 * steps.min():
        return Timeline()
    import pandas as pd

    # Numbers of any size become durations, with a million units to the usual step.
    usual = np.median(np.diff(np.unique(times))) if times.nunique() > 1 else 1
    units = ((times.to_numpy(float) - times.min()) * (1e6 / usual)).round()
    return find_timeline(pd.to_timedelta(units), name)
