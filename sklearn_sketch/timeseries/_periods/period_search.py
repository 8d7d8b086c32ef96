"""Choose the period of a series: remove its trend, find a length, and test it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._warn import warn_caller
from .._series import clip_wild_values
from .detrend import TrendFitter, less_other_wave
from .recurring_gaps import is_wave_of, multiple_hidden_by_gaps
from .repetition import (
    FALSE_ALARM_RATE,
    drifting_period,
    evidence,
    less_cycle,
    mismatches,
)
from .significance import CycleFit, explained_share

# The nominal chance that some multiple of the period seems to fit better than it does,
_FALSE_MULTIPLE_RATE = 0.01
# and that the length which was found to fit best does.
_FALSE_BEST_RATE = 0.05
# A length holds two unrelated cycles if one of them has this share of its signal,
_OWN_CYCLE_SHARE = 0.2
# and the other fits better at a length that differs by up to one part in this many.
_NEARBY = 8
# Standard errors by which it must fit better there.
_MARGIN_IN_ERRORS = 3
# A random walk has jumps too, so a cycle with edges must be this much less likely.
_EDGES_RATE = 1e-6
# The edges of this many cycles each explain too little to be taken for jumps.
_MANY_CYCLES = 10
# Each further search divides the longest length by at least this, and there are at
# most this many.
_NARROWING, _MOST_NARROWINGS = 4, 3
# A cycle drifts if the share of the variance that a fixed length explains is below this
# share of the correlation between neighbouring cycles.
_DRIFTING_SHARE = 0.25
# Multiples beyond the range are tried up to this many times the period.
_MOST_REPEATS_BEYOND_RANGE = 8
# A length is a mere harmonic if it explains under this share of what a multiple does.
_HARMONIC_SHARE = 0.55


@dataclass(frozen=True)
class PeriodSearch:
    """The lengths to try, whether to detrend, and the range of a flat series."""

    periods: np.ndarray
    detrend: bool
    resolution: float

    def run(self, x: np.ndarray) -> tuple[int | None, np.ndarray]:
        """Return the period, or None if nothing repeats, and x less its trend."""
        rest, fit = self._find_cycle(x, self.periods)
        # The trend is as stiff as the longest length needs. In a wide range, it can be
        # too stiff to take out a sharp bend that hides a short cycle.
        longest = self.periods[-1]
        factor = max(_NARROWING, longest ** (1 / (_MOST_NARROWINGS + 1)))
        for count in range(1, _MOST_NARROWINGS + 1):
            periods = self.periods[self.periods <= longest / factor**count]
            if fit or not self.detrend or len(periods) < 2:
                break
            finer, fit = self._find_cycle(x, periods)
            rest = finer if fit else rest
        x = clip_wild_values(rest)
        if not self._is_flat(x) and (drifting := drifting_period(x, self.periods)):
            lag, correlation = drifting
            if (
                not fit
                or explained_share(x, fit.period) < _DRIFTING_SHARE * correlation
            ):
                return lag, rest
        return (self._settle(x, fit.period) if fit else None), rest

    def _find_cycle(
        self, x: np.ndarray, periods: np.ndarray
    ) -> tuple[np.ndarray, CycleFit | None]:
        trend = TrendFitter(x, int(periods[-1])) if self.detrend else None
        rest, n_jumps = trend.remove_trend() if trend else (x, 0)
        rate = FALSE_ALARM_RATE * len(periods) / len(self.periods)
        fit = self._best_length(rest, periods, rate)
        if trend and n_jumps and (not fit or len(x) < _MANY_CYCLES * fit.period):
            # The jumps may be the edges of a cycle, such as a sawtooth.
            views = trend.remove_trend(with_jumps=False)[0], x
            fits = [self._best_length(v, periods, rate * _EDGES_RATE) for v in views]
            fit = min(
                filter(None, [fit, *fits]),
                key=lambda found: found.log_p_value(found.period),
                default=None,
            )
        return (trend.remove_trend(fit.period)[0] if trend and fit else rest), fit

    def _best_length(
        self, x: np.ndarray, periods: np.ndarray, rate: float
    ) -> CycleFit | None:
        x = clip_wild_values(x)
        return None if self._is_flat(x) else _best_multiple(x, 1, periods, rate)

    def _is_flat(self, x: np.ndarray) -> bool:
        return np.nanmax(x) - np.nanmin(x) <= self.resolution

    def _settle(self, x: np.ndarray, length: int) -> int:
        """Go from a length that repeats to the period, and warn of any doubt."""
        shortest, longest = int(self.periods[0]), int(self.periods[-1])
        fit = CycleFit(x, length)
        while longer := _best_multiple(
            x,
            fit.period,
            np.arange(2 * fit.period, longest + 1, fit.period),
            _FALSE_MULTIPLE_RATE,
        ):
            fit = longer
        basic = _shortest_part(x, fit)
        multiple = multiple_hidden_by_gaps(fit.x, round(basic))
        if multiple > round(basic):
            basic = self._settle_tie(x, round(basic), multiple)
        n_cycles = math.ceil((shortest - 0.5) / basic)
        period = min(max(round(n_cycles * basic), shortest), longest)
        if n_cycles > 1:
            warn_caller(
                f"x repeats every {basic:.4g} samples, which is below min_period="
                f"{shortest}, and period={period} is only a multiple of that. "
                "Lower min_period to get the basic period."
            )
        else:
            self._warn_if_range_is_too_narrow(x, period)
        return period

    def _settle_tie(self, x: np.ndarray, short: int, multiple: int) -> int:
        """Choose between lengths that the gaps make fit equally well.

        The multiple is what the data show to repeat, so it wins if it is in the range.
        """
        is_in_range = multiple <= self.periods[-1]
        looks_short = short >= self.periods[0] and is_wave_of(x, short, multiple)
        if is_in_range == looks_short:
            fix = f"If you expect {short}, set max_period below {multiple}"
            if not is_in_range:
                fix = f"If you expect {multiple}, raise max_period to that"
            warn_caller(
                f"The gaps in x recur so that its period could be {short} or "
                f"{multiple}: too few samples lie {short} apart to tell. {fix}."
            )
        return multiple if is_in_range else short

    def _warn_if_range_is_too_narrow(self, x: np.ndarray, period: int) -> None:
        """Warn if a multiple beyond the range, or the next length, fits better."""
        own = explained_share(x, period)
        multiples = period * np.arange(2, _MOST_REPEATS_BEYOND_RANGE + 1)
        multiples = multiples[
            (multiples > self.periods[-1]) & (multiples <= len(x) // 2)
        ]
        longer = own < _HARMONIC_SHARE and _best_multiple(
            x, period, multiples, FALSE_ALARM_RATE
        )
        if longer and own < _HARMONIC_SHARE * explained_share(x, longer.period):
            warn_caller(
                f"The best length in the range is {period}, but its multiple "
                f"{longer.period} fits far better, so the period may lie outside. "
                f"Raise max_period to {min(2 * longer.period, len(x) // 2)}."
            )
            return
        for beyond, name in (period - 1, "min_period"), (period + 1, "max_period"):
            is_outside = beyond > 1 and beyond not in self.periods
            if is_outside and explained_share(x, beyond) > own:
                warn_caller(
                    f"The best length in the range is {name}={period}, but {beyond} "
                    "fits better, so the period may lie outside. Widen the range."
                )


def _best_multiple(
    x: np.ndarray, part: int, multiples: np.ndarray, rate: float
) -> CycleFit | None:
    """Return the multiple that adds most to a cycle of `part`, if beyond chance."""
    if not multiples.size:
        return None
    rest = less_cycle(x, part)
    # A cycle on a wandering level shows only in the series' steps, and a long smooth
    # cycle only in its values. Guess from both, and keep the likelier guess.
    views = rest, np.diff(rest)
    guesses = {int(multiples[evidence(view, multiples).argmax()]) for view in views}
    # Another cycle would count as noise, and could make this one look like chance.
    fits = [
        CycleFit(less_other_wave(x, g) if part == 1 else x, g) for g in sorted(guesses)
    ]
    log_p = [fit.log_p_value(fit.period // part) for fit in fits]
    if min(log_p) > math.log(rate / len(multiples)):
        return None
    best = fits[np.argmin(log_p)]
    return None if part > 1 and _is_out_of_step(x, part, best.period) else best


def _shortest_part(x: np.ndarray, fit: CycleFit) -> float:
    """Return the shortest length, whole or not, that fits as well as its multiple."""
    has_own_cycle = False
    for n_parts in fit.likely_parts():
        part = fit.period / n_parts
        if fit.log_p_value(n_parts) > math.log(_FALSE_BEST_RATE / (n_parts - 1)):
            return part
        if not has_own_cycle:
            has_own_cycle = fit.gain(n_parts)[0] < (1 - _OWN_CYCLE_SHARE) * fit.signal
            if has_own_cycle and _is_out_of_step(x, round(part), fit.period):
                return part
    return fit.period


def _is_out_of_step(x: np.ndarray, part: int, multiple: int) -> bool:
    """Tell whether a multiple only comes near another cycle, as 51 weeks do a year.

    Then some length nearby fits better, or the next multiple fits about as well.
    """
    reach = 1 + multiple // _NEARBY
    nearby = multiple + np.arange(-reach, reach + 1)
    misfits, n_pairs = mismatches(less_cycle(x, part), nearby)
    own, margins = misfits[reach], 1 + _MARGIN_IN_ERRORS * n_pairs**-0.5
    # The cycle has taken a little of the noise, which only the other lengths gain by.
    fits_better = misfits * margins / (1 - part / len(x)) < own
    fits_too = (nearby % part == 0) & (misfits < own * margins)
    return bool(fits_better.any() or fits_too.sum() > 1)
