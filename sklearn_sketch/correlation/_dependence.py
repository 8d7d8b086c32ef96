"""How far rows depart from the independent Gaussian ones that Wilks's test assumes."""

import numpy as np

from .._core.autoregression import successive_correlations
from ._blas import column_dots, product
from ._cross_products import varies
from ._solvers import Whitened

# Among m independent sensors, the largest squared autocorrelation, in standard errors,
# is about 2 log(m). One that exceeds this by the margin counts as real. That happens by
# chance in fewer than 1 in 1000 streams.
_CLEAR_MARGIN = 12

# The shift of the test's statistic, in standard deviations, that is worth a warning.
# It takes a level of 5% to about 7%.
_HARMFUL_SHIFT = 0.1

# The share by which heavy tails may raise the variance of the statistic. For rare
# events, that is where chance gives two columns 25 coincidences.
_HARMFUL_VARIANCE = 0.02

# A crash of a few rows, and the rows after it whose lags reach back into it.
_MOST_PEAKS = 12


def harmful_autocorrelations(
    rows: np.ndarray, n_x_features: int, varying: np.ndarray
) -> tuple[float, float] | None:
    """Return each stream's largest autocorrelation, if together they mislead the test.

    Otherwise return None: the test holds if either stream has independent rows. `rows`
    are consecutive, with X and y side by side, and only the `varying` columns count.
    """
    found = successive_correlations(rows)
    streams = []
    for side in slice(0, n_x_features), slice(n_x_features, None):
        values = found[side][varying[side]]
        if not len(values):
            return None
        by_chance = 2 * np.log(len(values))
        is_clear = len(rows) * values**2 > by_chance + _CLEAR_MARGIN
        streams.append(np.where(is_clear, values, 0))
    of_x, of_y = streams
    # The statistic is a chi-squared with p q degrees of freedom, one for each pair of
    # sensors. A pair with autocorrelations a and b adds about 2 a b to its mean.
    shift = 2 * of_x.sum() * of_y.sum() / np.sqrt(2 * len(of_x) * len(of_y))
    if shift < _HARMFUL_SHIFT:
        return None
    return of_x[abs(of_x).argmax()], of_y[abs(of_y).argmax()]


def has_harmful_tails(
    rows: np.ndarray, n_x_features: int, n_rows: int, varying: np.ndarray | None = None
) -> bool:
    """Tell from some `rows` whether heavy tails mislead a test of `n_rows`.

    The test holds if either stream is Gaussian. Otherwise, a pair of columns with
    excess kurtoses a and b adds a b / n to the variance of its chi-squared, which is 2
    (Mardia, 1971). Only the `varying` columns count.
    """
    added = 1 / (2 * n_rows)
    sides = [slice(0, n_x_features), slice(n_x_features, None)]
    for side in sorted(sides, key=lambda side: rows[:, side].size):
        values = rows[:, side] - rows[0, side]
        values -= values.mean(axis=0)
        squares = column_dots(values, values)
        counts = varies(squares) & (True if varying is None else varying[side])
        values /= np.sqrt(np.where(counts, squares, np.inf))
        values *= values
        excess = len(rows) * column_dots(values, values) - 3
        is_clear = excess > 3 * np.sqrt(24 / len(rows))  # three standard errors
        if not is_clear.any():
            return False
        added *= excess[is_clear].sum() / counts.sum()
    return bool(added > _HARMFUL_VARIANCE)


def chance_inflation(problem: Whitened, residuals: np.ndarray, lags: int) -> float:
    """Estimate by what factor dependence among residuals raises chance correlations.

    Residuals are not quite independent. One sensor's may predict another's, and those
    of slowly sampled sensors are all large at the same instants. Let a[t] and b[t] be
    the centred `residuals` of X and y, whitened. The sum of the squared correlations
    is proportional to the sum, over all instants s and t, of

        h(s, t) = (a[s] . a[t]) (b[s] . b[t]).

    Distant instants add to it only if the streams are coupled. So the part that is
    due to chance is the sum over nearby instants, less what as many distant ones add,
    as in a Newey-West variance. The result is that part divided by its value for
    independent rows, and at least 1.
    """
    n_rows, n_x_features = len(residuals), len(problem.x.squares)
    if n_rows < 4 or not problem.cross.size:
        return 1.0
    a = _without_peaks(problem.x.whiten(residuals[:, :n_x_features].T))
    b = _without_peaks(problem.y.whiten(residuals[:, n_x_features:].T))
    max_gap = min(2 * lags, n_rows // 16)
    nearby, n_nearby = 0.0, 0
    for gap in range(max_gap + 1):
        of_a, of_b = (column_dots(w[:, gap:], w[:, : n_rows - gap]) for w in (a, b))
        n_orders = 2 if gap else 1  # Both (s, t) and (t, s) count.
        nearby += n_orders * np.sum(of_a * of_b)
        n_nearby += n_orders * (n_rows - gap)
    distant = (np.sum(product(a, b.T) ** 2) - nearby) / (n_rows**2 - n_nearby)
    if_independent = np.sum(a * a) * np.sum(b * b) / n_rows
    if not if_independent:
        return 1.0
    return max(1.0, float((nearby - n_nearby * distant) / if_independent))


def _without_peaks(instants: np.ndarray) -> np.ndarray:
    """Shorten the few longest columns to the length of the next.

    A crash that hits both streams is evidence of coupling. At its full size it would
    look as if the whole record were worth only those few rows.
    """
    lengths = np.sqrt(column_dots(instants, instants))
    cap = np.sort(lengths)[-1 - min(_MOST_PEAKS, len(lengths) // 16)]
    shrink = np.divide(cap, lengths, out=np.ones_like(lengths), where=lengths > cap)
    return instants * shrink
