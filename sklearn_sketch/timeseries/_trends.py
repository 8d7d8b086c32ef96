"""The period and the typical cycle of a series."""

from dataclasses import dataclass, field

import numpy as np

from .._core.parameters import check_flag, check_integer
from .._core.random import Seed, make_key
from .._core.types import Data, float_dtype
from .._warn import warn_caller
from ._periods.block_costs import Reference, all_costs, exact_cost
from ._periods.period_search import PeriodSearch
from ._periods.time_grid import series_on_grid, start_among_rows
from ._series import clip_wild_values, level_and_unit, require_length

# Costs this close differ only by rounding. The series is in units of a typical step.
_COST_TOLERANCE = 1e-20
# A series is flat if it varies by no more than this many steps of its dtype.
_ROUNDING_STEPS = 2
# Without max_period, exact costs read at most about this many samples in all.
_EXACT_SAMPLES = 2**22


@dataclass(frozen=True, eq=False)
class RelaxedPeriod:
    """The result of :func:`relaxed_period`.

    Attributes
    ----------
    period : int
        The period, in samples, or in steps of the grid if x is indexed by time.
    cost : float
        Its mean squared error per sample.
    periods : ndarray of shape (n_periods,)
        Every length tried.
    costs : ndarray of shape (n_periods,)
        Their costs; NaN where gaps leave nothing to compare.
    is_exact : ndarray of shape (n_periods,)
        Whether a cost is exact, or estimated: from sketches, or without `max_period`
        as the mean over all pairs of blocks.

    Examples
    --------
    >>> from sklearn_sketch.timeseries import relaxed_period
    >>> relaxed_period([1, 5, 2] * 4, 2, 4)
    RelaxedPeriod(period=3, cost=0.0)
    """

    period: int
    cost: float
    periods: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    is_exact: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class AverageTrend:
    """The result of :func:`average_trend`.

    Attributes
    ----------
    period : int
        The period, in samples, or in steps of the grid if x is indexed by time.
    start : int
        Where the most typical block starts: it is ``x[start : start + period]``,
        by position. The block is a whole one, among those with the fewest gaps. If
        dated rows are shuffled, it is the block's oldest row.
    cost : float
        Its mean squared error per sample.
    periods : ndarray of shape (n_periods,)
        Every length tried.
    costs : ndarray of shape (n_periods,)
        The cost of the best block of each; NaN where gaps leave nothing to compare.
    is_exact : ndarray of shape (n_periods,)
        Whether a cost is exact, or estimated: from sketches, or without `max_period`
        as the mean over all pairs of blocks.

    Examples
    --------
    >>> from sklearn_sketch.timeseries import average_trend
    >>> average_trend([0, 8, 1, 9, 2, 10], 2, 3, detrend=False)
    AverageTrend(period=2, start=2, cost=1.0)
    """

    period: int
    start: int
    cost: float
    periods: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    is_exact: np.ndarray = field(repr=False)


def relaxed_period(
    x: Data,
    min_period: int = 2,
    max_period: int | None = None,
    *,
    detrend: bool = True,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> RelaxedPeriod:
    """Find the period of a series, and how far its blocks lie from the first one.

    This is :func:`average_trend` with another cost: the mean squared difference per
    sample between the first block and the rest of the series. Where the first block has
    a gap, the next block with a value at that place stands in.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps. A series with an index of dates is put
        on their regular grid, so that a missing date is a gap too.
    min_period : int, default=2
        The shortest length to try.
    max_period : int, default=None
        The longest, which the series must hold twice. None is half the series; nothing
        is then sketched, and a long series gets fewer than `n_candidates` exact costs.
    detrend : bool, default=True
        First subtract a curve that is too stiff to follow a cycle in the range, and any
        large jump in level. The costs are then those of what remains.
    n_components : int, default=16
        Size of the sketches that estimate the costs of the other lengths.
    n_candidates : int, default=64
        Number of lengths whose cost is computed exactly. If that is every length,
        nothing is sketched.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketches.

    Returns
    -------
    result : RelaxedPeriod
        The `period`, and the `costs` of all `periods`.

    Warns
    -----
    UserWarning
        If no length repeats more than it could by chance, if the period lies outside
        the range, or if the index is unevenly spaced.

    See Also
    --------
    average_trend : Does not rely on the first block being typical.

    References
    ----------
    P. Indyk, N. Koudas and S. Muthukrishnan, "Identifying representative trends in
    massive time series data sets using sketches", 2000.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch.timeseries import relaxed_period
    >>> rng = np.random.default_rng(0)
    >>> x = np.tile(rng.normal(size=120), 30) + 0.3 * rng.normal(size=3600)
    >>> relaxed_period(x).period
    120
    """
    settings = detrend, n_components, n_candidates, random_state
    found = _search(x, "first", min_period, max_period, *settings)
    return RelaxedPeriod(
        found.period, found.cost, found.periods, found.costs, found.is_exact
    )


def average_trend(
    x: Data,
    min_period: int = 2,
    max_period: int | None = None,
    *,
    detrend: bool = True,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> AverageTrend:
    """Find the period of a series, and its most typical cycle.

    The period is the length at which the whole series repeats best: no multiple of it
    fits better beyond chance, and no part of it fits as well. A length costs the mean
    squared difference per sample between its best block and the rest of the series.
    Long blocks can be alike by chance, so the period need not have the least cost.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps. A series with an index of dates is put
        on their regular grid, so that a missing date is a gap too.
    min_period : int, default=2
        The shortest length to try.
    max_period : int, default=None
        The longest, which the series must hold twice. None is half the series; nothing
        is then sketched, and a long series gets fewer than `n_candidates` exact costs.
    detrend : bool, default=True
        First subtract a curve that is too stiff to follow a cycle in the range, and any
        large jump in level. The costs are then those of what remains.
    n_components : int, default=16
        Size of the sketches that estimate the costs of the other lengths.
    n_candidates : int, default=64
        Number of lengths whose cost is computed exactly. If that is every length,
        nothing is sketched.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketches.

    Returns
    -------
    result : AverageTrend
        The `period`, the `start` of its best block, and the `costs` of all `periods`.

    Warns
    -----
    UserWarning
        If no length repeats more than it could by chance, if the period lies outside
        the range, or if the index is unevenly spaced.

    See Also
    --------
    relaxed_period : Compares with the first block only.

    References
    ----------
    P. Indyk, N. Koudas and S. Muthukrishnan, "Identifying representative trends in
    massive time series data sets using sketches", 2000.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch.timeseries import average_trend
    >>> cycle = np.random.default_rng(0).normal(size=120)
    >>> x = np.concatenate([size * cycle for size in (0.8, 1.1, 1.0, 1.2, 0.9)])
    >>> found = average_trend(x, 10, 300, random_state=0)
    >>> found.period, found.start
    (120, 240)
    """
    settings = detrend, n_components, n_candidates, random_state
    return _search(x, "best", min_period, max_period, *settings)


def _search(
    x: Data,
    reference: Reference,
    min_period: int,
    max_period: int | None,
    detrend: bool,
    n_components: int,
    n_candidates: int,
    random_state: Seed,
) -> AverageTrend:
    """Check the arguments that both functions share, and run the search."""
    min_period = check_integer(min_period, "min_period")
    max_period = check_integer(max_period, "max_period", min_period, also=[None])
    check_flag(detrend, "detrend")
    n_components = check_integer(n_components, "n_components")
    n_candidates = check_integer(n_candidates, "n_candidates")
    key = make_key(random_state, "trends")
    series, positions = series_on_grid(x)
    if max_period is None:
        require_length(series, 2 * min_period, f"min_period={min_period}")
        n_candidates = min(n_candidates, max(1, _EXACT_SAMPLES // len(series)))
    else:
        require_length(series, 2 * max_period, f"max_period={max_period}")
    periods = np.arange(min_period, (max_period or len(series) // 2) + 1)
    n_sketched = n_components if max_period else None

    with np.errstate(all="ignore"):
        series, unit, resolution = _in_typical_steps(series)
        period, rest = PeriodSearch(periods, detrend, resolution).run(series)
        costs, is_exact = all_costs(
            rest, periods, reference, n_candidates, n_sketched, key
        )
        if period is None:
            period = _cheapest(periods[is_exact], costs[is_exact])
            advice = "widen the range or " if max_period else ""
            advice = advice if detrend else f"set detrend=True, {advice or 'or '}"
            warn_caller(
                f"No length from {min_period} to {periods[-1]} repeats in x more than "
                f"it could by chance, so do not rely on period={period}. If you expect "
                f"a cycle, {advice}pass a longer series."
            )
        at = period - min_period
        (costs[at], start), is_exact[at] = exact_cost(rest, period, reference), True
        costs = np.where(costs < _COST_TOLERANCE, 0, costs) * unit * unit
    if positions is not None:
        start = start_among_rows(positions, start, period)
    return AverageTrend(period, start, float(costs[at]), periods, costs, is_exact)


def _in_typical_steps(x: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return x around 0 with NaN for gaps, its unit, and the size of its rounding."""
    level, unit = level_and_unit(x)
    resolution = _ROUNDING_STEPS * np.finfo(float_dtype(x)).eps
    # A power of two rounds nothing, and keeps the squares in range.
    x = x.astype(np.float64) / unit - level / unit
    x[~np.isfinite(x)] = np.nan
    largest = abs(level / unit) + np.nanmax(abs(clip_wild_values(x)))
    return x, unit, max(resolution * largest, _COST_TOLERANCE**0.5)


def _cheapest(periods: np.ndarray, costs: np.ndarray) -> int:
    """Return the shortest length of least cost."""
    if not np.isfinite(costs).any():
        raise ValueError(
            "No length has a finite cost: the blocks to compare are all gaps, or hold "
            "spikes whose squares overflow. Pass a series with fewer gaps, or replace "
            "such spikes with NaN."
        )
    return int(periods[np.argmax(costs <= np.nanmin(costs) + _COST_TOLERANCE)])
