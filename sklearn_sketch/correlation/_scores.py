"""The canonical scores of new rows, and how well they correlate."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator

from .._core.sparse import dense
from .._core.types import DaskArray, Rows
from .._input import Input, TimeAxis
from .._input.dask_arrays import with_known_length
from .._input.shapes import require_same_length
from .._warn import warn_caller
from ._blas import column_dots, float64_chunks, product
from ._clock import UNDATED, instants_of, place_rows, time_of
from ._input import require_usable
from ._solution import Solution
from ._state import State


class Placement(NamedTuple):
    """The time axis of new rows, and their positions, oldest first, if it has dates."""

    time: TimeAxis = UNDATED
    positions: np.ndarray | None = None


def place_new_rows(state: State, *streams: Input) -> Placement:
    """Place rows that are to be scored in the stream's time, if that matters."""
    lags, period = state.settings.lags, state.settings.period
    if not (lags or period):
        return Placement()
    time, n_rows = time_of(*streams), streams[0].rows.shape[0]
    is_placed = time.times is not None and state.clock.stamps is not None
    if period and not is_placed and state.n_seen % period and n_rows != state.n_seen:
        warn_caller(
            "Without dates, both here and in fit, the phase of these rows in the "
            f"cycle of {period} is not known. They are taken to start one, as the "
            "first row in fit did. Pass frames with dates, or fit on whole cycles."
        )
    if time.times is None:
        return Placement()
    return Placement(time, place_rows(state.clock, time, 0, period)[1])


def scores_of(
    solution: Solution,
    X: Input,
    placement: Placement,
    dtype: DTypeLike,
    cca: BaseEstimator | None = None,
) -> np.ndarray | DaskArray:
    """Return the scores of rows of one stream, in their order; lazy for Dask.

    With lags they are the scores of the residuals, and 0 for rows without a full past.
    `cca` is the estimator whose `transform` returns them.
    """
    moments, predictor = solution.moments, solution.predictor
    side = moments.sides[0 if X.name == "X" else 1]
    weights = solution.weights[side]
    lags, n_rows, n_pairs = solution.lags, X.rows.shape[0], weights.shape[1]

    def weigh(origin: Any, offset: Any, weights: np.ndarray, dtype: DTypeLike) -> Any:
        apply = partial(_weigh_rows, X.name, origin, offset, weights, dtype)
        return X.map_rows(apply, weights.shape[1:], dtype, transformer=cca)

    if predictor is None:
        return weigh(moments.origin[side], moments.offset[side], weights, dtype)
    _require_a_past(n_rows, lags, X.name)
    # A residual is linear in the rows. So each row's share in its own score, and in
    # those of the next `lags` rows, can be found from that row alone.
    of_past = [-c[:, None] * weights for c in predictor.coefficients[:, side]]
    shares = weigh(predictor.mean[side], 0, np.hstack([weights, *of_past]), np.float64)
    time, positions = placement
    shares = time.in_order(shares)
    scores = -product(moments.mean[None, side], weights)
    if predictor.cycle is not None:
        places = np.arange(n_rows) if positions is None else positions
        of_cycle = product(predictor.cycle[:, side], weights)
        scores = scores - of_cycle[places[lags:] % len(of_cycle)]
    for lag in range(lags + 1):
        columns = slice(lag * n_pairs, (lag + 1) * n_pairs)
        scores = scores + shares[lags - lag : n_rows - lag, columns]
    scores = np.concatenate([np.zeros((lags, n_pairs)), scores]) if lags else scores
    if positions is not None:
        has_past = _has_past(placement, n_rows, lags)
        scores = np.where(has_past[:, None], time.in_given_order(scores), 0)
    return scores.astype(dtype)


def _has_past(placement: Placement, n_rows: int, lags: int) -> np.ndarray:
    """Mark the rows, in their given order, that follow `lags` others unbroken."""
    time, positions = placement
    usable = None if positions is None else instants_of(positions, lags).usable
    has_past = np.zeros(n_rows, bool)
    has_past[lags:][slice(None) if usable is None else usable] = True
    return time.in_given_order(has_past)


def mean_correlation(
    solution: Solution, X: Input, y: Input, placement: Placement
) -> float:
    """Average the correlations of the pairs' scores; that of a constant score is 0."""
    X.rows, y.rows = with_known_length(X.rows), with_known_length(y.rows)
    require_same_length(n_rows := X.rows.shape[0], y.rows.shape[0])
    has_past = _has_past(placement, n_rows, solution.lags)
    if has_past.sum() < 2:
        raise ValueError(
            f"X has {n_rows} sample(s), but a correlation needs at least "
            f"{solution.lags + 2} in a row. Pass more rows, or use fewer folds."
        )
    centred = []
    for stream in X, y:
        scores = np.asarray(scores_of(solution, stream, placement, float))[has_past]
        scores = scores - scores[0]  # A constant column becomes exact zeros.
        scores -= scores.mean(axis=0)
        lengths = np.sqrt(column_dots(scores, scores))
        centred.append(scores / np.where(lengths > 0, lengths, np.inf))
    return float(column_dots(*centred).mean())


def _require_a_past(n_rows: float, lags: int, name: str) -> None:
    if math.isnan(n_rows):
        raise ValueError(
            f"With lags or a period a row's place matters, but the blocks of {name} "
            f"have unknown lengths. Pass {name}.compute_chunk_sizes() or, for a Dask "
            f"frame, {name}.to_dask_array(lengths=True)."
        )
    if n_rows <= lags:
        raise ValueError(
            f"{name} has {n_rows} row(s), but with {lags} lag(s) a row is scored from "
            f"the {lags} before it. Pass those too; their own scores will be 0."
        )


def _weigh_rows(
    name: str, origin: Any, offset: Any, weights: np.ndarray, dtype: DTypeLike, X: Rows
) -> np.ndarray:
    """Subtract the mean, ``origin + offset``, and multiply by `weights`."""
    require_usable(X, name)
    result = np.empty((X.shape[0], weights.shape[1]), dtype)
    for rows in float64_chunks(*X.shape):
        centred = np.subtract(dense(X[rows]), origin, dtype=np.float64)
        centred -= offset
        result[rows] = product(centred, weights)
    return result
