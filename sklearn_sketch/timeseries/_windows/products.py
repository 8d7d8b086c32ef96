"""Two ways to multiply the windows of a tile of series by a matrix.

Both take finite float64 rows and fill `out`, of shape (rows, windows, components).
With `centre`, each row of the matrix sums to zero, so a constant may be taken from
the series first. Each returns the root mean square of the samples whose rounding errors
spread to all windows of a row, so that the caller can find the windows they swamp.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._core.chunks import rows_per_chunk, slices

GROUP = 8
"""Consecutive windows that one row of a direct product can serve."""

# Not a power of two, which would put all rows of a transposed block in one cache set.
_MIN_FFT_LENGTH = 5 * 2**11
# Components whose inverse transforms are held at once.
_FFT_BATCH = 8


class DirectProduct:
    """BLAS on copies of the windows: O(window) for each number of the result."""

    max_components = math.inf

    def __init__(self, matrix: np.ndarray, stride: int, centre: bool) -> None:
        self.matrix, self.stride, self.centre = matrix, stride, centre
        k, window = matrix.shape
        overlaps_heavily = stride == 1 and window >= 2 * GROUP
        copies_fit_in_cache = rows_per_chunk(matrix.nbytes) >= GROUP
        self.group = GROUP if overlaps_heavily and copies_fit_in_cache else 1
        # The largest of: the result, the copied samples, and the eight or so arrays as
        # long as the series that `rolling_moments` holds.
        self.bytes_per_window = 8 * max(k, window // self.group, 8 * stride)
        n_groups = rows_per_chunk(self.bytes_per_window * self.group)
        self.max_windows = self.group * n_groups

    def __call__(self, x: np.ndarray, components: slice, out: np.ndarray) -> float:
        """Fill `out`, and return 0: no window's rounding errors reach another."""
        matrix = self.matrix[components]
        (k, window), group = matrix.shape, math.gcd(self.group, out.shape[1])
        factor = matrix.T
        if group > 1:
            # Shifted copies of the matrix spare most of the copying of windows.
            banded = np.zeros((window + group - 1, group, k))
            for shift in range(group):
                banded[shift : shift + window, shift] = factor
            factor = banded.reshape(-1, group * k)
        spans = sliding_window_view(x, len(factor), axis=1)[:, :: group * self.stride]
        if self.centre:
            # This sample lies in every window of its group.
            spans = np.subtract(spans, spans[:, :, group - 1 : group], order="C")
        rows = np.ascontiguousarray(spans).reshape(-1, len(factor))
        np.matmul(rows, factor, out=out.reshape(len(rows), -1))
        return 0.0


class FourierProduct:
    """Overlap-save, one block to a tile: O(log window) for each number at stride 1."""

    max_components = 32

    def __init__(
        self, matrix: np.ndarray, stride: int, centre: bool, n_timepoints: int
    ) -> None:
        self.window, self.stride, self.centre = matrix.shape[1], stride, centre
        longest = min(max(_MIN_FFT_LENGTH, 5 * self.window), n_timepoints)
        self.length = fft.next_fast_len(longest, real=True)
        self.spectra = fft.rfft(matrix, self.length).conj()
        self.max_windows = (self.length - self.window) // stride + 1
        width = min(len(matrix), self.max_components)
        # A product of spectra and its inverse take 8 bytes a sample each.
        self.bytes_per_window = 16 * max(width, 4) * self.length // self.max_windows

    def __call__(self, x: np.ndarray, components: slice, out: np.ndarray) -> np.ndarray:
        """Fill `out`; the FFT spreads its errors over the whole of each row."""
        if self.centre:
            x = x - x.mean(axis=1, keepdims=True)
        spectrum, spectra = fft.rfft(x, self.length)[:, None], self.spectra[components]
        valid = slice(0, x.shape[1] - self.window + 1, self.stride)
        for part in slices(len(spectra), _FFT_BATCH):
            products = fft.irfft(spectrum * spectra[part], self.length)
            out[:, :, part] = products[:, :, valid].transpose(0, 2, 1)
        return np.sqrt(np.einsum("ij,ij->i", x, x) / x.shape[1])[:, None]
