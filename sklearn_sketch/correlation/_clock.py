"""Where each row of a stream lies in time.

A row's *position* is its number of steps from the stream's first row. For undated rows
that is the row's number. Its *phase* is its position within a cycle. A *break* is a
jump in position, across which no row serves as another's past.
"""

from typing import NamedTuple

import numpy as np

from .._input import Input, TimeAxis
from .._input.time.stamps import steps_since

UNDATED = TimeAxis()


class Clock(NamedTuple):
    """From row ``starts[i]`` on, a position is the row's number plus ``offsets[i]``.

    `stamps` are the latest dates, if any, and `stamped_at` the last one's position.
    """

    starts: np.ndarray = np.zeros(1, np.int64)
    offsets: np.ndarray = np.zeros(1, np.int64)
    stamps: np.ndarray | None = None
    stamped_at: int = 0

    def positions(self, first_row: int, n_rows: int) -> np.ndarray:
        """Return the positions of consecutive rows."""
        rows = np.arange(first_row, first_row + n_rows)
        return rows + self.offsets[np.searchsorted(self.starts, rows, "right") - 1]

    def record(self, first_row: int, positions: np.ndarray, n_kept: int) -> "Clock":
        """Note the positions of new rows; remember those of `n_kept` rows before."""
        offsets = positions - np.arange(first_row, first_row + len(positions))
        if (offsets == self.offsets[-1]).all():
            return self
        new = np.flatnonzero(np.diff(offsets, prepend=self.offsets[-1]))
        old = max(np.searchsorted(self.starts, first_row - n_kept, "right") - 1, 0)
        return self._replace(
            starts=np.append(self.starts[old:], first_row + new),
            offsets=np.append(self.offsets[old:], offsets[new]),
        )


class Instants(NamedTuple):
    """Among consecutive rows, those that have an unbroken past, and their positions.

    `usable` counts from the first row after the lags. It is None if all are usable.
    """

    usable: np.ndarray | None
    positions: np.ndarray

    def select(self, values: np.ndarray) -> np.ndarray:
        """Keep the usable ones of `values`, one for each row after the lags."""
        return values if self.usable is None else values[self.usable]


def instants_of(positions: np.ndarray, lags: int) -> Instants:
    """Find the rows that follow `lags` others without a break."""
    steps = positions[1:] - positions[:-1]
    # Rows of one date follow each other: the dates may be coarser than the readings.
    is_break = (steps > 1) | (steps < 0)
    if not (lags and is_break.any()):
        return Instants(None, positions[lags:])
    n_breaks = np.append(0, np.cumsum(is_break))
    usable = np.flatnonzero(n_breaks[lags:] == n_breaks[:-lags])
    return Instants(usable, positions[lags:][usable])


def time_of(*streams: Input) -> TimeAxis:
    """Return the time axis of the first stream that has dates."""
    for stream in streams:
        if stream.row_labels is not None and stream.time.times is not None:
            return stream.time
    return UNDATED


def place_rows(
    clock: Clock, time: TimeAxis, first_row: int, period: int | None
) -> tuple[Clock, np.ndarray]:
    """Return the clock with the dates of new rows, and their positions, oldest first.

    The first dates that a stream sees begin at the position of `first_row`.
    """
    steps, is_even, stamps = steps_since(clock.stamps, time, by_clock=bool(period))
    if period and not is_even:
        raise ValueError(
            f"period={period} counts equal steps of time, but the dates are unevenly "
            "spaced. Resample both streams, as X.resample('1h').mean().dropna() does, "
            "or pass arrays to count rows."
        )
    last = clock.stamped_at
    if clock.stamps is None:
        last = first_row - 1 + int(clock.offsets[-1])
    return clock._replace(stamps=stamps, stamped_at=last + int(steps[-1])), last + steps
