"""The windows of a long Dask series, by overlapping blocks."""

from typing import Any

import numpy as np

from .._core.memory import slices
from .._core.validation import float_dtype
from ._window_map import WindowMap


def map_series(window_map: WindowMap, x: Any) -> Any:
    """Return ``window_map.series(x)`` as a Dask array; the map is one graph node."""
    import dask
    import dask.array as da
    from dask.utils import parse_bytes

    window, stride, k = window_map.window, window_map.stride, window_map.n_components
    dtype, n_windows = float_dtype(x), window_map.count(len(x))
    # Follow the given chunks, unless their k-fold larger results would be too large.
    largest = parse_bytes(dask.config.get("array.chunk-size")) // (k * dtype.itemsize)
    per_block = min(max(x.chunks[0]) // stride, largest)
    # A block starts on a window, and is long enough to finish those of the one before.
    per_block = max(per_block, -(-window // stride))
    counts = [part.stop - part.start for part in slices(n_windows, per_block)]
    sizes = [count * stride for count in counts[:-1]]
    blocks = x.rechunk(((*sizes, len(x) - sum(sizes)),))
    if sizes and window > stride:
        blocks = da.overlap.overlap(blocks, {0: (0, window - stride)}, "none")
    return da.blockwise(
        _apply,
        "ij",
        dask.delayed([window_map], traverse=False),
        None,
        blocks,
        "i",
        new_axes={"j": k},
        adjust_chunks={"i": tuple(counts)},
        meta=np.empty((0, k), dtype),
        token="sketch-series",
    )


def _apply(held: list[WindowMap], block: np.ndarray) -> np.ndarray:
    if np.ma.is_masked(block):
        block = np.ma.filled(block.astype(float_dtype(block)), np.nan)
    return held[0].series(np.asarray(block))
