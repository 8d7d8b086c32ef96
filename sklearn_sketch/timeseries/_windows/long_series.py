"""The windows of one long series: dated or not, in memory, on disk or lazy."""

import numpy as np

from ..._core.chunked_rows import ChunkedRows
from ..._core.chunks import BATCH_BYTES, rows_per_chunk, slices
from ..._core.types import DaskArray, Data, float_dtype
from ..._input import Input
from ..._input.dask_graphs import graph_node, once_per_process
from ..._input.time.timeline import Timeline
from .float32_fft import sketch_windows
from .window_map import WindowMap


def sketch_long_series(
    window_map: WindowMap, data: Input, timeline: Timeline
) -> np.ndarray | DaskArray:
    """Return a row for each window, which is NaN if the window spans a cut."""
    x, first, is_backward = timeline.in_order(data.rows), 0, timeline.is_newest_first
    if is_backward:  # The stride counts from the first row, which is the newest.
        first = (len(x) - window_map.window) % window_map.stride
        x = x[first:]
    if isinstance(x, np.ndarray):
        out = sketch_windows(window_map, x)
    else:
        out = (_sketch_dask if data.is_lazy else _sketch_stored)(window_map, x)
    if timeline.cuts.size:
        places = first + window_map.stride * np.arange(len(out))
        timeline = timeline.leaving_windows(places, window_map.window)
        out[timeline.is_cut(places, window_map.window)] = np.nan
    return out[::-1] if is_backward else out


def _sketch_stored(window_map: WindowMap, x: ChunkedRows) -> np.ndarray:
    """Return ``sketch_windows(window_map, x)``, reading one batch of x at a time."""
    out = window_map.allocate(x)
    bytes_per_window = out[0].nbytes + x.dtype.itemsize * window_map.stride
    per_batch = rows_per_chunk(bytes_per_window, budget=BATCH_BYTES)
    for windows in slices(len(out), per_batch):
        out[windows] = sketch_windows(window_map, x[window_map.samples_of(windows)])
    return out


def _sketch_dask(window_map: WindowMap, x: DaskArray) -> DaskArray:
    """Return ``sketch_windows(window_map, x)`` lazily; the map is one graph node."""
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
        _sketch_block,
        "ij",
        graph_node(window_map),
        None,
        blocks,
        "i",
        new_axes={"j": k},
        adjust_chunks={"i": tuple(counts)},
        meta=np.empty((0, k), dtype),
        token="sketch-series",
    )


def _sketch_block(sent_map: Data, block: np.ndarray) -> np.ndarray:
    return sketch_windows(once_per_process(sent_map), block)
