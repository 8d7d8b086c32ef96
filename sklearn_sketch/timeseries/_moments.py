"""Means, spreads and norms that hold at any offset and scale."""

import numpy as np

SMALLEST, LARGEST = 1e-140, 1e140
"""Between these sizes, sums of squares neither underflow nor overflow."""

# Subtracting the squared mean may cancel ten bits of a sum of squares.
_MAX_CANCELLATION = 2.0**10


def rolling_moments(x: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation of every window of each row, in O(n).

    Cut a row into blocks of `window`. A window is then the end of one block and the
    start of the next, so sums that run outwards from the cut hold only its own
    samples (van Herk 1992, for maxima). They are taken about the sample before the
    cut, which removes any offset. A deviation that still cancels badly is NaN.
    """
    n_rows, n_windows = len(x), x.shape[1] - window + 1
    padded = np.empty((n_rows, (-(-n_windows // window) + 1) * window))
    padded[:, : x.shape[1]] = x
    padded[:, x.shape[1] :] = x[:, -1:]
    blocks = padded.reshape(n_rows, -1, window)
    anchors = blocks[:, :-1, -1:]
    before, after = blocks[:, :-1, ::-1] - anchors, blocks[:, 1:, :-1] - anchors

    def means(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        sums = before.cumsum(axis=2)[:, :, ::-1]
        sums[:, :, 1:] += after.cumsum(axis=2)
        return sums / window

    mean, square = means(before, after), means(before * before, after * after)
    variance = square - mean * mean
    variance[variance * _MAX_CANCELLATION < square] = np.nan
    mean, deviation = (m.reshape(n_rows, -1) for m in (mean + anchors, variance**0.5))
    return mean[:, :n_windows], deviation[:, :n_windows]


def standardize(windows: np.ndarray) -> np.ndarray:
    """Z-normalise each finite row in float64; a row of equal values becomes zeros."""
    windows = windows.astype(np.float64, copy=False)
    centred = windows - windows[:, :1]
    centred -= centred.sum(axis=1, keepdims=True) / windows.shape[1]
    lengths = _plain_norms(centred)
    extreme = ~((lengths > SMALLEST) & (lengths < LARGEST))
    if extreme.any():
        scaled = _near_one(windows[extreme])[0]
        scaled = scaled - scaled[:, :1]
        centred[extreme] = scaled = scaled - scaled.mean(axis=1, keepdims=True)
        lengths[extreme] = np.where(scaled.any(axis=1), _plain_norms(scaled), 1)
    centred *= (windows.shape[1] ** 0.5 / lengths)[:, None]
    return centred


def norms(rows: np.ndarray) -> np.ndarray:
    """Return the length of each row, even if its squares are out of float64's range."""
    lengths = _plain_norms(rows).astype(np.float64, copy=False)
    extreme = (lengths < SMALLEST) | (lengths > LARGEST)
    if extreme.any():
        scaled, exponents = _near_one(rows[extreme])
        lengths[extreme] = np.ldexp(_plain_norms(scaled), exponents)
    return lengths


def _plain_norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _near_one(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide each row by a power of two, which is exact; return the exponents too."""
    exponents = np.frexp(abs(rows).max(axis=1))[1]
    return np.ldexp(rows, -exponents[:, None]), exponents
