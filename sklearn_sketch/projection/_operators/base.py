"""What every linear map offers to its estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ... import _kernels
from ..._core.chunked_rows import ChunkedRows
from ..._core.chunks import BATCH_BYTES, row_chunks
from ..._core.locks import lock_of
from ..._core.matrix_free import MatrixFree
from ..._core.memory import require_memory
from ..._core.pairs import row_entries
from ..._core.sparse import dense, is_sparse
from ..._core.types import Data, Rows, Shape, Sparse, float_dtype
from ..._input import read_input
from ..._input.finite import counting_from, require_finite, require_finite_result
from ..._input.readers import ColumnRows
from .row_source import lies_by_rows, multiply, require_finite_rows

Built = TypeVar("Built")

# BLAS beats a compiled kernel only with a matrix that stays in the second-level cache.
_CACHED_MATRIX_BYTES = 2**18
# The kernels read this many columns without transposing them, which BLAS cannot match.
_COLUMNS_FOR_KERNELS = range(16, 257)
# Without compiled kernels, their NumPy twins run, and BLAS beats those up to this many
# components. Building the matrix takes a transform for each, so it must also be small.
_TWIN_COMPONENTS, _TWIN_MATRIX_BYTES = 512, 2**25


class Operator(ABC):
    """A (n_components, n_features) matrix that need not exist as an array.

    Whatever it builds from its key is cached, and left behind by pickling, so it
    travels to a Dask worker as a few numbers.
    """

    gram_scale: float | None = None
    """c, where the matrix times its transpose is c times the identity."""

    dense_output = True
    """Whether sparse rows give an array, not a CSR matrix."""

    def __init__(self, n_components: int, n_features: int) -> None:
        self.n_components = n_components
        self.n_features = n_features
        self.input_shape: Shape = (n_features,)
        self._cache: dict[Hashable, Any] = {}

    @abstractmethod
    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        """Write the projections of X to `out`; refuse NaN and infinity."""

    @abstractmethod
    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        """Return ``Y @ matrix`` for a few float64 rows."""

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:  # noqa: B027
        """Build now what projecting such rows will need."""

    def project(
        self, X: Rows, n_jobs: int | None = None, *, in_float64: bool = False
    ) -> Rows:
        """Project checked rows; with `in_float64`, round only the finished sums."""
        if self.dense_output or not is_sparse(X):
            return self._project_to_array(X, n_jobs, in_float64)
        parts = self.project_to_sparse(X, n_jobs, in_float64)
        joined = sparse.vstack(parts, format="csr")
        # From its arrays, csr_matrix takes 32-bit indices where they will do; many of
        # scikit-learn's estimators accept no others.
        arrays = (joined.data, joined.indices, joined.indptr)
        result = sparse.csr_matrix(arrays, shape=joined.shape)
        return result if sparse.isspmatrix(X) else sparse.csr_array(result)

    def project_to_sparse(
        self, X: Sparse, n_jobs: int | None, in_float64: bool
    ) -> list[Sparse]:
        """Return the projections of consecutive parts of X, as CSR matrices."""
        parts = []
        for rows in row_chunks(X.shape[0], 8 * self.n_components, budget=BATCH_BYTES):
            with counting_from(rows.start):
                sketches = self._project_to_array(X[rows], n_jobs, in_float64)
            parts.append(sparse.csr_array(sketches))
        return parts

    def _project_to_array(
        self, X: Rows, n_jobs: int | None, in_float64: bool
    ) -> np.ndarray:
        shape, dtype = (X.shape[0], self.n_components), float_dtype(X)
        require_memory(
            shape[0] * shape[1] * dtype.itemsize,
            "The sketch of X",
            "Use fewer components, or stream the rows with transform_batches.",
        )
        out = np.empty(shape, dtype)
        if in_float64:
            row_bytes = 8 * (row_entries(X) + self.n_components)
            for part in row_chunks(len(out), row_bytes, budget=BATCH_BYTES):
                sums = np.empty(out[part].shape)
                with counting_from(part.start), np.errstate(over="ignore"):
                    self.fill(X[part], sums, n_jobs)
                    out[part] = sums
                require_finite_result(out[part], X, part)
        elif isinstance(X, ChunkedRows) and not isinstance(X, ColumnRows):
            self.fill_by_batches(X, out, n_jobs)
        else:
            self.fill(X, out, n_jobs)
        return out

    def fill_by_batches(
        self, X: ChunkedRows, out: np.ndarray, n_jobs: int | None
    ) -> None:
        """Call `fill` on arrays of the rows of X, a batch at a time."""
        for part in X.batches():
            with counting_from(part.start):
                self.fill(X[part], out[part], n_jobs)

    def explicit_matrix(self, dtype: np.dtype) -> np.ndarray:
        """Return the matrix, with one row for each feature; it is built once."""
        return self.cached(
            ("matrix", dtype), lambda: np.ascontiguousarray(self.toarray(dtype).T)
        )

    def fill_by_matrix(self, X: Rows, out: np.ndarray) -> None:
        """Multiply dense rows by the explicit matrix."""
        multiply(X, self.explicit_matrix(out.dtype), out)
        require_finite_rows(out, X)

    def try_matrix(self, X: Rows, out: np.ndarray, most_components: int) -> bool:
        """Call `fill_by_matrix` if it beats this operator's kernel; tell if it did.

        `most_components` is the size up to which BLAS beats the compiled kernel.
        """
        most_bytes, on_twins = _CACHED_MATRIX_BYTES, _kernels.current() == "numpy"
        if on_twins:
            most_components, most_bytes = _TWIN_COMPONENTS, _TWIN_MATRIX_BYTES
        elif self.n_features in _COLUMNS_FOR_KERNELS and not lies_by_rows(X):
            return False
        if (
            self.n_components > most_components
            or self.n_components * self.n_features * out.itemsize > most_bytes
            or sparse.issparse(X)
        ):
            return False
        _kernels.left_to_blas(X, out)
        self.fill_by_matrix(X, out)
        return True

    def components(self, dtype: np.dtype) -> np.ndarray | LinearOperator:
        """Return the matrix if it is kept, else a `LinearOperator`."""
        shape, build = (
            (self.n_components, self.n_features),
            partial(self.toarray, dtype),
        )
        return MatrixFree(shape, dtype, self._forward, self._backward, build)

    def _forward(self, columns: Data) -> np.ndarray:
        return dense(self.project(_transposed(columns))).T

    def _backward(self, columns: Data) -> np.ndarray:
        rows = _transposed(columns)
        return self._map_rows(self.adjoint, rows, float_dtype(rows)).T

    def inverse(self, dtype: np.dtype) -> np.ndarray:
        """Return the pseudo-inverse of the matrix, read-only; it is built once."""

        def build() -> np.ndarray:
            k, d = self.n_components, self.n_features
            advice = "Set compute_inverse_components=False."
            require_memory(8 * k * d, f"The {d} x {k} inverse", advice)
            inverse = self.least_norm(sparse.identity(k, dtype, "csr")).T
            inverse.flags.writeable = False
            return inverse

        return self.cached(("inverse", dtype), build)

    def toarray(self, dtype: np.dtype) -> np.ndarray:
        """Build the matrix."""
        identity = sparse.identity(self.n_components, format="csr")
        return self._map_rows(self.adjoint, identity, dtype)

    def least_norm(self, Y: Rows) -> np.ndarray:
        """Return the shortest rows whose projections are, or are closest to, Y."""
        require_finite(Y)
        require_memory(
            8 * max(Y.shape[0], 4) * self.n_features,
            f"{Y.shape[0]} restored rows of {self.n_features} features",
            "Restore fewer rows at a time, or keep working on the sketches.",
        )

        def solve(rows: np.ndarray) -> np.ndarray:
            if self.gram_scale:
                return self.adjoint(rows / self.gram_scale)
            if self.n_components > self.n_features:
                return rows @ self.cached("pseudo-inverse", self._pseudo_inverse).T
            inverse = self.cached("gram", self._inverse_gram)
            # The Gram matrix squares the condition number; one refinement repairs that.
            restored = self.adjoint(rows @ inverse)
            if 2 * self.n_components > self.n_features:
                residual = np.empty_like(rows)
                self.fill(restored, residual, None)
                restored += self.adjoint((rows - residual) @ inverse)
            return restored

        return self._map_rows(solve, Y, float_dtype(Y))

    def cached(self, name: Hashable, build: Callable[[], Built]) -> Built:
        """Return what `build` gives, calling it once however many threads ask."""
        if name not in self._cache:
            with lock_of(self):
                if name not in self._cache:
                    self._cache[name] = build()
        return self._cache[name]

    def _map_rows(
        self, function: Callable[[np.ndarray], np.ndarray], Y: Rows, dtype: np.dtype
    ) -> np.ndarray:
        out = np.empty((Y.shape[0], self.n_features), dtype)
        for part in self._wide_chunks(len(out)):
            out[part] = function(np.ascontiguousarray(dense(Y[part]), np.float64))
        return out

    def _wide_chunks(self, n_rows: int) -> list[slice]:
        row_bytes = 8 * max(self.n_features, self.n_components)
        return row_chunks(n_rows, row_bytes, budget=BATCH_BYTES)

    def _pseudo_inverse(self) -> np.ndarray:
        size = 4 * 8 * self.n_components * self.n_features  # four float64 copies
        require_memory(size, "The pseudo-inverse", "Use fewer components.")
        return linalg.pinv(self.toarray(np.dtype(np.float64)))

    def _inverse_gram(self) -> np.ndarray:
        k = self.n_components
        require_memory(4 * 8 * k * k, "inverse_transform", "Use fewer components.")
        gram = np.empty((k, k))
        for part in self._wide_chunks(k):
            rows = self.adjoint(np.eye(part.stop - part.start, k, part.start))
            self.fill(rows, gram[part], None)
        factor, failed = linalg.lapack.dpotrf(gram)
        # dpocon estimates one over the condition number.
        if failed or linalg.lapack.dpocon(factor, linalg.norm(gram, 1))[0] < 1e-12:
            return linalg.pinvh(gram, rtol=1e-13)
        return linalg.cho_solve((factor, False), np.eye(k))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}


def _transposed(columns: Data) -> Rows:
    numbers = read_input(columns).rows
    return numbers.T.tocsr() if sparse.issparse(numbers) else numbers.T
