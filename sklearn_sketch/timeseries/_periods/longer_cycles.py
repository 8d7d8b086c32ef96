"""Notice that a length is part of a longer cycle, which gaps or the range hide."""

import math

import numpy as np

from .repetition import (
    FALSE_ALARM_RATE,
    differences_by_lag,
    explained_share,
    log_p_value,
    mean_cycle,
    whiten_noise,
)

# Multiples of a length that gaps could hide, and that a narrow range could.
_MOST_REPEATS_IN_GAPS, _MOST_REPEATS_BEYOND_RANGE = 64, 8
# Without gaps, a length compares twice as many pairs of samples as its double does. If
# it has under this many times the pairs of a multiple, the data barely test it.
_FEW_MORE_PAIRS = 1.45
# A length is a mere harmonic if it explains under this share of what a multiple does.
_HARMONIC_SHARE = 0.55
# A cycle is a plain wave if one sine leaves under this share of its variance.
_PLAIN_WAVE = 0.1


def multiple_hidden_by_gaps(x: np.ndarray, period: int) -> int:
    """Return the longest multiple of `period` that compares about the same samples.

    In office hours, no two samples are 12 hours apart. So 12 fits whatever 24 does,
    though all the evidence is for 24. Without such gaps, the result is `period`.
    """
    if not np.isnan(x).any():
        return period
    n_pairs = differences_by_lag(x)[1]
    enough = n_pairs[period::period].sum() / _FEW_MORE_PAIRS
    longest = min(_MOST_REPEATS_IN_GAPS * period, len(x) // 2)
    multiples = range(2 * period, longest + 1, period)
    return max((m for m in multiples if n_pairs[m::m].sum() > enough), default=period)


def is_wave_of(x: np.ndarray, period: int, multiple: int) -> bool:
    """Tell whether a sine of `period` fits the cycle, but none of `multiple`."""
    times = np.flatnonzero(~np.isnan(x))
    cycle = mean_cycle(x, multiple)[times]

    def misfit(length: int) -> float:
        angles = 2 * np.pi * times / length
        waves = np.column_stack([np.ones(len(times)), np.sin(angles), np.cos(angles)])
        return np.var(cycle - waves @ np.linalg.lstsq(waves, cycle, rcond=1e-9)[0])

    return misfit(period) < min(_PLAIN_WAVE * cycle.var(), misfit(multiple) / 2)


def multiple_beyond_range(x: np.ndarray, period: int, max_period: int) -> int | None:
    """Return a multiple above `max_period` that explains far more, beyond chance."""
    longest = min(_MOST_REPEATS_BEYOND_RANGE * period, len(x) // 2)
    multiples = range((max_period // period + 1) * period, longest + 1, period)
    own, rest = explained_share(x, period), x - mean_cycle(x, period)
    by_chance = math.log(FALSE_ALARM_RATE / _MOST_REPEATS_BEYOND_RANGE)
    for multiple in multiples:
        if (
            own < _HARMONIC_SHARE * explained_share(x, multiple)
            and log_p_value(whiten_noise(rest, multiple), multiple) < by_chance
        ):
            return multiple
    return None
