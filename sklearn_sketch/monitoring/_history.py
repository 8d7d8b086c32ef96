"""The mean and principal axes of a history."""

from typing import NamedTuple

import numpy as np

from .._core.memory import require_memory
from .._core.norms import LARGEST, SMALLEST
from .._core.random import subkey, uniform
from .._core.sparse import dense
from .._core.types import Rows, float_dtype
from .._warn import warn_caller
from ..exceptions import GuaranteeWarning
from ._laws import HistorySize
from ._rows import chunks_of, fingerprints


class History(NamedTuple):
    """A history whose covariance is ``axes.T @ diag(spreads**2) @ axes``."""

    size: HistorySize
    mean: np.ndarray
    spreads: np.ndarray
    """Standard deviations along the axes, largest first; one for each unit of rank."""
    axes: np.ndarray
    """Orthonormal rows."""

    @property
    def variances(self) -> np.ndarray:
        """The variance of each feature."""
        return np.einsum("ij,ij,i->j", self.axes, self.axes, self.spreads**2)

    @property
    def spans_the_process(self) -> bool:
        """Whether the rank is the process's own, and not cut short by too few rows."""
        rank, n_features = self.axes.shape
        return rank < self.size.dof or rank == n_features


def rows_that_count(X: Rows) -> np.ndarray:
    """Select the rows to fit on: repeats would overstate the degrees of freedom.

    Among more distinct rows than features, a repeat may be a coarse sensor's honest
    reading, so all are kept.
    """
    hashes = [fingerprints(dense(X[part]), "<f8") for part in chunks_of(X)]
    first = np.sort(np.unique(np.concatenate(hashes), return_index=True)[1])
    n_samples, n_features = X.shape
    repeats = f"{n_samples - len(first)} of the {n_samples} history rows are repeats"
    if 1 < len(first) < n_samples and len(first) <= n_features:
        warn_caller(
            f"{repeats}, so the chart is fitted on the {len(first)} distinct ones. "
            "Drop the repeats to silence this warning."
        )
        return first
    if 1 < len(first) < 0.9 * n_samples:
        warn_caller(
            f"{repeats}. If they are copies, and not separate readings, there will be "
            "more false alarms than alpha: drop them.",
            GuaranteeWarning,
        )
    return np.arange(n_samples)


def summarize(
    X: Rows, assume_centered: bool, rounding: np.ndarray | None = None
) -> History:
    """Decompose finite rows, keeping the axes that are more than rounding error.

    `rounding` is each feature's rounding error, for rows that were centred or scaled
    and so no longer show it.
    """
    n_samples, n_features = X.shape
    size = HistorySize(n_samples, assume_centered)
    require_memory(
        6 * 8 * min(X.shape) * n_features,
        f"Decomposing a history of {n_samples} rows and {n_features} features",
        "Fit on fewer rows, or reduce the features first with SparseSignSketch.",
    )
    mean, magnitudes = _mean_and_magnitudes(X)
    if assume_centered:
        mean = np.zeros(n_features)
    # LAPACK is faster on the tall, column-major transpose. We use NumPy's, because
    # SciPy's has a thread pool of its own, which would compete with NumPy's products.
    columns, values, _ = np.linalg.svd(_gram_root(X, mean).T, full_matrices=False)
    axes = columns.T

    # An axis is noise if the SVD's own error explains it, or the rounding of the
    # features that it loads on: a sum of two float32 sensors is collinear only so far.
    if rounding is None:
        rounding = np.finfo(float_dtype(X)).eps * magnitudes
    noise = np.sqrt(np.einsum("ij,ij,j->i", axes, axes, rounding**2))
    noise *= n_samples**0.5 + n_features**0.5
    noise += np.finfo(np.float64).eps * 8 * max(X.shape) ** 0.5 * values[0]
    kept = np.flatnonzero(values > np.maximum(noise, SMALLEST))[: size.dof]
    if not len(kept):
        raise ValueError(
            f"The {n_samples} rows of the history do not vary beyond rounding error, "
            "so there is no spread to judge new rows by. Fit on rows that differ, or "
            "centre and rescale them."
        )
    axes = axes[kept]
    # LAPACK's signs differ between builds, so each axis is turned towards one fixed
    # random vector. Going by its largest entry instead could meet a tie.
    axes *= np.copysign(1, axes @ uniform(subkey(0, "signs"), n_features))[:, None]
    return History(size, mean, values[kept] / size.dof**0.5, axes)


def require_squarable(magnitudes: np.ndarray) -> None:
    """Refuse a history whose values are so large that their squares may overflow."""
    if (magnitudes > LARGEST).any():
        raise ValueError(
            f"The history holds values beyond {LARGEST}, whose squares may overflow. "
            "Scale it down, or remove them if they stand for missing readings."
        )


def _mean_and_magnitudes(X: Rows) -> tuple[np.ndarray, np.ndarray]:
    # Measured from the first row, a constant feature's mean is exact.
    origin = dense(X[:1])[0].astype(np.float64)
    total, magnitudes = np.zeros((2, X.shape[1]))
    for part in chunks_of(X):
        rows = dense(X[part]).astype(np.float64, copy=False)
        np.maximum(magnitudes, np.abs(rows).max(axis=0), out=magnitudes)
        require_squarable(magnitudes)
        total += (rows - origin).sum(axis=0)
    return origin + total / X.shape[0], magnitudes


def _gram_root(X: Rows, mean: np.ndarray) -> np.ndarray:
    """Return at most n_features rows with the same Gram matrix as ``X - mean``."""
    n_features = X.shape[1]
    root = np.empty((0, n_features))
    for part in chunks_of(X, at_least=n_features):
        rows = np.subtract(dense(X[part]), mean, dtype=np.float64)
        root = np.vstack([root, rows]) if len(root) else rows
        if len(root) > n_features:
            root = np.asarray(np.linalg.qr(root, mode="r"))
    return root
