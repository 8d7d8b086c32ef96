"""What each sensor's own past does not predict, and the moments of those residuals.

Each sensor is regressed on its last L values. The regression is written in L + 1
*terms* for each instant t: the step ``x[t] - x[t-1]``, which is predicted, the last
value ``x[t-1]``, and the L - 1 steps before. That is the same least-squares fit as on
the values themselves, but keeps its digits for a price or a meter, whose steps are
tiny beside its range. Without lags, the one term is the value itself.

With a period, the regression has a constant for each phase.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._core.autoregression import auto_lags, residuals, solve_coefficients
from .._core.chunked_rows import ChunkedRows
from .._core.chunks import row_chunks
from .._core.sparse import dense
from .._core.types import Rows
from ._blas import column_dots
from ._clock import Instants, instants_of
from ._cross_products import Moments, moments_of, remove_products
from ._cycles import sum_by_phase

Lags: TypeAlias = int | Literal["auto"]

# Residuals with less than this share of the squares of a sensor's steps are rounding
# error: the sensor is a sine wave or the like, which its past predicts exactly.
_PREDICTED_EXACTLY = 1e-12

# The same for what the average cycle leaves of a term: its sums have fewer digits.
_CYCLES_EXACTLY = 1e-10

# More rows than any rule for the number of lags asks for.
_ENDLESS_ROWS = 10**9


class Predictor(NamedTuple):
    """Each sensor's regression on its own past; a column for each, X's then y's.

    The residual at t is ``z[t] - sum(coefficients[i] * z[t - 1 - i])``, where
    ``z = x - mean``, less the row of `cycle` for its phase if there is a period.
    """

    mean: np.ndarray
    coefficients: np.ndarray
    cycle: np.ndarray | None = None

    def residuals(self, rows: np.ndarray, instants: Instants) -> np.ndarray:
        """Return the residuals of those of some consecutive rows that have a past."""
        errors = np.empty((max(len(rows) - self.lags, 0), rows.shape[1]))
        for part in row_chunks(len(errors), 8 * 4 * rows.shape[1], at_least=64):
            centred = rows[part.start : part.stop + self.lags] - self.mean
            errors[part] = residuals(centred, self.coefficients)
        errors = instants.select(errors)
        if self.cycle is not None:
            errors -= self.cycle[instants.positions % len(self.cycle)]
        return errors

    @property
    def lags(self) -> int:
        """The number of earlier rows that each residual needs."""
        return len(self.coefficients)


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

    def __init__(self, stream: Rows, lags: int, usable: np.ndarray | None) -> None:
        n_rows = stream.shape[0] - lags if usable is None else len(usable)
        super().__init__((n_rows, (lags + 1) * stream.shape[1]), np.float64)
        self.stream, self.lags, self.usable = stream, lags, usable

    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows."""
        terms = _read_terms(self.stream, self.lags, self.usable, rows)
        return np.concatenate(terms, axis=1)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers."""
        return np.vstack([self.read(slice(row, row + 1)) for row in rows])


def terms_of(stream: Rows, lags: int, usable: np.ndarray | None = None) -> Rows:
    """Return the terms of each `usable` instant, or of all that have a full past."""
    return _Terms(stream, lags, usable) if lags else stream


def most_lags(lags: Lags) -> int:
    """Return the number of lags that the setting gives once there are rows enough."""
    return auto_lags(_ENDLESS_ROWS) if lags == "auto" else int(lags)


def lags_for(lags: Lags, n_rows: int) -> int:
    """Return the number of lags to use: fewer than asked if `n_rows` is too few."""
    wanted = auto_lags(n_rows) if lags == "auto" else int(lags)
    return min(wanted, (n_rows - 1) // 3)


def lags_between_breaks(asked: Lags, positions: np.ndarray) -> int:
    """Apply `lags_for`, and take fewer if breaks leave too few rows with a past.

    "auto" gives up no more than half of the rows, unless one lag does.
    """
    for lags in range(lags_for(asked, len(positions)), 0, -1):
        n_usable = len(instants_of(positions, lags).positions)
        is_wasteful = asked == "auto" and lags > 1 and 2 * n_usable < len(positions)
        if n_usable + lags >= rows_needed(lags) and not is_wasteful:
            return lags
    return 0


def rows_needed(lags: int) -> int:
    """Return the least number of rows for which `lags_for` grants this many lags."""
    return 3 * lags + 1


def regress_rows(
    rows: np.ndarray, p: int, lags: int, instants: Instants, period: int | None
) -> Regression:
    """Fit the regressions to consecutive rows: X's `p` columns beside those of y."""
    n_rows, n_sensors, usable = len(instants.positions), rows.shape[1], instants.usable
    # Summing about the first instant's terms keeps a large level from costing digits.
    origin = np.concatenate(_read_terms(rows, lags, usable, slice(0, 1)))
    sums, scatter = np.zeros_like(origin), np.zeros((lags + 1, lags + 1, n_sensors))
    # A chunk holds its lags + 1 terms, its values and their steps, in float64.
    for part in row_chunks(n_rows, 8 * (lags + 3) * n_sensors, at_least=64):
        terms = _read_terms(rows, lags, usable, part)
        terms = [term - first for term, first in zip(terms, origin, strict=True)]
        for i, term in enumerate(terms):
            sums[i] += term.sum(axis=0)
            for j in range(i + 1):
                scatter[i, j] += column_dots(term, terms[j])
                scatter[j, i] = scatter[i, j]
    scatter -= sums * sums[:, None] / n_rows
    means, counts, by_phase = origin + sums / n_rows, None, None
    if period:
        table = sum_by_phase([terms_of(rows, lags, usable)], instants.positions, period)
        counts, by_phase = table[:, 0], table[:, 1:].reshape(period, *means.shape)
    _, predictor = _fit(scatter, means, n_rows, counts, by_phase)
    errors = predictor.residuals(rows, instants)
    return _regression_of(predictor, moments_of(errors[:, :p], errors[:, p:]), scatter)


def regress_terms(
    terms: Moments, lags: int, phase_sums: np.ndarray | None
) -> Regression:
    """Fit the regressions from the moments of the terms of X and of y."""
    n_terms = lags + 1
    p, q = len(terms.xx) // n_terms, len(terms.yy) // n_terms

    def by_sensor(values: np.ndarray) -> np.ndarray:
        shape = (*values.shape[:-1], n_terms, -1)
        return np.concatenate([values[..., s].reshape(shape) for s in terms.sides], -1)

    scatter = np.concatenate(
        [_own_scatter(terms.xx, p), _own_scatter(terms.yy, q)], axis=2
    )
    origin, offset = by_sensor(terms.origin), by_sensor(terms.offset)
    means, counts, by_phase = origin + offset, None, None
    if phase_sums is not None:
        counts, by_phase = phase_sums[:, 0], by_sensor(phase_sums[:, 1:])
    weights, predictor = _fit(scatter, means, terms.n_rows, counts, by_phase)
    level = min(lags, 1)
    means[level] = (origin[level] - predictor.mean) + offset[level]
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
    if counts is not None:
        moments = remove_products(moments, np.sqrt(counts)[:, None] * predictor.cycle)
    return _regression_of(predictor, moments, scatter)


def _read_terms(
    stream: Rows, lags: int, usable: np.ndarray | None, part: slice
) -> list[np.ndarray]:
    """Return the `lags` + 1 terms of some instants, each with a column a sensor."""
    if usable is not None:
        wanted = usable[part]
        terms = _read_terms(stream, lags, None, slice(wanted[0], wanted[-1] + 1))
        return [term[wanted - wanted[0]] for term in terms]
    values = dense(stream[part.start : part.stop + lags]).astype(np.float64, copy=False)
    if not lags:
        return [values]
    steps, n_rows = values[1:] - values[:-1], len(values) - lags
    step, *earlier = (steps[lags - 1 - i :][:n_rows] for i in range(lags))
    return [step, values[lags - 1 : -1], *earlier]


def _fit(
    scatter: np.ndarray,
    means: np.ndarray,
    n_rows: int,
    counts: np.ndarray | None,
    by_phase: np.ndarray | None,
) -> tuple[np.ndarray, Predictor]:
    """Return the `_residual_weights` and the predictor.

    With a period, each phase has `counts` rows, whose terms sum to `by_phase`.
    """
    # A value is its step, term 0, plus the value before it, term 1.
    mean = means[:2].sum(axis=0)
    if counts is None or by_phase is None:
        weights = _residual_weights(scatter, n_rows)
        return weights, Predictor(mean, _coefficients_of(weights))
    sizes = counts[:, None, None]
    gaps = (by_phase - sizes * means) / np.maximum(sizes, 1)
    within = scatter - np.einsum("cis,cjs->ijs", sizes * gaps, gaps)
    is_left = np.einsum("iis->is", within - _CYCLES_EXACTLY * scatter) > 0
    weights = _residual_weights(within * is_left * is_left[:, None], n_rows)
    cycle = np.einsum("cis,is->cs", gaps, weights)
    return weights, Predictor(mean, _coefficients_of(weights), cycle)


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


def _coefficients_of(weights: np.ndarray) -> np.ndarray:
    """Rewrite weights on the terms as coefficients on the past values."""
    if len(weights) == 1:
        return weights[:0]
    on_steps = np.delete(weights, 1, axis=0)
    coefficients = on_steps.copy()
    coefficients[:-1] -= on_steps[1:]
    coefficients[0] -= weights[1]
    return coefficients


def _regression_of(
    predictor: Predictor, moments: Moments, scatter: np.ndarray
) -> Regression:
    level = min(predictor.lags, 1)
    deviations = np.sqrt(np.maximum(scatter[level, level], 0) / moments.n_rows)
    share = _PREDICTED_EXACTLY if predictor.cycle is None else _CYCLES_EXACTLY
    return Regression(predictor, moments, deviations, share * scatter[0, 0])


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
