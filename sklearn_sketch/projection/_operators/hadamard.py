"""The subsampled randomised Hadamard transform, in cache-sized blocks."""

import numpy as np
from scipy import sparse

from ... import _kernels
from ..._core.memory import require_memory
from ..._core.random import permutation, subkey
from ..._core.types import Rows
from ..._kernels.interface import RUN_LENGTH
from ..._kernels.streams import words
from ..._kernels.walsh import unpack_signs, walsh_hadamard
from .base import Operator
from .row_source import run_kernel

# A seed's map depends on both numbers, so they must never change. Smaller blocks would
# spread a spike over too few coordinates, and summing them would add as much error as
# sampling the outputs does.
_MIN_BLOCK = 2048
_BLOCK_PER_COMPONENT = 4

# Up to this size a BLAS product is faster: see "routes" in benchmarks/projection.py.
_BLAS_COMPONENTS = 12
# Up to this block, the kernel transforms a tile of rows at once.
_NARROW_BLOCK = 256
_NANOSECONDS_PER_VALUE = 0.2  # in one transform


def next_power_of_two(n: int) -> int:
    """Return the least power of two that is at least `n`."""
    return 1 << (n - 1).bit_length()


class Hadamard(Operator):
    """Rounds of random signs and Walsh-Hadamard transforms, then a sample.

    The row is padded to whole blocks. All rounds but the last act on each block alone.
    The last acts on the whole row, and is sampled within its first block of outputs.
    Those are the transform of the sum of the blocks, so only that is computed.

    Equal spikes in two blocks would spread to the same places and pile up in the sum,
    so each block but the first is shuffled before it, in runs that fill a vector. A
    single round leaves spikes unspread altogether, so it has one block.
    """

    def __init__(
        self, key: int, n_components: int, n_features: int, n_rounds: int
    ) -> None:
        super().__init__(n_components, n_features)
        self.key, self.n_rounds = key, n_rounds
        self.block = next_power_of_two(max(n_features, n_components))
        if n_rounds > 1:
            enough = next_power_of_two(_BLOCK_PER_COMPONENT * n_components)
            self.block = min(self.block, max(_MIN_BLOCK, enough))
        self.n_blocks = -(-n_features // self.block)
        if n_features % self.block == 0:
            self.gram_scale = n_features / n_components

    def prepare(self, dtype: np.dtype, is_sparse: bool, n_jobs: int | None) -> None:
        self._draws()

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        if self.try_matrix(X, out, _BLAS_COMPONENTS):
            return
        n_transforms = self.n_blocks * max(1, self.n_rounds - 1) + 1
        if _kernels.current() == "numpy":
            require_memory(
                5 * out.itemsize * self.n_features,
                f"Without the compiled kernels, a row of {self.n_features} features",
                "Use SparseSignSketch, which stores nothing.",
            )
        run_kernel(
            "hadamard",
            (*self._draws(), self.block),
            X,
            out,
            n_jobs,
            cost=10 if sparse.issparse(X) else 0,
            row_cost=n_transforms * self.block * _NANOSECONDS_PER_VALUE,
            tiled=self.block <= _NARROW_BLOCK,
        )

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        bits, places, picks = self._draws()
        rounds = unpack_signs(bits, self.n_blocks, self.block)
        total = np.zeros((len(Y), self.block))
        total[:, picks] = Y * np.sqrt(self.block / self.n_components)
        runs = walsh_hadamard(total).reshape(len(Y), len(places) // self.n_blocks, -1)
        work = runs.take(places, axis=1).reshape(len(Y), -1, self.block) * rounds[-1]
        for flips in rounds[-2::-1]:
            work = walsh_hadamard(work) * flips
        return work.reshape(len(Y), -1)[:, : self.n_features]

    def _draws(self) -> tuple[np.ndarray, ...]:
        """Return each round's sign bits, each run's place, and the sampled outputs."""

        def build() -> tuple[np.ndarray, ...]:
            n_words = -(-self.n_blocks * self.block // 64)
            require_memory(
                32 * self.block + 8 * n_words * (self.n_rounds + 16),
                f"A Hadamard transform of {self.n_features} features to "
                f"{self.n_components} components",
                "Use SparseSignSketch, which stores nothing.",
            )
            bits = np.empty((self.n_rounds, n_words), np.uint64)
            for index, row in enumerate(bits):
                row[:] = words(subkey(self.key, "signs", index), np.arange(n_words))
            n_runs = -(-self.block // RUN_LENGTH)
            ranks = words(subkey(self.key, "places"), np.arange(self.n_blocks * n_runs))
            places = np.argsort(ranks.reshape(-1, n_runs)).astype(np.int64)
            places[0] = np.arange(n_runs)
            order = permutation(subkey(self.key, "picks"), self.block)
            return bits, places.ravel(), np.sort(order[: self.n_components])

        return self.cached("draws", build)
