"""Means and standard deviations of windows, accurate at any offset and scale."""

import numpy as np

from ..._core.norms import LARGEST, SMALLEST

# A variance is the mean square less the squared mean. If it is this many times smaller
# than the mean square, the subtraction has lost too many of its digits.
_MAX_CANCELLATION = 2.0**10


def rolling_moments(x: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation of every window of each row, in O(n).

    One running sum over a row would carry a spike's rounding error into all later
    windows. So the row is cut into blocks of `window` samples. Each window is the end
    of one block and the start of the next, and sums that run outwards from that cut
    hold only the window's own samples. The sample before the cut is subtracted first,
    which removes any offset. A deviation that is still inaccurate is returned as NaN.
    """
    n_rows, n_timepoints = x.shape
    n_windows = n_timepoints - window + 1
    n_cuts = -(-n_windows // window)
    padded = np.empty((n_rows, (n_cuts + 1) * window))
    padded[:, :n_timepoints] = x
    padded[:, n_timepoints:] = x[:, -1:]
    blocks = padded.reshape(n_rows, n_cuts + 1, window)
    offsets = blocks[:, :-1, -1:]
    backwards = blocks[:, :-1, ::-1] - offsets
    forwards = blocks[:, 1:, :-1] - offsets

    mean = _window_sums(backwards, forwards) / window
    mean_square = _window_sums(backwards**2, forwards**2) / window
    variance = mean_square - mean**2
    variance[variance * _MAX_CANCELLATION < mean_square] = np.nan
    means = (mean + offsets).reshape(n_rows, -1)
    deviations = np.sqrt(variance).reshape(n_rows, -1)
    return means[:, :n_windows], deviations[:, :n_windows]


def standardize(windows: np.ndarray) -> np.ndarray:
    """Give each finite row mean 0 and deviation 1, in float64; zeros if it is flat."""
    windows = windows.astype(np.float64, copy=False)
    centred, norms = _centre(windows)
    extreme = ~((norms > SMALLEST) & (norms < LARGEST))
    if extreme.any():
        # Dividing by a power of two is exact, and brings the squares into range.
        exponents = np.frexp(abs(windows[extreme]).max(axis=1, keepdims=True))[1]
        centred[extreme], norms[extreme] = _centre(
            np.ldexp(windows[extreme], -exponents)
        )
    centred *= (windows.shape[1] ** 0.5 / np.where(norms, norms, 1))[:, None]
    return centred


def _window_sums(backwards: np.ndarray, forwards: np.ndarray) -> np.ndarray:
    """Sum each window from its samples before a cut, nearest first, and those after."""
    sums = backwards.cumsum(axis=2)[:, :, ::-1]
    sums[:, :, 1:] += forwards.cumsum(axis=2)
    return sums


def _centre(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row less its mean, and the Euclidean norm of that."""
    # Taking out the first sample before the mean makes a flat row exactly zero.
    centred = windows - windows[:, :1]
    centred -= centred.sum(axis=1, keepdims=True) / windows.shape[1]
    return centred, np.sqrt(np.einsum("ij,ij->i", centred, centred))
