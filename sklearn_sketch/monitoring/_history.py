"""The mean and principal axes of a history."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._core.memory import require_memory
from .._core.random import subkey, uniform
from .._core.sparse import dense
from .._core.validation import float_dtype
from .._core.warn import warn_caller
from ..exceptions import GuaranteeWarning
from ._laws import Size
from ._rows import fingerprints, row_chunks

# Squares, and sums of squares, of such values are far from float64's own limits.
_SMALLEST, _LARGEST = 1e-100, 1e100


class History(NamedTuple):
    """A history whose covariance is ``axes.T @ diag(spreads**2) @ axes``."""

    size: Size
    mean: np.ndarray
    spreads: np.ndarray
    """Standard deviations along the axes, largest first; one for each unit of rank."""
    axes: np.ndarray
    """Orthonormal rows."""


def rows_that_count(X: Any) -> np.ndarray:
    """Select the rows to fit on: repeats would overstate the degrees of freedom.

    Among more distinct rows than features, a repeat may be a coarse sensor's honest
    reading, so all are kept.
    """
    hashes = [fingerprints(dense(X[part]), "<f8") for part in row_chunks(X)]
    first = np.sort(np.unique(np.concatenate(hashes), return_index=True)[1])
    n_samples, n_features = X.shape
    repeats = f"{n_samples - len(first)} of the {n_samples} history rows are repeats"
    if 1 < len(first) < n_samples and len(first) <= n_features:
        warn_caller(
            f"{repeats}, so the chart is fitted on the {len(first)} distinct ones. "
            "Drop the repeats to silence this warning.",
            UserWarning,
        )
        return first
    if 1 < len(first) < 0.9 * n_samples:
        warn_caller(
            f"{repeats}. If they are copies, and not separate readings, there will be "
            "more false alarms than alpha: drop them.",
            GuaranteeWarning,
        )
    return np.arange(n_samples)


def summarize(X: Any, assume_centered: bool) -> History:
    """Decompose finite rows, keeping the axes that are more than rounding error."""
    n_samples, n_features = X.shape
    size = Size(n_samples, assume_centered)
    require_memory(
        6 * 8 * min(X.shape) * n_features,
        f"Decomposing a history of {n_samples} rows and {n_features} features",
        "Fit on fewer rows, or reduce the features first with SparseSignSketch.",
    )
    mean, magnitudes = _mean_and_magnitudes(X)
    if assume_centered:
        mean = np.zeros(n_features)
    # LAPACK is faster on the tall, column-major transpose.
    columns, values, _ = linalg.svd(
        _root(X, mean).T, full_matrices=False, overwrite_a=True, check_finite=False
    )
    axes = columns.T

    # An axis is noise if the SVD's own error explains it, or the rounding of the
    # features that it loads on: a sum of two float32 sensors is collinear only so far.
    noise = np.sqrt(np.einsum("ij,ij,j->i", axes, axes, magnitudes**2))
    noise *= np.finfo(float_dtype(X)).eps * (n_samples**0.5 + n_features**0.5)
    noise += np.finfo(np.float64).eps * 8 * max(X.shape) ** 0.5 * values[0]
    kept = np.flatnonzero(values > np.maximum(noise, _SMALLEST))[: size.dof]
    if not len(kept):
        raise ValueError(
            f"The {n_samples} rows of the history do not vary beyond rounding error, "
            "so there is no spread to judge new rows by. Fit on rows that differ, or "
            "centre and rescale them."
        )
    axes = axes[kept]
    # LAPACK's signs differ between builds. Unlike the largest entry, this has no ties.
    axes *= np.copysign(1, axes @ uniform(subkey(0, "signs"), n_features))[:, None]
    return History(size, mean, values[kept] / size.dof**0.5, axes)


def warn_if_autocorrelated(X: Any, history: History) -> None:
    """Warn if each row leans on the one before, far beyond chance."""
    n, lagged = X.shape[0], 0.0
    for part in row_chunks(X):
        rows = dense(X[part.start : part.stop + 1]) - history.mean
        rows /= history.spreads[0]
        lagged += np.einsum("ij,ij->", rows[1:], rows[:-1])
    squares = history.size.dof * (history.spreads / history.spreads[0]) ** 2
    correlation = lagged / squares.sum() + 1 / n
    # Over all orders of the rows, its standard deviation is at most about this.
    chance = np.linalg.norm(squares) / squares.sum() / n**0.5
    if correlation > max(0.2, 4 * chance):
        warn_caller(
            f"Successive rows of the history are correlated ({correlation:.2f}). If "
            "they are consecutive readings, they understate the spread, and there will "
            "be far more false alarms than alpha. Fit on spaced rows, as X[::10].",
            GuaranteeWarning,
        )


def _mean_and_magnitudes(X: Any) -> tuple[np.ndarray, np.ndarray]:
    # Measured from the first row, a constant feature's mean is exact.
    origin = dense(X[:1])[0].astype(np.float64)
    total, magnitudes = np.zeros((2, X.shape[1]))
    for part in row_chunks(X):
        rows = dense(X[part]).astype(np.float64, copy=False)
        np.maximum(magnitudes, np.abs(rows).max(axis=0), out=magnitudes)
        if magnitudes.max() > _LARGEST:
            raise ValueError(
                f"X holds values beyond {_LARGEST}, whose squares may overflow. Scale "
                "it down."
            )
        total += (rows - origin).sum(axis=0)
    return origin + total / X.shape[0], magnitudes


def _root(X: Any, mean: np.ndarray) -> np.ndarray:
    """Return at most n_features rows with the same Gram matrix as ``X - mean``."""
    n_features = X.shape[1]
    root = np.empty((0, n_features))
    for part in row_chunks(X, at_least=n_features):
        rows = np.subtract(dense(X[part]), mean, dtype=np.float64)
        root = np.vstack([root, rows]) if len(root) else rows
        if len(root) > n_features:
            root = linalg.qr(root, mode="raw", check_finite=False)[1]
    return root
