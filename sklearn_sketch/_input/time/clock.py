"""Count the rows that were lost from a stream, in the steps of an earlier recording.

A `TimeAxis` knows only its own rows, and a live call may hold just one.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._warn import warn_caller
from .axis import UNEVEN_BREAK_STEPS, TimeAxis

_SECOND, _SECONDS_PER_DAY = np.timedelta64(1, "s"), 86_400
# So many stamps are remembered from one call to the next.
_N_RECENT = 16
# The usual wait is judged on no fewer waits than this.
_MIN_WAITS, _MIN_UNEVEN_WAITS = 5, 100


class Timing(NamedTuple):
    """How to read the rows of one call as a sequence."""

    time: TimeAxis
    n_lost: np.ndarray
    """The steps without a row before each one, in order of time."""


class Clock(NamedTuple):
    """The step of a stream, and its last stamps. All fields can be stored."""

    step: float = 0.0
    """In seconds; 0 if unknown, and then the usual wait so far stands in."""
    is_even: bool = True
    has_weekends: bool = False
    recent: np.ndarray = np.empty(0, "M8[s]")

    @classmethod
    def of(cls, time: TimeAxis) -> Self:
        """Learn the step of a recording."""
        if time.times is None:
            return cls()
        stamps, days = stamps_and_days(time)
        waits = np.diff(time.in_order(stamps)) / _SECOND
        is_wait = waits > 0
        is_wait[time.restarts - 1] = False
        step = float(np.median(waits[is_wait])) if is_wait.any() else 0.0
        if step and time.positions is not None:  # Most waits may span several steps.
            n_steps = np.diff(time.in_order(time.positions))[is_wait].sum()
            step = min(step, float(waits[is_wait].sum() / n_steps))
        return cls(step, time.is_even, not np.is_busday(days).all())

    def restarted(self) -> Self:
        """Forget the last stamps."""
        return self._replace(recent=self.recent[:0]) if len(self.recent) else self

    def read(self, time: TimeAxis, n_rows: int, longest: int) -> tuple[Timing, Self]:
        """Time the next rows; also return the clock after them.

        An outage counts as `longest` lost rows at most, and so does a step back.
        """
        if time.times is None:
            return Timing(time, np.zeros(n_rows, np.intp)), self.restarted()
        stamps, days = map(time.in_order, stamps_and_days(time))
        if len(self.recent) and stamps[0] < self.recent[-1]:
            warn_caller(
                f"X goes back in time, to {time.times.min()}, so its rows are read "
                "with no past. Pass the rows of a stream in order of time, or "
                "restart=True to begin another."
            )
        stamps = np.concatenate([self.recent, stamps])
        waits = np.diff(stamps, prepend=stamps[0]) / _SECOND
        step = self._step(waits[waits > 0], longest)
        steps = (waits[-n_rows:] / step).round()
        is_daily = round(step / _SECONDS_PER_DAY, 1) == 1
        if not (self.is_even if self.step else time.is_even):
            steps = np.where(steps > UNEVEN_BREAK_STEPS, np.inf, np.minimum(steps, 1))
        elif is_daily and not self.has_weekends and np.is_busday(days).all():
            steps[:] = np.busday_count(days - steps.astype("m8[D]"), days)
        n_lost = np.where(waits[-n_rows:] < 0, longest, np.clip(steps - 1, 0, longest))
        n_lost[time.restarts] = longest
        clock = self._replace(recent=stamps[-_N_RECENT:].copy())
        return Timing(time, n_lost.astype(np.intp)), clock

    def _step(self, waits: np.ndarray, longest: int) -> float:
        """Return the step, and warn if the rows keep to quite another."""
        usual = float(np.median(waits)) if len(waits) else self.step or 1.0
        step = self.step or usual
        is_known = len(waits) >= (_MIN_WAITS if self.is_even else _MIN_UNEVEN_WAITS)
        if is_known and not step / 2 < usual <= step * longest:
            warn_caller(
                f"The rows of X are usually {usual:g} s apart, but those of the "
                f"history were {step:g} s apart, so what was learnt of one step does "
                "not hold. Resample one of them to the step of the other."
            )
        return step


def stamps_and_days(time: TimeAxis) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's instant, and its date where it was recorded."""
    stamps, local = time.utc_and_local()
    if stamps.dtype.kind == "m":  # Durations count from an arbitrary day.
        stamps = local = np.datetime64(0, "s") + stamps
    return stamps, local.astype("M8[D]")
