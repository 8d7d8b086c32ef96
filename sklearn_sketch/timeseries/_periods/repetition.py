"""At which lengths a series repeats, judged from all its samples at once.

The cost of one block is a noisy guide: a short block near the mean is never far from
the others, and a slow wander makes long blocks alike by chance. These functions use
every pair of samples that lie a multiple of a length apart. NaN is a gap throughout.
"""

import math

import numpy as np
from scipy import fft, special

from .._series import clip_wild_values

FALSE_ALARM_RATE = 0.001
"""The nominal chance, over all lengths together, that noise seems to repeat."""

# Standard errors by which a longer length must fit better than a shorter one.
_MARGIN_IN_ERRORS = 3.5
# Mismatches below this share of the variance are rounding errors of the FFT.
_ROUNDING = 1e-12
# A multiple of a period is preferred only if it explains more than the period does: by
# this share of the noise or of the cycle, whichever is smaller,
_NEGLIGIBLE = 0.1
# and in any case by this share of the cycle.
_NEGLIGIBLE_WITHOUT_NOISE = 1e-3
# Noise whose successive values are correlated beyond this is filtered once more.
_STILL_SMOOTH = 0.8
_MAX_FILTERS = 3
# Correlation that is left in filtered noise is sought up to this lag.
_NOISE_MEMORY = 30
# Neighbouring cycles count as alike from this correlation on.
_ALIKE = 0.3
# A peak of the autocorrelation rivals the highest if it has this share of its height.
_NEARLY_AS_HIGH = 0.7


def as_blocks(x: np.ndarray, period: int) -> np.ndarray:
    """Cut a series into rows of `period`, and fill up the last with NaN."""
    blocks = np.full((-(-len(x) // period), period), np.nan)
    blocks.reshape(-1)[: len(x)] = x
    return blocks


def mean_cycle(x: np.ndarray, period: int) -> np.ndarray:
    """Return, for each sample, the mean of the samples at its place in the cycle."""
    blocks = as_blocks(x, period)
    counts = np.maximum(np.count_nonzero(~np.isnan(blocks), axis=0), 1)
    return np.tile(np.nansum(blocks, axis=0) / counts, len(blocks))[: len(x)]


def best_lengths(x: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the best length, then those within half a standard error of it."""
    squares, n_pairs = differences_by_lag(x)
    totals = np.array([(squares[p::p].sum(), n_pairs[p::p].sum()) for p in periods])
    mismatch = np.maximum(totals[:, 0] / totals[:, 1], _ROUNDING * np.nanvar(x))
    relative_error = totals[:, 1] ** -0.5
    # A long length rests on few pairs, so it could fit well by chance.
    bounds = np.where(
        totals[:, 1], mismatch * (1 + _MARGIN_IN_ERRORS * relative_error), np.inf
    )
    order = np.argsort(bounds, kind="stable")
    limit = bounds[order[0]] * (1 + relative_error[order[0]] / 2)
    return periods[order[: max(1, np.count_nonzero(bounds <= limit))]]


def whiten_noise(x: np.ndarray, period: int) -> np.ndarray:
    """Filter a series so that what does not repeat at `period` is nearly white.

    Each sample loses what the one before predicts of it (Cochrane and Orcutt). This
    keeps the period, and removes a wander or a level shift that would hide it.
    """
    for n_filters in range(_MAX_FILTERS):
        noise = x - mean_cycle(x, period)
        products = noise[1:] * noise[:-1]
        paired = ~np.isnan(products)
        power = np.sum(noise[1:][paired] ** 2 + noise[:-1][paired] ** 2) / 2
        too_few = 4 * paired.sum() < np.count_nonzero(~np.isnan(x))
        if too_few or len(x) <= 2 * period or power <= _ROUNDING * np.nanvar(x):
            break
        correlation = products[paired].sum() / power
        if correlation < (_STILL_SMOOTH if n_filters else 0):
            break
        x = x[1:] - correlation * x[:-1]
    # A level shift has now become one spike.
    return clip_wild_values(x)


def log_p_value(x: np.ndarray, period: int) -> float:
    """Return the log of the chance that noise repeats so well, by an F test."""
    cycle, noise, n_places, n_known = _split_variance(x, period)
    if not cycle or n_places < 2 or n_known <= n_places:
        return 0.0
    redundancy = (
        _samples_per_independent_one(x, period) if noise > _ROUNDING * cycle else 1
    )
    a = (n_known - n_places) / redundancy / 2
    b = max((n_places - 1) / redundancy, 1) / 2
    # The variance ratio stays the same, but rests on fewer degrees of freedom.
    ratio = (
        cycle / (n_places - 1) * (n_known - n_places) / max(noise, _ROUNDING * cycle)
    )
    point = a / (a + b * ratio)
    chance = special.betainc(a, b, point)
    if chance > 1e-300:
        return math.log(chance)
    # The chance underflows. The first term of its series still ranks strong cycles.
    first_term = a * math.log(point) + b * math.log1p(-point) - math.log(a)
    return first_term - special.betaln(a, b)


def basic_period(x: np.ndarray, period: int) -> float:
    """Return the shortest length, whole or not, of which `period` is only a multiple.

    If the mean cycle repeats m times within itself, only every m-th of its harmonics
    holds more than noise. That also finds 52.25 weeks in 209.
    """
    cycle, noise, n_places, n_known = _split_variance(x, period)
    noise_variance = noise / max(1, n_known - n_places)
    # `signal` is what the cycle explains, less what it would explain of pure noise.
    signal = cycle - (n_places - 1) * noise_variance
    by_chance = special.chdtri(period, FALSE_ALARM_RATE / period) - period
    tolerance = max(
        _NEGLIGIBLE * min(noise, signal),
        _NEGLIGIBLE_WITHOUT_NOISE * signal,
        min(
            by_chance * noise_variance * _samples_per_independent_one(x, period) ** 0.5,
            signal / 2,
        ),
    )
    power = abs(fft.rfft(mean_cycle(x - np.nanmean(x), period)[:period])) ** 2
    # Each harmonic also stands for its mirror image, but the last of an even length.
    power[1 : (period + 1) // 2] *= 2
    power *= cycle / power.sum()
    for repeats in range(period // 2, 1, -1):
        if period % repeats:
            kept, n_kept = power[repeats::repeats].sum(), n_places / repeats
        else:
            # Where gaps fill the places unevenly, this is more exact than harmonics.
            kept, _, n_kept, _ = _split_variance(x, period // repeats)
        lost = signal - (kept - (n_kept - 1) * noise_variance)
        if lost <= tolerance:
            return period / repeats
        if lost <= _NEGLIGIBLE * signal:
            # Cycles also vary as wholes, in height for one, and a few of them can fall
            # into a pattern by chance. So test again with each as a single observation.
            freedom = repeats - 1, (n_known / n_places - 1) * repeats
            ratio = lost / freedom[0] * freedom[1] / max(noise, _ROUNDING * cycle)
            if special.fdtrc(*freedom, ratio) > FALSE_ALARM_RATE:
                return period / repeats
    return period


def drifting_period(x: np.ndarray, periods: np.ndarray) -> tuple[int, float] | None:
    """Return the usual distance between neighbouring cycles, and their correlation.

    Pulses, or many cycles of 10.37 samples, keep step with no fixed length, and only
    resemble their neighbours. That shows as a peak of the autocorrelation. The result
    is None if no peak is both high and beyond chance.
    """
    correlations, n_pairs = _autocorrelations(x, periods[-1] + 2)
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


def explained_share(x: np.ndarray, period: int) -> float:
    """Return the share of the variance that repeats at `period`, beyond chance."""
    cycle, noise, n_places, n_known = _split_variance(x, period)
    return 1 - noise / (cycle + noise) * n_known / max(1, n_known - n_places)


def _samples_per_independent_one(x: np.ndarray, period: int) -> float:
    """Return how many samples of the noise are worth one independent sample."""
    n_lags = min(_NOISE_MEMORY, len(x) // 8, period)
    noise = x - mean_cycle(x, period)
    correlations, n_pairs = _autocorrelations(noise, n_lags)
    squares = np.where(n_pairs, correlations**2 - 1 / n_pairs, 0)
    return max(1.0, 1 + 2 * np.nansum(squares[1:]))


def _autocorrelations(x: np.ndarray, n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlation at each lag from 0, and the number of pairs behind it."""
    squares, n_pairs = (part[:n_lags] for part in differences_by_lag(x))
    correlations = 1 - squares / n_pairs / (2 * np.nanvar(x))
    return np.where(n_pairs, correlations, np.nan), n_pairs


def _split_variance(x: np.ndarray, period: int) -> tuple[float, float, int, int]:
    """Return the sums of squares of the mean cycle and of the rest.

    After them come the numbers of places in the cycle, and of samples, that are known.
    """
    known, centred = ~np.isnan(x), x - np.nanmean(x)
    cycle = mean_cycle(centred, period)[known]
    n_places = np.count_nonzero(np.bincount(np.flatnonzero(known) % period))
    noise = np.sum((centred[known] - cycle) ** 2)
    return float(np.sum(cycle**2)), float(noise), int(n_places), len(cycle)


def differences_by_lag(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each lag, the sum of squared differences and how many there are."""
    known = ~np.isnan(x)
    values = np.where(known, x - np.nanmean(x), 0)
    size = fft.next_fast_len(2 * len(x), real=True)
    ones, plain, squared = (fft.rfft(v, size) for v in (1.0 * known, values, values**2))
    # (a - b)² = a² + b² - 2ab, and each term is a correlation.
    squares = fft.irfft(2 * (squared * ones.conj()).real - 2 * abs(plain) ** 2, size)
    return squares[: len(x)], fft.irfft(abs(ones) ** 2, size)[: len(x)].round()
