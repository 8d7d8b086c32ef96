"""One long series: its checks, its gaps and its wild values."""

import numpy as np

from .._core.types import Data
from .._input import ANY_NDIM, Form, Input, read_input
from .._input.dask_arrays import with_known_length
from .._input.labels import Index
from .._input.time.dates import refuse_column_of_dates
from .._input.time.timeline import labels_in_memory

SERIES = Form("array", 0, ANY_NDIM, min_rows=0, sparse=False, gap_advice=None)
"""Dense numbers with gaps, of a shape that the caller checks."""
LONG_SERIES = SERIES._replace(rows="lazy")
"""The same, but a series on disk, or a lazy one, stays where it is."""

# A value is wild if it is this many times further from the median than nine in ten
# are. For normal data that is 16 standard deviations.
_WILD = 10


def read_series(x: Data, form: Form = SERIES) -> tuple[Input, Index | None]:
    """Read one series, which may be a single row or column, and its samples' labels."""
    refuse_column_of_dates(x)
    data = read_input(x, form, "x")
    # A stride counts from the first sample, so a block must know where it starts.
    x = with_known_length(data.rows) if data.is_lazy else data.rows
    if x.ndim == 2 and 1 in x.shape:
        x = x[0] if x.shape[0] == 1 else x[:, 0]
    if x.ndim != 1:
        raise ValueError(
            f"x must be one series, of shape (n_timepoints,); got shape {x.shape}. "
            "Pass one series or channel at a time. For a set of series, use the "
            "transform method of MultiscaleSketch or SubsequenceSketch."
        )
    # The index of a frame with the series in its one row does not tell the time.
    has_labels = data.given is not data.rows and data.rows.shape[0] != 1
    labels = labels_in_memory(data.given) if has_labels else None
    data.rows = x
    return data, labels


def require_length(
    x: Data, length: int, reason: str, fix: str = "Lower it, or pass a longer series"
) -> None:
    """Refuse a series of under `length` samples; `reason` names what needs them."""
    if len(x) < length:
        raise ValueError(
            f"x has {len(x)} samples, but {reason} needs at least {length}. {fix}."
        )


def sum_in_windows(values: np.ndarray, window: int) -> np.ndarray:
    """Sum every window along the last axis from a running total; exact for flags."""
    dtype = np.result_type(values, np.intp)
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1), dtype)
    np.cumsum(values, axis=-1, out=totals[..., 1:])
    return totals[..., window:] - totals[..., : totals.shape[-1] - window]


def fill_gaps(x: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Repeat the last known sample, or the first one; 0 where none is known.

    A stand-in near the local level adds little rounding error to its neighbours.
    """
    first = known.argmax(axis=-1, keepdims=True)
    source = np.maximum.accumulate(np.where(known, np.arange(x.shape[-1]), first), -1)
    return np.take_along_axis(np.where(known, x, 0), source, axis=-1)


def level_and_unit(x: np.ndarray) -> tuple[float, float]:
    """Return a typical value, and a power of two near a typical step away from it.

    Both are medians, so spikes do not move them.
    """
    values = x[np.isfinite(x)].astype(np.float64)
    if not values.size:
        raise ValueError("x holds only NaN or infinity. Pass a series with values.")
    level = _quantile(values, 0.5)
    steps = abs(values[values != level] / 2 - level / 2)
    step = _quantile(steps, 0.5) if steps.size else 1.0
    return float(level), float(np.ldexp(0.5, np.frexp(step)[1]))


def clip_wild_values(x: np.ndarray, wild: float = _WILD) -> np.ndarray:
    """Pull in the values that lie far beyond all the usual ones; NaN stays NaN."""
    values = x[~np.isnan(x)]
    if not values.size:
        return x
    level = _quantile(values, 0.5)
    distances = abs(values[values != level] - level)
    if not distances.size:
        return x
    reach = wild * _quantile(distances, 0.9)
    return x.clip(level - reach, level + reach)


def _quantile(values: np.ndarray, share: float) -> np.floating:
    """Return NumPy's "lower" quantile, without its overhead on short series."""
    place = int((len(values) - 1) * share)
    return np.partition(values, place)[place]
