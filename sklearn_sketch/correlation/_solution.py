"""What a solve reports, and how far later rows have moved from it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core import dask
from .._core.sparse import dense
from .._core.validation import float_dtype
from ._blas import column_dots, product, symmetric_product
from ._input import chunks, require_usable
from ._moments import Moments, varies
from ._solvers import Pairs


class Solution(NamedTuple):
    """The pairs of `moments`. Weights and loadings have the rows of X, then of y.

    `squares` has the centred sums of squares of the columns, then of the scores.
    """

    moments: Moments
    ridge: float
    correlations: np.ndarray
    weights: np.ndarray
    loadings: np.ndarray
    squares: np.ndarray


def solution_of(
    moments: Moments, ridge: float, pairs: Pairs, n_pairs: int, last: Solution | None
) -> Solution:
    """Scale and orient `pairs`, and fill with zeros those that the ranks rule out."""
    squares = moments.squares
    found = min(n_pairs, len(pairs.correlations))
    correlations, weights = np.zeros(n_pairs), np.zeros((len(squares), n_pairs))
    correlations[:found] = np.minimum(pairs.correlations[:found], 1)
    weights[:, :found] = pairs.weights[:, :found]
    products = np.zeros_like(weights)
    if pairs.products is not None:
        products[:, :found] = pairs.products[:, :found]
        products -= ridge * squares[:, None] * weights
    for side, scatter in zip(moments.sides, (moments.xx, moments.yy), strict=True):
        if pairs.products is None:
            products[side] = symmetric_product(scatter, weights[side])
        # The penalised scatter of a score is 1. A ridge admits weights that have next
        # to none of their own, and scaling those up would report rounding error.
        own = column_dots(weights[side], products[side])
        lengths = np.sqrt(np.where(own * (1 + ridge) > 1e-10, own, np.inf))
        weights[side] /= lengths
        products[side] /= lengths
    loadings = products / np.sqrt(np.where(varies(squares), squares, np.inf))[:, None]
    signs = _signs(loadings[moments.sides[0]], products, last)
    weights *= signs * np.sqrt(moments.n_rows - 1)
    squares = np.append(squares, np.full(2 * n_pairs, moments.n_rows - 1))
    return Solution(moments, ridge, correlations, weights, loadings * signs, squares)


def _signs(
    x_loadings: np.ndarray, products: np.ndarray, last: Solution | None
) -> np.ndarray:
    """Make each score agree with the last one, or else its main loading positive."""
    # Rounding must not choose between loadings that are equal but for their sign.
    sizes = np.abs(x_loadings)
    main = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
    lean = x_loadings[main, np.arange(len(main))]
    if last is not None:
        shared = min(len(main), len(last.correlations))
        agreement = column_dots(last.weights[:, :shared], products[:, :shared])
        lean[:shared] = np.where(agreement == 0, lean[:shared], agreement)
    return np.where(lean < 0, -1.0, 1.0)


def scores_of(solution: Solution, X: Any, name: str) -> Any:
    """Return the scores of rows of the stream named "X" or "y"; lazy for Dask."""
    moments = solution.moments
    side = moments.sides[name == "y"]
    weights = solution.weights[side]
    origin, offset = moments.origin[side], moments.offset[side]
    score = partial(_scores, name=name, origin=origin, offset=offset, weights=weights)
    if dask.is_dask(X):
        return dask.map_rows(score, X, weights.shape[1:], float_dtype(X))
    return score(X)


def _scores(
    X: Any, name: str, origin: np.ndarray, offset: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Check rows of one stream, centre them in float64, and apply the weights."""
    require_usable(X, name)
    result = np.empty((X.shape[0], weights.shape[1]), float_dtype(X))
    for rows in chunks(*X.shape):
        centred = np.subtract(dense(X[rows]), origin, dtype=np.float64)
        centred -= offset
        result[rows] = product(centred, weights)
    return result


def change_from(solution: Solution, X: Any, y: Any, leaving: np.ndarray) -> np.ndarray:
    """Return what rows that enter and leave add up to, like `solution.squares`.

    As a share of those, it has no units. By Cauchy-Schwarz, the largest share bounds
    what the rows do to any entry of the standardised scatter.
    """
    moments, p = solution.moments, X.shape[1]
    change = np.zeros(len(solution.squares))
    for part in chunks(X.shape[0], leaving.shape[1]):
        entering = np.concatenate([dense(X[part]), dense(y[part])], axis=1)
        rows = moments.centre(np.concatenate([entering, leaving[part]]))
        x_scores = product(rows[:, :p], solution.weights[:p])
        y_scores = product(rows[:, p:], solution.weights[p:])
        values = np.concatenate([rows, x_scores, y_scores], axis=1)
        change += column_dots(values, values)
    return change
