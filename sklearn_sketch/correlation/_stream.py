"""The state of a stream, and when it is solved again.

`State` is a value: `fed` and `solved` return a new one. The estimator swaps it in under
a lock, so a call that fails, for any reason, has changed nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.dask import is_dask
from ._blocks import last_rows, reduce_moments
from ._iterative import followed_pairs
from ._moments import Moments
from ._solution import Solution, change_from, solution_of
from ._solvers import (
    SPARE_PAIRS,
    Pairs,
    Whitened,
    exact_pairs,
    sampled_pairs,
    whitened,
)
from ._whitening import Preconditioner, preconditioner_of
from ._wilks import sequential_p_values
from ._window import Window, absorbed, extended, settled

# The iterative solver factorises again once this share of the rows is new.
_STALE_SHARE = 0.25


class Settings(NamedTuple):
    """The parameters as they were at the last `fit` or `partial_fit`."""

    n_components: int
    solver: str
    ridge: float
    jump: float
    n_draws: int
    alpha: float


class WarmStart(NamedTuple):
    """The iterative solver's weights, its factors, and the row at which they expire."""

    weights: np.ndarray
    x: Preconditioner
    y: Preconditioner
    expiry: float


class State(NamedTuple):
    """Everything that a stream remembers.

    `solution` dates from when `solved_at` rows had been seen. `change` adds up
    `change_from` since then, and is None once a solve is due. `problem` and `p_values`
    are caches that belong to the solution.
    """

    settings: Settings
    key: int
    window: Window
    n_seen: int = 0
    n_solves: int = 0
    solved_at: int = 0
    warned: bool = False
    change: np.ndarray | None = None
    solution: Solution | None = None
    warm_start: WarmStart | None = None
    problem: Whitened | None = None
    p_values: np.ndarray | None = None


def fed(state: State, settings: Settings, X: Any, y: Any) -> State:
    """Take in rows, which are checked already unless they are lazy."""
    if settings != state.settings:
        state = state._replace(settings=settings, change=None, warm_start=None)
    window, change = state.window, None
    if not (is_dask(X) or is_dask(y)):
        n_new, change = X.shape[0], _change_after(state, X, y)
        window = extended(window, X, y)
    elif window.length is None:
        moments = reduce_moments(X, y)
        window, n_new = absorbed(window, moments), moments.n_rows
    else:
        X, y, n_new = last_rows(X, y, window.length)
        window = extended(window, X, y)
    return state._replace(window=window, n_seen=state.n_seen + n_new, change=change)


def _change_after(state: State, X: Any, y: Any) -> np.ndarray | None:
    """Add the rows that enter and leave to the change; None if a solve is then due."""
    solution, jump = state.solution, state.settings.jump
    if solution is None or state.change is None or not jump:
        return None
    if state.n_seen + X.shape[0] - state.solved_at >= solution.moments.n_rows:
        return None
    leaving = state.window.pushed_out(X.shape[0])
    change = state.change + change_from(solution, X, y, leaving)
    share = jump * (solution.correlations**2).sum()
    return change if (change <= share * solution.squares).all() else None


def solved(state: State) -> tuple[State, Solution]:
    """Solve, which spends the moments of `state`: see `settled`."""
    settings = state.settings
    window, moments = settled(state.window)
    pairs, problem, warm_start = _find_pairs(state, moments)
    solution = solution_of(
        moments, settings.ridge, pairs, settings.n_components, state.solution
    )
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


def _find_pairs(
    state: State, moments: Moments
) -> tuple[Pairs, Whitened | None, WarmStart | None]:
    settings, warm = state.settings, state.warm_start
    n_pairs, ridge = settings.n_components, settings.ridge
    if warm is not None and state.n_seen < warm.expiry:
        pairs = followed_pairs(moments, ridge, warm.weights, (warm.x, warm.y), n_pairs)
        if pairs is not None:
            return pairs, None, warm._replace(weights=pairs.weights)
    problem = whitened(moments, ridge)
    if settings.solver == "exact":
        return exact_pairs(problem, n_pairs), problem, None
    if settings.solver == "sampled":
        pairs = sampled_pairs(problem, n_pairs, settings.n_draws, state.key)
        return pairs, problem, None
    pairs = exact_pairs(problem, n_pairs + SPARE_PAIRS)
    expiry = state.n_seen + _STALE_SHARE * moments.n_rows
    factors = preconditioner_of(problem.x), preconditioner_of(problem.y)
    return pairs, problem, WarmStart(pairs.weights, *factors, expiry)


def tested(state: State, solution: Solution) -> tuple[State, np.ndarray]:
    """Find the p-values of the state's solution, once."""
    p_values, n_tests = state.p_values, len(solution.correlations)
    if p_values is None and solution.ridge:
        p_values = np.full(n_tests, np.nan)
    elif p_values is None:
        problem = state.problem or whitened(solution.moments, 0.0)
        p_values = sequential_p_values(problem, solution.moments.n_rows, n_tests)
    return state._replace(problem=None, p_values=p_values), p_values


# These labels are part of the stored format; the classes' names are not.
_RECORDS: dict[str, Any] = {
    "moments": Moments,
    "settings": Settings,
    "solution": Solution,
    "state": State,
    "warm_start": WarmStart,
    "preconditioner": Preconditioner,
    "window": Window,
}
_LABELS = {record: label for label, record in _RECORDS.items()}


def stored(state: State) -> dict[str, Any]:
    """Write a state as built-in values and arrays, without the buffer's unused end."""
    window = state.window
    used = window._replace(buffer=window.buffer[: window.stop])
    plain = _plain(state._replace(window=used, problem=None))
    return {**plain, "capacity": len(window.buffer)}


def restored(plain: dict[str, Any]) -> State:
    """Undo `stored`, into arrays of our own: the stored ones may be mapped files."""
    plain = dict(plain)
    capacity = plain.pop("capacity")
    state = _rebuilt(plain)
    window = state.window
    buffer = np.empty((capacity, window.buffer.shape[1]))
    buffer[: window.stop] = window.buffer
    return state._replace(window=window._replace(buffer=buffer))


def _plain(value: Any) -> Any:
    if type(value) not in _LABELS:
        # Another thread may overwrite an array before it has been written out.
        return np.array(value) if isinstance(value, np.ndarray) else value
    fields = {name: _plain(field) for name, field in value._asdict().items()}
    return {"record": _LABELS[type(value)], **fields}


def _rebuilt(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {name: _rebuilt(field) for name, field in value.items()}
        return _RECORDS[fields.pop("record")](**fields)
    return np.array(value) if isinstance(value, np.ndarray) else value
