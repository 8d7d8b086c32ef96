"""What each sensor's own past does not predict, and the moments of those residuals.

Each sensor is regressed on its last L values. The regression is written in L + 1
*terms* for each instant t: the step ``x[t] - x[t-1]``, which is predicted, the last
value ``x[t-1]``, and the L - 1 steps before. That is the same least-squares fit as on
the values themselves, but keeps its digits for a price or a meter, whose steps are
tiny beside its range.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.autoregression import auto_lags, residuals, solve_coefficients
from .._core.chunked_rows import ChunkedRows
from .._core.chunks import row_chunks
from .._core.sparse import dense
from .._core.types import Rows
from ._blas import column_dots
from ._cross_products import Moments, moments_of

Lags: TypeAlias = int | Literal["auto"]

# Residuals with less than this share of the squares of a sensor's steps are rounding
# error: the sensor is a sine wave or the like, which its past predicts exactly.
_PREDICTED_EXACTLY = 1e-12

# More rows than any rule for the number of lags asks for.
_ENDLESS_ROWS = 10**9


class Predictor(NamedTuple):
    """Each sensor's regression on its own past; a column for each, X's then y's.

    The residual at t is ``z[t] - sum(coefficients[i] * z[t - 1 - i])``, where
    ``z = x - mean``.
    """

    mean: np.ndarray
    coefficients: np.ndarray

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        """Return the residuals of consecutive rows, but for the first L."""
        return residuals(rows - self.mean, self.coefficients)


class Regression(NamedTuple):
    """A fitted `Predictor`, the moments of its residuals, and the sensors' spreads.

    A sensor whose residuals' sum of squares is below `negligible` is fully predicted.
    """

    predictor: Predictor
    moments: Moments
    deviations: np.ndarray
    negligible: np.ndarray


class _Terms(ChunkedRows):
    """The terms of each instant that has a full past, made only when they are read.

    A row holds the first term of every sensor, then the second, and so on.
    """

    def __init__(self, stream: Rows, lags: int) -> None:
        n_rows, n_sensors = stream.shape
        super().__init__((n_rows - lags, (lags + 1) * n_sensors), np.float64)
        self.stream, self.lags = stream, lags

    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows."""
        values = dense(self.stream[rows.start : rows.stop + self.lags])
        return np.hstack(_split_terms(values.astype(np.float64, copy=False), self.lags))

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers."""
        return np.vstack([self.read(slice(row, row + 1)) for row in rows])


def terms_of(stream: Rows, lags: int) -> Rows:
    """Return the terms of each instant with a full past; without lags, the rows."""
    return _Terms(stream, lags) if lags else stream


def most_lags(lags: Lags) -> int:
    """Return the number of lags that the setting gives once there are rows enough."""
    return auto_lags(_ENDLESS_ROWS) if lags == "auto" else int(lags)


def lags_for(lags: Lags, n_rows: int) -> int:
    """Return the number of lags to use: fewer than asked if `n_rows` is too few."""
    wanted = auto_lags(n_rows) if lags == "auto" else int(lags)
    return min(wanted, (n_rows - 1) // 3)


def rows_needed(lags: int) -> int:
    """Return the least number of rows for which `lags_for` grants this many lags."""
    return 3 * lags + 1


def regress_rows(rows: np.ndarray, n_x_features: int, lags: int) -> Regression:
    """Fit the regressions to consecutive rows of X and y, side by side."""
    n_rows, n_sensors = len(rows) - lags, rows.shape[1]
    # Summing about the first instant's terms keeps a large level from costing digits.
    origin = np.concatenate(_split_terms(rows[: lags + 1], lags))
    sums, scatter = np.zeros_like(origin), np.zeros((lags + 1, lags + 1, n_sensors))
    # A chunk holds its lags + 1 terms, its values and their steps, in float64.
    for part in row_chunks(n_rows, 8 * (lags + 3) * n_sensors, at_least=64):
        terms = _split_terms(rows[part.start : part.stop + lags], lags)
        terms = [term - first for term, first in zip(terms, origin, strict=True)]
        for i, term in enumerate(terms):
            sums[i] += term.sum(axis=0)
            for j in range(i + 1):
                scatter[i, j] += column_dots(term, terms[j])
                scatter[j, i] = scatter[i, j]
    scatter -= sums * sums[:, None] / n_rows
    weights = _residual_weights(scatter, n_rows)
    means = origin + sums / n_rows
    # A value is its step, term 0, plus the value before it, term 1.
    predictor = _predictor_of(weights, means[0] + means[1])
    errors = np.empty((n_rows, n_sensors))
    for part in row_chunks(n_rows, 8 * 4 * n_sensors, at_least=64):
        errors[part] = predictor.residuals(rows[part.start : part.stop + lags])
    moments = moments_of(errors[:, :n_x_features], errors[:, n_x_features:])
    return _regression_of(predictor, moments, scatter)


def regress_terms(terms: Moments, lags: int) -> Regression:
    """Fit the regressions from the moments of the terms of X and of y."""
    n_terms = lags + 1
    p, q = len(terms.xx) // n_terms, len(terms.yy) // n_terms

    def by_sensor(vector: np.ndarray) -> np.ndarray:
        return np.hstack([vector[side].reshape(n_terms, -1) for side in terms.sides])

    scatter = np.concatenate(
        [_own_scatter(terms.xx, p), _own_scatter(terms.yy, q)], axis=2
    )
    weights = _residual_weights(scatter, terms.n_rows)
    origin, offset = by_sensor(terms.origin), by_sensor(terms.offset)
    means = origin + offset
    predictor = _predictor_of(weights, means[0] + means[1])
    means[1] = (origin[1] - predictor.mean) + offset[1]
    of_x, of_y = weights[:, :p], weights[:, p:]
    moments = Moments(
        terms.n_rows,
        column_dots(weights, means),
        np.zeros(p + q),
        np.zeros(p + q),
        xx=_combine_terms(_both_triangles(terms.xx), of_x, of_x),
        xy=_combine_terms(terms.xy, of_x, of_y),
        yy=_combine_terms(_both_triangles(terms.yy), of_y, of_y),
    )
    return _regression_of(predictor, moments, scatter)


def _split_terms(values: np.ndarray, lags: int) -> list[np.ndarray]:
    """Return the `lags` + 1 terms, each of shape (instants with a past, sensors)."""
    steps, n_rows = np.diff(values, axis=0), len(values) - lags
    step, *earlier = (steps[lags - 1 - i :][:n_rows] for i in range(lags))
    return [step, values[lags - 1 : -1], *earlier]


def _residual_weights(scatter: np.ndarray, n_rows: int) -> np.ndarray:
    """Return the weights that turn terms into residuals; shape (terms, sensors).

    `scatter`, of shape (terms, terms, sensors), has each sensor's centred products.
    """
    squares = np.einsum("iis->is", scatter)
    lengths = np.sqrt(np.where(squares > 0, squares, 1))
    # The layout of `lag_moments`, for terms of mean 0 and equal length.
    moments = np.zeros((scatter.shape[2], len(scatter) + 1, len(scatter) + 1))
    moments[:, 0, 0] = n_rows
    moments[:, 1:, 1:] = (scatter / lengths / lengths[:, None]).T
    slopes = solve_coefficients(moments) * lengths[0] / lengths[1:]
    return np.vstack([np.ones(scatter.shape[2]), -slopes])


def _predictor_of(weights: np.ndarray, mean: np.ndarray) -> Predictor:
    """Rewrite weights on the terms as coefficients on the past values."""
    on_steps = np.delete(weights, 1, axis=0)
    coefficients = on_steps.copy()
    coefficients[:-1] -= on_steps[1:]
    coefficients[0] -= weights[1]
    return Predictor(mean, coefficients)


def _regression_of(
    predictor: Predictor, moments: Moments, scatter: np.ndarray
) -> Regression:
    deviations = np.sqrt(np.maximum(scatter[1, 1], 0) / moments.n_rows)
    negligible = _PREDICTED_EXACTLY * scatter[0, 0]
    return Regression(predictor, moments, deviations, negligible)


def _own_scatter(lower: np.ndarray, n_sensors: int) -> np.ndarray:
    """Pick from one stream's products those of each sensor's terms with each other."""
    columns = np.arange(len(lower)).reshape(-1, n_sensors)
    return lower[
        np.maximum(columns, columns[:, None]), np.minimum(columns, columns[:, None])
    ]


def _both_triangles(lower: np.ndarray) -> np.ndarray:
    return np.tril(lower) + np.tril(lower, -1).T


def _combine_terms(
    products: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Turn the products of terms into those of residuals, given their weights."""
    by_term = products.reshape(*left.shape, *right.shape)
    half = np.einsum("iajb,jb->iab", by_term, right)
    return np.asfortranarray(np.einsum("iab,ia->ab", half, left))
