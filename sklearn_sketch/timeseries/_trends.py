"""The period and the typical cycle of a series."""

from dataclasses import dataclass, field

import numpy as np

from .._core.parameters import check_flag, check_integer
from .._core.random import Seed, make_key
from .._core.types import Data
from ._periods.block_costs import Reference
from ._periods.period_search import PeriodSearch
from ._periods.time_grid import series_on_grid
from ._series import require_length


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
        Whether a cost is exact, or estimated from sketches.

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
        by position. The block is a whole one, among those with the fewest gaps.
    cost : float
        Its mean squared error per sample.
    periods : ndarray of shape (n_periods,)
        Every length tried.
    costs : ndarray of shape (n_periods,)
        The cost of the best block of each; NaN where gaps leave nothing to compare.
    is_exact : ndarray of shape (n_periods,)
        Whether a cost is exact, or estimated from sketches.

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
    min_period: int,
    max_period: int,
    *,
    detrend: bool = True,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> RelaxedPeriod:
    """Find the period of a series, by comparing its blocks with the first one.

    This is :func:`average_trend` with another cost: the mean squared difference per
    sample between the first block and the rest of the series. Where the first block has
    a gap, the next block with a value at that place stands in.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps. A series with an index of dates is put
        on their regular grid, so that a missing date is a gap too.
    min_period, max_period : int
        The range of lengths, ends included. The series must hold two of the longest.
    detrend : bool, default=True
        First subtract a curve that is too stiff to follow a cycle in the range. The
        costs are then those of what remains.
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
    >>> relaxed_period(x, 10, 500, random_state=0).period
    120
    """
    settings = detrend, n_components, n_candidates, random_state
    found = _search(x, "first", min_period, max_period, *settings)
    return RelaxedPeriod(
        found.period, found.cost, found.periods, found.costs, found.is_exact
    )


def average_trend(
    x: Data,
    min_period: int,
    max_period: int,
    *,
    detrend: bool = True,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> AverageTrend:
    """Find the period of a series, and its most typical cycle.

    The series is cut into blocks of each length. A length costs the mean squared
    difference per sample between its best block and the rest of the series. Among the
    lengths at which the whole series repeats best, the cheapest is taken. If that is
    only a multiple of a shorter period, the shorter one is returned, so the period need
    not have the least of all costs.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps. A series with an index of dates is put
        on their regular grid, so that a missing date is a gap too.
    min_period, max_period : int
        The range of lengths, ends included. The series must hold two of the longest.
    detrend : bool, default=True
        First subtract a curve that is too stiff to follow a cycle in the range. The
        costs are then those of what remains.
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
    max_period: int,
    detrend: bool,
    n_components: int,
    n_candidates: int,
    random_state: Seed,
) -> AverageTrend:
    """Check the arguments that both functions share, and run the search."""
    min_period = check_integer(min_period, "min_period")
    max_period = check_integer(max_period, "max_period", min_period)
    check_flag(detrend, "detrend")
    n_components = check_integer(n_components, "n_components")
    n_candidates = check_integer(n_candidates, "n_candidates")
    key = make_key(random_state, "trends")
    series, positions = series_on_grid(x)
    require_length(series, 2 * max_period, f"max_period={max_period}")

    periods = np.arange(min_period, max_period + 1)
    search = PeriodSearch(periods, reference, detrend, n_components, n_candidates, key)
    period, start, costs, is_exact = search.run(series)
    if positions is not None:
        # Count the user's own rows, not the places on the grid.
        start = int(np.where(positions >= start, positions, len(series)).argmin())
    cost = float(costs[period - min_period])
    return AverageTrend(period, start, cost, periods, costs, is_exact)
