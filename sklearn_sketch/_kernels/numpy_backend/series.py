"""NumPy twins of the time series kernels."""

import numpy as np
from scipy import fft

_OUTER_TAPS = (-4, -3, -2, -1, 1, 2, 3, 4)
# The projections of this many windows stay in the second-level cache.
_WINDOWS_AT_A_TIME = 8192


def multiscale_features(
    series: np.ndarray,
    lengths: np.ndarray,
    layout: np.ndarray,
    weights: np.ndarray,
    thresholds: np.ndarray,
    out: np.ndarray,
) -> None:
    n_series, n_channels, width = series.shape
    reach = min(4 * int(layout[:, 1].max()), width)
    inside = np.arange(width) < lengths[:, None]
    sources = np.zeros((2, n_channels, n_series, width + 2 * reach))
    values, steps = sources[..., reach : reach + width]
    np.copyto(values, series.transpose(1, 0, 2), where=inside)
    np.copyto(steps[..., 1:], np.diff(values), where=inside[:, 1:])

    counts = np.zeros((*thresholds.shape, n_series), np.int64)
    span = max(1, _WINDOWS_AT_A_TIME // n_series)
    for block, (source, dilation, *channels) in enumerate(layout.tolist()):
        rows = sources[source, [channel for channel in channels if channel >= 0]]
        directions = weights[block, : len(rows)].reshape(-1, weights.shape[-1]).T
        for first in range(0, width, span):
            start, stop = reach + first, reach + min(first + span, width)
            windows = np.empty((len(rows), 8, n_series, stop - start), np.float32)
            for tap, place in enumerate(_OUTER_TAPS):
                shift = max(-reach, min(place * dilation, reach))
                outer = rows[..., start + shift : stop + shift]
                np.subtract(outer, rows[..., start:stop], out=windows[:, tap])
            windows[0, 0, ~inside[:, first : first + span]] = np.nan
            projections = directions @ windows.reshape(8 * len(rows), -1)
            above = projections > thresholds[block, :, :, None]
            by_series = above.reshape(*counts.shape[1:], -1)
            counts[block] += by_series.sum(axis=-1, dtype=np.uint16)
    shares = counts.reshape(-1, n_series)[: out.shape[1]] / lengths
    out[:] = np.arcsin(np.sqrt(shares)).T


def correlate_blocks(
    blocks: np.ndarray,
    spectra: np.ndarray,
    roots: np.ndarray,
    stride: int,
    out: np.ndarray,
) -> None:
    transformed = blocks.view(np.complex64).transpose(0, 2, 1)
    for group, first in enumerate(range(0, out.shape[2], spectra.shape[3])):
        target = out[:, :, first : first + spectra.shape[3]].transpose(0, 2, 1)
        factors = np.ascontiguousarray(
            spectra[group].transpose(2, 0, 1)[: target.shape[1]]
        )
        products = transformed * factors.view(np.complex64)[:, :, 0]
        results = fft.ifft(products, norm="forward", overwrite_x=True)
        wanted = results[:, :, : out.shape[1] * stride : stride]
        target[0::2], target[1::2] = wanted.real, wanted.imag
