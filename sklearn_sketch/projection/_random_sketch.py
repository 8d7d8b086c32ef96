"""What the four random projections share: their size, promise and verification."""

import math
from abc import abstractmethod
from functools import partial
from typing import Any, Literal

import numpy as np

from .._core import bounds, pairs, sizing
from .._core.memory import format_bytes, require_memory
from .._core.parameters import check_flag, check_integer, check_n_jobs, check_real
from .._core.random import Seed, make_key, subkey
from .._core.types import Rows
from .._input import Input, dask_arrays, read_input
from .._warn import warn_caller
from ..exceptions import GuaranteeWarning, TooLargeError
from ._base_projection import BaseProjection
from ._operators.base import Operator
from ._operators.identity import Identity
from ._rounding import is_far_from_origin, project_accurately

MAX_DRAWS = 20
# The kernels number a component and its sign in 32 bits.
_MAX_COMPONENTS = 2**31 - 2


class RandomSketch(BaseProjection):
    """A random linear map that keeps squared distances within 1 +- eps."""

    _salt: str
    """Mixed into the seed. A seed's map depends on it, so it must never change."""

    _dense_output = True
    """Whether sparse rows give an array; `fit` sets it where there is a choice."""

    def __init__(
        self,
        n_components: int | Literal["auto"],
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
    def _own_bound(self) -> bounds.Bound:
        """Name the bound that holds for this map. It gives `eps_`."""

    @abstractmethod
    def _record_map_options(self) -> None:
        """Copy the parameters that shape the map to fitted attributes."""

    @abstractmethod
    def _draw_operator(self, key: int) -> Operator:
        """Build the operator from a key and the fitted attributes."""

    def _sizing_bound(self) -> bounds.Bound:
        """Name the bound by which "auto" chooses the size."""
        return self._own_bound()

    def _padded_width(self) -> int:
        """Return the number of features that the map, and so its bound, works on."""
        return self.n_features_in_

    def _allowed_risk(self, n_samples: int) -> float:
        """Return the chance of failure at which to apply the bound."""
        return float(self.delta)

    def _extra_distortion(self, data: Input, n_samples: int) -> tuple[float, str]:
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
            return Identity(self.n_features_in_, self._dense_output)
        return self._draw_operator(self._key)

    def _fit(self, data: Input) -> None:
        key = make_key(self.random_state, self._salt)
        is_automatic = self.n_components == "auto"
        n_samples = dask_arrays.count_points(
            data.rows, self.n_samples, needed=is_automatic
        )
        size = self._choose_size(n_samples)
        self.n_components_ = size or self.n_features_in_
        self._key: int | None = key if size else None
        self._record_map_options()
        self._operator = self._make_operator()
        # Decided in fit, since later rows may come one by one, and a single row does
        # not show how far it is from the origin compared with its neighbours.
        self._sums_in_float64 = data.is_in_memory and is_far_from_origin(data.rows)
        self.eps_ = self._promised_eps(data, n_samples) if size else 0.0
        self.__dict__.pop("distortion_", None)
        if self.verify:
            self.distortion_ = self._draw_until_verified(data, key) if size else 0.0

    def _choose_size(self, n_samples: int) -> int | None:
        """Return the number of components, or None if the data are to pass through."""
        name = type(self).__name__
        size: int | None
        if self.n_components != "auto":
            size = int(self.n_components)
        else:
            size = sizing.automatic_size(
                name,
                self._sizing_bound(),
                n_points=n_samples,
                eps=self.eps,
                delta=self._allowed_risk(n_samples),
                width=self.n_features_in_,
                bound_width=self._padded_width(),
            )
        if size:
            advice = "Lower n_components, or raise eps if it is 'auto'."
            if size > _MAX_COMPONENTS:
                raise TooLargeError(
                    f"With {size} components, each row's sketch would take "
                    f"{format_bytes(8 * size)}; the limit is {_MAX_COMPONENTS}. "
                    f"{advice}"
                )
            require_memory(128 * size, f"Projecting to {size} components", advice)
            sizing.warn_if_widening(name, size, self.n_features_in_)
        return size

    def _promised_eps(self, data: Input, n_samples: int) -> float:
        if not n_samples:
            return math.nan
        risk, width = self._allowed_risk(n_samples), self._padded_width()
        eps = bounds.min_eps(
            self._own_bound(), n_samples, self.n_components_, risk, width
        )
        overlooked, reason = self._extra_distortion(data, n_samples)
        if self.n_components == "auto" and overlooked > self.eps:
            warn_caller(
                f"{type(self).__name__} cannot promise eps={self.eps}: {reason}",
                GuaranteeWarning,
            )
        return max(eps, overlooked)

    def _projector(self, n_jobs: int | None) -> partial:
        if self._key is None:
            return super()._projector(n_jobs)
        settings = self._sums_in_float64, self.eps, n_jobs
        return partial(project_accurately, self._operator, *settings)

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        if "n_components_" in state:
            state["_sums_in_float64"] = False

    def _draw_until_verified(self, data: Input, key: int) -> float:
        if data.is_lazy:
            raise ValueError(
                "verify=True compares all pairs of rows, so it needs them in memory. "
                "Fit on X.compute(), or on a sample with n_samples set to the total."
            )
        X = read_input(data.rows).rows
        best = math.inf
        for attempt in range(MAX_DRAWS):
            self._key = subkey(key, "draw", attempt) if attempt else key
            self._operator = self._make_operator()
            reached = _largest_distortion(X, self._projector(self.n_jobs)(X), best)
            if reached <= self.eps:
                return reached
            best = min(best, reached)
        raise ValueError(
            f"verify=True: none of {MAX_DRAWS} draws with {self.n_components_} "
            f"components kept every pair within eps={self.eps}; the best reached "
            f"{best:.3g}. Raise n_components or eps. If rows differ by little more "
            "than their rounding error, centre them or use float64."
        )


def _largest_distortion(X: Rows, X_sketch: Rows, give_up: float) -> float:
    """Measure all pairs of distinct rows, or stop on passing `give_up`."""
    worst = 0.0
    for a, b in pairs.all_pairs(np.arange(X.shape[0])):
        true = pairs.squared_distances(X, a, b)
        ratios = pairs.squared_distances(X_sketch, a, b)[true > 0] / true[true > 0]
        worst = max(worst, float(abs(ratios - 1).max(initial=0)))
        if worst > give_up:
            break
    return worst
