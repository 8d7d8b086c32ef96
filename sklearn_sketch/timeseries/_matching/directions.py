"""The directions along which a series' windows vary most."""

import numpy as np

from ..._core.random import normal, subkey, uniform
from ..._search import SearchRows

# A seed's directions depend on these three numbers, so they must never change.
_SAMPLE_WINDOWS, _SAMPLE_VALUES, _POWER_STEPS = 2048, 2**22, 3


def leading_directions(
    windows: np.ndarray,
    starts: np.ndarray,
    n_directions: int,
    normalize: bool,
    key: int,
) -> tuple[np.ndarray, float]:
    """Return orthonormal rows that hold much of the windows' variance, and how much.

    `windows` has shape (n_windows, n_channels, window). Random directions are turned
    by power iteration towards the principal ones of a sample of the windows at
    `starts`. The sampled windows are z-normalised, so that a spike counts no more than
    any other shape. Without `normalize` levels matter too, and the first rows are the
    channels' means. The share of the variance is measured on a second sample.

    See Halko, Martinsson and Tropp, "Finding structure with randomness: Probabilistic
    algorithms for constructing approximate matrix decompositions", 2011.
    """
    _, n_channels, window = windows.shape
    n_levels = n_channels if normalize else min(n_channels, n_directions)
    levels = np.eye(n_channels, n_levels).repeat(window, axis=0)
    n_columns = n_directions + (n_levels if normalize else 0)
    size = max(min(_SAMPLE_WINDOWS, _SAMPLE_VALUES // len(levels)), 2 * n_columns)
    drawn = (uniform(subkey(key, "sample"), 2 * size) * len(starts)).astype(np.intp)
    shapes = SearchRows(windows, "standardize").read(starts[drawn])
    if n_channels > 1 and not normalize:
        shapes *= _channel_weights(windows[starts[drawn[:size]]]).repeat(window)
    sample, held_out = shapes[:size], shapes[size:]
    basis = normal(subkey(key, "start"), len(levels), n_columns)
    for _ in range(_POWER_STEPS):
        basis = sample.T @ (sample @ basis)
        basis[:, :n_levels] = levels
        basis = np.linalg.qr(basis)[0]
    basis[:, :n_levels] = levels * window**-0.5
    total = np.sum(held_out**2)
    share = np.sum((held_out @ basis) ** 2) / total if total else 1.0
    # A normalised window has nothing along its channels' means.
    directions = basis[:, n_columns - n_directions :]
    return np.ascontiguousarray(directions.T), min(float(share), 1.0)


def _channel_weights(windows: np.ndarray) -> np.ndarray:
    """Return each channel's usual range within a window, as a share of the largest."""
    # Halving keeps the difference of two huge values finite.
    ranges = np.median(np.ptp(windows / 2, axis=2), axis=0).astype(np.float64)
    return ranges / ranges.max() if 0 < ranges.max() < np.inf else np.ones(len(ranges))
