"""The map behind MultiscaleSketch: how it is drawn, and how it is applied.

The kernel, in ``_kernels/interface.py``, defines the features exactly.
"""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._core.chunks import rows_per_chunk
from ..._core.memory import require_memory
from ..._core.random import normal, permutation, subkey, uniform
from ..._core.threads import run_chunks
from ..._core.types import float_dtype
from ..._input.series.collection import Collection, read_chunk, series_chunks
from .._series import clip_wild_values

# The features come in blocks. A block reads windows of WINDOW samples from up to
# MAX_CHANNELS channels, projects them onto N_DIRECTIONS directions, and compares each
# projection with N_THRESHOLDS thresholds. The kernel fixes these four numbers.
WINDOW, MAX_CHANNELS, N_DIRECTIONS, N_THRESHOLDS = 9, 3, 16, 4
BLOCK_FEATURES = N_DIRECTIONS * N_THRESHOLDS

# A threshold is a training window's projection, raised by this share of the sizes of
# the terms in it. So rounding does not decide whether that same window exceeds it.
_TIE_MARGIN = 1e-5
# Standardised values are cut off here, so that their projections fit in float32.
_LARGEST = 1e30
# The kernel takes about a millisecond for this many windows times blocks.
_WORK_IN_A_CHUNK = 2**18


@dataclass(frozen=True)
class Scaling:
    """How series are standardised: each by its own moments, or by `mean` and `scale`.

    Those two hold one value for each channel.
    """

    mean: np.ndarray
    scale: np.ndarray
    normalize: bool

    def apply(self, series: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Standardise (series, channels, time) to float64. The padding is undefined."""
        if self.normalize:
            return _z_normalize(series, lengths)
        with np.errstate(over="ignore"):
            values = np.subtract(series, self.mean[:, None], dtype=float, order="C")
            values /= self.scale[:, None]
        return values.clip(-_LARGEST, _LARGEST, out=values)


@dataclass(frozen=True)
class MultiscaleMap:
    """A fitted map from series to features; the arrays are as the kernel takes them."""

    scaling: Scaling
    layout: np.ndarray
    weights: np.ndarray
    thresholds: np.ndarray
    n_features: int
    n_jobs: int | None

    def __call__(self, X: Collection) -> np.ndarray:
        """Return one row of features for each series."""
        dtype = float_dtype(X)
        require_memory(
            len(X) * self.n_features * dtype.itemsize,
            f"{len(X)} rows of {self.n_features} features",
            "Lower n_components, pass float32, or pass a Dask array and store the lazy "
            "result.",
        )
        out = np.empty((len(X), self.n_features), dtype)

        def work(rows: slice) -> None:
            series, lengths = read_chunk(X, rows)
            _kernels.active().multiscale_features(
                self.scaling.apply(series, lengths),
                lengths,
                self.layout,
                self.weights,
                self.thresholds,
                out[rows],
            )

        n_windows = _WORK_IN_A_CHUNK // len(self.layout)
        max_series = rows_per_chunk(8 * self.n_features)
        run_chunks(work, series_chunks(X, n_windows, max_series), self.n_jobs)
        return out


def channel_moments(sample: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's mean and standard deviation, with wild values pulled in.

    The series have shape (channels, time). A constant channel gets the deviation 1.
    """
    channels = np.concatenate(sample, axis=1, dtype=np.float64)
    mean, scale = channels[:, 0].copy(), np.ones(len(channels))
    for channel, values in enumerate(channels):
        tame = clip_wild_values(values)
        if span := np.ptp(tame):
            # In units of the span, no square overflows or underflows.
            shares = (tame - tame[0]) / span
            mean[channel] = tame[0] + span * shares.mean()
            scale[channel] = span * shares.std()
    return mean, scale


def draw_layout(key: int, n_blocks: int, n_channels: int, longest: int) -> np.ndarray:
    """Return a row for each block: its source, its dilation and its channels.

    The source is 0 for the series and 1 for its first difference. The dilation is the
    spacing of a window's samples. A channel of -1 is an unused place.

    The blocks go from the least dilation to the largest, and alternate between the
    series and its first difference. Pairs of them read 1, 2 and 3 channels in turn.
    """
    half_octaves = np.arange(2 * longest.bit_length())
    dilations = np.unique(np.round(2 ** (half_octaves / 2)))
    dilations = dilations[(dilations * (WINDOW - 1) < longest) | (dilations == 1)]
    blocks = np.arange(n_blocks)
    layout = np.full((n_blocks, 2 + MAX_CHANNELS), -1, np.int64)
    layout[:, 0] = blocks % 2
    layout[:, 1] = dilations[(2 * blocks + 1) * len(dilations) // (2 * n_blocks)]
    # Dealing from a shuffled deck reads every channel about equally often.
    deck: list[int] = []
    for block in range(n_blocks):
        count = 1 + block // 2 % min(n_channels, MAX_CHANNELS)
        if len(deck) < count:
            shuffled = permutation(subkey(key, "channels", block), n_channels).tolist()
            deck += [channel for channel in shuffled if channel not in deck]
        layout[block, 2 : 2 + count], deck = deck[:count], deck[count:]
    return layout


def draw_weights(key: int, layout: np.ndarray) -> np.ndarray:
    """Draw Gaussian directions whose taps sum to zero in each channel.

    Such a direction sees only the differences from a window's centre, so the centre's
    own weight is left out. The shape is (blocks, channels, outer taps, directions).
    """
    shape = len(layout), MAX_CHANNELS, WINDOW, N_DIRECTIONS
    taps = normal(subkey(key, "weights"), shape[0], int(np.prod(shape[1:])))
    taps = taps.reshape(shape) * (layout[:, 2:, None, None] >= 0)
    taps -= taps.mean(axis=2, keepdims=True)
    return np.delete(taps, WINDOW // 2, axis=2).astype(np.float32, order="C")


def draw_thresholds(
    key: int, layout: np.ndarray, weights: np.ndarray, sample: list[np.ndarray]
) -> np.ndarray:
    """Project a random window of the standardised `sample` for each feature."""
    lengths = np.array([series.shape[1] for series in sample])
    starts = np.cumsum(lengths) - lengths
    values = np.concatenate(sample, axis=1)
    steps = np.diff(values, prepend=0)
    steps[:, starts] = 0

    # The axes are blocks, thresholds, channels, taps and directions.
    shape = len(layout), N_THRESHOLDS, 1, 1, N_DIRECTIONS
    which, where = (
        uniform(subkey(key, name), len(layout) * BLOCK_FEATURES).reshape(shape)
        for name in ("series", "centres")
    )
    rows = (which * len(sample)).astype(np.intp)
    sources, dilations = layout[:, :2].T.reshape(2, -1, 1, 1, 1, 1)
    channels = layout[:, None, 2:, None, None]
    taps = np.arange(WINDOW)[:, None] - WINDOW // 2
    times = (where * lengths[rows]).astype(np.intp) + taps * dilations
    is_inside = (times >= 0) & (times < lengths[rows])
    places = channels, starts[rows] + times * is_inside
    windows = np.where(sources, steps[places], values[places]) * is_inside

    from_centre = windows - windows[:, :, :, [WINDOW // 2]]
    terms = np.delete(from_centre, WINDOW // 2, axis=3) * weights[:, None]
    sizes = abs(terms).sum(axis=(2, 3))
    # A flat window needs a margin too, against windows that are flat up to rounding.
    usual_size = np.median(sizes[sizes > 0]) if sizes.any() else 0
    margins = _TIE_MARGIN * (sizes + usual_size)
    return (terms.sum(axis=(2, 3)) + margins).astype(np.float32, order="C")


def _z_normalize(series: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Give each channel of each series mean 0 and deviation 1, or zeros if constant."""
    counts = lengths[:, None, None]
    is_inside = np.arange(series.shape[2]) < counts
    values = np.zeros(series.shape)
    np.subtract(series, series[:, :, :1], out=values, where=is_inside, dtype=float)
    # In units of the largest value, no square overflows or underflows.
    largest = abs(values).max(axis=2, keepdims=True)
    values /= np.where(largest, largest, 1)
    values -= is_inside * (values.sum(axis=2, keepdims=True) / counts)
    deviations = np.sqrt(np.square(values).sum(axis=2, keepdims=True) / counts)
    values /= np.where(largest, deviations, 1)
    return values
