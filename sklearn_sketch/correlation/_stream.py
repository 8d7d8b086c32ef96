"""The state of a stream, and when it is solved again.

The functions here return a new `State`, and leave the old one as it is. The estimator
swaps the new one in under a lock, so a call that fails has changed nothing.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.sparse import dense
from .._core.types import Rows
from .._input import Input
from ._blas import float64_chunks
from ._blocks import summarize_blocks
from ._cross_products import Moments, moments_of, zero_columns
from ._dependence import chance_inflation
from ._iterative import improve_pairs
from ._lags import (
    Lags,
    Predictor,
    lags_for,
    most_lags,
    regress_rows,
    regress_terms,
    terms_of,
)
from ._solution import Solution, solution_of, squares_added
from ._solvers import (
    SPARE_PAIRS,
    Pairs,
    Whitened,
    exact_pairs,
    sampled_pairs,
    whiten_streams,
)
from ._whitening import Preconditioner, preconditioner_of
from ._wilks import sequential_p_values
from ._window import (
    Window,
    add_moments,
    append_rows,
    drop_moments,
    empty_window,
    update_moments,
)

Solver: TypeAlias = Literal["exact", "sampled", "iterative"]

# The iterative solver factorises again once this share of the rows is new.
_STALE_SHARE = 0.25

# Dependence between successive rows is judged from this many of the latest.
_RECENT_ROWS = 1024

# A sensor is stuck if its standard deviation is at most this many units in the last
# place of its values. Averaging or converting a constant leaves errors of that size.
# float32 has so few digits that a real signal may span only a few units.
_STUCK_ULPS_FLOAT64, _STUCK_ULPS_FLOAT32 = 16, 1


class Settings(NamedTuple):
    """The parameters as they were at the last `fit` or `partial_fit`."""

    n_components: int
    solver: Solver
    ridge: float
    jump: float
    n_draws: int
    alpha: float
    lags: Lags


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
    """The value of `n_seen` from which to look for autocorrelation ("memory") again."""
    change: np.ndarray | None = None
    """The sum of `squares_added` since the last solve; None once a solve is due."""
    solution: Solution | None = None
    warm_start: WarmStart | None = None
    problem: Whitened | None = None
    """The last solve's whitened problem, kept until the p-values have used it."""
    p_values: np.ndarray | None = None

    @property
    def kept_rows(self) -> np.ndarray:
        """The latest rows that count, as far as they are kept; X beside y."""
        return (self.window if self.recent is None else self.recent).rows

    @property
    def recent_rows(self) -> np.ndarray:
        """The rows from which dependence between successive rows is judged."""
        return self.kept_rows[-count_recent_rows(self.settings.lags) :]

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


def start_stream(
    settings: Settings, key: int, length: int | None, p: int, is_float32: np.ndarray
) -> State:
    """Return the state of streams with no rows yet; X has `p` of the columns."""
    q = len(is_float32) - p
    if length is not None:
        return State(settings, key, empty_window(length, p, q), None, is_float32)
    n_terms = most_lags(settings.lags) + 1
    window = empty_window(None, n_terms * p, n_terms * q)
    recent = empty_window(count_recent_rows(settings.lags), p, q)
    return State(settings, key, window, recent, is_float32)


def change_settings(state: State, settings: Settings) -> State:
    """Adopt new settings, which makes a solve due."""
    window = drop_moments(state.window) if settings.lags else state.window
    return state._replace(
        settings=settings, window=window, change=None, warm_start=None
    )


def add_rows(state: State, X: Rows, y: Rows) -> State:
    """Take in rows whose values are checked already."""
    change, n_seen = _change_after(state, X, y), state.n_seen + X.shape[0]
    if state.recent is None:
        window, recent = append_rows(state.window, X, y), None
    else:
        lags, recent = most_lags(state.settings.lags), append_rows(state.recent, X, y)
        window = _join_to_earlier_rows(state, X, y) if lags else state.window
        window = _append_terms(window, X, y, lags)
    return state._replace(window=window, recent=recent, n_seen=n_seen, change=change)


def add_lazy_rows(state: State, X: Input, y: Input) -> State:
    """Take in streams of which one or both are lazy, and check their values."""
    window, recent = state.window, state.recent
    lags = None if recent is None else most_lags(state.settings.lags)
    n_kept = (recent or window).length or 0
    first, moments, last, n_new = summarize_blocks(X, y, lags, n_kept)
    if recent is None:
        window = append_rows(window, *last)
    else:
        window = _join_to_earlier_rows(state, *first) if lags else window
        window = window if moments is None else add_moments(window, moments)
        recent = append_rows(recent, *last)
    n_seen = state.n_seen + n_new
    return state._replace(window=window, recent=recent, n_seen=n_seen, change=None)


def _join_to_earlier_rows(state: State, X: Rows, y: Rows) -> Window:
    """Add the terms of a batch's first rows, whose past lies in earlier batches."""
    lags, p = most_lags(state.settings.lags), X.shape[1]
    first = np.hstack([dense(X[:lags]), dense(y[:lags])])
    rows = np.vstack([state.kept_rows[-lags:], first])
    return _append_terms(state.window, rows[:, :p], rows[:, p:], lags)


def _append_terms(window: Window, X: Rows, y: Rows, lags: int) -> Window:
    if X.shape[0] <= lags:
        return window
    return append_rows(window, terms_of(X, lags), terms_of(y, lags))


def _change_after(state: State, X: Rows, y: Rows) -> np.ndarray | None:
    """Return `state.change` as it is once these rows have entered and others left.

    Return None if that is more than `jump` allows, so that a solve is due.
    """
    solution, jump, n_new = state.solution, state.settings.jump, X.shape[0]
    if solution is None or state.change is None or not jump:
        return None
    if state.n_seen + n_new - state.solved_at >= solution.moments.n_rows:
        return None
    # A residual needs the rows before it, so each run of rows comes with its past.
    kept, lags = state.kept_rows, solution.lags
    n_leaving = state.window.count_leaving(n_new)
    change, past = state.change, kept[len(kept) - lags :]
    for part in float64_chunks(n_new, kept.shape[1]):
        entering = np.concatenate([dense(X[part]), dense(y[part])], axis=1)
        entering = np.concatenate([past, entering])
        leaving = kept[: n_leaving + lags][part.start : part.stop + lags]
        change = change + squares_added(solution, [entering, leaving])
        past = entering[len(entering) - lags :]
    allowed = jump * (solution.correlations**2).sum() * solution.squares
    return change if (change <= allowed).all() else None


def solve_stream(state: State) -> tuple[State, Solution]:
    """Recompute the correlations.

    This may overwrite the moment matrices of the state's window, so do not use the
    old state again: see `update_moments`.
    """
    settings = state.settings
    window, moments, predictor, noise = _moments_to_correlate(state)
    is_stuck = (moments.squares <= noise) & (moments.squares != 0)
    if is_stuck.any():
        moments = zero_columns(moments, is_stuck)
    pairs, problem, warm_start = _find_pairs(state, moments)
    solution = solution_of(
        moments, settings.ridge, pairs, settings.n_components, state.solution, noise
    )
    if predictor is not None:
        residuals = moments.centre(predictor.residuals(state.recent_rows))
        solution = solution._replace(predictor=predictor, recent_residuals=residuals)
    return state._replace(
        window=window,
        n_solves=state.n_solves + 1,
        solved_at=state.n_seen,
        change=np.zeros(len(solution.squares)),
        solution=solution,
        warm_start=warm_start,
        problem=problem,
        p_values=None,
    ), solution


def _moments_to_correlate(
    state: State,
) -> tuple[Window, Moments, Predictor | None, np.ndarray]:
    """Return the moments of the rows or, with lags, of their residuals.

    With them come the updated window, the regressions on the past, and each column's
    sum of squares that rounding alone could explain.
    """
    window, rows = state.window, state.kept_rows
    lags = lags_for(state.settings.lags, state.n_rows)
    p = (state.recent or window).n_x_features
    if not lags:
        if state.settings.lags:  # There are too few rows for even one lag.
            moments = moments_of(rows[:, :p], rows[:, p:])
        else:
            window, moments = update_moments(window)
        rounding = _rounding_squares(state, abs(moments.mean), moments.n_rows)
        return window, moments, None, rounding
    if len(rows) == state.n_rows:
        regression = regress_rows(rows, p, lags)
    else:
        window, terms = update_moments(window)
        regression = regress_terms(terms, lags)
    predictor, moments = regression.predictor, regression.moments
    largest = abs(predictor.mean) + 2 * regression.deviations
    rounding = _rounding_squares(state, largest, moments.n_rows)
    return window, moments, predictor, np.maximum(rounding, regression.negligible)


def _rounding_squares(state: State, sizes: np.ndarray, n_rows: int) -> np.ndarray:
    """Return the sums of squares that rounding can give constants of these `sizes`."""
    float32_spacing = np.spacing(sizes) * 2.0**29  # float32 has 29 bits fewer.
    deviations = np.where(
        state.is_float32,
        _STUCK_ULPS_FLOAT32 * float32_spacing,
        _STUCK_ULPS_FLOAT64 * np.spacing(sizes),
    )
    return n_rows * deviations**2


def _find_pairs(
    state: State, moments: Moments
) -> tuple[Pairs, Whitened | None, WarmStart | None]:
    settings, warm = state.settings, state.warm_start
    n_pairs, ridge = settings.n_components, settings.ridge
    if warm is not None and state.n_seen < warm.expiry:
        pairs = improve_pairs(moments, ridge, warm.weights, (warm.x, warm.y), n_pairs)
        if pairs is not None:
            return pairs, None, warm._replace(weights=pairs.weights)
    problem = whiten_streams(moments, ridge)
    if settings.solver == "exact":
        return exact_pairs(problem, n_pairs), problem, None
    if settings.solver == "sampled":
        pairs = sampled_pairs(problem, n_pairs, settings.n_draws, state.key)
        return pairs, problem, None
    pairs = exact_pairs(problem, n_pairs + SPARE_PAIRS)
    expiry = state.n_seen + _STALE_SHARE * moments.n_rows
    factors = preconditioner_of(problem.x), preconditioner_of(problem.y)
    return pairs, problem, WarmStart(pairs.weights, *factors, expiry)


def find_p_values(state: State, solution: Solution) -> tuple[State, np.ndarray]:
    """Test the state's solution, unless that has been done; NaN with a ridge."""
    p_values, n_tests = state.p_values, len(solution.correlations)
    if p_values is None and solution.ridge:
        p_values = np.full(n_tests, np.nan)
    elif p_values is None:
        problem = state.problem or whiten_streams(solution.moments, 0.0)
        n_rows: float = solution.moments.n_rows
        if solution.recent_residuals is not None:
            n_rows /= chance_inflation(
                problem, solution.recent_residuals, solution.lags
            )
        p_values = sequential_p_values(problem, n_rows, n_tests)
    return state._replace(problem=None, p_values=p_values), p_values
