"""The one test of periods: whether a length fits better than a part of it does.

Against a part of one sample, it asks whether anything repeats at all. Against a longer
part, it tells a period from its divisors and from its multiples.
"""

import math

import numpy as np
from scipy import fft, special

from .._series import clip_wild_values
from .repetition import ROUNDING, as_blocks, less_cycle, means_by_place, sum_multiples

# Correlation that is left in filtered noise is sought within this many samples.
_NOISE_MEMORY = 30
# Noise whose successive values are correlated beyond this is filtered once more.
_STILL_SMOOTH = 0.8
_MAX_FILTERS = 3
# A multiple counts only if it explains more than its part does by this share of the
# noise or of the cycle, whichever is smaller,
_NEGLIGIBLE = 0.1
# and in any case by this share of the cycle.
_NEGLIGIBLE_WITHOUT_NOISE = 1e-3
# A shorter period must be whole: rounding 2.4 to 2 would give another cycle.
_SHORTEST_FRACTION = 5
# Values are pulled in from about four standard deviations on, unless most cycles, and
# at least this many, have such a value in the same place.
_OUTLIER, _FEWEST_RECURRENCES = 2.5, 3


class CycleFit:
    """The mean cycle of one length, in a series whose noise is filtered to be white.

    `signal` is the sum of squares that it explains, less what it would of pure noise.
    """

    def __init__(self, x: np.ndarray, period: int) -> None:
        self.x, self.period = _whiten_noise(_tame(x, period), period), period
        self._means, counts = means_by_place(self.x, period)
        self._cycle, self._n_places = counts @ self._means**2, np.count_nonzero(counts)
        self._noise = max(_unexplained(self.x, period), ROUNDING * self._cycle)
        self._n_free = counts.sum() - self._n_places
        self._variance = self._noise / max(self._n_free, 1)
        self.signal = self._cycle - (self._n_places - 1) * self._variance

    def gain(self, n_parts: int) -> tuple[float, float]:
        """Return the squares and the values that it adds to a part of its length."""
        if self.period % n_parts:
            kept = self._harmonics()[n_parts::n_parts].sum()
            return self._cycle - kept, self._n_places * (1 - 1 / n_parts)
        means, counts = means_by_place(self.x, self.period // n_parts)
        n_added = self._n_places - np.count_nonzero(counts)
        return self._cycle - counts @ means**2, int(n_added)

    def log_p_value(self, n_parts: int) -> float:
        """Return the log of the chance of such a `gain`, by an F test of nested means.

        The chance is 1 if the gain is negligible.
        """
        gain, n_added = self.gain(n_parts)
        negligible = max(
            _NEGLIGIBLE * min(self._noise, self.signal),
            _NEGLIGIBLE_WITHOUT_NOISE * self.signal,
            0,
        )
        if not (
            n_added and self._n_free and gain - n_added * self._variance > negligible
        ):
            return 0.0
        share = self._independent_share(n_parts)
        a, b = self._n_free * share / 2, max(n_added * share, 1) / 2
        point = a / (a + b * gain / n_added / self._variance)
        if (chance := special.betainc(a, b, point)) > 1e-300:
            return math.log(chance)
        # The chance underflows. The first term of its series still ranks strong cycles.
        first_term = a * math.log(point) + b * math.log1p(-point) - math.log(a)
        return first_term - special.betaln(a, b)

    def likely_parts(self) -> list[int]:
        """List, from the largest, the numbers of times that the cycle may repeat.

        If it repeats m times within itself, only every m-th of its harmonics holds more
        than noise. That also finds 52.25 weeks in 209.
        """
        counts = np.arange(2, self.period // 2 + 1)
        is_likely = sum_multiples(self._harmonics(), counts) > self.signal / 2
        is_likely &= counts <= self.period / _SHORTEST_FRACTION
        return counts[is_likely | (self.period % counts == 0)][::-1].tolist()

    def _harmonics(self) -> np.ndarray:
        """Return the cycle's sum of squares at each frequency."""
        power = abs(fft.rfft(self._means)) ** 2
        # Each also stands for its mirror image, but the last of an even length.
        power[1 : (self.period + 1) // 2] *= 2
        return power * (self._cycle / power.sum())

    def _independent_share(self, n_parts: int) -> float:
        """Return the share of the noise's values that count as independent.

        Noise may still be correlated, and cycles also vary as wholes, in height for
        one. This is the correction of Huynh and Feldt (1976) for repeated measures.
        """
        size = fitted = round(self.period / n_parts)
        if size == 1:
            size = max(1, min(_NOISE_MEMORY, len(self.x) // 8, self.period))
        if fitted == 1 or self.period % n_parts:
            fitted = self.period
        blocks = as_blocks(np.nan_to_num(less_cycle(self.x, fitted)), size, 0.0)
        n_blocks = blocks.any(axis=1).sum() - fitted / size
        size = int(blocks.any(axis=0).sum())
        products = blocks.T @ blocks if size < len(blocks) else blocks @ blocks.T
        rank = np.trace(products) ** 2 / np.sum(products**2)
        if not rank < n_blocks or self._noise <= ROUNDING * self._cycle:
            return 1.0
        return np.clip(((n_blocks + 1) * rank - 2) / (n_blocks - rank), 1, size) / size


def explained_share(x: np.ndarray, period: int) -> float:
    """Return the share of the variance that repeats at `period`, beyond chance."""
    counts = means_by_place(x, period)[1]
    n_free = max(1, counts.sum() - np.count_nonzero(counts))
    return 1 - _unexplained(x, period) / n_free / np.nanvar(x)


def _unexplained(x: np.ndarray, period: int) -> float:
    return np.nansum(less_cycle(x, period) ** 2)


def _tame(x: np.ndarray, period: int) -> np.ndarray:
    """Pull in the outliers that are no part of the cycle."""
    tamed = clip_wild_values(x, _OUTLIER)
    shares, counts = means_by_place(np.sign(abs(tamed - x)), period)
    recurs = (shares > 0.5) & (np.round(shares * counts) >= _FEWEST_RECURRENCES)
    return np.where(np.tile(recurs, len(x) // period + 1)[: len(x)], x, tamed)


def _whiten_noise(x: np.ndarray, period: int) -> np.ndarray:
    """Filter a series so that what does not repeat at `period` is nearly white.

    Each sample loses what the one before predicts of it (Cochrane and Orcutt). This
    keeps the period, and removes a wander that would hide it.
    """
    for n_filters in range(_MAX_FILTERS):
        noise = less_cycle(x, period)
        products = noise[1:] * noise[:-1]
        paired = ~np.isnan(products)
        power = np.sum(noise[1:][paired] ** 2 + noise[:-1][paired] ** 2) / 2
        if len(x) <= 2 * period or not power > ROUNDING * np.nanvar(x):
            break
        correlation = products[paired].sum() / power
        # The filter must be worth the samples that it loses: the first after each gap.
        lost = 1 - paired.sum() / np.count_nonzero(~np.isnan(x))
        is_worthwhile = correlation**2 > lost and lost < 0.75
        if not is_worthwhile or (n_filters and correlation < _STILL_SMOOTH):
            break
        x = _tame(x[1:] - correlation * x[:-1], period)
    return x - np.nanmean(x)
