"""The sparse sign map, whose matrix is a hash function."""

import numpy as np
from scipy import sparse

from ... import _kernels
from ..._core.chunks import CHUNK_BYTES, row_chunks
from ..._core.sparse import sparse_rows
from ..._core.threads import run_chunks
from ..._core.types import Rows, Sparse, float_dtype
from ..._input.finite import require_finite_result
from ..._kernels.numpy_backend.projection import hashed_matrix, used_features
from .base import Operator
from .row_source import run_kernel, sparse_chunks

# Up to this size a BLAS product is faster: see "routes" in benchmarks/projection.py.
_BLAS_COMPONENTS = 16


class SparseSign(Operator):
    """Each feature goes to one component in each of `n_bands` bands, with a sign."""

    def __init__(
        self,
        key: int,
        n_components: int,
        n_features: int,
        n_bands: int,
        dense_output: bool,
    ) -> None:
        super().__init__(n_components, n_features)
        self.key, self.n_bands, self.dense_output = key, n_bands, dense_output

    def project_to_sparse(
        self, X: Sparse, n_jobs: int | None, in_float64: bool
    ) -> list[Sparse]:
        dtype, results = np.dtype(float) if in_float64 else float_dtype(X), {}

        def work(rows: slice) -> None:
            chunk = sparse_rows(X, rows, dtype)
            shape = (rows.stop - rows.start, self.n_components)
            if len(chunk.values) * self.n_bands >= shape[0] * shape[1]:
                # As many terms as outputs: summing them densely takes less.
                sums = np.empty(shape, dtype)
                _kernels.active().hashed_signs(chunk, sums, self.key, self.n_bands)
                result = sparse.csr_array(sums)
            else:
                features, used = used_features(chunk)
                result = used @ self._matrix(features, dtype)
            results[rows.start] = result = result.astype(float_dtype(X), copy=False)
            require_finite_result(result.data, X, rows)
            result.sort_indices()

        chunks = sparse_chunks(
            X, entry_cost=8 * self.n_bands, row_cost=8, budget=CHUNK_BYTES
        )
        run_chunks(work, chunks, n_jobs)
        return [results[rows.start] for rows in chunks]

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        if self.try_matrix(X, out, _BLAS_COMPONENTS):
            return
        # Nanoseconds for one addition; reading and hashing a value cost about two.
        addition = 0.4 if sparse.issparse(X) else 0.05
        cost = (2 + self.n_bands) * addition
        run_kernel("hashed_signs", (self.key, self.n_bands), X, out, n_jobs, cost=cost)

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        out = np.empty((len(Y), self.n_features))
        for part in row_chunks(self.n_features, 8 * self.n_bands):
            matrix = self._matrix(np.arange(part.start, part.stop), Y.dtype)
            out[:, part] = Y @ matrix.T
        return out

    def _matrix(self, features: np.ndarray, dtype: np.dtype) -> sparse.csr_array:
        matrix = hashed_matrix(
            features, self.key, self.n_components, self.n_bands, dtype
        )
        matrix.data *= self.n_bands**-0.5
        return matrix
