"""Reduce two streams, of which one or both are Dask arrays, block by block.

The streams are cut wherever either has a boundary. Unlike rechunking, that also works
on sparse blocks.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.chunks import slices
from .._core.sparse import dense
from .._core.types import DaskArray, Data, Rows
from .._input.dask import is_dask, join_blocks
from .._input.finite import counting_from
from ._cross_products import Moments, merge_moments, moments_of
from ._input import require_same_length, require_usable_pair
from ._lags import Terms

Delayed: TypeAlias = Any
"""A ``dask.delayed`` value."""

RowsOfBoth: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The same rows of X and of y."""

# One task joins this many sets of moments, and so holds them all in memory.
_MOMENTS_PER_MERGE = 4


class _BlockedStreams(NamedTuple):
    """Two streams, each as blocks of whole rows and the row numbers of their edges."""

    x_blocks: list
    x_edges: np.ndarray
    y_blocks: list
    y_edges: np.ndarray

    @property
    def n_rows(self) -> int:
        """The length of the streams."""
        return int(self.x_edges[-1])

    def spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Cut rows into runs that lie within one block of each stream."""
        edges = np.clip(np.concatenate([self.x_edges, self.y_edges]), start, stop)
        return list(pairwise(np.unique(edges).tolist()))

    def cut(self, start: int, stop: int) -> tuple[Delayed, Delayed, int]:
        """Return one of the `spans` of X and of y, and its first row's number."""
        return (
            _cut(self.x_blocks, self.x_edges, start, stop),
            _cut(self.y_blocks, self.y_edges, start, stop),
            start,
        )

    def rows(self, start: int, stop: int) -> Delayed:
        """Return any rows as a lazy `RowsOfBoth`, whose values are checked."""
        from dask import delayed

        spans = self.spans(max(start, 0), min(stop, self.n_rows))
        parts = [delayed(_check_rows)(*self.cut(*span)) for span in spans]
        return delayed(_stack)(parts) if parts else (np.empty((0, 0)),) * 2


def last_rows(
    X: Rows | DaskArray, y: Rows | DaskArray, length: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Compute only the last `length` rows; also return how many there are in all."""
    streams = _align(X, y)
    x_rows, y_rows = streams.rows(streams.n_rows - length, streams.n_rows).compute()
    return x_rows, y_rows, streams.n_rows


def summarize_blocks(
    X: Rows | DaskArray, y: Rows | DaskArray, lags: int, n_last: int
) -> tuple[RowsOfBoth, Moments | None, RowsOfBoth, int]:
    """Sum each block where it lives, and join the results in a tree.

    Returns the first `lags` rows, the moments of the others (of their `Terms`, with
    lags) if there are any, the last `n_last` rows, and the number of rows.
    """
    from dask import compute, delayed

    streams = _align(X, y)
    n_rows = streams.n_rows
    level = [
        delayed(_sum_rows)(streams.rows(start - lags, start), *streams.cut(start, stop))
        for start, stop in streams.spans(min(lags, n_rows), n_rows)
    ]
    while len(level) > 1:
        groups = slices(len(level), _MOMENTS_PER_MERGE)
        level = [delayed(merge_moments)(*level[group]) for group in groups]
    first, moments, last = compute(
        streams.rows(0, lags),
        level[0] if level else None,
        streams.rows(n_rows - n_last, n_rows),
    )
    return first, moments, last, n_rows


def _align(X: Rows | DaskArray, y: Rows | DaskArray) -> _BlockedStreams:
    streams = _BlockedStreams(*_row_blocks(X), *_row_blocks(y))
    require_same_length(streams.n_rows, streams.y_edges[-1])
    if not streams.n_rows:
        raise ValueError("X is empty: its blocks have no rows. Pass some data.")
    return streams


def _row_blocks(X: Data) -> tuple[list, np.ndarray]:
    """Return blocks of whole rows, and the row numbers of their edges."""
    from dask import compute, delayed

    if not is_dask(X):
        return [X], np.array([0, X.shape[0]])
    grid, heights = X.to_delayed(), X.chunks[0]
    if math.isnan(X.shape[0]):
        heights = compute(*(block.shape[0] for block in grid[:, 0]))
    return [delayed(join_blocks)(list(row)) for row in grid], np.cumsum([0, *heights])


def _cut(blocks: list, edges: np.ndarray, start: int, stop: int) -> Delayed:
    index = np.searchsorted(edges, start, "right") - 1
    first = int(edges[index])
    return blocks[index][start - first : stop - first]


def _check_rows(X: Rows, y: Rows, first_row: int) -> tuple[Rows, Rows]:
    with counting_from(first_row):
        require_usable_pair(X, y)
    return X, y


def _stack(parts: list[tuple[Rows, Rows]]) -> RowsOfBoth:
    x_parts, y_parts = zip(*parts, strict=True)
    return np.vstack(list(map(dense, x_parts))), np.vstack(list(map(dense, y_parts)))


def _sum_rows(past: RowsOfBoth, X: Rows, y: Rows, first_row: int) -> Moments:
    """Return the moments of rows; of their terms, if they come with a `past`."""
    _check_rows(X, y, first_row)
    lags = len(past[0])
    if not lags:
        return moments_of(X, y)
    x_first, y_first = _stack([past, (X[:lags], y[:lags])])
    moments = moments_of(Terms(x_first, lags), Terms(y_first, lags))
    if X.shape[0] <= lags:
        return moments
    return merge_moments(moments, moments_of(Terms(X, lags), Terms(y, lags)))
