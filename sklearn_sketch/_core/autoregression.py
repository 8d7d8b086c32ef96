"""Predict each sensor from its own last few values, and keep what is left over.

Successive readings of a sensor are usually correlated, while control limits and tests
assume independent rows. The errors of this prediction, the residuals, are much closer
to independent. Rows are in order of time, and each column is one sensor.
"""

import numpy as np

from .chunks import row_chunks

# Added to the diagonal of the normal equations, relative to a sensor's variance. It
# makes them solvable for a ramp or a sine wave, whose past values are collinear.
_RIDGE = 1e-12

# Centring a constant sensor leaves rounding error of up to this share of its squares.
_ROUNDING = 1e-13


def auto_lags(n_rows: int) -> int:
    """Return the order for ``lags="auto"``: one lag for every 40 rows, from 1 to 5."""
    return min(max(n_rows // 40, 1), 5)


def lag_moments(rows: np.ndarray, lags: int) -> np.ndarray:
    """Sum the products that a least-squares fit of each sensor needs.

    The result has shape ``(n_sensors, lags + 2, lags + 2)``. For each sensor it is the
    sum over t of ``outer(v, v)``, with ``v = (1, x[t], x[t - 1], ..., x[t - lags])``.
    An instant t counts only if all of v is there: the first `lags` rows serve only as a
    past, and a NaN leaves out the instants that need it, for its own sensor alone.

    Moments add up. For a stream, put the last `lags` rows of one batch in front of the
    next. To keep digits, first subtract from every batch one origin near the data.
    """
    n_rows, n_sensors = rows.shape
    moments = np.zeros((n_sensors, lags + 2, lags + 2))
    bytes_per_row = 8 * (lags + 2) * n_sensors
    for part in row_chunks(n_rows - lags, bytes_per_row, at_least=32):
        series = rows[part.start : part.stop + lags].T
        terms = np.ones((n_sensors, lags + 2, part.stop - part.start))
        for lag in range(lags + 1):
            terms[:, lag + 1] = series[:, lags - lag : series.shape[1] - lag]
        if np.isnan(series).any():
            terms = np.where(np.isnan(terms).any(axis=1, keepdims=True), 0, terms)
        moments += terms @ terms.swapaxes(1, 2)
    return moments


def solve_coefficients(moments: np.ndarray) -> np.ndarray:
    """Regress each sensor on its past and a constant, given its `lag_moments`.

    Returns shape ``(lags, n_sensors)``; row i multiplies ``x[t - 1 - i]``. The constant
    is left out, so residuals still need centring. A sensor that does not vary, or that
    has no more instants than unknowns, gets zeros.
    """
    lags = moments.shape[1] - 2
    counts, sums, products = moments[:, 0, 0], moments[:, 0, 1:], moments[:, 1:, 1:]
    means = sums / np.maximum(counts, 1)[:, None]
    scatter = products - sums[:, :, None] * means[:, None, :]
    past_scatter = np.einsum("sii->s", scatter[:, 1:, 1:])
    rounding = _ROUNDING * np.einsum("sii->s", products[:, 1:, 1:])
    usable = (counts > lags + 1) & (past_scatter > rounding)

    scaled = scatter[usable] / past_scatter[usable, None, None]
    coefficients = np.zeros((len(moments), lags))
    coefficients[usable] = np.linalg.solve(
        scaled[:, 1:, 1:] + _RIDGE * np.eye(lags), scaled[:, 1:, :1]
    )[..., 0]
    return np.ascontiguousarray(coefficients.T)


def correct_bias(coefficients: np.ndarray, n_rows: int) -> np.ndarray:
    """Undo the tendency of least squares to understate a short series' memory.

    With s the sum of a sensor's coefficients, the bias is about ``-(1 + 3 s) / n_rows``
    (exact to first order for one lag). The corrected sum is at most 1, a random walk's.
    """
    total = coefficients.sum(axis=0)
    corrected = coefficients.copy()
    corrected[:1] += np.minimum((1 + 3 * total) / n_rows, 1 - total)
    return corrected


def residuals(rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return, in float64, what the past does not predict of ``rows[lags:]``.

    A residual is NaN where its own value is, or one of the `lags` before it.
    """
    lags = len(coefficients)
    errors = rows[lags:].astype(np.float64)
    for lag, coefficient in enumerate(coefficients, start=1):
        errors -= coefficient * rows[lags - lag :][: len(errors)]
    return errors


def successive_correlations(rows: np.ndarray) -> np.ndarray:
    """Return each sensor's correlation with its previous value; 0 if it is constant."""
    moments = lag_moments(rows - np.nanmean(rows, axis=0), 1)
    counts, sums = np.maximum(moments[:, :1, 0], 1), moments[:, 0, 1:]
    squares = np.einsum("sii->si", moments[:, 1:, 1:])
    scatter = squares - sums**2 / counts
    varies = (scatter > _ROUNDING * squares).all(axis=1)
    cross = moments[:, 1, 2] - sums.prod(axis=1) / counts[:, 0]
    correlations = np.zeros(len(moments))
    correlations[varies] = cross[varies] / np.sqrt(scatter[varies]).prod(axis=1)
    return correlations


def insert_lost_rows(
    rows: np.ndarray, n_lost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put ``n_lost[i]`` rows of NaN before row i; also return where each row went.

    One such row is enough to keep `lag_moments` and `residuals` from reading across a
    break in time.
    """
    places = np.arange(len(rows)) + np.cumsum(n_lost)
    if not n_lost.any():
        return rows, places
    shape = (places[-1] + 1, rows.shape[1])
    grid = np.full(shape, np.nan, np.result_type(rows.dtype, np.float32))
    grid[places] = rows
    return grid, places
