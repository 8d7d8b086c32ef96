"""A transformer whose map is rebuilt from its fitted attributes, never stored."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core import dask
from .._core.base import SketchEstimator, unchanged_on_error
from .._core.validation import require_finite


class OperatorSketch(
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    SketchEstimator,
    ABC,
):
    """A transformer that applies `_operator`.

    The operator is never pickled: `_make_operator` builds it again from the fitted
    attributes, so those must determine it, whatever `set_params` has changed since.
    """

    n_components_: int
    n_features_in_: int

    @abstractmethod
    def _make_operator(self) -> Any:
        """Build the operator from the fitted attributes."""

    @abstractmethod
    def _check_and_fit(self, X: Any) -> Any:
        """Set the fitted attributes; return X checked in all but its values."""

    def _fit_and_scan(self, X: Any) -> None:
        """Fit, and look for NaN in data that are in memory anyway."""
        with unchanged_on_error(self):
            checked = self._check_and_fit(X)
            if not (dask.is_dask(checked) or isinstance(X, np.memmap)):
                require_finite(checked)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_operator", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "n_components_" in state:
            self._operator = self._make_operator()
