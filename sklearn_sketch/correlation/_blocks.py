"""Reduce two streams, of which one or both are Dask arrays, block by block.

The streams are cut wherever either has a boundary. Unlike rechunking, that also works
on sparse blocks.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.dask import is_dask, join_blocks
from .._core.memory import slices
from .._core.sparse import dense
from ._input import require_same_length, require_usable_pair
from ._moments import Moments, merged, moments_of

# Sets of moments that one task joins, and so holds at a time.
_FAN_IN = 4


def reduce_moments(X: Any, y: Any) -> Moments:
    """Sum each block where it lives, and join the results in a tree."""
    from dask import delayed

    pieces, _ = _aligned(X, y, None)
    level = [delayed(_checked_moments)(*piece) for piece in pieces]
    while len(level) > 1:
        level = [delayed(merged)(*level[few]) for few in slices(len(level), _FAN_IN)]
    return level[0].compute()


def last_rows(X: Any, y: Any, length: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Compute only the last `length` rows; also return how many there are in all."""
    from dask import compute, delayed

    pieces, n_rows = _aligned(X, y, length)
    parts = compute(*(delayed(_checked_rows)(*piece) for piece in pieces))
    x_rows, y_rows = (
        np.concatenate([dense(part) for part in stream])
        for stream in zip(*parts, strict=True)
    )
    return x_rows, y_rows, n_rows


def _aligned(X: Any, y: Any, length: int | None) -> tuple[list[tuple], int]:
    """List lazy (rows of X, rows of y, first row number) over the last `length`."""
    (x_blocks, x_edges), (y_blocks, y_edges) = _row_blocks(X), _row_blocks(y)
    n_rows = int(x_edges[-1])
    require_same_length(n_rows, y_edges[-1])
    if not n_rows:
        raise ValueError("X is empty: its blocks have no rows. Pass some data.")
    first = 0 if length is None else max(0, n_rows - length)
    cuts = np.unique(np.maximum(np.concatenate([x_edges, y_edges]), first))
    pieces = [
        (_cut(x_blocks, x_edges, *ends), _cut(y_blocks, y_edges, *ends), ends[0])
        for ends in pairwise(cuts.tolist())
    ]
    return pieces, n_rows


def _row_blocks(X: Any) -> tuple[list, np.ndarray]:
    """Return blocks of whole rows, and the row numbers of their edges."""
    from dask import compute, delayed

    if not is_dask(X):
        return [X], np.array([0, X.shape[0]])
    grid, heights = X.to_delayed(), X.chunks[0]
    if math.isnan(X.shape[0]):
        heights = compute(*(block.shape[0] for block in grid[:, 0]))
    return [delayed(join_blocks)(list(row)) for row in grid], np.cumsum([0, *heights])


def _cut(blocks: list, edges: np.ndarray, start: int, stop: int) -> Any:
    index = np.searchsorted(edges, start, "right") - 1
    first = int(edges[index])
    return blocks[index][start - first : stop - first]


def _checked_rows(X: Any, y: Any, first_row: int) -> tuple[Any, Any]:
    try:
        require_usable_pair(X, y)
    except ValueError as error:
        raise ValueError(f"Counting from row {first_row}: {error}") from None
    return X, y


def _checked_moments(X: Any, y: Any, first_row: int) -> Moments:
    return moments_of(*_checked_rows(X, y, first_row))
