"""Bounds on the restricted isometry constant.

`columns` holds one column of the matrix in each row, as float64. A support is a set of
column numbers; its deviation is the largest ``|eigenvalue - 1|`` of its Gram matrix.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.utils.validation import check_is_fitted

from .memory import CHUNK_BYTES, require_memory, slices
from .random import subkey, uniform
from .validation import as_numeric, require_finite


def columns_of(sketch: Any) -> np.ndarray:
    """Read the matrix of a fitted projection, or a matrix in any form."""
    if hasattr(sketch, "fit"):
        check_is_fitted(sketch)
        if not hasattr(sketch, "components_"):
            raise ValueError(
                f"{type(sketch).__name__} has no components_. Pass a fitted linear "
                "projection, or a matrix of shape (n_components, n_features)."
            )
        sketch = sketch.components_
    is_operator = isinstance(sketch, LinearOperator)
    matrix = sketch if is_operator else as_numeric(sketch, "sketch")
    k, d = matrix.shape
    require_memory(
        16 * k * (k + d), f"The {k} x {d} matrix", "Measure a narrower sketch."
    )
    if is_operator:
        matrix = as_numeric(matrix.rmatmat(np.eye(k)).T, "sketch")
    require_finite(matrix, "sketch")
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    return np.ascontiguousarray(matrix.T, np.float64)


def coherence_bound(columns: np.ndarray, size: int) -> tuple[float, np.ndarray]:
    """Return Gershgorin's bound on every deviation, and supports that come near it.

    Each column's support joins it to those most aligned with it, worst first. For unit
    columns the bound is at most ``size - 1`` times their coherence.
    """
    n = len(columns)
    radii, supports = np.empty(n), np.empty((n, size), np.intp)
    for part in slices(n, max(16, CHUNK_BYTES / 8 / n)):
        gram = abs(columns[part] @ columns.T)
        diagonal = np.arange(len(gram)), np.arange(part.start, part.stop)
        own = abs(gram[diagonal] - 1)
        gram[diagonal] = np.inf
        supports[part] = np.argpartition(gram, n - size)[:, n - size :]
        gram[diagonal] = own
        radii[part] = np.take_along_axis(gram, supports[part], axis=1).sum(axis=1)
    return float(radii.max()), supports[np.argsort(-radii, kind="stable")]


def all_supports(n_columns: int, size: int) -> Iterator[np.ndarray]:
    """Yield every support, in batches."""
    supports = combinations(range(n_columns), size)
    while batch := list(islice(supports, max(1, CHUNK_BYTES // 64 // size))):
        yield np.array(batch)


def random_supports(
    n_columns: int, size: int, count: int, key: int
) -> Iterator[np.ndarray]:
    """Yield `count` uniformly random supports in batches, by Floyd's algorithm."""
    tops = np.arange(n_columns - size, n_columns)
    for part in slices(count, CHUNK_BYTES / 64 / size):
        draws = uniform(subkey(key, part.start), (part.stop - part.start) * size)
        batch = (draws.reshape(-1, size) * (tops + 1)).astype(np.intp)
        for slot, top in enumerate(tops):
            batch[(batch[:, :slot] == batch[:, [slot]]).any(axis=1), slot] = top
        yield batch


def worst_support(
    columns: np.ndarray, batches: Iterable[np.ndarray]
) -> tuple[float, np.ndarray]:
    """Return the largest deviation among the supports, and a support that has it."""
    worst, support = -1.0, np.empty(0, np.intp)
    for batch in batches:
        size = batch.shape[1]
        step = CHUNK_BYTES / 8 / size / (size + columns.shape[1])
        for part in slices(len(batch), step):
            chosen = columns[batch[part]]
            eigenvalues = np.linalg.eigvalsh(chosen @ chosen.swapaxes(1, 2))
            deviations = abs(eigenvalues - 1).max(axis=1)
            if deviations.max() > worst:
                worst, support = deviations.max(), batch[part][deviations.argmax()]
    return float(worst), np.sort(support)
