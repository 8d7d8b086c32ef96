"""The map of a sketch that passes its data through."""

import numpy as np

from ..._core.chunks import BATCH_BYTES, row_chunks
from ..._core.sparse import is_sparse
from ..._core.types import Rows, float_dtype
from ..._input.finite import require_finite
from .base import Operator


class Identity(Operator):
    """Copy the rows; sparse ones stay sparse unless `dense_output`."""

    gram_scale = 1.0

    def __init__(self, n_features: int, dense_output: bool) -> None:
        super().__init__(n_features, n_features)
        self.dense_output = dense_output

    def project(
        self, X: Rows, n_jobs: int | None = None, *, in_float64: bool = False
    ) -> Rows:
        if self.dense_output or not is_sparse(X):
            return super().project(X, n_jobs)
        require_finite(X)
        return X.astype(float_dtype(X))

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        require_finite(X)
        if is_sparse(X):
            out[:] = 0
            X.astype(out.dtype).toarray(out=out)
        else:
            for rows in row_chunks(len(out), out[0].nbytes, budget=BATCH_BYTES):
                out[rows] = X[rows]

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        return Y
