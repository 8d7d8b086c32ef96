"""Tight lower bounds on one query's distances to all windows, without an index."""

import numpy as np

from ._moments import LARGEST, SMALLEST, rolling_moments, standardize
from ._window_map import WindowMap

# Well above the relative error of a rolling variance or of a product.
_SLACK = 1e-8


def profile_bounds(
    x: np.ndarray, query: np.ndarray, normalize: bool, n_jobs: int | None
) -> np.ndarray:
    """Bound each distance to within rounding, by one pass over x.

    A squared distance is |a|^2 + |b|^2 - 2 a.b for the centred windows, plus the part
    due to their means. The bound is 0 where a window's moments cannot be trusted.
    With `normalize`, the query must be z-normalised already.
    """
    window, root = len(query), len(query) ** 0.5
    direction, anchored = standardize(query[None]) / root, query - query[0]
    own = float(direction[0] @ anchored)
    along = np.empty(len(x) - window + 1)
    window_map = WindowMap(direction, window, form="anchored", n_jobs=n_jobs)
    window_map.write(x[None], along[None, :, None])
    mean, deviation = (moment[0] for moment in rolling_moments(x[None], window))
    trusted = deviation < LARGEST
    if normalize:
        trusted &= deviation > SMALLEST
        squares = (window + own * own) * (1 - _SLACK) - 2 * own * along / deviation
    else:
        slack = _SLACK * (deviation + own) + 1e-15 * abs(query[0])
        level = np.maximum(abs(mean - query[0] - anchored.mean()) - slack, 0)
        squares = (window * (level**2 + deviation**2) + own * own) * (1 - _SLACK)
        squares -= 2 * own * along + SMALLEST**2
    return np.sqrt(np.where(trusted & (squares > 0) & (squares < np.inf), squares, 0))
