"""Take rows into a stream's state, and solve it when that is due."""

import numpy as np

from .._core.sparse import dense
from .._core.types import Rows
from .._input import Input
from ._blas import float64_chunks
from ._blocks import summarize_blocks
from ._clock import instants_of
from ._cross_products import Moments, moments_of, zero_columns
from ._cycles import sum_by_phase
from ._iterative import improve_pairs
from ._lags import (
    Predictor,
    lags_between_breaks,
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
from ._state import State, WarmStart, count_recent_rows
from ._whitening import preconditioner_of
from ._window import Window, add_moments, append_rows, update_moments

# The iterative solver factorises again once this share of the rows is new.
_STALE_SHARE = 0.25

# A sensor is stuck if its standard deviation is at most this many units in the last
# place of its values. Averaging or converting a constant leaves errors of that size.
# float32 has so few digits that a real signal may span only a few units.
_STUCK_ULPS_FLOAT64, _STUCK_ULPS_FLOAT32 = 16, 1


def add_rows(
    state: State, X: Rows, y: Rows, positions: np.ndarray | None = None
) -> State:
    """Take in checked rows. Without `positions`, they follow on without a break."""
    if positions is not None:
        clock = state.clock.record(state.n_seen, positions, len(state.kept_rows))
        state = state._replace(clock=clock)
    change, n_seen = _change_after(state, X, y), state.n_seen + X.shape[0]
    if state.recent is None:
        window, recent = append_rows(state.window, X, y), None
    else:
        recent = append_rows(state.recent, X, y)
        state = _add_terms(_join_to_earlier_rows(state, X, y), X, y, state.n_seen)
        window = state.window
    return state._replace(window=window, recent=recent, n_seen=n_seen, change=change)


def add_lazy_rows(state: State, X: Input, y: Input) -> State:
    """Take in streams of which one or both are lazy, and check their values."""
    recent, n_kept = state.recent, (state.recent or state.window).length or 0
    lags = None if recent is None else most_lags(state.settings.lags)
    start = state.n_seen + int(state.clock.offsets[-1])
    first, sums, last, n_new = summarize_blocks(
        X, y, n_kept, lags, start, state.settings.period
    )
    if recent is None:
        state = state._replace(window=append_rows(state.window, *last))
    else:
        state = _join_to_earlier_rows(state, *first) if lags else state
        if sums is not None:
            state = _add_phase_sums(state, sums.by_phase)
            state = state._replace(window=add_moments(state.window, sums.moments))
        state = state._replace(recent=append_rows(recent, *last))
    return state._replace(n_seen=state.n_seen + n_new, change=None)


def _join_to_earlier_rows(state: State, X: Rows, y: Rows) -> State:
    """Add the terms of a batch's first rows, whose past lies in earlier batches."""
    lags, p = most_lags(state.settings.lags), X.shape[1]
    if not lags:
        return state
    first = np.concatenate([dense(X[:lags]), dense(y[:lags])], axis=1)
    past = state.kept_rows[-lags:]
    rows = np.concatenate([past, first])
    return _add_terms(state, rows[:, :p], rows[:, p:], state.n_seen - len(past))


def _add_terms(state: State, X: Rows, y: Rows, first_row: int) -> State:
    lags, period = most_lags(state.settings.lags), state.settings.period
    if X.shape[0] <= lags:
        return state
    usable = None
    if period or (lags and state.clock.starts[-1] > first_row):
        positions = state.clock.positions(first_row, X.shape[0])
        usable, positions = instants_of(positions, lags)
        if not len(positions):
            return state
    terms = [terms_of(X, lags, usable), terms_of(y, lags, usable)]
    if period:
        state = _add_phase_sums(state, sum_by_phase(terms, positions, period))
    return state._replace(window=append_rows(state.window, *terms))


def _add_phase_sums(state: State, sums: np.ndarray | None) -> State:
    if sums is not None and state.phase_sums is not None:
        sums += state.phase_sums
    return state._replace(phase_sums=sums)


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
    change, past, clock = state.change, kept[len(kept) - lags :], state.clock
    for part in float64_chunks(n_new, kept.shape[1]):
        entering = np.concatenate([dense(X[part]), dense(y[part])], axis=1)
        entering = np.concatenate([past, entering])
        leaving = kept[: n_leaving + lags][part.start : part.stop + lags]
        runs = [entering, leaving]
        if solution.predictor is not None:
            for i, n_before in enumerate([lags, len(kept)]):
                first_row = state.n_seen - n_before + part.start
                positions = clock.positions(first_row, len(runs[i]))
                instants = instants_of(positions, lags)
                runs[i] = solution.predictor.residuals(runs[i], instants)
        change = change + squares_added(solution, np.concatenate(runs))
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
        solution = solution._replace(predictor=predictor)
        residuals, _ = solution.residuals(
            state.latest(count_recent_rows(settings.lags))
        )
        solution = solution._replace(recent_residuals=residuals)
    return state._replace(
        window=window,
        n_solves=state.n_solves + 1,
        solved_at=state.n_seen,
        change=np.zeros(len(solution.squares)),
        solution=solution,
        warm_start=warm_start,
        problem=problem,
        p_values=None,
        solved_rows=state.latest() if settings.jump else None,
    ), solution


def _moments_to_correlate(
    state: State,
) -> tuple[Window, Moments, Predictor | None, np.ndarray]:
    """Return the moments of the rows or, with lags or a period, of their residuals.

    With them come the updated window, the regressions on the past, and each column's
    sum of squares that rounding alone could explain.
    """
    window, rows, p = state.window, state.kept_rows, state.n_x_features
    asked, period = state.settings.lags, state.settings.period
    if not (asked or period):
        window, moments = update_moments(window)
        rounding = _rounding_squares(state, abs(moments.mean), moments.n_rows)
        return window, moments, None, rounding
    positions = state.latest().positions
    lags = lags_between_breaks(asked, positions)
    if _needs_all_terms(state, lags):
        window, terms = update_moments(window)
        regression = regress_terms(terms, most_lags(asked), state.phase_sums)
    elif lags or period:
        regression = regress_rows(rows, p, lags, instants_of(positions, lags), period)
    else:  # There are too few rows for even one lag.
        moments = moments_of(rows[:, :p], rows[:, p:])
        rounding = _rounding_squares(state, abs(moments.mean), moments.n_rows)
        return window, moments, None, rounding
    predictor, moments = regression.predictor, regression.moments
    largest = abs(predictor.mean) + 2 * regression.deviations
    rounding = _rounding_squares(state, largest, moments.n_rows)
    return window, moments, predictor, np.maximum(rounding, regression.negligible)


def _needs_all_terms(state: State, lags: int) -> bool:
    """Tell whether to solve from the summed terms, rather than from the kept rows."""
    window, asked = state.window, state.settings.lags
    if state.recent is None or state.n_rows <= count_recent_rows(asked):
        return False
    if len(state.kept_rows) == state.n_rows:
        return lags == most_lags(asked)
    # Frequent breaks can leave hardly a row with the full past that the terms need.
    n_terms = window.stop + (window.moments.n_rows if window.moments else 0)
    return lags == most_lags(asked) or 2 * n_terms >= len(state.kept_rows)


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
