"""Continue a time axis from one batch of a stream to the next."""

import numpy as np

from . import kinds
from .time_axis import TimeAxis, find_time_axis

# Enough stamps to tell the step, and business days from others.
_KEPT_STAMPS = 64


def steps_since(
    stamps: np.ndarray | None, axis: TimeAxis
) -> tuple[np.ndarray, bool, np.ndarray]:
    """Count the steps from the last of some earlier `stamps` to each dated row.

    Returns the counts in order of time, whether the dates lie on a regular grid, and
    the stamps to pass with the next batch. Without earlier stamps, the oldest row has
    count 1. Off a grid, a row is one step after the last, or two after a break.
    """
    import pandas as pd

    times = axis.times
    assert times is not None
    if kinds.is_instance(times, "pandas", "PeriodIndex"):
        times = times.to_timestamp()
    new = times.values if axis.order is None else times.values[axis.order]
    if stamps is None or stamps.dtype.kind != new.dtype.kind:
        steps = _positions(axis)
        return np.sort(steps) + 1, axis.is_even, new[-_KEPT_STAMPS:].copy()
    joined, n_old = np.concatenate([stamps, new]), len(stamps)
    waits, kept = joined[1:] - joined[:-1], joined[-_KEPT_STAMPS:].copy()
    usual = np.sort(waits[:n_old])[n_old // 2]
    if usual.astype(int) > 0 and (waits[n_old - 1 :] == usual).all():
        return np.arange(1, len(new) + 1), True, kept
    index = pd.Index(joined)
    if zone := getattr(times, "tz", None):
        index = index.tz_localize("UTC").tz_convert(zone)
    axis = find_time_axis(index, "X")
    positions = _positions(axis)
    return positions[n_old:] - positions[n_old - 1], axis.is_even, kept


def _positions(axis: TimeAxis) -> np.ndarray:
    if axis.positions is not None:
        return axis.positions
    n_rows = len(axis.times)  # type: ignore[arg-type]
    n_skipped = np.cumsum(np.bincount(axis.breaks, minlength=n_rows))
    return axis.in_given_order(np.arange(n_rows) + n_skipped)
