"""A screen for rows that a very sparse matrix would distort."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core import dask
from .._core.memory import CHUNK_BYTES, slices
from .._core.pairs import row_entries, take_rows
from .._core.validation import require_finite


def spikiness(X: Any) -> float:
    """Return the largest sum(v**4) / sum(v**2)**2 over differences v of adjacent rows.

    It is 1 / m for rows that differ equally in m features. Every row takes part, but
    not every pair; of a Dask array, only the first block. A lone row stands for itself.
    """
    if dask.is_dask(X):
        X = dask.first_rows(X)
    require_finite(X)
    if X.shape[0] < 2:
        return _largest(take_rows(X, slice(None))) if X.shape[0] else 1.0
    worst = 0.0
    for part in slices(X.shape[0] - 1, CHUNK_BYTES / 32 / row_entries(X)):
        rows = take_rows(X, slice(part.start, part.stop + 1))
        worst = max(worst, _largest(rows[1:] - rows[:-1]))
    return worst


def _largest(rows: Any) -> float:
    values = rows.data if sparse.issparse(rows) else rows
    values /= max(values.max(initial=0), -values.min(initial=0)) or 1
    squares = rows * rows
    second, fourth = squares.sum(axis=1) ** 2, (squares * squares).sum(axis=1)
    return float(np.max(fourth[second > 0] / second[second > 0], initial=0))
