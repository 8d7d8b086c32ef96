"""Values for missing sensors, chosen so that a gap alone raises no alarm.

Rows here are centred and scaled, and NaN marks a gap. Filling a gap with the sensor's
mean would break its relation to the other sensors, which is just what T² detects.
"""

import numpy as np

from .._core.chunks import row_chunks
from .._core.random import normal, subkey
from ._averaging import ridge_weights
from ._history import summarize
from ._sizing import auto_size
from ._statistics import times_t2_matrix, unit_step_t2

# Each round shrinks the error of the filled values by about the share that is missing.
_ROUNDS = 4


def fill_gaps(rows: np.ndarray, axes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each NaN the value that makes its row's T² least.

    T² is taken as in `Averaged`: with one weight for each axis, then one for all
    directions off the axes.
    """
    missing = np.isnan(rows)
    if not missing.any():
        return rows
    filled = np.where(missing, 0, rows)
    n_missing = missing.sum(axis=1)
    n_missing[n_missing == rows.shape[1]] = 0  # An empty row stays at the mean.
    # Rows with equally many gaps have equations of one size, and are solved together.
    for count in np.unique(n_missing[n_missing > 0]):
        group = np.flatnonzero(n_missing == count)
        bytes_per_row = 8 * (3 * count * len(axes) + 3 * rows.shape[1])
        for part in row_chunks(len(group), bytes_per_row):
            which = group[part]
            columns = np.nonzero(missing[which])[1].reshape(-1, count)
            slopes = np.take_along_axis(
                times_t2_matrix(filled[which], axes, weights), columns, axis=1
            )
            filled[which[:, None], columns] = -_solve_for_gaps(
                axes.T[columns], weights, slopes
            )
    return filled


def fill_history(rows: np.ndarray, alpha: float) -> np.ndarray:
    """Fill a history's gaps, by turns fitting a covariance and predicting them from it.

    Each prediction gets noise as large as the errors in predicting that sensor's known
    values. Without it, a sensor would seem more predictable the more gaps it has.
    """
    missing = np.isnan(rows)
    if not missing.any():
        return rows
    filled = np.where(missing, 0, rows)
    noise = normal(subkey(0, "gaps"), *rows.shape)[missing]
    sensor_of_gap = np.nonzero(missing)[1]
    for _ in range(_ROUNDS):
        history = summarize(filled, assume_centered=False)
        axes = history.axes
        weights = ridge_weights(history, auto_size(history, "auto", alpha))
        errors = times_t2_matrix(filled - history.mean, axes, weights)
        errors /= unit_step_t2(axes, weights)
        error_sizes = np.sqrt(np.mean(errors**2, axis=0, where=~missing))
        filled = fill_gaps(rows - history.mean, axes, weights) + history.mean
        filled[missing] += noise * error_sizes[sensor_of_gap]
    return filled


def _solve_for_gaps(
    loadings: np.ndarray, weights: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Solve each row's equations in the block of M that belongs to its gaps.

    `loadings` holds the missing sensors' entries on the axes: (rows, gaps, axes).
    """
    n_gaps, n_axes = loadings.shape[1:]
    off_axes = weights[-1]
    weighted = (loadings * (weights[:-1] - off_axes)).swapaxes(1, 2)
    right = slopes[..., None]
    if n_gaps <= n_axes:
        return _solve_shifted(loadings @ weighted, off_axes, right)[..., 0]
    # Woodbury's identity keeps the equations as few as the axes.
    inner = _solve_shifted(weighted @ loadings, off_axes, weighted @ right)
    return (right - loadings @ inner)[..., 0] / off_axes


def _solve_shifted(matrices: np.ndarray, shift: float, right: np.ndarray) -> np.ndarray:
    """Solve ``(matrix + shift * I) @ x = right``, overwriting the matrices."""
    diagonals = np.einsum("nii->ni", matrices)
    # The second term keeps rounding from making a matrix exactly singular.
    diagonals += shift + 1e-14 * np.abs(diagonals)
    return np.linalg.solve(matrices, right)
