"""Maps with a dense matrix, kept whole or regenerated a block of features at a time."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ... import _kernels
from ..._core.chunked_rows import ChunkedRows
from ..._core.chunks import CHUNK_BYTES, row_chunks
from ..._core.memory import working_memory
from ..._core.threads import run_chunks
from ..._core.types import Rows
from .base import Operator
from .row_source import multiply, require_finite_rows

# Of a matrix that is not kept, this much is drawn at a time.
_BLOCK_BYTES = 2**23
_FLOAT64 = np.dtype(np.float64)


class DenseOperator(Operator):
    """Multiplies dense rows through BLAS. Matrices here have one row per feature."""

    def __init__(self, key: int, n_components: int, n_features: int) -> None:
        super().__init__(n_components, n_features)
        self.key = key
        self.budget = working_memory()

    @abstractmethod
    def generate(self, features: slice, out: np.ndarray) -> None:
        """Write the rows of the matrix for `features`."""

    def keeps(self, dtype: np.dtype) -> bool:
        """Tell whether the whole matrix may stay in memory."""
        return self.n_components * self.n_features * dtype.itemsize <= self.budget

    def matrix(self, dtype: np.dtype, n_jobs: int | None = None) -> np.ndarray:
        """Return the kept matrix."""

        def build() -> np.ndarray:
            matrix = self.block(slice(0, self.n_features), dtype, n_jobs)
            matrix.flags.writeable = False
            return matrix

        return self.cached(dtype, build)

    def block(self, features: slice, dtype: np.dtype, n_jobs: int | None) -> np.ndarray:
        """Build the rows of the matrix for `features`, on threads."""
        first = features.start
        out = np.empty((features.stop - first, self.n_components), dtype)
        run_chunks(
            lambda part: self.generate(
                slice(first + part.start, first + part.stop), out[part]
            ),
            row_chunks(len(out), 8 * self.n_components),
            n_jobs,
        )
        return out

    def blocks(
        self, dtype: np.dtype, n_jobs: int | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the matrix in blocks of features; one block if it is kept."""
        if self.keeps(dtype):
            yield slice(None), self.matrix(dtype, n_jobs)
            return
        feature_bytes = dtype.itemsize * self.n_components
        for features in row_chunks(self.n_features, feature_bytes, budget=_BLOCK_BYTES):
            yield features, self.block(features, dtype, n_jobs)

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        if isinstance(X, ChunkedRows) and not self.keeps(out.dtype):
            self.fill_by_batches(X, out, n_jobs)
            return
        matrix_bytes = self.n_components * self.n_features * out.itemsize
        exceeds_cache = matrix_bytes > CHUNK_BYTES
        fits_twice = 2 * matrix_bytes <= self.budget
        if len(out) == 1 and exceeds_cache and fits_twice and self.keeps(out.dtype):
            multiply(X, self._matrix_for_one_row(out.dtype, n_jobs), out)
        else:
            for features, matrix in self.blocks(out.dtype, n_jobs):
                multiply(X, matrix, out, features)
        require_finite_rows(out, X)

    def _matrix_for_one_row(self, dtype: np.dtype, n_jobs: int | None) -> np.ndarray:
        """Return a column-major copy of the matrix, built on the first such call.

        With a single row and a matrix beyond the cache, BLAS is up to twice as fast in
        this layout. Sparse rows and short batches are faster in the other.
        """

        def build() -> np.ndarray:
            by_feature = self._cache.get(dtype)
            if by_feature is None:
                by_feature = self.block(slice(0, self.n_features), dtype, n_jobs)
            by_component = np.empty((self.n_components, self.n_features), dtype)
            _kernels.active().copy_rows(by_feature.T, by_component)
            return by_component.T

        return self.cached(("one row", dtype), build)

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        out = np.empty((len(Y), self.n_features))
        for features, matrix in self.blocks(_FLOAT64):
            out[:, features] = Y @ matrix.T
        return out

    def toarray(self, dtype: np.dtype) -> np.ndarray:
        return self.block(slice(0, self.n_features), dtype, None).T
