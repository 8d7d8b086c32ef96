"""Find recordings of the same hours, such as two machines' logs, among dated rows."""

import numpy as np

from ..labels import Index
from .panels import group_rows, time_level

# Shuffled rows turn round in time at most rows, and stacked recordings seldom.
_MAX_TURN_SHARE = 0.2
# Late rows fall between few of the others. Those of another recording fall between at
# least this many, and this share of those in the time that both cover.
_MIN_WOVEN, _MIN_WOVEN_SHARE = 8, 0.1


def find_recordings(labels: Index, stamps: np.ndarray) -> list[np.ndarray]:
    """Return the row numbers of each recording; `stamps` are the times as integers.

    Rows are one recording unless sorting would weave their runs together.
    """
    waits = np.diff(stamps)
    if waits.min() >= 0 or waits.max() <= 0:
        return [np.arange(len(stamps))]
    if labels.nlevels > 1 and (level := time_level(labels)) is not None:
        groups = group_rows(labels, level)[1]
        spans = np.array(sorted((stamps[g].min(), stamps[g].max()) for g in groups))
        if (spans[1:, 0] < spans[:-1, 1]).any():
            return groups
    starts = _run_starts(waits)
    if not starts.size:
        return [np.arange(len(stamps))]
    runs = [np.unique(run) for run in np.split(stamps, starts)]
    oldest, newest = np.array([run[[0, -1]] for run in runs]).T
    firsts = [0]
    for i, run in enumerate(runs):
        own = slice(firsts[-1], i)
        overlaps = (oldest[own] < run[-1]) & (newest[own] > run[0])
        earlier = [runs[own.start + j] for j in np.flatnonzero(overlaps)]
        if earlier and _are_woven(np.unique(np.concatenate(earlier)), run):
            firsts.append(i)
    return np.split(np.arange(len(stamps)), np.append(0, starts)[firsts[1:]])


def _run_starts(waits: np.ndarray) -> np.ndarray:
    """Return where runs in one direction begin, but the first; none if shuffled."""
    moves = np.flatnonzero(waits)
    turns = np.flatnonzero(np.diff(waits[moves] > 0))
    if len(turns) > _MAX_TURN_SHARE * len(moves):
        return moves[:0]
    # Of the waits at a turn, the least usual one lies between the two runs.
    around = np.array([moves[turns], moves[turns] + 1, moves[turns + 1]])
    oddness = abs(abs(waits[around]) - np.median(abs(waits[moves])))
    return np.unique(around[oddness.argmax(axis=0), np.arange(len(turns))]) + 1


def _are_woven(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether two sorted sets of stamps alternate, or agree, where both run."""
    start, end = max(a[0], b[0]), min(a[-1], b[-1])
    a, b = (x[(start <= x) & (x <= end)] for x in (a, b))
    n_woven = len(np.unique(np.searchsorted(a, b)))
    enough = max(_MIN_WOVEN, _MIN_WOVEN_SHARE * max(len(a), len(b)))
    return n_woven >= enough or np.array_equal(a, b)
