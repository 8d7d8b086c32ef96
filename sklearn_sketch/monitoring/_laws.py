"""The laws of T² for Gaussian rows.

All follow from a row's leverage B, between 0 and 1, in a history that includes it. A
history row has a T² proportional to B, and a new row one proportional to B / (1 - B).
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import betainc, betaincinv

Numbers: TypeAlias = Any
"""A number, or an array of them: these formulas broadcast."""


class HistorySize(NamedTuple):
    """The length of a history, and whether its mean was known."""

    n_samples: int
    assume_centered: bool

    @property
    def dof(self) -> int:
        """Degrees of freedom of the covariance, and its divisor."""
        return self.n_samples - (not self.assume_centered)

    @property
    def error_variance(self) -> float:
        """Variance of a new row about the fitted mean, over that about the true one."""
        return 1.0 if self.assume_centered else 1 + 1 / self.n_samples

    @property
    def largest_t2(self) -> float:
        """T² of a history row whose leverage is 1."""
        return self.dof**2 / self.n_samples


class Law(NamedTuple):
    """T² = scale * B / (1 - B), where 1 - B is `span` times a Beta(b, a) variable."""

    a: Numbers
    b: Numbers
    scale: float
    span: float = 1.0

    def tail(self, t2: Numbers) -> Numbers:
        """Return the chance of exceeding `t2`."""
        return betainc(self.b, self.a, np.minimum(1, self._as_beta(t2)))

    def head(self, t2: Numbers) -> Numbers:
        """Return the chance of staying below `t2`, accurate where it is tiny."""
        return betainc(self.a, self.b, np.maximum(0, 1 - self._as_beta(t2)))

    def limit(self, alpha: float) -> Numbers:
        """Return the T² that is exceeded with chance `alpha`."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.scale * (1 / self._least_remainder(alpha) - 1)

    def leverage_limit(self, alpha: float) -> float:
        """Return the B that is exceeded with chance `alpha`."""
        return float(1 - self._least_remainder(alpha))

    def _as_beta(self, t2: Numbers) -> Numbers:
        """Return the value of the Beta variable that gives this T²."""
        return self.scale / (self.scale + t2) / self.span

    def _least_remainder(self, alpha: float) -> Numbers:
        """Return the value that 1 - B falls below with chance `alpha`."""
        return self.span * betaincinv(self.b, self.a, alpha)


def new_row_law(n_components: Numbers, size: HistorySize) -> Law:
    """Return Hotelling's law, a multiple of F(k, dof - k + 1), for one or many k."""
    b = (size.dof - n_components + 1) / 2
    return Law(n_components / 2, b, size.dof * size.error_variance)


def mean_t2(n_components: float, size: HistorySize) -> float:
    """Return the mean of Hotelling's law, which averaging over projections keeps."""
    return size.error_variance * size.dof * n_components / (size.dof - n_components - 1)


def history_limit(n_components: int, size: HistorySize, alpha: float) -> float:
    """Return the limit for the rows of the history themselves."""
    if n_components == size.dof:
        return size.largest_t2  # Every row has leverage 1.
    law = Law(n_components / 2, (size.dof - n_components) / 2, 1.0)
    return size.largest_t2 * law.leverage_limit(alpha)


def shifted_limit(
    law: Law, shift_per_feature: float, size: HistorySize, alpha: float
) -> Numbers:
    """Return the T² of an unshifted row that is as rare as an alarm on a shifted one.

    A shift drawn from N(0, shift_per_feature * covariance) only scales the row's
    covariance, so the noncentral F averaged over such shifts is a scaled central F.
    """
    return law.limit(alpha) / (1 + shift_per_feature / size.error_variance)


def most_powerful(
    shift_per_feature: float, size: HistorySize, alpha: float, largest: int
) -> int:
    """Return the size up to `largest` with the most power.

    It stays below the degrees of freedom, where every history row has the same T².
    """
    sizes = np.arange(1, max(1, min(largest, size.dof - 1)) + 1)
    law = new_row_law(sizes, size)
    missed = law.head(shifted_limit(law, shift_per_feature, size, alpha))
    if missed.min() > 1e-250:
        return int(sizes[missed.argmin()])
    # The chance of a miss underflows, so take Chernoff's bound on its logarithm.
    odds = shifted_limit(law, shift_per_feature, size, alpha) / law.scale
    total = law.a + law.b
    exponent = law.a * np.log(odds * total / law.a) + law.b * np.log(total / law.b)
    exponent -= total * np.log1p(odds)
    return int(sizes[np.where(odds < law.a / law.b, exponent, 0).argmin()])
