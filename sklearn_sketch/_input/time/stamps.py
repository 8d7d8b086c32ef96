"""Place the dated batches of a stream on one count of steps."""

import numpy as np

from .axis import TimeAxis, find_time_axis

# Enough stamps to tell the step, and business days from others.
_KEPT_STAMPS = 64


def steps_since(
    stamps: np.ndarray | None, axis: TimeAxis, *, by_clock: bool
) -> tuple[np.ndarray, bool, np.ndarray]:
    """Count the steps from the last of some earlier `stamps` to each dated row.

    Returns the counts in order of time, whether the dates lie on a regular grid, and
    the stamps to pass with the next batch. Without earlier stamps, the first row has
    count 1. Off a grid, a row is one step after the last, or two after a break.

    With `by_clock`, the counts follow the local clock and calendar, as a daily or a
    weekly cycle does. Otherwise, holidays and changes of the clocks are no steps.
    """
    import pandas as pd

    order = slice(None) if axis.order is None else axis.order
    new = np.array(axis.utc_and_local())[:, order]
    if stamps is None or stamps.dtype.kind != new.dtype.kind:
        stamps = new[:, :0]
    joined, n_old = np.concatenate([stamps, new], axis=1), stamps.shape[1]
    kept = joined[:, -_KEPT_STAMPS:].copy()
    if n_old > 1:
        waits = np.diff(joined[int(by_clock)]).view(np.int64)
        usual = np.sort(waits[: n_old - 1])[(n_old - 2) // 2]
        if usual > 0 and (waits[n_old - 1 :] == usual).all():
            return np.arange(1, new.shape[1] + 1), True, kept
    if n_old or by_clock:
        axis = find_time_axis(pd.Index(joined[1]), "X", by_clock=by_clock)
        order = slice(None)
    positions = _positions(axis, skip_holidays=not by_clock)[order]
    last = positions[n_old - 1] if n_old else positions[0] - 1
    return positions[n_old:] - last, axis.is_even, kept


def _positions(axis: TimeAxis, *, skip_holidays: bool) -> np.ndarray:
    """Return each row's number of steps from the oldest, in the order given."""
    if axis.positions is None:
        n_rows = len(axis.times)  # type: ignore[arg-type]
        n_skipped = np.cumsum(np.bincount(axis.breaks, minlength=n_rows))
        return axis.in_given_order(np.arange(n_rows) + n_skipped)
    if not (skip_holidays and axis.holiday_steps):
        return axis.positions
    days, day_of_row = np.unique(axis.positions, return_inverse=True)
    steps = np.diff(days, prepend=days[0] - 1)
    return np.cumsum(np.where(steps - 1 > axis.holiday_steps, steps, 1))[day_of_row]
