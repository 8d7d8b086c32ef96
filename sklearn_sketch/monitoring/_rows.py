"""Reading rows a chunk at a time, and telling them apart."""

from collections.abc import Callable

import numpy as np

from .._core.chunks import row_chunks
from .._core.random import subkey
from .._core.sparse import dense
from .._core.types import Rows, Shape
from .._input.finite import counting_from, require_finite_result
from .._kernels.streams import words


def chunks_of(X: Rows, at_least: int = 1) -> list[slice]:
    """Cut the rows into runs that fit a cache as float64, or hold `at_least` rows."""
    return row_chunks(X.shape[0], 8 * X.shape[1], at_least=at_least)


def fingerprints(rows: np.ndarray, dtype: str) -> np.ndarray:
    """Return a 64-bit hash of each row's values, rounded to a little-endian `dtype`."""
    values = np.empty(rows.shape, dtype)
    np.add(rows, 0, out=values, dtype=values.dtype.type)  # -0.0 becomes 0.0
    bits: np.ndarray = values.view("<u4")
    # Multilinear hashing; integer sums are exact, so they ignore the batch.
    multipliers = words(subkey(0, "fingerprint"), np.arange(bits.shape[1]))
    return np.einsum("ij,j->i", bits, multipliers)


def score_rows(
    statistic: Callable[[np.ndarray], np.ndarray],
    finish: Callable[[np.ndarray], np.ndarray] | None,
    row_shape: Shape,
    dtype: np.dtype,
    chunk_rows: int,
    X: Rows,
) -> np.ndarray:
    """Apply `statistic` by chunk, refuse a result that is not finite, and `finish` it.

    A chunk holds at least `chunk_rows` rows.
    """
    out = np.empty((X.shape[0], *row_shape), dtype)
    with np.errstate(all="ignore"):
        for part in chunks_of(X, chunk_rows):
            with counting_from(part.start):
                result = statistic(dense(X[part]))
            out[part] = result if finish is None else finish(result)
            require_finite_result(out[part] if finish is None else result, X, part)
    return out
