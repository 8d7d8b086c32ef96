"""Choose the period of a series: remove its trend, shortlist, rank, and shorten."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.types import float_dtype
from ..._warn import warn_caller
from .._series import clip_wild_values, level_and_unit
from .block_costs import Reference, estimate_costs, exact_cost
from .detrend import TrendFitter
from .longer_cycles import is_wave_of, multiple_beyond_range, multiple_hidden_by_gaps
from .repetition import (
    FALSE_ALARM_RATE,
    basic_period,
    best_lengths,
    drifting_period,
    explained_share,
    log_p_value,
    whiten_noise,
)

# Costs this close differ only by rounding. The series is in units of a typical step.
_COST_TOLERANCE = 1e-20
# A series is flat if it varies by no more than this many steps of its dtype.
_ROUNDING_STEPS = 2
# Each further search divides the longest length by this.
_NARROWING = 4
# A cycle drifts if the share of the variance that a fixed length explains is below this
# share of the correlation between neighbouring cycles.
_DRIFTING_SHARE = 0.25


class _Cycles(NamedTuple):
    """What a look at the whole series has found."""

    series: np.ndarray
    """The series less its trend."""
    clipped: np.ndarray | None
    """The same with wild values pulled in, or None if it is flat."""
    lengths: np.ndarray
    """The shortlist: the lengths that repeat best. Empty if none is beyond chance."""
    guess: int = 1
    """A first guess of the period, which is enough to tell the noise from the cycle."""


@dataclass(frozen=True)
class PeriodSearch:
    """The settings of a search for a period; see `average_trend` for their meaning."""

    periods: np.ndarray
    reference: Reference
    detrend: bool
    n_components: int
    n_candidates: int
    key: int

    def run(self, x: np.ndarray) -> tuple[int, int, np.ndarray, np.ndarray]:
        """Return the period, its block's start, all costs, and which are exact."""
        level, unit = level_and_unit(x)
        resolution = _ROUNDING_STEPS * np.finfo(float_dtype(x)).eps
        with np.errstate(all="ignore"):
            # A power of two rounds nothing, and keeps the squares in range.
            x = x.astype(np.float64) / unit - level / unit
            x[~np.isfinite(x)] = np.nan
            largest = abs(level / unit) + np.nanmax(abs(clip_wild_values(x)))
            found = self._find_cycles(
                x, max(resolution * largest, _COST_TOLERANCE**0.5)
            )
            costs, is_exact = self._costs(found)
            period = self._choose(found, self._cheapest(costs, is_exact, found))
            at = period - self.periods[0]
            costs[at], start = exact_cost(found.series, period, self.reference)
            is_exact[at] = True
            costs[costs < _COST_TOLERANCE] = 0
            return period, start, costs * unit * unit, is_exact

    def _find_cycles(self, x: np.ndarray, resolution: float) -> _Cycles:
        """Search the whole range, and if that fails, its shorter lengths.

        The trend is as stiff as the longest length needs. In a wide range, it can be
        too stiff to take out a sharp bend that hides a short cycle.
        """
        first = found = self._find_among(x, self.periods, resolution)
        periods = self.periods
        while self.detrend and not found.lengths.size:
            periods = periods[periods <= periods[-1] / _NARROWING]
            if periods.size < 2:
                return first
            found = self._find_among(x, periods, resolution)
        return found

    def _find_among(
        self, x: np.ndarray, periods: np.ndarray, resolution: float
    ) -> _Cycles:
        trend = TrendFitter(x, int(periods[-1])) if self.detrend else None
        rest = trend.remove_trend() if trend else x
        clipped = clip_wild_values(rest)
        if np.nanmax(clipped) - np.nanmin(clipped) <= resolution:
            return _Cycles(rest, None, periods[:0])
        # A cycle on a wandering level shows only in the series' steps, and a long
        # smooth cycle only in its values. Guess from both, and keep the likelier guess.
        views = [
            view for view in (clipped, np.diff(clipped)) if not np.isnan(view).all()
        ]
        guesses = {int(best_lengths(view, periods)[0]) for view in views}
        log_p, guess = min(
            (log_p_value(whiten_noise(clipped, p), p), p) for p in guesses
        )
        if log_p > math.log(FALSE_ALARM_RATE / len(self.periods)):
            return _Cycles(rest, clipped, periods[:0], guess)
        if trend:
            rest = trend.remove_trend(guess)
        clipped = clip_wild_values(rest)
        lengths = best_lengths(whiten_noise(clipped, guess), periods)
        return _Cycles(rest, clipped, lengths[: self.n_candidates], guess)

    def _choose(self, found: _Cycles, cheapest: int) -> int:
        """Go from the cheapest length to the period, or warn that there is none."""
        repeats = found.lengths.size > 0
        clipped = found.clipped
        drifting = None if clipped is None else drifting_period(clipped, self.periods)
        if clipped is None or not (repeats or drifting):
            self._warn_that_nothing_repeats(cheapest)
            return cheapest
        fixed = cheapest if repeats else found.guess
        if drifting:
            lag, correlation = drifting
            if explained_share(clipped, fixed) < _DRIFTING_SHARE * correlation:
                return lag
        whitened = whiten_noise(clipped, found.guess)
        basic = basic_period(whitened, fixed)
        multiple = multiple_hidden_by_gaps(whitened, round(basic))
        if multiple > round(basic):
            basic = self._settle_tie(clipped, round(basic), multiple)
        n_cycles = math.ceil((self.periods[0] - 0.5) / basic)
        period = max(round(n_cycles * basic), int(self.periods[0]))
        if n_cycles > 1:
            warn_caller(
                f"x repeats every {basic:.4g} samples, which is below min_period="
                f"{self.periods[0]}, and period={period} is only a multiple of that. "
                "Lower min_period to get the basic period.",
                UserWarning,
            )
        elif longer := multiple_beyond_range(clipped, period, int(self.periods[-1])):
            warn_caller(
                f"The best length in the range is {period}, but its multiple {longer} "
                "fits far better, so the period may lie outside. Raise max_period to "
                f"{min(2 * longer, len(found.series) // 2)}.",
                UserWarning,
            )
        else:
            self._warn_if_range_is_too_narrow(clipped, period)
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
                f"{multiple}: too few samples lie {short} apart to tell. {fix}.",
                UserWarning,
            )
        return multiple if is_in_range else short

    def _costs(self, found: _Cycles) -> tuple[np.ndarray, np.ndarray]:
        """Return every cost, and which are exact: the shortlist's, then the lowest."""
        x, costs = found.series, np.zeros(len(self.periods))
        if len(costs) > self.n_candidates:
            costs = estimate_costs(
                x, self.periods, self.reference, self.n_components, self.key
            )
        order = np.lexsort((costs, ~np.isin(self.periods, found.lengths)))
        is_exact = np.zeros(len(costs), bool)
        for i in order[: self.n_candidates]:
            costs[i] = exact_cost(x, int(self.periods[i]), self.reference)[0]
            is_exact[i] = True
        return costs, is_exact

    def _cheapest(self, costs: np.ndarray, is_exact: np.ndarray, found: _Cycles) -> int:
        """Return the shortest length of least cost, from the shortlist if any."""
        usable = is_exact & np.isfinite(costs)
        if found.lengths.size:
            usable &= np.isin(self.periods, found.lengths)
        if not usable.any():
            raise ValueError(
                "No length has a finite cost: the blocks to compare are all gaps, or "
                "hold spikes whose squares overflow. Pass a series with fewer gaps, or "
                "replace such spikes with NaN."
            )
        cheapest = usable & (costs <= costs[usable].min() + _COST_TOLERANCE)
        return int(self.periods[cheapest.argmax()])

    def _warn_that_nothing_repeats(self, period: int) -> None:
        advice = "" if self.detrend else ", set detrend=True"
        warn_caller(
            f"No length from {self.periods[0]} to {self.periods[-1]} repeats in x more "
            f"than it could by chance, so do not rely on period={period}. If you "
            f"expect a cycle, widen the range{advice} or pass a longer series.",
            UserWarning,
        )

    def _warn_if_range_is_too_narrow(self, x: np.ndarray, period: int) -> None:
        """Warn if the length just beyond the range fits better than the period."""
        for beyond, name in (period - 1, "min_period"), (period + 1, "max_period"):
            is_outside = beyond > 1 and beyond not in self.periods
            if is_outside and explained_share(x, beyond) > explained_share(x, period):
                warn_caller(
                    f"The best length in the range is {name}={period}, but {beyond} "
                    "fits better, so the period may lie outside. Widen the range.",
                    UserWarning,
                )
