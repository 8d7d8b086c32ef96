"""A test of coupling that assumes neither Gaussian nor independent rows.

Rolling one stream in time keeps all that each does alone, and undoes what they do
together. So the rolled copies show how large chance correlations are. With both streams
white, ``a[:, t]`` and ``b[:, t]``, the statistic is the sum of the squared canonical
correlations. That is the sum over all instants s and t of

    (a[:, s] . a[:, t]) (b[:, s] . b[:, t]).

The terms of *nearby* s and t are also large where the streams merely have their large
values together, as sensors that report every fifth row do. Those are left out.
"""

import math

import numpy as np
from scipy import fft, linalg, special

from .._core.chunks import row_chunks
from ._blas import column_dots, product
from ._whitening import whitening_of

MIN_ROWS = 24
"""With fewer rows, there are not the 19 shifts that a rank needs to reach 5%."""

MIN_CYCLES = 4
"""With fewer cycles, too few shifts keep the phase to tell how much they vary."""

# Instants up to this many rows apart are nearby: twice the most lags of "auto".
_NEARBY_ROWS = 10

# No frequency may exceed this multiple of the median amplitude. That lowers one in 16
# for white noise. At 1.3, the test lost a tenth of its power and gained little.
_MAX_AMPLITUDE = 2

# All shifts are tried up to this product of rows and widths: a quarter of a second.
_MAX_PRODUCTS = 2**24
# Beyond that, and among the shifts by whole cycles, at most this many.
_FEW_SHIFTS = 24

# The unshifted streams are also ranked within this share of the shifts.
_ALIKE_SHARE = 1 / 5

# No decision turns on a p-value above this, so it need not be raised any further.
_HOPELESS = 0.5


def raise_p_values(
    p_values: np.ndarray, X: np.ndarray, y: np.ndarray, phases: np.ndarray | None
) -> np.ndarray:
    """Raise each p-value of the sequential test to that of the shifts, if it is larger.

    X and y are in order of time. With `phases`, shifts by whole cycles must agree.
    """
    if p_values[0] >= _HOPELESS:
        return p_values
    a, b = _flatten(_white(X.T)), _flatten(_white(y.T))
    raised, p_value = p_values.copy(), 0.0
    for j, of_wilks in enumerate(p_values):
        p_value = max(p_value, of_wilks) if min(len(a), len(b)) > j else 1.0
        if p_value < _HOPELESS:
            p_value = max(p_value, _test(*_without_pairs(a, b, j), phases))
        raised[j] = p_value
    return raised


def shifts_mislead(X: np.ndarray, y: np.ndarray, inflation: float) -> bool:
    """Tell whether the usual test at 5% calls clearly more of the shifts coupled."""
    a, b = _white(X.T), _white(y.T)
    if not (len(a) and len(b)):
        return False
    sums = (_every_shift(a, b) if _is_small(a, b) else _few_shifts(a, b, None))[0, 1:]
    limit = inflation * special.chdtri(len(a) * len(b), 0.05) / len(X)
    # Twice the level, and three standard errors more.
    return bool(np.mean(sums > limit) > 0.1 + 3 * math.sqrt(0.05 / len(sums)))


def _test(a: np.ndarray, b: np.ndarray, phases: np.ndarray | None) -> float:
    found = []
    if _is_small(a, b):
        found.append(_rank_p_value(*_every_shift(a, b)))
    if phases is not None or not found:
        found += map(_student_p_value, _few_shifts(a, b, phases))
    return max(found)


def _is_small(a: np.ndarray, b: np.ndarray) -> bool:
    return a.size * len(b) <= _MAX_PRODUCTS


def _white(series: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the centred series, which are rows."""
    series = series - series[:, :1]  # A constant becomes exact zeros.
    series -= series.mean(axis=1, keepdims=True)
    whitening = whitening_of(product(series, series.T), 0)
    return whitening.whiten(series) if len(whitening.kept) else series[:0]


def _flatten(white: np.ndarray) -> np.ndarray:
    """Lower the peaks in the spectrum of each direction, and whiten again.

    Mixtures of sensors can be slow although no single sensor's residuals are. A slow
    direction holds few independent values, so its chance correlations would drown the
    other directions' evidence. And it has ends that a roll cannot join.
    """
    if not len(white):
        return white
    spectra = fft.rfft(white)
    # Part the slow directions from the fast, by their power over the frequency.
    slow = spectra[:, 1:] / np.sqrt(np.arange(1, spectra.shape[1]))
    slow = np.hstack([slow.real, slow.imag])
    spectra = fft.rfft(product(linalg.eigh(product(slow, slow.T))[1].T, white))
    sizes = abs(spectra)
    caps = _MAX_AMPLITUDE * np.median(sizes, axis=1, keepdims=True)
    spectra *= np.divide(caps, sizes, out=np.ones_like(sizes), where=sizes > caps)
    return _white(fft.irfft(spectra, white.shape[1]))


def _without_pairs(
    a: np.ndarray, b: np.ndarray, n_pairs: int
) -> tuple[np.ndarray, np.ndarray]:
    if not n_pairs:
        return a, b
    left, _, right = linalg.svd(product(a, b.T), lapack_driver="gesvd")
    return product(left.T[n_pairs:], a), product(right[n_pairs:], b)


def _reach(n_rows: int) -> int:
    return min(_NEARBY_ROWS, n_rows // 16)


def _nearby_products(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two tables, by gap and instant, whose inner product is the nearby sum."""
    gaps = range(_reach(a.shape[1]) + 1)
    of_a, of_b = (
        np.array([column_dots(w, np.roll(w, -gap, axis=1)) for gap in gaps])
        for w in (a, b)
    )
    of_a[1:] *= 2  # Both (s, t) and (t, s) count.
    return of_a, of_b


def _every_shift(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the whole sums, and below them those without the nearby terms.

    The first column is for no shift, and the others for all beyond the nearby rows.
    """
    n_rows, reach = a.shape[1], _reach(a.shape[1])
    of_a, of_b = (fft.rfft(np.ascontiguousarray(w)) for w in (a, b))
    sums = np.zeros(n_rows)
    for part in row_chunks(len(a), 16 * b.size):
        products = fft.irfft(of_a[part, None].conj() * of_b, n_rows).reshape(-1, n_rows)
        sums += column_dots(products, products)
    of_a, of_b = map(fft.rfft, _nearby_products(a, b))
    nearby = fft.irfft((of_a.conj() * of_b).sum(axis=0), n_rows)
    return np.array([sums, sums - nearby])[:, np.r_[0, reach + 1 : n_rows - reach]]


def _few_shifts(a: np.ndarray, b: np.ndarray, phases: np.ndarray | None) -> np.ndarray:
    """Do as `_every_shift` for a few shifts, each among the rows of one phase."""
    phases = np.zeros(a.shape[1], int) if phases is None else phases
    by_phase, counts = np.argsort(phases, kind="stable"), np.bincount(phases)
    starts = (np.cumsum(counts) - counts)[phases]
    ranks = np.argsort(by_phase) - starts
    n_cycles = int(np.median(counts[phases]))
    n_shifts = min(n_cycles, _FEW_SHIFTS + 1)
    (of_a, of_b), sums = _nearby_products(a, b), np.empty((2, n_shifts))
    for i in range(n_shifts):
        rolled = by_phase[starts + (ranks + i * n_cycles // n_shifts) % counts[phases]]
        whole = np.sum(product(a, b.T[rolled]) ** 2)
        sums[:, i] = whole, whole - np.sum(of_a * of_b[:, rolled])
    return sums


def _rank_p_value(whole: np.ndarray, distant: np.ndarray) -> float:
    """Rank the first `distant` sum among all, and extrapolate if it is the largest.

    Shifts that put the streams' large values together, as none at all may, have sums
    that vary more. So it must also stand out among those with the largest nearby terms.

    The root of the statistic is a length, whose tail falls at least exponentially. If
    it did just that, beyond the k largest shifts, their mean excess would give this
    Lomax law for a new value, whatever the scale. The excess is taken from the `whole`
    sums, since only they show what one coincidence of rare events adds.
    """
    # Counts give equal sums, which rounding must not part.
    is_above = distant[1:] >= distant[0] - 1e-9 * whole.max()
    if is_above.any():
        nearby = np.round((whole - distant)[1:] / whole.max(), 9)
        is_alike = nearby >= np.quantile(nearby, 1 - _ALIKE_SHARE)
        among_all = (1 + is_above.sum()) / len(distant)
        return float(max(among_all, is_above[is_alike].sum() / (1 + is_alike.sum())))
    k = math.isqrt(len(whole))
    roots = np.sqrt(np.sort(whole[1:])[-k - 1 :])
    found = math.sqrt(max(distant[0] + np.median(whole - distant), 0))
    excess, beyond = np.sum(roots - roots[0]), max(found - roots[-1], 0)
    return float((excess / (excess + beyond) if excess else 1) ** k / len(distant))


def _student_p_value(sums: np.ndarray) -> float:
    """Test whether the first sum could be one more draw like the others."""
    n_shifts = len(sums) - 1
    spread = sums[1:].std(ddof=1) * math.sqrt(1 + 1 / n_shifts)
    if not spread:
        return 1.0
    return float(special.stdtr(n_shifts - 1, (sums[1:].mean() - sums[0]) / spread))
