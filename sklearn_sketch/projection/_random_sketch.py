"""What the four random projections share: their size, promise and verification."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.exceptions import DataDimensionalityWarning

from .._core import bounds, dask, pairs
from .._core.memory import format_bytes, require_memory
from .._core.parameters import check_flag, check_integer, check_n_jobs, check_real
from .._core.random import Seed, make_key, subkey
from .._core.warn import warn_caller
from ..exceptions import GuaranteeWarning, TooLargeError
from ._linear_sketch import LinearSketch
from ._operators.base import Operator
from ._operators.identity import Identity

MAX_DRAWS = 20
# The kernels number a component and its sign in 32 bits.
_MAX_COMPONENTS = 2**31 - 2


class RandomSketch(LinearSketch):
    """A random linear map that keeps squared distances within 1 +- eps."""

    _salt: str
    """Part of the operator: it must stay as it is if the class is ever renamed."""

    def __init__(
        self,
        n_components: int | str,
        *,
        eps: float,
        delta: float,
        n_samples: int | None,
        verify: bool,
        random_state: Seed,
        n_jobs: int | None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.delta = delta
        self.n_samples = n_samples
        self.verify = verify
        self.random_state = random_state
        self.n_jobs = n_jobs

    @abstractmethod
    def _bound(self) -> tuple[str, int]:
        """Return the bound that sizes this map, and the width at which it applies."""

    @abstractmethod
    def _resolve(self) -> None:
        """Record, as fitted attributes, the parameters that shape the operator."""

    @abstractmethod
    def _draw(self, key: int) -> Operator:
        """Build the operator from a key and the fitted attributes."""

    def _allowed_risk(self, n_samples: int) -> float:
        """Return the chance of failure at which to apply the bound."""
        return float(self.delta)

    def _caveat(self, X: Any, n_samples: int) -> tuple[float, str]:
        """Return a distortion that the bound overlooks, with its cause and cure."""
        return 0.0, ""

    def _check_parameters(self) -> None:
        check_integer(self.n_components, "n_components", also=["auto"])
        check_real(self.eps, "eps", 0, 1)
        check_real(self.delta, "delta", 0, 1)
        check_integer(self.n_samples, "n_samples", also=[None])
        check_flag(self.verify, "verify")
        check_n_jobs(self.n_jobs)

    def _n_jobs(self) -> int | None:
        return self.n_jobs

    def _make_operator(self) -> Operator:
        if self._key is None:
            return Identity(self.n_features_in_, not self._keeps_sparse())
        return self._draw(self._key)

    def _fit(self, X: Any) -> None:
        key = make_key(self.random_state, self._salt)
        n_samples = self._count_samples(X)
        reduces = self._choose_size(n_samples)
        self._key: int | None = key if reduces else None
        self._resolve()
        self._operator = self._make_operator()
        self.eps_ = self._promise(X, n_samples) if reduces else 0.0
        self.__dict__.pop("distortion_", None)
        if self.verify:
            self.distortion_ = self._draw_until_verified(X, key) if reduces else 0.0

    def _count_samples(self, X: Any) -> int:
        """Return the number of points to cover, or 0 if only computing X could tell."""
        if self.n_samples is not None:
            count = int(self.n_samples)
        elif not dask.is_dask(X):
            count = X.shape[0]
        elif math.isnan(X.shape[0]) and self.n_components != "auto":
            return 0
        else:
            count = dask.count_rows(X)
        # One row has no pairs, but will be compared with something.
        return max(2, count)

    def _choose_size(self, n_samples: int) -> bool:
        """Set `n_components_`; return False if the data are to pass through."""
        d, name = self.n_features_in_, type(self).__name__
        if self.n_components == "auto":
            bound, width = self._bound()
            eps = max(float(self.eps), bounds.LEAST_EPS)
            k = bounds.min_dim(
                bound, n_samples, eps, self._allowed_risk(n_samples), width
            )
            if k >= d:
                warn_caller(
                    f"{name} needs {k} components to keep {n_samples} points within "
                    f"eps={self.eps}, but X has only {d} features, so the data pass "
                    "through unchanged. To reduce them, raise eps or set n_components "
                    "to an integer.",
                    DataDimensionalityWarning,
                )
                self.n_components_ = d
                return False
        else:
            k = int(self.n_components)
        advice = "Lower n_components, or raise eps if it is 'auto'."
        if k > _MAX_COMPONENTS:
            raise TooLargeError(
                f"With {k} components, each row's sketch would take "
                f"{format_bytes(8 * k)}; the limit is {_MAX_COMPONENTS}. {advice}"
            )
        require_memory(128 * k, f"Projecting to {k} components", advice)
        if k > d:
            warn_caller(
                f"n_components={k} is more than the {d} features of X, so {name} "
                "widens the data. Lower n_components to reduce them.",
                DataDimensionalityWarning,
            )
        self.n_components_ = k
        return True

    def _promise(self, X: Any, n_samples: int) -> float:
        if not n_samples:
            return math.nan
        bound, width = self._bound()
        eps = bounds.min_eps(
            bound, n_samples, self.n_components_, self._allowed_risk(n_samples), width
        )
        overlooked, reason = self._caveat(X, n_samples)
        if self.n_components == "auto" and overlooked > self.eps:
            warn_caller(
                f"{type(self).__name__} cannot promise eps={self.eps}: {reason}",
                GuaranteeWarning,
            )
        return max(eps, overlooked)

    def _draw_until_verified(self, X: Any, key: int) -> float:
        if dask.is_dask(X):
            raise ValueError(
                "verify=True compares all pairs of rows, so it needs them in memory. "
                "Fit on X.compute(), or on a sample with n_samples set to the total."
            )
        best = math.inf
        for attempt in range(MAX_DRAWS):
            self._key = subkey(key, "draw", attempt) if attempt else key
            self._operator = self._make_operator()
            reached = _largest_distortion(
                X, self._operator.project(X, self.n_jobs), best
            )
            if reached <= self.eps:
                return reached
            best = min(best, reached)
        raise ValueError(
            f"verify=True: none of {MAX_DRAWS} draws with {self.n_components_} "
            f"components kept every pair within eps={self.eps}; the best reached "
            f"{best:.3g}. Raise n_components or eps. If rows differ by little more "
            "than their rounding error, centre them or use float64."
        )


def _largest_distortion(X: Any, X_sketch: Any, give_up: float) -> float:
    """Measure all pairs of distinct rows, or stop on passing `give_up`."""
    worst = 0.0
    for a, b in pairs.all_pairs(np.arange(X.shape[0])):
        true = pairs.squared_distances(X, a, b)
        ratios = pairs.squared_distances(X_sketch, a, b)[true > 0] / true[true > 0]
        worst = max(worst, float(abs(ratios - 1).max(initial=0)))
        if worst > give_up:
            break
    return worst
