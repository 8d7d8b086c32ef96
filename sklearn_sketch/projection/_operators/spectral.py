"""The leading rows of fixed orthonormal transforms: cosine, Fourier and Haar."""

from abc import abstractmethod

import numpy as np
from scipy import fft, sparse

from ..._core.chunks import row_chunks
from ..._core.memory import require_memory, working_memory
from ..._core.pairs import row_entries
from ..._core.sparse import dense
from ..._core.threads import run_chunks
from ..._core.types import Rows
from ..._input.finite import require_finite_result
from .base import Operator

_ROOT_TWO = 2**0.5
# The largest matrix that is built in place of the fast transform.
_MAX_MATRIX_BYTES = 2**28


class Spectral(Operator):
    """Applies a fast transform to chunks of rows, or the matrix if that is faster."""

    gram_scale = 1.0

    product_limit = 128
    """The most components at which a BLAS product beats the fast transform."""

    def __init__(self, n_components: int, n_features: int) -> None:
        super().__init__(n_components, n_features)
        self.budget = working_memory()

    @abstractmethod
    def forward(self, rows: np.ndarray) -> np.ndarray:
        """Return the leading coefficients of a few float rows, which stay intact."""

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:
        require_memory(
            64 * self.n_features,
            f"Transforming a row of {self.n_features} features",
            "Use SparseSignSketch, which stores nothing.",
        )

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        is_sparse = sparse.issparse(X)
        row_bytes: float = out.itemsize * self.n_features
        # Building the matrix costs one transform for each component.
        pays = is_sparse or self.n_components <= self.product_limit
        by_matrix = pays and self.n_components * row_bytes <= min(
            self.budget, _MAX_MATRIX_BYTES
        )
        if by_matrix and not is_sparse:
            self.fill_by_matrix(X, out)
            return
        if by_matrix:
            matrix = self.explicit_matrix(out.dtype)
            row_bytes = out.itemsize * (row_entries(X) + self.n_components)

        def work(rows: slice) -> None:
            chunk = X[rows].astype(out.dtype, copy=False)
            out[rows] = chunk @ matrix if by_matrix else self.forward(dense(chunk))
            # Every value reaches the first coefficient, so a NaN shows in the result.
            require_finite_result(out[rows], X, rows)

        # A row is held twice: as it was read, and transformed.
        run_chunks(work, row_chunks(len(out), 2 * row_bytes), n_jobs)


class Cosine(Spectral):
    """The DCT of type II, lowest frequency first."""

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return fft.dct(rows, norm="ortho")[:, : self.n_components]

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        return fft.idct(Y, n=self.n_features, norm="ortho")


class Fourier(Spectral):
    """The constant term, then the real and imaginary part of each frequency."""

    def forward(self, rows: np.ndarray) -> np.ndarray:
        spectrum = np.ascontiguousarray(fft.rfft(rows, norm="ortho"))
        parts = spectrum.view(rows.dtype)
        parts[:, 1] = parts[:, 0]  # over the constant's imaginary part, which is zero
        return parts[:, 1 : self.n_components + 1] * self._weights()

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        parts = np.zeros((len(Y), 2 * (self.n_components // 2 + 1)))
        parts[:, 1 : self.n_components + 1] = Y / self._weights()
        parts[:, 0], parts[:, 1] = parts[:, 1], 0
        return fft.irfft(parts.view(np.complex128), self.n_features, norm="ortho")

    def _weights(self) -> np.ndarray:
        """Count twice, in energy, each frequency that has a mirror image."""
        weights = np.full(self.n_components, _ROOT_TWO)
        weights[0] = 1
        if self.n_components == self.n_features and self.n_features % 2 == 0:
            weights[-1] = 1
        return weights


class Haar(Spectral):
    """The constant term, then one step for each halving of an interval, widest first.

    An interval of odd length gives its left half the extra feature, and the step's two
    heights keep it orthogonal to the constant. The first k vectors are constant on k
    segments, so a row is summed by segment before a sparse k x k matrix is applied.
    """

    product_limit = 0

    def forward(self, rows: np.ndarray) -> np.ndarray:
        edges, steps = self.cached("steps", self._steps)
        return np.add.reduceat(rows, edges[:-1], axis=1) @ steps.T

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        edges, steps = self.cached("steps", self._steps)
        return np.repeat(Y @ steps, np.diff(edges), axis=1)

    def _steps(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the segments' edges, and each vector's height on each segment."""
        k, d = self.n_components, self.n_features
        edges, levels = np.array([0, d]), []
        while len(edges) <= k:
            halved = np.flatnonzero(np.diff(edges) > 1)[: k + 1 - len(edges)]
            start, stop = edges[halved], edges[halved + 1]
            middle = (start + stop + 1) // 2
            levels.append((start, middle, stop))
            edges = np.insert(edges, halved + 1, middle)

        segments = edges[:-1]
        parts = [sparse.csr_array(np.full((1, k), d**-0.5))]
        for start, middle, stop in levels:
            step = np.searchsorted(start, segments, "right") - 1
            inside = np.flatnonzero((step >= 0) & (segments < stop[step]))
            step = step[inside]
            ratio, length = (stop - middle) / (middle - start), stop - start
            heights = np.where(
                segments[inside] < middle[step],
                np.sqrt(ratio / length)[step],
                -np.sqrt(1 / ratio / length)[step],
            )
            parts.append(sparse.csr_array((heights, (step, inside)), (len(start), k)))
        return edges, sparse.vstack(parts, format="csr")
