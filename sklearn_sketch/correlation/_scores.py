"""The canonical scores of new rows, and how well they correlate."""

import math
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from .._core.sparse import dense
from .._core.types import DaskArray, Rows
from .._input import dask
from ._blas import column_dots, float64_chunks, product
from ._input import GAP_ADVICE, require_same_length, require_usable
from ._solution import Solution


def scores_of(
    solution: Solution, X: Rows | DaskArray, name: Literal["X", "y"], dtype: DTypeLike
) -> np.ndarray | DaskArray:
    """Return the scores of rows of one stream; lazy for Dask.

    With lags they are the scores of the residuals, and 0 for rows without a full past.
    """
    moments, predictor = solution.moments, solution.predictor
    side = moments.sides[0 if name == "X" else 1]
    weights = solution.weights[side]
    if predictor is None:
        mean = moments.origin[side], moments.offset[side]
        return _apply_weights(X, name, mean, weights, dtype)

    lags, n_rows, n_pairs = solution.lags, X.shape[0], weights.shape[1]
    _require_a_past(n_rows, lags, name)
    # A residual is linear in the rows. So each row's share in its own score, and in
    # those of the next `lags` rows, can be found from that row alone.
    by_lag = [
        weights,
        *(-c[:, None] * weights for c in predictor.coefficients[:, side]),
    ]
    mean = predictor.mean[side], np.zeros(len(weights))
    shares = _apply_weights(X, name, mean, np.hstack(by_lag), np.float64)
    scores = -product(moments.mean[None, side], weights)
    for lag in range(lags + 1):
        columns = slice(lag * n_pairs, (lag + 1) * n_pairs)
        scores = scores + shares[lags - lag : n_rows - lag, columns]
    return np.concatenate([np.zeros((lags, n_pairs)), scores]).astype(dtype)


def mean_correlation(
    solution: Solution, X: Rows | DaskArray, y: Rows | DaskArray
) -> float:
    """Average the correlations of the pairs' scores; that of a constant score is 0."""
    X, y = (dask.with_known_length(s) if dask.is_dask(s) else s for s in (X, y))
    require_same_length(X.shape[0], y.shape[0])
    if X.shape[0] < solution.lags + 2:
        raise ValueError(
            f"X has {X.shape[0]} sample(s), but a correlation needs at least "
            f"{solution.lags + 2}. Pass more rows, or use fewer folds."
        )
    centred = []
    for scores in (
        scores_of(solution, X, "X", float),
        scores_of(solution, y, "y", float),
    ):
        scores = np.asarray(scores)[solution.lags :]
        scores = scores - scores[0]  # A constant column becomes exact zeros.
        scores -= scores.mean(axis=0)
        lengths = np.sqrt(column_dots(scores, scores))
        centred.append(scores / np.where(lengths > 0, lengths, np.inf))
    return float(column_dots(*centred).mean())


def _require_a_past(n_rows: float, lags: int, name: str) -> None:
    if math.isnan(n_rows):
        raise ValueError(
            f"With lags a score needs the rows before it, but the blocks of {name} "
            f"have unknown lengths. Pass {name}.compute_chunk_sizes() or, for a Dask "
            f"frame, {name}.to_dask_array(lengths=True)."
        )
    if n_rows <= lags:
        raise ValueError(
            f"{name} has {n_rows} row(s), but with {lags} lag(s) a row is scored from "
            f"the {lags} before it. Pass those too; their own scores will be 0."
        )


def _apply_weights(
    X: Rows | DaskArray,
    name: str,
    mean: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    dtype: DTypeLike,
) -> np.ndarray | DaskArray:
    """Centre the rows and multiply by `weights`; `mean` is an origin and an offset."""
    apply = partial(_weigh_rows, name=name, mean=mean, weights=weights, dtype=dtype)
    if dask.is_dask(X):
        return dask.map_rows(apply, X, weights.shape[1:], dtype, gap_advice=GAP_ADVICE)
    return apply(X)


def _weigh_rows(
    X: Rows,
    name: str,
    mean: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    dtype: DTypeLike,
) -> np.ndarray:
    require_usable(X, name)
    result = np.empty((X.shape[0], weights.shape[1]), dtype)
    for rows in float64_chunks(*X.shape):
        centred = np.subtract(dense(X[rows]), mean[0], dtype=np.float64)
        centred -= mean[1]
        result[rows] = product(centred, weights)
    return result
