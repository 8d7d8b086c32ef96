"""At which lengths a series repeats, judged from all its samples at once.

The cost of one block is a noisy guide: a short block near the mean is never far from
the others, and a slow wander makes long blocks alike by chance. These functions use
every pair of samples that lie a multiple of a length apart. NaN is a gap throughout.
"""

import math

import numpy as np
from scipy import fft, special

FALSE_ALARM_RATE = 0.001
"""The nominal chance, over all lengths together, that noise seems to repeat."""

ROUNDING = 1e-12
"""Mismatches below this share of the variance are rounding errors of the FFT."""

# Neighbouring cycles count as alike from this correlation on.
_ALIKE = 0.3
# A peak of the autocorrelation rivals the highest if it has this share of its height.
_NEARLY_AS_HIGH = 0.7


def as_blocks(x: np.ndarray, period: int, fill: float = np.nan) -> np.ndarray:
    """Cut a series into rows of `period`, and fill up the last."""
    blocks = np.full((-(-len(x) // period), period), fill)
    blocks.reshape(-1)[: len(x)] = x
    return blocks


def means_by_place(x: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the samples at each place in the cycle, and their number."""
    blocks = as_blocks(x, period)
    is_gap = np.isnan(blocks)
    blocks[is_gap] = 0
    counts = len(blocks) - np.einsum("ij->j", is_gap, dtype=float)
    return np.einsum("ij->j", blocks) / np.maximum(counts, 1), counts


def less_cycle(x: np.ndarray, period: int) -> np.ndarray:
    """Subtract from each sample the mean of those at its place in the cycle."""
    return x - np.tile(means_by_place(x, period)[0], len(x) // period + 1)[: len(x)]


def mismatches(x: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each length's mean squared difference between cycles, and its pairs."""
    squares, n_pairs = (sum_multiples(v, periods) for v in differences_by_lag(x))
    return np.where(n_pairs, np.maximum(squares, 0) / n_pairs, np.nan), n_pairs


def evidence(x: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return, for each length, the log likelihood of a random cycle over that of none.

    A longer cycle has more values to pay for, so a period beats its multiples.
    """
    n_known = np.count_nonzero(~np.isnan(x))
    if n_known < 2:
        return np.zeros(len(periods))
    mismatch, n_pairs = mismatches(x, periods)
    noise_share = np.fmin(mismatch / (2 * np.nanvar(x)), 1).clip(ROUNDING)
    n_cycles = 1 + 2 * n_pairs / n_known
    gain = -(n_cycles - 1) * np.log(noise_share)
    price = np.log1p((n_cycles - 1) * (1 - noise_share))
    return (gain - price) * n_known / n_cycles / 2


def drifting_period(x: np.ndarray, periods: np.ndarray) -> tuple[int, float] | None:
    """Return the usual distance between neighbouring cycles, and their correlation.

    Pulses, or many cycles of 10.37 samples, keep step with no fixed length, and only
    resemble their neighbours. That shows as a peak of the autocorrelation. The result
    is None if no peak is both high and beyond chance.
    """
    squares, n_pairs = (part[: periods[-1] + 2] for part in differences_by_lag(x))
    correlations = np.where(n_pairs, 1 - squares / n_pairs / (2 * np.nanvar(x)), np.nan)
    middle = correlations[1:-1]
    is_peak = (middle >= correlations[:-2]) & (middle > correlations[2:])
    # Ripples on the first descent are noise, not a return of the cycle.
    is_peak &= np.logical_or.accumulate(middle < 0)
    peaks = np.flatnonzero(is_peak) + 1
    peaks = peaks[peaks >= periods[0]]
    if not peaks.size:
        return None
    # Later hills are multiples, and noise puts several peaks on each. So take the top
    # of the first hill that is nearly as high as any.
    heights = correlations[peaks]
    first = peaks[np.argmax(heights >= _NEARLY_AS_HIGH * heights.max())]
    lag = int(peaks[np.where(peaks < 1.5 * first, heights, -np.inf).argmax()])
    # Bartlett's standard error, if all correlation ended at half of this lag.
    variance = (1 + 2 * np.nansum(correlations[1 : lag // 2 + 1] ** 2)) / n_pairs[lag]
    by_chance = -special.ndtri(FALSE_ALARM_RATE / len(periods)) * math.sqrt(variance)
    if correlations[lag] < max(_ALIKE, by_chance):
        return None
    return lag, float(correlations[lag])


def differences_by_lag(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each lag, the sum of squared differences and how many there are."""
    known, n = ~np.isnan(x), len(x)
    values = np.where(known, x - np.nanmean(x), 0)
    size = fft.next_fast_len(2 * n, real=True)
    # (a - b)² = a² + b² - 2ab, and each term is a correlation.
    products = fft.irfft(abs(fft.rfft(values, size)) ** 2, size)[:n]
    if known.all():
        squares = np.cumsum(values**2 + values[::-1] ** 2)[::-1]
        return squares - 2 * products, np.arange(n, 0.0, -1)
    ones, squared = fft.rfft(1.0 * known, size), fft.rfft(values**2, size)
    squares = fft.irfft(2 * (squared * ones.conj()).real, size)[:n]
    return squares - 2 * products, fft.irfft(abs(ones) ** 2, size)[:n].round()


def sum_multiples(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return ``values[step::step].sum()`` for each of some rising steps."""
    # Small steps are few, and large ones have few multiples: 2 √n passes in all.
    n_small = np.searchsorted(steps, math.isqrt(len(values)), "right")
    sums, large = np.zeros(len(steps)), steps[n_small:]
    sums[:n_small] = [values[step::step].sum() for step in steps[:n_small]]
    for times in range(1, (len(values) - 1) // large[0] + 1 if large.size else 0):
        inside = large[: np.searchsorted(large, (len(values) - 1) // times, "right")]
        sums[n_small : n_small + len(inside)] += values[times * inside]
    return sums
