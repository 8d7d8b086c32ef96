"""The weights of the averaged chart, and an approximate law for its T².

For Gaussian rows the history's left singular vectors are uniformly distributed,
whatever its spreads. A history row's leverage is therefore ``sum(shares * u**2)`` with
u uniform on a sphere, whose moments are known. A Beta law with the same three moments
stands in for it, and a new row's T² is taken to be a multiple of that law's odds.
"""

import numpy as np

from .._core.memory import CHUNK_BYTES, slices
from .._core.random import normal, subkey
from ._history import History
from ._laws import Law, Size

SPARE_RANK = 5
"""With fewer spare degrees of freedom, the residual's weight is too heavy-tailed."""

# Draws times components. A weight's relative error is near sqrt(2 / this).
_DRAWN_COMPONENTS = 2**13

# A history whose spreads look more equal than they are gets too tight a limit, so the
# variance grows by about 1 + this / (dof - SPARE_RANK). Set by simulation at 8 to 40
# rows; without it, false alarms reached three times alpha at 10 rows.
_DOUBT = 3


def average_weights(history: History, n_components: int) -> np.ndarray:
    """Estimate the mean T² of a unit step along each axis, and then off all of them.

    The draws ignore the user's seed: they estimate a quantity that has none.
    """
    spreads, k = history.spreads, n_components
    rank, n_features = history.axes.shape
    n_draws = -(-_DRAWN_COMPONENTS // k)
    shares, residual = np.zeros(rank), 0.0
    for part in slices(n_draws, CHUNK_BYTES / 8 / (rank * k)):
        draws = normal(subkey(0, "averaged"), np.arange(n_draws)[part], rank * k)
        q, r = np.linalg.qr(draws.reshape(-1, rank, k) * spreads[:, None])
        shares += np.einsum("nij,nij->i", q, q)
        if rank < n_features:
            residual += np.square(np.linalg.inv(r)).sum()
    return np.append(shares / spreads**2, residual) / n_draws


def history_limit(history: History, weights: np.ndarray, alpha: float) -> float:
    """Return the limit for the rows of a Gaussian history themselves."""
    law = _match_moments(*_gaussian_moments(_shares(history, weights)))
    return history.size.largest_t2 * law.leverage_limit(alpha)


def new_row_law(
    history: History, weights: np.ndarray, n_components: int, history_t2: np.ndarray
) -> Law:
    """Return the law of a new row's T².

    It assumes Gaussian rows, unless the history's own scores scatter too much for that.
    """
    size, dof = history.size, history.size.dof
    mean, variance, third, lowest = _gaussian_moments(_shares(history, weights))
    a, b, _, span = _match_moments(mean, variance, third, lowest)
    # Over a spread estimated from the history, a new value follows Student's law: its
    # square has a larger mean and a larger variance.
    standardized = _is_standardized(history)
    inflation, doubt = (dof / (dof - 2), 2 * _DOUBT) if standardized else (1, _DOUBT)
    # At a + b = dof / 2 every projection sees the same axes, and the law is exact.
    inexact = max(0, 1 - dof / 2 / (a + b))
    widening = 1 - inexact * doubt / (dof - SPARE_RANK + doubt)
    # The half is for the one row more by which a new row is judged.
    a, b = a * widening, b * widening + 0.5
    mean_odds = (a + b - 1) / (b - 1) / span - 1
    scale = inflation * _mean_t2(n_components, size) / mean_odds
    gaussian = Law(a, b, scale, span)

    deviations = history_t2 / size.largest_t2 - mean
    observed = np.mean(deviations**2)
    if observed <= variance * (1 + 3 * (2 / dof) ** 0.5):  # three standard errors
        return gaussian
    a, b, _, span = _match_moments(mean, observed, np.mean(deviations**3), lowest)
    # One wild row can give a large variance and yet a tight limit. The level is fixed
    # so that p-values do not depend on alpha.
    return max(gaussian, Law(a, b + 0.5, scale, span), key=lambda law: law.limit(0.01))


def _gaussian_moments(shares: np.ndarray) -> tuple[float, float, float, float]:
    """Return the mean, two central moments and the least value of a leverage."""
    dof, deviations = len(shares), shares - shares.mean()
    variance = 2 * np.mean(deviations**2) / (dof + 2)
    third = 8 * np.mean(deviations**3) / ((dof + 2) * (dof + 4))
    return shares.mean(), variance, third, shares.min()


def _is_standardized(history: History) -> bool:
    """Tell whether all features that vary have the same variance, as no sample does."""
    variances = np.einsum("ij,ij,i->j", history.axes, history.axes, history.spreads**2)
    varying = variances[variances > 1e-12 * variances.max()]
    return len(varying) > 1 and varying.min() > (1 - 1e-3) * varying.max()


def _mean_t2(n_components: int, size: Size) -> float:
    """Return the mean of Hotelling's law, which averaging over projections keeps."""
    return size.error_variance * size.dof * n_components / (size.dof - n_components - 1)


def _shares(history: History, weights: np.ndarray) -> np.ndarray:
    """Return how much of each degree of freedom a projection keeps, from 0 to 1."""
    shares = weights[:-1] * history.spreads**2
    return np.pad(shares, (0, history.size.dof - len(shares)))


def _match_moments(mean: float, variance: float, third: float, lowest: float) -> Law:
    """Fit a Beta law on [low, 1]; the third moment sets low, but not below `lowest`."""
    variance = max(variance, (1e-6 * mean) ** 2)  # Equal leverages have no Beta law.
    above, below = 1 - mean, max(mean - lowest, variance**0.5)
    lean = third / variance
    if lean * above + 2 * variance > 0:
        below = min(
            below, variance * (2 * above - lean) / (lean * above + 2 * variance)
        )
    total = max(above * below / variance - 1, 1e-6)
    span = above + below
    return Law(total * below / span, total * above / span, 1.0, span)
