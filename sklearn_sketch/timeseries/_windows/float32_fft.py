"""The raw windows of a float32 series times a matrix, by FFTs in single precision.

An FFT spreads its rounding errors over all that it transforms. So only stretches with
a steady amplitude are done here. Those with a gap, a spike or a quiet part go to
`WindowMap`, which works in float64.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ... import _kernels
from ..._core.chunks import slices
from ..._core.threads import run_chunks
from .window_map import WindowMap

# These FFTs beat float64 products once a window is this many strides long.
_FFT_CROSSOVER = 8
# The spectra of longer windows would take hundreds of megabytes.
_MAX_WINDOW = 2**17
# A stretch's root mean square may be this many times that of its quietest window.
_MAX_CONTRAST = 8
# Between these sizes, float32 neither overflows nor loses digits to underflow.
_SMALLEST, _LARGEST = 1e-15, 1e15
# A block is the least power of two that is this many windows long.
_WINDOWS_IN_A_BLOCK = 3
# The kernel takes the spectra of this many components together.
_KERNEL_LANES = 16
# With fewer components, the kernel's vectors are so empty that SciPy's FFT is faster.
_FEWEST_KERNEL_COMPONENTS = 3
# Checking a stretch and transforming it costs as much as this many components.
_FORWARD_COST = 6
# A chunk of this many results takes about a millisecond.
_RESULTS_IN_A_CHUNK = 2**20


def sketch_windows(window_map: WindowMap, x: np.ndarray) -> np.ndarray:
    """Return ``window_map.series(x)``, in single precision where that is enough."""
    if (
        x.dtype == np.float32
        and window_map.matrix is not None
        and window_map.form == "raw"
        and window_map.method != "direct"
        and _FFT_CROSSOVER * window_map.stride <= window_map.window <= _MAX_WINDOW
        and len(x) >= _WINDOWS_IN_A_BLOCK * window_map.window
    ):
        return _Float32Correlation(window_map).apply(x)
    return window_map.series(x)


class _Float32Correlation:
    """Overlap-save on stretches of two blocks, which share one complex transform."""

    def __init__(self, window_map: WindowMap) -> None:
        self.window_map = window_map
        # This runs inside our threads, where those of BLAS would only get in the way.
        self.in_float64 = replace(window_map, method="fft", n_jobs=1)
        window, stride = window_map.window, window_map.stride
        k = window_map.n_components
        self.size = size = 1 << (_WINDOWS_IN_A_BLOCK * window - 1).bit_length()
        self.windows_per_block = (size - window) // stride + 1
        self.block_step = self.windows_per_block * stride

        roots = np.exp(2j * np.pi / size * np.arange(size))
        self.roots = _split_complex(roots.astype(np.complex64))
        matrix = np.asarray(window_map.matrix, np.float32)
        self.spectra = np.zeros(
            (-(-k // _KERNEL_LANES), size, 2, _KERNEL_LANES), np.float32
        )
        for group, rows in zip(self.spectra, slices(k, _KERNEL_LANES), strict=True):
            # The inverse transform conjugates, which correlates, and divides by size.
            parts = _split_complex(fft.ifft(matrix[rows].T, size, axis=0))
            group[:, :, : parts.shape[1]] = parts.transpose(0, 2, 1)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the results for one series, of shape (windows, components)."""
        window_map, per_stretch = self.window_map, 2 * self.windows_per_block
        out = window_map.allocate(x)

        def work(windows: slice) -> None:
            self._fill(x[window_map.samples_of(windows)], out[windows])

        n_results = per_stretch * (window_map.n_components + _FORWARD_COST)
        per_chunk = per_stretch * max(1, _RESULTS_IN_A_CHUNK // n_results)
        run_chunks(work, slices(len(out), per_chunk), window_map.n_jobs)
        return out

    def _fill(self, samples: np.ndarray, out: np.ndarray) -> None:
        step, per_stretch = self.block_step, 2 * self.windows_per_block
        n_stretches, k = -(-len(out) // per_stretch), out.shape[1]
        if missing := (2 * n_stretches - 1) * step + self.size - len(samples):
            # A mirror image fills the last stretch, and keeps its amplitude steady.
            samples = np.concatenate([samples, np.resize(samples[::-1], missing)])
        stretches = sliding_window_view(samples, step + self.size)[:: 2 * step]
        fits = len(out) == n_stretches * per_stretch
        rows = out if fits else np.empty((n_stretches * per_stretch, k), np.float32)

        is_steady = _is_steady(stretches, self.window_map.window)
        if is_steady.any():
            pairs = np.empty((n_stretches, self.size), np.complex64)
            pairs.real, pairs.imag = stretches[:, : self.size], stretches[:, step:]
            kernels = (
                _kernels.active()
                if k >= _FEWEST_KERNEL_COMPONENTS
                else _kernels.numpy_backend
            )
            kernels.correlate_blocks(
                _split_complex(fft.fft(pairs, overwrite_x=True)),
                self.spectra,
                self.roots,
                self.window_map.stride,
                rows.reshape(2 * n_stretches, -1, k),
            )
        if not is_steady.all():
            redone = np.empty(
                (np.count_nonzero(~is_steady), per_stretch, k), np.float32
            )
            self.in_float64.write(stretches[~is_steady], redone)
            rows.reshape(n_stretches, -1, k)[~is_steady] = redone
        if not fits:
            out[:] = rows[: len(out)]


def _split_complex(values: np.ndarray) -> np.ndarray:
    """Give complex64 values a last axis, with their real and imaginary parts."""
    return np.ascontiguousarray(values)[..., None].view(np.float32)


def _is_steady(stretches: np.ndarray, window: int) -> np.ndarray:
    """Tell for each stretch whether no window of it is far quieter than the whole."""
    n_stretches, length = stretches.shape
    # Every window holds one of these halves whole.
    half = window // 2
    halves = stretches[:, : length // half * half].reshape(n_stretches, -1, half)
    quietest = np.einsum("ijk,ijk->ij", halves, halves).min(axis=1) / half
    power = np.einsum("ij,ij->i", stretches, stretches) / length
    in_range = (power > _SMALLEST**2) & (power < _LARGEST**2)
    return in_range & (power <= _MAX_CONTRAST**2 * quietest)
