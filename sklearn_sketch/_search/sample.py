"""What a sample of the rows tells: their centre, scale and main directions."""

import numpy as np

from .._core.chunks import row_chunks, rows_per_chunk
from .._core.random import uniform
from .rows import SearchRows

# The centre is the mean of this many rows, measured from a median of the first few.
_CENTER_ROWS = 128
_MEDIAN_ROWS = 9
# A row this many times as far out as the ninth decile would swamp every estimate.
_OUTLIER_RATIO = 10
# Up to this many features, decomposing the covariance beats the power method.
_FEW_FEATURES = 160
# The power method finds its last directions poorly, so it looks for so many more.
_SPARE_DIRECTIONS = 16
_CACHE_BYTES = 2**19


def draw_rows(row_ids: np.ndarray, size: int, key: int) -> np.ndarray:
    """Draw one row from each of `size` equal stretches, and shuffle them."""
    size = min(size, len(row_ids))
    edges = np.arange(size + 1) * len(row_ids) // size
    draws = uniform(key, 2 * size)
    chosen = edges[:-1] + (draws[:size] * np.diff(edges)).astype(np.int64)
    return row_ids[chosen[np.argsort(draws[size:])]]


def center_and_scale(
    rows: SearchRows, sample_ids: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the rows' centre, and a power of two that brings their spread near 1.

    Outliers move neither. The bounds hold for any values; these keep them tight.
    """
    n_rows = rows_per_chunk(8 * rows.n_features, budget=_CACHE_BYTES)
    n_rows = min(_CENTER_ROWS, max(n_rows, _MEDIAN_ROWS))
    sample = rows.read(sample_ids[:n_rows])
    few = sample[np.arange(_MEDIAN_ROWS).reshape(3, 3) % len(sample)]
    median = _middle(*_middle(*few))
    sample -= median
    sizes = np.maximum(sample.max(axis=1), -sample.min(axis=1))
    is_typical = _is_typical(sizes)
    sample[~is_typical] = 0
    center = median + sample.sum(axis=0) / max(1, is_typical.sum())
    exponent = np.frexp(sizes[is_typical].max(initial=0))[1]
    center = np.where(np.isfinite(center), center, median)
    return center, 2.0 ** -int(np.clip(exponent, -1000, 1000))


def read_typical_rows(
    rows: SearchRows, row_ids: np.ndarray, center: np.ndarray, scale: float
) -> np.ndarray:
    """Return rows centred, scaled and in float32, with zeros in place of outliers."""
    sample = np.empty((len(row_ids), rows.n_features), np.float32)
    norms = np.empty(len(row_ids))
    for part in row_chunks(len(row_ids), 8 * rows.n_features, budget=_CACHE_BYTES):
        sample[part], norms[part] = rows.read_centered(row_ids[part], center, scale)
    lengths = np.sqrt(norms)
    sample[~(_is_typical(lengths) & (lengths < 1e8))] = 0
    return sample


def effective_rank(sample: np.ndarray) -> float:
    """Estimate in how many directions white noise would spread as these rows do.

    That is tr(C)^2 / tr(C^2) for their covariance C, or the inverse variance of the
    cosine between two rows. Too few distinct rows give 0.
    """
    products = (sample @ sample.T).astype(np.float64)
    variance = (
        products[~np.eye(len(sample), dtype=bool)].var() if len(sample) > 2 else 0
    )
    return float(np.diag(products).mean() ** 2 / variance) if variance else 0.0


def principal_directions(sample: np.ndarray, n_directions: int) -> np.ndarray:
    """Return columns near the sample's leading principal directions, widest first.

    They are orthonormal only roughly, shorter beyond the sample's rank, and no more
    than its rows or features.
    """
    if sample.shape[1] <= min(_FEW_FEATURES, len(sample)):
        vectors = np.linalg.eigh((sample.T @ sample).astype(np.float64))[1]
        return vectors[:, ::-1][:, :n_directions].astype(np.float32)
    # One step of the power method. Rows lean towards the wide directions already, so
    # they are a better start than noise.
    start = sample[: n_directions + _SPARE_DIRECTIONS].T
    scores = _left_singular_vectors(sample @ start)
    return _left_singular_vectors(sample.T @ scores)[:, :n_directions]


def _left_singular_vectors(tall: np.ndarray) -> np.ndarray:
    # Several times as fast as an SVD, and accurate enough for a power step.
    wide = tall.astype(np.float64)
    squares, vectors = np.linalg.eigh(wide.T @ wide)
    lengths = np.sqrt(np.maximum(squares, squares[-1] * 1e-13 + 1e-60))
    return tall @ (vectors / lengths)[:, ::-1].astype(np.float32)


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the median of three, many times as fast as a sort."""
    return np.fmax(np.fmin(a, b), np.fmin(np.fmax(a, b), c))


def _is_typical(sizes: np.ndarray) -> np.ndarray:
    """Mark the sizes that are finite and not far above most others."""
    ordered = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    decile = ordered[(len(ordered) - 1) * 9 // 10] if len(ordered) else 0
    return sizes / _OUTLIER_RATIO <= decile
