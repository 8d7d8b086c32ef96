"""The map of a sketch that passes its data through."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.validation import float_dtype, require_finite
from .base import Operator


class Identity(Operator):
    """Copy the rows; sparse ones stay sparse unless `dense_output`."""

    gram_scale = 1.0

    def __init__(self, n_features: int, dense_output: bool) -> None:
        super().__init__(n_features, n_features)
        self.dense_output = dense_output

    def project(self, X: Any, n_jobs: int | None = None) -> Any:
        if self.dense_output or not sparse.issparse(X):
            return super().project(X, n_jobs)
        require_finite(X)
        return X.astype(float_dtype(X))

    def fill(self, X: Any, out: np.ndarray, n_jobs: int | None) -> None:
        require_finite(X)
        if sparse.issparse(X):
            out[:] = 0
            X.astype(out.dtype).toarray(out=out)
        else:
            out[:] = X

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        return Y
