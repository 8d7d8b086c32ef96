"""Random bits as functions of a key and a position.

Stored sketches depend on every bit here. ``src/streams.h`` is the same in C.
"""

import numpy as np
from numpy.typing import ArrayLike


def words(key: int | np.ndarray, positions: ArrayLike) -> np.ndarray:
    """Return the uint64 words at `positions` of the SplitMix64 sequence from `key`."""
    z = np.array(positions, ndmin=1).astype(np.uint64) + np.uint64(1)
    z = z * np.uint64(0x9E3779B97F4A7C15) + np.asarray(key, dtype=np.uint64)
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


def halves(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split uint64 words into their low and high uint32 halves."""
    return bits.astype(np.uint32), (bits >> np.uint64(32)).astype(np.uint32)


def feature_words(key: int, features: np.ndarray, n_components: int) -> np.ndarray:
    """Return one word for each two components, from each feature's own sequence."""
    return words(words(key, features)[:, None], np.arange((n_components + 1) // 2))


def band_targets(
    key: int, features: np.ndarray, n_components: int, n_bands: int
) -> np.ndarray:
    """Return, by feature and band, ``2 * component + (1 if negative)``."""
    edges = 2 * (np.arange(n_bands + 1, dtype=np.int64) * n_components // n_bands)
    low, high = halves(words(key, features)[:, None])
    z = low + np.arange(n_bands, dtype=np.uint32) * np.uint32(0x9E3779B9)
    z = ((z ^ (z >> np.uint32(16))) * np.uint32(0x7FEB352D)) ^ high
    z = (z ^ (z >> np.uint32(15))) * np.uint32(0x846CA68B)
    draws = (z * np.diff(edges).astype(np.uint64)) >> np.uint64(32)
    return edges[:-1] + draws.astype(np.int64)
