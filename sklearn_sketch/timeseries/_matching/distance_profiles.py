"""A second filter, for queries against which the sketches rule out too few windows.

That happens where windows are noisy and too long to be kept whole. One convolution of
the series then bounds a query's distance to every window to within rounding, for far
less than it costs to measure them all. The shared search measures the few that remain.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._core.chunks import BATCH_BYTES, row_chunks
from ..._core.norms import LARGEST, SMALLEST
from ..._search import Neighbors, SearchLimits, SearchRows
from ..._search.neighbors import concatenate
from .._windows.window_map import WindowMap
from .._windows.window_statistics import rolling_moments, standardize

# Well above the relative error of a rolling variance or of a convolution.
_SLACK = 1e-8

# The relative error of a mean that is as large as the level: a few float64 roundings.
_MEAN_ERROR = 1e-15

# What a convolution costs, for each sample of the series and to set it up. The unit is
# the time that measuring a true distance takes for one value of a window.
_COST_PER_SAMPLE, _COST_TO_START = 32, 2**20

# The windows that are measured first, to learn how near the last hit is.
_FIRST_CANDIDATES = 64


def windows_worth_a_pass(channels: np.ndarray, window: int) -> int:
    """Return how many windows can be measured in the time of one convolution."""
    n_values = _COST_PER_SAMPLE * channels.size + _COST_TO_START
    return n_values // (len(channels) * window)


def search_by_profiles(
    channels: np.ndarray,
    starts: np.ndarray,
    find: Callable[..., Neighbors],
    queries: SearchRows,
    limits: SearchLimits,
    n_jobs: int | None,
) -> Neighbors:
    """Answer queries exactly, measuring only windows that the bounds cannot rule out.

    `channels` has shape (n_channels, n_timepoints), and `starts` lists its windows that
    touch no gap. `find` searches `among` the windows at some of those.
    """
    answers = []
    for number, bounds in enumerate(_lower_bounds(channels, queries, n_jobs)):
        query, bounds = queries[number : number + 1], bounds[starts]
        if limits.n_neighbors:
            # Each hit rules out the windows in its zone, which may be the next nearest.
            n_excluded = (limits.n_neighbors - 1) * (2 * limits.exclusion_zone + 1)
            limit = _kth_least(bounds, _FIRST_CANDIDATES + n_excluded)
        else:
            limit = max(float(limits.radius), bounds.min())
        found = find(query, limits, among=starts[bounds <= limit])
        # More candidates can push the last hit out: a new hit may exclude two others.
        while limits.n_neighbors and limit < (needed := _last_distance(found, limits)):
            limit = needed
            found = find(query, limits, among=starts[bounds <= limit])
        answers.append(found)
    return concatenate(answers)


def _kth_least(values: np.ndarray, k: int) -> float:
    return float(np.partition(values, k)[k]) if k < len(values) else np.inf


def _last_distance(found: Neighbors, limits: SearchLimits) -> float:
    is_full = len(found.distances) == limits.n_neighbors
    return float(found.distances[-1]) if is_full else np.inf


def _lower_bounds(
    channels: np.ndarray, queries: SearchRows, n_jobs: int | None
) -> Iterator[np.ndarray]:
    """Yield, for each query, a bound on its distance to every window."""
    _, n_channels, window = queries.values.shape
    n_windows = channels.shape[1] - window + 1
    normalize = queries.normalization == "standardize"
    with np.errstate(all="ignore"):
        moments = [
            rolling_moments(np.asarray(x[None], np.float64), window) for x in channels
        ]
    # Each query needs its products with the windows, and its sums of squares.
    for part in row_chunks(len(queries), 16 * n_windows, budget=2 * BATCH_BYTES):
        values = queries.read(np.arange(part.start, part.stop))
        values = values.reshape(len(values), n_channels, window)
        squares = np.zeros((len(values), n_windows))
        with np.errstate(all="ignore"):
            for channel, (means, deviations) in enumerate(moments):
                _add_channel(
                    squares,
                    channels[channel],
                    means[0],
                    deviations[0],
                    values[:, channel],
                    normalize,
                    n_jobs,
                )
        yield from np.sqrt(squares, out=squares)


def _add_channel(
    total: np.ndarray,
    x: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
    queries: np.ndarray,
    normalize: bool,
    n_jobs: int | None,
) -> None:
    """Add to `total` bounds on one channel's squared distances, a row for each query.

    For a centred window a and a centred query b, that is |a|^2 + |b|^2 - 2 a.b, plus
    the part due to their means. The bound is 0 for a window whose mean and deviation
    are too extreme to be trusted. With `normalize`, the queries are z-normalised.
    """
    window = queries.shape[1]
    directions = standardize(queries) / window**0.5
    products = np.empty(total.shape)
    window_map = WindowMap(directions, window, form="anchored", n_jobs=n_jobs)
    window_map.write(x[None], products.T[None])
    is_trusted = deviations < LARGEST
    if normalize:
        is_trusted &= deviations > SMALLEST
    for query, direction, along, row in zip(
        queries, directions, products, total, strict=True
    ):
        from_first = query - query[0]
        length = float(direction @ from_first)
        if normalize:
            squares = (window + length * length) * (1 - _SLACK)
            squares = squares - 2 * length * along / deviations
        else:
            rounding = _SLACK * (deviations + length) + _MEAN_ERROR * abs(query[0])
            gaps = np.maximum(abs(means - query[0] - from_first.mean()) - rounding, 0)
            squares = window * (gaps**2 + deviations**2) + length * length
            squares = squares * (1 - _SLACK) - 2 * length * along - SMALLEST**2
        row += np.where(is_trusted & (squares > 0) & (squares < LARGEST**2), squares, 0)
