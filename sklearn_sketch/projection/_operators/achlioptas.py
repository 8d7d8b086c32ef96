"""Matrices of independent signs and zeros."""

import numpy as np
from scipy import sparse

from ... import _kernels
from ..._core.chunks import row_chunks
from ..._core.threads import run_chunks
from ..._core.types import Rows
from ..._input.finite import require_finite
from ..._kernels.interface import N_TABLES
from ..._kernels.numpy_backend.projection import pack_signs
from .dense import DenseOperator
from .row_source import run_kernel

# The limits between the routes; benchmarks/projection.py times both sides of each in
# its section "routes".

# Below this density, the lists beat the tables.
_MAX_LISTS_DENSITY = 1 / 20
# Filling a table pays off from this many components on, for each size of group.
_MIN_TABLE_COMPONENTS = {5: 96, 3: 320}
# With fewer rows than this, BLAS is quicker: the tables always work on 16 at once.
_MIN_TABLE_ROWS = 2
# From this many rows on, the tables need our threads, which take time to start, while
# those of BLAS are ready. So BLAS wins unless the product has this many multiply-adds.
_ROWS_FOR_THREADS, _LONG_PRODUCT = 64, 2**29
# The largest matrix that is kept for BLAS. Reading a larger one takes longer than the
# tables do, even for one row.
_MAX_MATRIX_BYTES = 2**27
# A matrix that is not kept is drawn again in each call. This many rows repay that.
_ROWS_TO_REPAY_DRAWING = 128

# Rough times on one core, in nanoseconds. They only size the chunks that threads share.
_NS_PER_LISTED_ENTRY_DENSE = 0.1  # to add one non-zero entry, for dense rows
_NS_PER_LISTED_ENTRY_SPARSE = 3.0  # the same for sparse rows
_NS_PER_DRAWN_SIGN = 0.1  # to draw one sign and add it
_NS_PER_TABLE_VALUE = 0.1  # to enter one value of a row in its table
_NS_PER_LOOK_UP = 0.01  # to look up one group for one component


class Achlioptas(DenseOperator):
    """Entries +-1 / sqrt(density * n_components) with probability `density`, else 0.

    A product takes one of four routes:

    - Lists. At low density, each feature lists its non-zero entries.
    - Drawing. Otherwise, sparse rows draw the entries that they meet.
    - Tables. Dense rows are cut into groups of 3 or 5 features, and a table holds every
      signed sum of a group's values. The matrix is kept as codes, under 3 bits an
      entry, that say which sum each component takes.
    - BLAS, on blocks of the matrix, where that is faster or the codes are too large.
    """

    def __init__(
        self,
        key: int,
        n_components: int,
        n_features: int,
        density: float,
        dense_output: bool = True,
    ) -> None:
        super().__init__(key, n_components, n_features)
        self.dense_output = dense_output
        # An entry is non-zero if its 31 random bits are below the threshold.
        self.threshold = max(1, round(density * 2**31))
        self.density = self.threshold / 2**31
        self.scale = (self.density * n_components) ** -0.5
        # A table has 2**5 sums of plain signs, or 3**3 of signs and zeros.
        self.group = 5 if self.density == 1 else 3
        self.codes_fit = n_components * n_features / self.group <= self.budget
        list_bytes = n_features * (8 + 4 * self.density * n_components)
        self.uses_lists = (
            self.codes_fit
            and self.density < _MAX_LISTS_DENSITY
            and list_bytes <= self.budget
        )

    def keeps(self, dtype: np.dtype) -> bool:
        size = self.n_components * self.n_features * dtype.itemsize
        return size <= min(self.budget, _MAX_MATRIX_BYTES)

    def generate(self, features: slice, out: np.ndarray) -> None:
        np.multiply(self._signs(features), out.dtype.type(self.scale), out=out)

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:
        if self.uses_lists:
            self._lists(n_jobs)
        elif not is_sparse and self._prefers_tables(n_rows=10**6, dtype=dtype):
            self._codes(n_jobs)

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        k, is_sparse = self.n_components, sparse.issparse(X)
        arguments: tuple
        if self.uses_lists and (is_sparse or _kernels.current() != "numpy"):
            offsets, targets, covers_all = self._lists(n_jobs)
            if not covers_all:
                require_finite(X)
            addition = (
                _NS_PER_LISTED_ENTRY_SPARSE if is_sparse else _NS_PER_LISTED_ENTRY_DENSE
            )
            cost = (1 + k * self.density) * addition
            arguments = (offsets, targets, self.scale)
            run_kernel("listed_signs", arguments, X, out, n_jobs, cost=cost)
        elif is_sparse:
            arguments = (self.key, self.threshold, self.scale)
            cost = k * _NS_PER_DRAWN_SIGN
            run_kernel("sparse_times_random", arguments, X, out, n_jobs, cost=cost)
        elif self._prefers_tables(len(out), out.dtype):
            arguments = (self._codes(n_jobs), self.group, self.scale)
            cost = _NS_PER_TABLE_VALUE + k * _NS_PER_LOOK_UP / self.group
            run_kernel("table_product", arguments, X, out, n_jobs, cost=cost)
        else:
            _kernels.left_to_blas(X, out)
            super().fill(X, out, n_jobs)

    def _prefers_tables(self, n_rows: int, dtype: np.dtype) -> bool:
        """Choose between the tables and BLAS, at the crossovers of the benchmark."""
        if not self.codes_fit or _kernels.current() == "numpy":
            return False
        pays = self.n_components >= _MIN_TABLE_COMPONENTS[self.group]
        if not self.keeps(dtype):
            return pays or n_rows < _ROWS_TO_REPAY_DRAWING
        is_long = n_rows * self.n_components * self.n_features >= _LONG_PRODUCT
        return (
            pays
            and n_rows >= _MIN_TABLE_ROWS
            and (n_rows < _ROWS_FOR_THREADS or is_long)
        )

    def _signs(self, features: slice) -> np.ndarray:
        numbers = np.arange(features.start, features.stop, dtype=np.int64)
        signs = np.empty((len(numbers), self.n_components), np.int8)
        _kernels.active().signs(numbers, signs, self.key, self.threshold)
        return signs

    def _codes(self, n_jobs: int | None) -> np.ndarray:
        def build() -> np.ndarray:
            k, d, width = self.n_components, self.n_features, N_TABLES * self.group
            codes = np.empty((-(-d // width), k, N_TABLES), np.uint8)

            def work(runs: slice) -> None:
                features = slice(runs.start * width, min(runs.stop * width, d))
                codes[runs] = pack_signs(self._signs(features), self.group)

            # A sign is held as itself, as a digit, and in two copies of its code.
            run_chunks(work, row_chunks(len(codes), 4 * k * width), n_jobs)
            return codes

        return self.cached("codes", build)

    def _lists(self, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the offsets and targets, and whether every feature has a target."""

        def build() -> tuple[np.ndarray, np.ndarray, bool]:
            k = self.n_components
            # A sign takes a byte, its flag another, and its place under two more.
            parts = row_chunks(self.n_features, 4 * k)
            counts = np.zeros(self.n_features + 1, np.int64)
            targets = {}

            def work(part: slice) -> None:
                signs = self._signs(part).ravel()
                places = np.flatnonzero(signs != 0)
                features, components = np.divmod(places, k)
                found = np.bincount(features, minlength=part.stop - part.start)
                counts[1:][part] = found
                targets[part.start] = (2 * components + (signs[places] < 0)).astype(
                    np.uint32
                )

            run_chunks(work, parts, n_jobs)
            joined = np.concatenate([targets[part.start] for part in parts])
            return np.cumsum(counts), joined, bool(counts[1:].all())

        return self.cached("lists", build)
