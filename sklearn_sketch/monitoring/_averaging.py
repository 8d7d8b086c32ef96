"""The weights of the averaged chart, and an approximate law for its T².

A row's leverage is its T² within a history that includes it, scaled to lie in [0, 1].
For Gaussian rows the history's left singular vectors are uniformly distributed,
whatever its spreads. A history row's leverage is therefore ``sum(shares * u**2)`` with
u uniform on a sphere, whose moments are known. A Beta law with the same three moments
stands in for it, and a new row's T² is taken to be a multiple of that law's odds.
"""

import numpy as np
from scipy import optimize

from .._core.chunks import row_chunks
from .._core.random import normal, subkey
from ._history import History
from ._laws import Law, mean_t2

SPARE_RANK = 5
"""With fewer spare degrees of freedom, the residual's weight is too heavy-tailed."""

# The number of random directions drawn, over all projections together. A weight's
# relative error is near sqrt(2 / this).
_DRAWN_COMPONENTS = 2**13

# A history whose spreads look more equal than they are gets too tight a limit, so the
# variance grows by about 1 + this / (dof - SPARE_RANK). Set by simulation at 8 to 40
# rows; without it, false alarms reached three times alpha at 10 rows.
_SHORT_HISTORY_WIDENING = 3


def average_weights(history: History, n_components: int) -> np.ndarray:
    """Estimate the mean T² of a unit step along each axis, and then off all of them.

    The draws ignore the user's seed, since the mean that they estimate is not random.
    """
    spreads, k = history.spreads, n_components
    rank, n_features = history.axes.shape
    n_draws = -(-_DRAWN_COMPONENTS // k)
    shares, residual = np.zeros(rank), 0.0
    for part in row_chunks(n_draws, 8 * rank * k):
        draws = normal(subkey(0, "averaged"), np.arange(n_draws)[part], rank * k)
        q, r = np.linalg.qr(draws.reshape(-1, rank, k) * spreads[:, None])
        shares += np.einsum("nij,nij->i", q, q)
        if rank < n_features:
            residual += np.square(np.linalg.inv(r)).sum()
    return np.append(shares / spreads**2, residual) / n_draws


def ridge_weights(history: History, n_components: int) -> np.ndarray:
    """Approximate `average_weights` without drawing; exact where every axis is kept.

    Averaging over projections acts much like adding a ridge to the covariance, of the
    size that leaves `n_components` degrees of freedom.
    """
    variances = history.spreads**2
    rank, n_features = history.axes.shape
    if n_components >= rank:
        # A step off the axes counts as much as one along the narrowest of them.
        return np.append(1 / variances, 1 / variances[-1] if rank < n_features else 0)

    def excess_freedom(log_ridge: float) -> float:
        return np.sum(variances / (variances + np.exp(log_ridge))) - n_components

    bracket = np.log([variances[-1] / (2 * rank), variances[0] * 2 * rank])
    ridge = np.exp(optimize.brentq(excess_freedom, *bracket))
    return np.append(1 / (variances + ridge), 1 / ridge if rank < n_features else 0)


def history_limit(history: History, weights: np.ndarray, alpha: float) -> float:
    """Return the limit for the rows of a Gaussian history themselves."""
    law = _match_moments(*_gaussian_moments(_kept_shares(history, weights)))
    return history.size.largest_t2 * law.leverage_limit(alpha)


def new_row_law(
    history: History, weights: np.ndarray, n_components: int, history_t2: np.ndarray
) -> Law:
    """Return the law of a new row's T².

    It assumes Gaussian rows, unless the history's own scores scatter too much for that.
    """
    size, dof = history.size, history.size.dof
    mean, variance, third, lowest = _gaussian_moments(_kept_shares(history, weights))
    a, b, _, span = _match_moments(mean, variance, third, lowest)
    # Over a spread estimated from the history, a new value follows Student's law: its
    # square has a larger mean and a larger variance.
    standardized = _is_standardized(history)
    inflation = dof / (dof - 2) if standardized else 1
    allowance = _SHORT_HISTORY_WIDENING * (2 if standardized else 1)
    # At a + b = dof / 2 every projection sees the same axes, and the law is exact.
    inexact = max(0, 1 - dof / 2 / (a + b))
    widening = 1 - inexact * allowance / (dof - SPARE_RANK + allowance)
    # A new row is judged against one more row than a history row is, which adds 1/2.
    a, b = a * widening, b * widening + 0.5
    mean_odds = (a + b - 1) / (b - 1) / span - 1
    scale = inflation * mean_t2(n_components, size) / mean_odds
    gaussian = Law(a, b, scale, span)

    deviations = history_t2 / size.largest_t2 - mean
    observed = np.mean(deviations**2)
    if observed <= variance * (1 + 3 * (2 / dof) ** 0.5):  # three standard errors
        return gaussian
    a, b, _, span = _match_moments(mean, observed, np.mean(deviations**3), lowest)
    # One wild row can give a large variance and yet a tight limit, so keep the law with
    # the wider limit. They are compared at a fixed level, so that p-values do not
    # depend on alpha.
    return max(gaussian, Law(a, b + 0.5, scale, span), key=lambda law: law.limit(0.01))


def _gaussian_moments(shares: np.ndarray) -> tuple[float, float, float, float]:
    """Return the mean, two central moments and the least value of a leverage."""
    dof, deviations = len(shares), shares - shares.mean()
    variance = 2 * np.mean(deviations**2) / (dof + 2)
    third = 8 * np.mean(deviations**3) / ((dof + 2) * (dof + 4))
    return shares.mean(), variance, third, shares.min()


def _is_standardized(history: History) -> bool:
    """Tell whether all varying features have equal variance, as after a scaler."""
    variances = history.variances
    varying = variances[variances > 1e-12 * variances.max()]
    return len(varying) > 1 and varying.min() > (1 - 1e-3) * varying.max()


def _kept_shares(history: History, weights: np.ndarray) -> np.ndarray:
    """Return how much of each degree of freedom a projection keeps, from 0 to 1."""
    shares = weights[:-1] * history.spreads**2
    return np.pad(shares, (0, history.size.dof - len(shares)))


def _match_moments(mean: float, variance: float, third: float, lowest: float) -> Law:
    """Fit a Beta law on [low, 1]; the third moment sets low, but not below `lowest`."""
    variance = max(variance, (1e-6 * mean) ** 2)  # Equal leverages have no Beta law.
    above, below = 1 - mean, max(mean - lowest, variance**0.5)
    skew = third / variance
    if skew * above + 2 * variance > 0:
        below = min(
            below, variance * (2 * above - skew) / (skew * above + 2 * variance)
        )
    total = max(above * below / variance - 1, 1e-6)
    span = above + below
    return Law(total * below / span, total * above / span, 1.0, span)
