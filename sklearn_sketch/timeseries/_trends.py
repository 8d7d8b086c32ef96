"""The period and the typical cycle of a series: shortlist by sketch, rank exactly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.memory import CHUNK_BYTES
from .._core.parameters import check_integer
from .._core.random import Seed, make_key
from ..exceptions import TooLargeError
from ._series import check_series, fill_gaps, level_and_unit
from ._subsequence_pool import SubsequencePool

# Costs this close, in squared typical steps, differ only by the rounding of the data.
_TIE = 1e-20


@dataclass(frozen=True, eq=False)
class RelaxedPeriod:
    """The result of :func:`relaxed_period`.

    Attributes
    ----------
    period : int
        The best length.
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
        The best length.
    start : int
        Where the most typical block starts: it is ``x[start : start + period]``.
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
    >>> average_trend([0, 8, 1, 9, 2, 10], 2, 3)
    AverageTrend(period=2, start=2, cost=1.0)
    """

    period: int
    start: int
    cost: float
    periods: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    is_exact: np.ndarray = field(repr=False)


def relaxed_period(
    x: Any,
    min_period: int,
    max_period: int,
    *,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> RelaxedPeriod:
    """Find the length whose consecutive blocks are closest to the first block.

    A length costs the mean squared difference per sample between the first block and
    the later whole blocks. All costs are estimated on a :class:`SubsequencePool`, and
    the lowest are then computed exactly. Of equal costs, the shortest length wins.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps, which exact costs leave out.
    min_period, max_period : int
        The range of lengths, ends included. The series must hold two of the longest.
    n_components : int, default=16
        Size of the sketches.
    n_candidates : int, default=64
        Length of the shortlist. If it holds every length, nothing is sketched.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketches.

    Returns
    -------
    result : RelaxedPeriod
        The best `period`, and the `costs` of all `periods`.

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
    >>> relaxed_period(x, 10, 200, random_state=0).period
    120
    """
    settings = min_period, max_period, n_components, n_candidates, random_state
    period, _, *costs = _rank(x, _from_first, _estimate_from_first, *settings)
    return RelaxedPeriod(period, *costs)


def average_trend(
    x: Any,
    min_period: int,
    max_period: int,
    *,
    n_components: int = 16,
    n_candidates: int = 64,
    random_state: Seed = None,
) -> AverageTrend:
    """Find the length, and the block of it, that is closest to all the other blocks.

    A block costs the mean squared difference per sample between it and the other whole
    blocks. The best cost of each length is estimated on a :class:`SubsequencePool`, and
    the lowest are then computed exactly. Of equal costs, the shortest length wins.

    Parameters
    ----------
    x : array-like of shape (n_timepoints,)
        The series. NaN and infinity are gaps, which exact costs leave out; the block
        is chosen among those with the fewest.
    min_period, max_period : int
        The range of lengths, ends included. The series must hold two of the longest.
    n_components : int, default=16
        Size of the sketches.
    n_candidates : int, default=64
        Length of the shortlist. If it holds every length, nothing is sketched.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketches.

    Returns
    -------
    result : AverageTrend
        The best `period`, the `start` of its block, and the `costs` of all `periods`.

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
    >>> trend = average_trend(x, 10, 200, random_state=0)
    >>> trend.period, trend.start
    (120, 240)
    """
    settings = min_period, max_period, n_components, n_candidates, random_state
    return AverageTrend(*_rank(x, _from_best, _estimate_from_best, *settings))


def _rank(
    x: Any,
    exact: Callable[[np.ndarray], tuple[float, int]],
    estimate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    min_period: int,
    max_period: int,
    n_components: int,
    n_candidates: int,
    random_state: Seed,
) -> tuple[Any, ...]:
    """Return the fields of an `AverageTrend`."""
    check_integer(min_period, "min_period")
    check_integer(max_period, "max_period", min_period)
    check_integer(n_components, "n_components")
    check_integer(n_candidates, "n_candidates")
    key = make_key(random_state, "trends")
    x = check_series(x, 2 * int(max_period), f"max_period={max_period}")
    unit = level_and_unit(x)[1]
    periods = np.arange(int(min_period), int(max_period) + 1)
    costs, starts = np.zeros(len(periods)), np.zeros(len(periods), np.intp)
    is_exact = np.zeros(len(periods), bool)

    def best_with(chosen: np.ndarray) -> int:
        for i in chosen[~is_exact[chosen]]:
            blocks = x[: len(x) - len(x) % periods[i]].reshape(-1, periods[i])
            (costs[i], starts[i]), is_exact[i] = exact(blocks), True
        known = is_exact & np.isfinite(costs)
        if not known.any():
            raise ValueError(
                "No length has a finite cost: the blocks to compare are all gaps, or "
                "hold spikes whose squares overflow. Trim a leading gap, or replace "
                "such spikes with NaN."
            )
        return int(np.argmax(known & (costs <= costs[known].min() + _TIE)))

    with np.errstate(all="ignore"):
        # A power of two rounds nothing, and keeps the squares in range.
        x = np.where(np.isfinite(x), x.astype(np.float64) / unit, np.nan)
        if len(periods) > n_candidates:
            costs = _estimate_costs(x, periods, estimate, n_components, key)
        best = best_with(np.argsort(costs, kind="stable")[:n_candidates])
        # The multiples of a period can crowd it out of the shortlist.
        best = best_with(np.flatnonzero(periods[best] % periods == 0))
        costs = costs * unit * unit
    period, start = int(periods[best]), int(starts[best])
    return period, start, float(costs[best]), periods, costs, is_exact


def _estimate_costs(
    x: np.ndarray,
    periods: np.ndarray,
    estimate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    n_components: int,
    key: int,
) -> np.ndarray:
    """Sketch every block less the first of its length, for many lengths at a time."""
    pool = SubsequencePool(
        n_components, min_window=periods[0], max_window=periods[-1], random_state=key
    )
    try:
        pool.fit(fill_gaps(x, ~np.isnan(x)))
    except TooLargeError as error:
        raise TooLargeError(
            f"The sketches of {len(x)} samples do not fit in memory. Lower "
            f"n_components, or set n_candidates={len(periods)} to do without them."
        ) from error
    counts = len(x) // periods
    batches = np.cumsum(counts) // max(1, CHUNK_BYTES // (32 * n_components))
    totals = []
    for sizes in np.split(periods, np.flatnonzero(np.diff(batches)) + 1):
        n_blocks = len(x) // sizes
        firsts, lengths = np.cumsum(n_blocks) - n_blocks, np.repeat(sizes, n_blocks)
        starts = (np.arange(len(lengths)) - np.repeat(firsts, n_blocks)) * lengths
        sketches = pool._combine(lengths, starts, np.zeros_like(starts))
        totals.append(estimate(sketches, firsts))
    return np.concatenate(totals) / ((counts - 1) * periods)


def _estimate_from_first(sketches: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(np.einsum("ij,ij->i", sketches, sketches), firsts)


def _estimate_from_best(sketches: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    # Over m blocks, sum_j |a - b_j|^2 = m |a - mean|^2 + sum_j |b_j - mean|^2.
    counts = np.diff(firsts, append=len(sketches))
    means = np.add.reduceat(sketches, firsts) / counts[:, None]
    centred = sketches - np.repeat(means, counts, axis=0)
    squares = np.einsum("ij,ij->i", centred, centred)
    nearest = np.minimum.reduceat(squares, firsts)
    return counts * nearest + np.add.reduceat(squares, firsts)


def _from_first(blocks: np.ndarray) -> tuple[float, int]:
    squares = (blocks[1:] - blocks[0]) ** 2
    return np.nansum(squares) / np.count_nonzero(~np.isnan(squares)), 0


def _from_best(blocks: np.ndarray) -> tuple[float, int]:
    """Apply the identity of `_estimate_from_best` to each column's known samples."""
    known = ~np.isnan(blocks)
    counts = known.sum(axis=0)
    centred = blocks - blocks[known.argmax(axis=0), np.arange(blocks.shape[1])]
    squares = (centred - np.nansum(centred, axis=0) / counts) ** 2
    totals = np.nansum(counts * squares + np.nansum(squares, axis=0), axis=1)
    costs, n_known = totals / (known @ (counts - 1)), known.sum(axis=1)
    best = int(np.argmin(np.where(n_known == n_known.max(), costs, np.inf)))
    return costs[best], best * blocks.shape[1]
