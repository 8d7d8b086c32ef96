"""Each column's average cycle, and the search for a cycle that both streams follow."""

import numpy as np
from scipy import fft, sparse, special

from .._core.sparse import dense
from .._core.types import Rows
from ._blas import column_dots, float64_chunks

# A cycle must repeat this often. Noise passes for one in this share of streams.
_MIN_REPEATS, _FALSE_SHARE = 3, 1e-3
# Values are clipped at this many deviations, so that two glitches make no cycle.
_MAX_DEVIATIONS = 3
# The lengths that seem to explain most are compared exactly.
_N_CANDIDATES = 32
# Rows that fill less than this share of their span of time are not searched.
_MIN_FILLED_SHARE = 1 / 16


def sum_by_phase(streams: list[Rows], positions: np.ndarray, period: int) -> np.ndarray:
    """Return a row for each phase: its count, then the sums of the streams' columns."""
    sums = np.zeros((period, 1 + sum(stream.shape[1] for stream in streams)))
    for part in float64_chunks(len(positions), sums.shape[1]):
        phases = positions[part] % period
        ones = np.ones(len(phases))
        values = np.column_stack([ones, *(dense(stream[part]) for stream in streams)])
        if len(phases) == 1:  # The sparse product takes far longer to set up.
            sums[phases] += values
            continue
        seen, index = np.unique(phases, return_inverse=True)
        sums[seen] += sparse.csr_array((ones, (index, np.arange(len(ones))))) @ values
    return sums


def find_shared_cycle(
    rows: np.ndarray, positions: np.ndarray, n_x_features: int, min_share: float = 0
) -> int | None:
    """Return the length of a cycle that a sensor of each stream clearly follows.

    It must explain `min_share` of their variance, and more of the rest than chance
    could. A multiple or a fraction of the length fits too, so the best is taken.
    """
    positions = positions - positions.min()
    span = int(positions.max()) + 1
    lengths = np.arange(2, span // _MIN_REPEATS + 1)
    if not len(lengths) or len(positions) < _MIN_FILLED_SHARE * span:
        return None
    streams, shared = [], np.full(len(lengths), np.inf)
    for columns in np.split(rows, [n_x_features], axis=1):
        series = _standardize(columns)
        explained, n_phases = _explained_by_cycles(series, positions, lengths)
        by_chance = special.chdtri(n_phases, _FALSE_SHARE / explained.size)
        most = explained.max(axis=1)
        is_clear = most > (1 - min_share) * by_chance + min_share * len(rows)
        shared = np.minimum(shared, np.where(is_clear, most - 2 * n_phases, -np.inf))
        if np.isneginf(shared).all():
            return None
        streams.append((series, explained.argmax(axis=1)))

    def gain(i: int) -> float:
        phases = positions % lengths[i]
        return min(_gain(series[sensors[i]], phases) for series, sensors in streams)

    best = [i for i in np.argsort(-shared)[:_N_CANDIDATES] if np.isfinite(shared[i])]
    return int(lengths[max(best, key=gain)])


def _standardize(columns: np.ndarray) -> np.ndarray:
    """Return a row for each column: centred, scaled and clipped, in float32."""
    centred = columns - columns[0]
    centred -= centred.mean(axis=0)
    deviations = np.sqrt(column_dots(centred, centred) / len(centred))
    centred /= np.where(deviations > 0, deviations, 1)
    series = centred.T.astype(np.float32, order="C")
    series = series.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
    return series - series.mean(axis=1, keepdims=True)


def _explained_by_cycles(
    series: np.ndarray, positions: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squares that each length explains of each series, over its variance.

    For noise they are about chi-squared, on the number of phases that is returned too.
    The squared sums by phase are the products of all rows whole cycles apart.
    """
    span = int(positions.max()) + 1
    size = fft.next_fast_len(2 * span, real=True)
    grid = np.zeros((len(series) + 1, size), np.float32)
    grid[:-1, positions], grid[-1, positions] = series, 1
    products = fft.irfft(abs(fft.rfft(grid)) ** 2, size)[:, :span].T.copy()
    n_multiples = (span - 1) // lengths
    starts = np.append(0, np.cumsum(n_multiples))
    factors = np.arange(starts[-1]) - starts[:-1].repeat(n_multiples) + 1
    entries = np.ones(starts[-1]), factors * lengths.repeat(n_multiples), starts
    apart = sparse.csr_array(entries, shape=(len(lengths), span)) @ products
    ratios = 1 + 2 * apart / np.where(products[0] > 0, products[0], np.inf)
    n_phases = products[0, -1] / np.maximum(ratios[:, -1], 1)
    return ratios[:, :-1] * n_phases[:, None], n_phases


def _gain(values: np.ndarray, phases: np.ndarray) -> float:
    """Return by how much a mean for each phase lowers Akaike's criterion."""
    counts = np.bincount(phases)
    explained = np.sum(np.bincount(phases, values) ** 2 / np.maximum(counts, 1))
    left = np.maximum(1 - explained / np.sum(values**2), np.finfo(float).eps)
    n_rows, n_means = len(values), int(np.count_nonzero(counts))
    # The penalty is Hurvich and Tsai's, which holds for few rows to a mean too.
    return -n_rows * np.log(left) - 2 * n_means * n_rows / max(n_rows - n_means, 1)
