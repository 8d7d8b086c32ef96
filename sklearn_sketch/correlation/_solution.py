"""What a solve reports, and how far later rows have moved from it."""

from typing import NamedTuple

import numpy as np

from ._blas import column_dots, product, symmetric_product
from ._clock import instants_of
from ._cross_products import Moments, varies
from ._lags import Predictor
from ._solvers import Pairs

# A score's sum of squares plus the ridge's penalty on its weights is 1. If the sum of
# squares alone is below this, the score is rounding error.
_LEAST_SCORE_SQUARES = 1e-10


class Stretch(NamedTuple):
    """Consecutive rows, with X and y side by side, and their positions in time."""

    rows: np.ndarray
    positions: np.ndarray


class Solution(NamedTuple):
    """The canonical pairs of `moments`; weights and loadings list X's, then y's.

    `squares` has the centred sums of squares of the columns, then of the scores. With
    lags or a period, all of these describe the residuals of `predictor`, and the latest
    are kept, centred, for the p-values.
    """

    moments: Moments
    ridge: float
    correlations: np.ndarray
    weights: np.ndarray
    loadings: np.ndarray
    squares: np.ndarray
    predictor: Predictor | None = None
    recent_residuals: np.ndarray | None = None

    @property
    def lags(self) -> int:
        """The number of earlier rows that each residual needs."""
        return 0 if self.predictor is None else self.predictor.lags

    @property
    def mean(self) -> np.ndarray:
        """The mean of each column itself, not of its residuals."""
        return self.moments.mean if self.predictor is None else self.predictor.mean

    @property
    def n_free_rows(self) -> int:
        """The rows that count, less those that the average cycle has used up."""
        cycle = None if self.predictor is None else self.predictor.cycle
        n_means = 1 if cycle is None else max(int(cycle.any(axis=1).sum()), 1)
        return self.moments.n_rows - n_means + 1

    def residuals(self, stretch: Stretch) -> Stretch:
        """Return what is correlated of those rows that have a past, centred."""
        rows, instants = stretch.rows, instants_of(stretch.positions, self.lags)
        if self.predictor is not None:
            rows = self.predictor.residuals(rows, instants)
        return Stretch(self.moments.centre(rows), instants.positions)


def solution_of(
    moments: Moments,
    ridge: float,
    pairs: Pairs,
    n_pairs: int,
    last: Solution | None,
    noise: np.ndarray,
) -> Solution:
    """Scale and orient `pairs`, and fill with zeros those that the ranks rule out.

    `noise` has each column's sum of squares that rounding alone could explain.
    """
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
        # A ridge admits weights whose scores hardly vary. Scaling those to unit
        # variance would report rounding error, so they become zeros.
        score_squares = column_dots(weights[side], products[side])
        is_real = score_squares * (1 + ridge) > _LEAST_SCORE_SQUARES
        lengths = np.sqrt(np.where(is_real, score_squares, np.inf))
        weights[side] /= lengths
        products[side] /= lengths
    loadings = products / np.sqrt(np.where(varies(squares), squares, np.inf))[:, None]
    signs = _signs(loadings[moments.sides[0]], products, last)
    weights *= signs * np.sqrt(moments.n_rows - 1)
    # `jump` measures changes against these. With `noise` as their floor, the rounding
    # errors of a stuck sensor do not count as a change.
    squares = np.append(
        np.maximum(squares, noise), np.full(2 * n_pairs, moments.n_rows - 1)
    )
    return Solution(moments, ridge, correlations, weights, loadings * signs, squares)


def _signs(
    x_loadings: np.ndarray, products: np.ndarray, last: Solution | None
) -> np.ndarray:
    """Choose signs so that each score agrees with the same pair's last one.

    Without a last one, the largest loading in X is made positive.
    """
    # Rounding must not choose between loadings that are equal but for their sign.
    sizes = np.abs(x_loadings)
    main = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
    direction = x_loadings[main, np.arange(len(main))]
    if last is not None:
        shared = min(len(main), len(last.correlations))
        agreement = column_dots(last.weights[:, :shared], products[:, :shared])
        direction[:shared] = np.where(agreement == 0, direction[:shared], agreement)
    return np.where(direction < 0, -1.0, 1.0)


def squares_added(solution: Solution, rows: np.ndarray) -> np.ndarray:
    """Sum the squares of rows, or of their residuals, and of their scores.

    As a share of `solution.squares`, the result has no units. By the Cauchy-Schwarz
    inequality, the largest share bounds what adding or removing the rows does to any
    entry of the standardised scatter.
    """
    moments, weights = solution.moments, solution.weights
    rows = moments.centre(rows)
    scores = (product(rows[:, side], weights[side]) for side in moments.sides)
    values = np.concatenate([rows, *scores], axis=1)
    return column_dots(values, values)
