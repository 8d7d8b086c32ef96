"""Notice that gaps, which recur, hide the difference between two lengths."""

import numpy as np

from .repetition import less_cycle, mismatches

# Multiples of a length that gaps could hide.
_MOST_REPEATS = 64
# Without gaps, a length compares twice as many pairs of samples as its double does. If
# it has under this many times the pairs of a multiple, the data barely test it.
_FEW_MORE_PAIRS = 1.45
# A cycle is a plain wave if one sine leaves under this share of its variance.
_PLAIN_WAVE = 0.1


def multiple_hidden_by_gaps(x: np.ndarray, period: int) -> int:
    """Return the longest multiple of `period` that compares about the same samples.

    In office hours, no two samples are 12 hours apart. So 12 fits whatever 24 does,
    though all the evidence is for 24. Without such gaps, the result is `period`.
    """
    if not np.isnan(x).any():
        return period
    longest = max(period, min(_MOST_REPEATS * period, len(x) // 2))
    multiples = np.arange(period, longest + 1, period)
    n_pairs = mismatches(x, multiples)[1]
    return int(multiples[n_pairs > n_pairs[0] / _FEW_MORE_PAIRS].max(initial=period))


def is_wave_of(x: np.ndarray, period: int, multiple: int) -> bool:
    """Tell whether a sine of `period` fits the cycle, but none of `multiple`."""
    times = np.flatnonzero(~np.isnan(x))
    cycle = (x - less_cycle(x, multiple))[times]

    def misfit(length: int) -> float:
        angles = 2 * np.pi * times / length
        waves = np.column_stack([np.ones(len(times)), np.sin(angles), np.cos(angles)])
        return np.var(cycle - waves @ np.linalg.lstsq(waves, cycle, rcond=1e-9)[0])

    return misfit(period) < min(_PLAIN_WAVE * cycle.var(), misfit(multiple) / 2)
