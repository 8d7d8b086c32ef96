"""Apply one matrix to every window of some series, whatever lies around the window.

A fast product handles a tile of windows at a time. A window that is much quieter than
its surroundings may lose digits to them, so it is then computed again on its own.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.chunked_rows import ChunkedRows
from ..._core.chunks import row_chunks, rows_per_chunk, slices
from ..._core.memory import require_memory
from ..._core.norms import LARGEST, SMALLEST
from ..._core.threads import run_chunks
from ..._core.types import float_dtype
from .._series import fill_gaps, sum_in_windows
from .products import DirectProduct, FourierProduct
from .window_statistics import rolling_moments, standardize

FFT_CROSSOVER = 200
"""The FFT wins where window / stride passes this; see benchmarks/timeseries.py."""

# A result's error must stay below 1e-10 of its own window's root mean square. An FFT's
# error is a few 1e-16 of that of its whole block. So a window meets this tolerance if
# the block's root mean square is at most this many times its own.
_MAX_CONTRAST = 2.0**14

Form = Literal["raw", "anchored", "normalized"]
Tile = tuple[slice, slice, slice]
"""Rows, windows and components."""


@dataclass(frozen=True)
class WindowMap:
    """A matrix of shape (components, window), and how windows are taken for it.

    A matrix of None is the identity. `form` is what the matrix multiplies: the "raw"
    window, the "anchored" window less its first sample, or the "normalized" one.
    """

    matrix: np.ndarray | None
    window: int
    stride: int = 1
    form: Form = "raw"
    method: Literal["auto", "direct", "fft"] = "auto"
    n_jobs: int | None = None

    @property
    def n_components(self) -> int:
        """The number of values for each window."""
        return self.window if self.matrix is None else len(self.matrix)

    def count(self, n_timepoints: int) -> int:
        """Return the number of windows in a series of this length."""
        return (n_timepoints - self.window) // self.stride + 1

    def samples_of(self, windows: slice) -> slice:
        """Return the stretch of a series that holds these windows."""
        last_start = (windows.stop - 1) * self.stride
        return slice(windows.start * self.stride, last_start + self.window)

    def series(self, x: np.ndarray) -> np.ndarray:
        """Return the results for one series, of shape (windows, components)."""
        out = self.allocate(x)
        self.write(x[None], out[None])
        return out

    def allocate(self, x: np.ndarray | ChunkedRows) -> np.ndarray:
        """Return an empty array for the results of one series, if it fits in memory."""
        shape, dtype = (self.count(len(x)), self.n_components), float_dtype(x)
        require_memory(
            shape[0] * shape[1] * dtype.itemsize,
            f"Sketches of {shape[0]} windows with {shape[1]} components",
            "Raise stride, lower n_components, or pass a Dask array and store the "
            "lazy result.",
        )
        return np.empty(shape, dtype)

    def write(self, X: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, of shape (series, windows, components); a gap gives NaN."""
        self._run(X, out.__setitem__, out)

    def pool(self, X: np.ndarray, pooling: Literal["max", "positive"]) -> np.ndarray:
        """Reduce each component over the windows, holding only a tile of them."""
        is_max = pooling == "max"
        pooled = np.full((len(X), self.n_components), -np.inf if is_max else 0.0)
        combine, lock = np.maximum if is_max else np.add, threading.Lock()

        def gather(tile: Tile, values: np.ndarray) -> None:
            part = values.max(axis=1) if is_max else (values > 0).sum(1, dtype=np.int32)
            so_far = pooled[tile[0], tile[2]]
            with lock:
                combine(so_far, part, out=so_far)

        self._run(X, gather)
        return pooled if is_max else pooled / self.count(X.shape[1])

    def _run(
        self,
        X: np.ndarray,
        take: Callable[[Tile, np.ndarray], None],
        out: np.ndarray | None = None,
    ) -> None:
        """Hand each tile's results to `take`, unless they can go straight to `out`."""
        n_windows, k = self.count(X.shape[1]), self.n_components
        multiply = self._choose_product(X.shape)
        if multiply is None:
            bytes_per_window = 8 * max(self.window, self.stride)
            tile_windows, tile_components = rows_per_chunk(bytes_per_window), k
        else:
            bytes_per_window = multiply.bytes_per_window
            tile_windows = multiply.max_windows
            tile_components = int(min(k, multiply.max_components))
        cuts = (
            row_chunks(len(X), bytes_per_window * min(tile_windows, n_windows)),
            slices(n_windows, tile_windows),
            slices(k, tile_components),
        )

        def work(tile: Tile) -> None:
            rows, windows, components = tile
            x = np.asarray(X[rows, self.samples_of(windows)], dtype=np.float64)
            if (
                out is not None
                and out.dtype == x.dtype
                and out[tile].flags.c_contiguous
            ):
                self._fill(x, multiply, components, out[tile])
            else:
                values = np.empty([part.stop - part.start for part in tile])
                self._fill(x, multiply, components, values)
                take(tile, values)

        # BLAS brings its own threads.
        n_jobs = 1 if isinstance(multiply, DirectProduct) else self.n_jobs
        run_chunks(work, list(product(*cuts)), n_jobs)

    def _choose_product(
        self, shape: tuple[int, ...]
    ) -> DirectProduct | FourierProduct | None:
        if self.matrix is None:
            return None
        n_windows, centre = self.count(shape[1]), self.form != "raw"
        matrix = self._matrix_for_form
        # The FFT reads every sample, and the matrix as if it were one more block.
        n_read = shape[1] + min(shape[1], 5 * self.window) / shape[0]
        overlap = n_windows * self.window / n_read
        if self.method == "fft" or (self.method == "auto" and overlap > FFT_CROSSOVER):
            return FourierProduct(matrix, self.stride, centre, shape[1])
        return DirectProduct(matrix, self.stride, centre)

    @cached_property
    def _matrix_for_form(self) -> np.ndarray:
        """The matrix with the subtraction of the mean, or first sample, built in."""
        matrix = np.asarray(self.matrix)
        if self.form == "normalized":
            return matrix - matrix.mean(axis=1, keepdims=True)
        if self.form == "anchored":
            return np.column_stack([-matrix[:, 1:].sum(axis=1), matrix[:, 1:]])
        return matrix

    def _fill(
        self,
        x: np.ndarray,
        multiply: DirectProduct | FourierProduct | None,
        components: slice,
        out: np.ndarray,
    ) -> None:
        """Fill `out` for one tile, by the fast product wherever that is accurate."""
        # Gaps and huge values would spoil their neighbours, so stand-ins replace them.
        is_ordinary = x.min() > -LARGEST and x.max() < LARGEST
        ordinary = x if is_ordinary else fill_gaps(x, abs(x) < LARGEST)
        if multiply is None:
            doubtful = np.ones(out.shape[:2], bool)
        else:
            doubtful = self._multiply(ordinary, multiply, components, out)
        if not is_ordinary:
            gaps = self._holds_mark(~np.isfinite(x), self.window)
            doubtful = (doubtful | self._holds_mark(x != ordinary, self.window)) & ~gaps
            out[gaps] = np.nan
        if doubtful.any():
            self._recompute(x, doubtful, components, out)

    def _multiply(
        self,
        x: np.ndarray,
        multiply: DirectProduct | FourierProduct,
        components: slice,
        out: np.ndarray,
    ) -> np.ndarray:
        """Fill `out`, and mark the windows whose results may miss the tolerance."""
        surrounding_size = multiply(x, components, out)
        if isinstance(multiply, DirectProduct) and self.form != "normalized":
            return np.zeros(out.shape[:2], bool)
        if self.form == "raw":
            # A running sum will do: its error is far below the contrast to be found.
            squares = sum_in_windows(x * x, self.window)[:, :: self.stride]
            size = np.sqrt(squares / self.window)
        else:
            size = rolling_moments(x, self.window)[1][:, :: self.stride]
        if self.form == "normalized":
            out *= (1 / size)[:, :, None]
        return ~(size > np.maximum(surrounding_size / _MAX_CONTRAST, SMALLEST))

    def _recompute(
        self, x: np.ndarray, marked: np.ndarray, components: slice, out: np.ndarray
    ) -> None:
        """Compute the marked windows from their own samples alone."""
        windows = sliding_window_view(x, self.window, axis=1)[:, :: self.stride]
        matrix = None if self.matrix is None else self.matrix[components]
        if matrix is not None:
            # Long flat stretches are common, and need no product.
            flat = marked & ~self._holds_mark(x[:, 1:] != x[:, :-1], self.window - 1)
            levels = windows[:, :, :1][flat]
            out[flat] = levels * matrix.sum(axis=1) if self.form == "raw" else 0.0
            marked = marked & ~flat
        rows, starts = np.nonzero(marked)
        for part in row_chunks(len(rows), 8 * self.window):
            chosen = windows[rows[part], starts[part]]
            if self.form == "normalized":
                chosen = standardize(chosen)
            elif self.form == "anchored":
                chosen = chosen - chosen[:, :1]
            out[rows[part], starts[part]] = (
                chosen if matrix is None else chosen @ matrix.T
            )

    def _holds_mark(self, marks: np.ndarray, length: int) -> np.ndarray:
        """Tell for each window whether its first `length` samples hold a mark."""
        return sum_in_windows(marks, length)[:, :: self.stride] > 0
