"""All that a stream remembers.

A `State` is never changed. The estimator swaps a new one in under a lock, so a call
that fails has changed nothing.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ._clock import Clock
from ._lags import Lags, most_lags
from ._solution import Solution, Stretch
from ._solvers import Whitened
from ._whitening import Preconditioner
from ._window import Window, drop_moments, empty_window

Solver: TypeAlias = Literal["exact", "sampled", "iterative"]

# Dependence between successive rows is judged from this many of the latest.
_RECENT_ROWS = 1024

# Without a window, rows are kept for the p-values up to this number, or of values.
_MAX_KEPT_ROWS, _MAX_KEPT_VALUES = 10_000, 2**19


class Settings(NamedTuple):
    """The parameters as they were at the last `fit` or `partial_fit`."""

    n_components: int
    solver: Solver
    ridge: float
    jump: float
    n_draws: int
    alpha: float
    lags: Lags
    period: int | None = None


class WarmStart(NamedTuple):
    """The iterative solver's weights, its factors, and the row at which they expire."""

    weights: np.ndarray
    x: Preconditioner
    y: Preconditioner
    expiry: float


class State(NamedTuple):
    """Everything that a stream remembers."""

    settings: Settings
    key: int
    """The seed of the sampled solver's draws."""
    window: Window
    """The rows that count. With lags and no length, it sums their terms instead."""
    recent: Window | None
    """The latest rows, if `window` has no length and so does not keep them."""
    is_float32: np.ndarray
    """For each column of X and y, whether the stream began in single precision."""
    n_seen: int = 0
    n_solves: int = 0
    solved_at: int = 0
    """The value of `n_seen` at the last solve."""
    warned: bool = False
    """Whether the user has been told that the window is too short."""
    check_memory_at: float = 0
    """The value of `n_seen` from which to look again for memory or a cycle."""
    change: np.ndarray | None = None
    """The sum of `squares_added` since the last solve; None once a solve is due."""
    solution: Solution | None = None
    warm_start: WarmStart | None = None
    problem: Whitened | None = None
    """The last solve's whitened problem, kept until the p-values have used it."""
    p_values: np.ndarray | None = None
    clock: Clock = Clock()
    phase_sums: np.ndarray | None = None
    """With a period and no window, `sum_by_phase` of all the terms."""
    solved_rows: Stretch | None = None
    """With `jump`, the last solve's rows, kept until the p-values have used them."""
    tries_shifts: bool = True
    """False for a stream begun before format 3, which keeps the test that it had."""
    warned_of_lost_rows: bool = False
    """Whether the user has been told that the p-values need a window."""

    @property
    def kept_rows(self) -> np.ndarray:
        """The latest rows that count, as far as they are kept; X beside y."""
        return (self.window if self.recent is None else self.recent).rows

    def latest(self, n_rows: int | None = None) -> Stretch:
        """Return the last `n_rows` of the kept rows; by default all."""
        rows = self.kept_rows[-n_rows:] if n_rows else self.kept_rows
        return Stretch(rows, self.clock.positions(self.n_seen - len(rows), len(rows)))

    @property
    def n_sampled_rows(self) -> int:
        """How many of the latest rows are searched for rare events and for cycles."""
        return _count_sampled_rows(self.settings.lags, self.n_features)

    @property
    def n_x_features(self) -> int:
        """The number of columns of X."""
        return (self.recent or self.window).n_x_features

    @property
    def n_features(self) -> int:
        """The number of columns of X and y together."""
        return len(self.is_float32)

    @property
    def current_solution(self) -> Solution | None:
        """The last solution, or None if a solve is due."""
        return None if self.change is None else self.solution

    @property
    def n_rows(self) -> int:
        """The number of rows that count."""
        return min(self.n_seen, self.window.length or self.n_seen)


def count_recent_rows(lags: Lags) -> int:
    """Return how many of the latest rows are looked at: many more than the lags."""
    return max(_RECENT_ROWS, 32 * most_lags(lags))


def _count_sampled_rows(lags: Lags, n_features: int) -> int:
    return max(count_recent_rows(lags), _MAX_KEPT_VALUES // n_features)


def start_stream(
    settings: Settings, key: int, length: int | None, p: int, is_float32: np.ndarray
) -> State:
    """Return the state of streams with no rows yet; X has `p` of the columns."""
    q = len(is_float32) - p
    if length is not None:
        return State(settings, key, empty_window(length, p, q), None, is_float32)
    n_terms = most_lags(settings.lags) + 1
    window = empty_window(None, n_terms * p, n_terms * q)
    n_kept = min(_count_sampled_rows(settings.lags, p + q), _MAX_KEPT_ROWS)
    recent = empty_window(max(n_kept, count_recent_rows(settings.lags)), p, q)
    return State(settings, key, window, recent, is_float32)


def change_settings(state: State, settings: Settings) -> State:
    """Adopt new settings, which makes a solve due."""
    uses_moments = not (settings.lags or settings.period)
    window = state.window if uses_moments else drop_moments(state.window)
    return state._replace(
        settings=settings, window=window, change=None, warm_start=None
    )
