"""Choose the tests that a solution needs, and report the most cautious."""

import numpy as np

from .._warn import warn_caller
from ..exceptions import GuaranteeWarning
from ._cross_products import varies
from ._dependence import chance_inflation, has_harmful_tails
from ._shifts import MIN_CYCLES, MIN_ROWS, raise_p_values, shifts_mislead
from ._solution import Solution
from ._solvers import Whitened, whiten_streams
from ._state import State
from ._wilks import sequential_p_values


def find_p_values(state: State, solution: Solution) -> tuple[State, np.ndarray]:
    """Test the state's solution, unless that has been done; NaN with a ridge."""
    p_values, n_tests = state.p_values, len(solution.correlations)
    if p_values is None and solution.ridge:
        p_values = np.full(n_tests, np.nan)
    elif p_values is None:
        problem, inflation = state.problem or whiten_streams(solution.moments, 0.0), 1.0
        if solution.recent_residuals is not None:
            inflation = chance_inflation(
                problem, solution.recent_residuals, solution.lags
            )
        n_rows = solution.n_free_rows / inflation
        p_values = sequential_p_values(problem, n_rows, n_tests)
        if problem.cross.size and needs_shifts(state, solution):
            state, p_values = _try_shifts(state, solution, problem, inflation, p_values)
    return state._replace(problem=None, solved_rows=None, p_values=p_values), p_values


def needs_shifts(state: State, solution: Solution | None) -> bool:
    """Tell whether the rows may be other than Wilks's law assumes."""
    rows = (state.solved_rows or state.latest()).rows
    if not state.tries_shifts or len(rows) < MIN_ROWS:
        return False
    if state.settings.lags or state.settings.period:
        return True
    sample = rows[-state.n_sampled_rows :]
    counts = None if solution is None else varies(solution.moments.squares)
    return has_harmful_tails(sample, state.n_x_features, state.n_rows, counts)


def _try_shifts(
    state: State,
    solution: Solution,
    problem: Whitened,
    inflation: float,
    p_values: np.ndarray,
) -> tuple[State, np.ndarray]:
    stretch, period = state.solved_rows or state.latest(), state.settings.period
    rows, positions = solution.residuals(stretch)
    if len(rows) < MIN_ROWS:
        return state, p_values
    p = state.n_x_features
    X, y = rows[:, problem.x.kept], rows[:, p + problem.y.kept]
    if len(rows) < solution.moments.n_rows:
        # A test of some rows has less power than one of all, so it needs a reason.
        n_rows = solution.moments.n_rows
        if not (
            has_harmful_tails(np.hstack([X, y]), X.shape[1], n_rows)
            or shifts_mislead(X, y, inflation)
        ):
            return state, p_values
        if not state.warned_of_lost_rows:
            warn_caller(
                "These streams have slow mixtures of sensors, or columns far from "
                "Gaussian, so their p-values need a test on the rows themselves. "
                f"Without a window only the latest {len(stretch.rows)} are kept, so a "
                "weak or past coupling may be missed. To test all rows, set "
                f"window={state.n_seen} or more, and fit again.",
                GuaranteeWarning,
            )
        state = state._replace(warned_of_lost_rows=True)
    phases = positions % period if period else None
    if phases is not None and np.median(np.bincount(phases)[phases]) < MIN_CYCLES:
        phases = None
    return state, raise_p_values(p_values, X, y, phases)
