"""What the two stand-ins for scikit-learn's random projections share."""

from typing import Any, Literal

import numpy as np

from .._core import bounds
from .._core.base import require_fitted
from .._core.parameters import check_flag
from .._input import Input
from ._random_sketch import RandomSketch


class StandInSketch(RandomSketch):
    """A random map that can take scikit-learn's size, and keep its pseudo-inverse."""

    bound: Literal["auto"] | bounds.Bound
    compute_inverse_components: bool

    @property
    def inverse_components_(self) -> np.ndarray:
        """The pseudo-inverse of `components_`, with `compute_inverse_components`."""
        require_fitted(self, "_operator")
        if not self.compute_inverse_components:
            raise AttributeError(
                "inverse_components_ exists only with compute_inverse_components=True. "
                "inverse_transform works without it."
            )
        return self._operator.inverse(np.dtype(self._dtype))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        bounds.check_sizing_bound(self.bound, self.eps)
        check_flag(self.compute_inverse_components, "compute_inverse_components")

    def _sizing_bound(self) -> bounds.Bound:
        return self._own_bound() if self.bound == "auto" else self.bound

    def _fit(self, data: Input) -> None:
        super()._fit(data)
        self._prepare_inverse()

    def _prepare_inverse(self) -> None:
        if self.compute_inverse_components and "_operator" in vars(self):
            self._operator.inverse(np.dtype(self._dtype))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._prepare_inverse()

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        state["bound"] = "auto"

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        state["compute_inverse_components"] = False
