"""The canonical scores of new rows, and how well they correlate."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator

from .._core.sparse import dense
from .._core.types import DaskArray, Rows
from .._input import Input
from .._input.dask_arrays import with_known_length
from .._input.shapes import require_same_length
from ._blas import column_dots, float64_chunks, product
from ._input import require_usable
from ._solution import Solution


def scores_of(
    solution: Solution, X: Input, dtype: DTypeLike, cca: BaseEstimator | None = None
) -> np.ndarray | DaskArray:
    """Return the scores of rows of one stream; lazy for Dask.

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
    scores = -product(moments.mean[None, side], weights)
    for lag in range(lags + 1):
        columns = slice(lag * n_pairs, (lag + 1) * n_pairs)
        scores = scores + shares[lags - lag : n_rows - lag, columns]
    return np.concatenate([np.zeros((lags, n_pairs)), scores]).astype(dtype)


def mean_correlation(solution: Solution, X: Input, y: Input) -> float:
    """Average the correlations of the pairs' scores; that of a constant score is 0."""
    X.rows, y.rows = with_known_length(X.rows), with_known_length(y.rows)
    require_same_length(n_rows := X.rows.shape[0], y.rows.shape[0])
    if n_rows < solution.lags + 2:
        raise ValueError(
            f"X has {n_rows} sample(s), but a correlation needs at least "
            f"{solution.lags + 2}. Pass more rows, or use fewer folds."
        )
    centred = []
    for stream in X, y:
        scores = np.asarray(scores_of(solution, stream, float))[solution.lags :]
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
