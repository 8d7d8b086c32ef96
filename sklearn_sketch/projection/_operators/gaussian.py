"""Matrices of normal entries: as drawn, with unit rows, or with orthonormal rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ... import _kernels
from ..._core.chunks import row_chunks, slices
from ..._core.memory import require_memory
from ..._core.random import normal
from ..._core.types import Rows
from ..._input.finite import require_finite_result
from .dense import DenseOperator
from .row_source import run_kernel


class Gaussian(DenseOperator):
    """Independent N(0, 1 / n_components) entries."""

    def generate(self, features: slice, out: np.ndarray) -> None:
        numbers = np.arange(features.start, features.stop, dtype=np.int64)
        _kernels.active().normal(numbers, out, self.key, self.n_components**-0.5)

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:
        if self.keeps(dtype):
            self.matrix(dtype, n_jobs)

    def components(self, dtype: np.dtype) -> np.ndarray | LinearOperator:
        return self.matrix(dtype).T if self.keeps(dtype) else super().components(dtype)

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        if not sparse.issparse(X):
            super().fill(X, out, n_jobs)
        elif self.keeps(out.dtype):
            matrix = self.matrix(out.dtype, n_jobs)
            cost = self.n_components / 10
            run_kernel("sparse_times_dense", (matrix,), X, out, n_jobs, cost=cost)
        else:
            self.fill_regenerating(X, out, n_jobs)

    def fill_regenerating(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        """Project sparse rows, drawing only the entries that they meet."""
        k = self.n_components
        arguments = self.key, 0, k**-0.5  # A threshold of 0 asks for normal entries.
        run_kernel("sparse_times_random", arguments, X, out, n_jobs, cost=k)


class UnitGaussian(Gaussian):
    """Each component scaled to length sqrt(n_features / n_components)."""

    def generate(self, features: slice, out: np.ndarray) -> None:
        super().generate(features, out)
        out *= self._length_factors()

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:
        self._length_factors()
        super().prepare(dtype, is_sparse, n_jobs)

    def block(self, features: slice, dtype: np.dtype, n_jobs: int | None) -> np.ndarray:
        # Cache the factors now. The threads that fill the block could not, since this
        # thread may hold the cache's lock.
        self._length_factors()
        return super().block(features, dtype, n_jobs)

    def fill_regenerating(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        super().fill_regenerating(X, out, n_jobs)
        with np.errstate(over="ignore"):
            out *= self._length_factors()
        require_finite_result(np.array([out.min(), out.max()]), X)

    def _length_factors(self) -> np.ndarray:
        """Return the factor that gives each component its length."""

        def build() -> np.ndarray:
            squares = np.zeros(self.n_components)
            for part in row_chunks(self.n_features, 8 * self.n_components):
                entries = normal(
                    self.key, np.arange(part.start, part.stop), len(squares)
                )
                squares += np.einsum("ij,ij->j", entries, entries)
            return np.sqrt(self.n_features / squares)

        return self.cached("stretch", build)


class OrthogonalGaussian(Gaussian):
    """A uniformly random subspace; with more outputs than inputs, an isometry."""

    def __init__(self, key: int, n_components: int, n_features: int) -> None:
        super().__init__(key, n_components, n_features)
        if n_components <= n_features:
            self.gram_scale = n_features / n_components

    def keeps(self, dtype: np.dtype) -> bool:
        return True  # Every entry depends on all the others.

    def block(self, features: slice, dtype: np.dtype, n_jobs: int | None) -> np.ndarray:
        k, d = self.n_components, self.n_features
        require_memory(
            12 * k * d,
            f"basis='orthogonal' with {k} components and {d} features",
            "Use basis='iid', which regenerates its matrix, or HadamardSketch.",
        )
        matrix = Gaussian.block(self, slice(0, d), np.dtype(np.float64), n_jobs)
        _orthonormalise(matrix if k <= d else matrix.T)
        matrix *= np.sqrt(max(1, d / k))
        return matrix[features].astype(dtype, copy=False)


def _orthonormalise(columns: np.ndarray) -> None:
    """Apply Gram-Schmidt in place, in panels short enough for Ctrl-C to be seen.

    Unlike the factor of a plain QR, the result is unique and uniformly distributed.
    """
    panel_width = np.clip(2**32 / columns.size, 8, 256)  # about 2**32 multiply-adds
    for part in slices(columns.shape[1], panel_width):
        done, panel = columns[:, : part.start], columns[:, part]
        for _ in range(2):  # The second pass removes the rounding error of the first.
            panel = panel - done @ (done.T @ panel)
        q, r = np.linalg.qr(panel)
        columns[:, part] = q * np.copysign(1, np.diag(r))
