"""Reduce two streams, of which one or both are lazy, block by block.

The streams are cut wherever either has a boundary. Unlike rechunking, that also works
on sparse blocks.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.chunks import slices
from .._core.sparse import is_sparse
from .._core.types import Rows
from .._input import Input
from .._input.dask_arrays import join_blocks, with_known_length
from .._input.finite import counting_from
from .._input.shapes import require_same_length
from ._cross_products import Moments, merge_moments, moments_of
from ._cycles import sum_by_phase
from ._input import require_usable
from ._lags import terms_of

# One task joins this many sets of moments, and so holds them all in memory.
_MOMENTS_PER_MERGE = 4


class Sums(NamedTuple):
    """The moments of some terms and, with a period, their `sum_by_phase`."""

    moments: Moments
    by_phase: np.ndarray | None


def summarize_blocks(
    X: Input, y: Input, n_last: int, lags: int | None, position: int, period: int | None
) -> tuple[list[Rows], Sums | None, list[Rows], int]:
    """Sum each block where it lives, and join the results in a tree.

    Returns the first `lags` rows of X and of y, the sums of the others' terms if
    there are any, the last `n_last` rows, and the number of rows. With `lags` None,
    only the last rows are computed. `position` is the first row's place in time.
    """
    from dask import compute, delayed

    streams = _Blocks(X), _Blocks(y)
    n_rows = streams[0].edges[-1]
    require_same_length(n_rows, streams[1].edges[-1])
    if not n_rows:
        raise ValueError("X is empty: its blocks have no rows. Pass some data.")

    def rows(start: int, stop: int) -> list:
        return [stream.rows(start, stop) for stream in streams]

    level = []
    if lags is not None:
        edges = {max(edge, lags) for stream in streams for edge in stream.edges}
        for start, stop in pairwise(sorted(edges)):
            arguments = *rows(start - lags, stop), lags, position + start, period
            level.append(delayed(_sum_terms)(*arguments))
    while len(level) > 1:
        groups = slices(len(level), _MOMENTS_PER_MERGE)
        level = [delayed(_merge)(*level[group]) for group in groups]
    first, sums, last = compute(
        rows(0, lags) if lags else [], level, rows(n_rows - n_last, n_rows)
    )
    return first, sums[0] if sums else None, last, n_rows


class _Blocks:
    """A stream as blocks of whole rows, and the row numbers of their edges."""

    def __init__(self, stream: Input) -> None:
        from dask import delayed

        rows, self.name = with_known_length(stream.rows), stream.name
        self.blocks, heights = [rows], rows.shape[:1]
        if stream.is_lazy:
            self.blocks = [delayed(join_blocks)(list(row)) for row in rows.to_delayed()]
            heights = rows.chunks[0]
        self.edges = np.cumsum([0, *heights]).tolist()

    def rows(self, start: int, stop: int) -> Any:
        """Return some rows as a ``dask.delayed`` value that checks them."""
        from dask import delayed

        start = max(start, 0)
        lowest = int(np.searchsorted(self.edges, start, "right")) - 1
        parts = [
            self.blocks[i][max(start - self.edges[i], 0) : stop - self.edges[i]]
            for i in range(lowest, np.searchsorted(self.edges[:-1], stop))
        ]
        return delayed(_join_and_check)(parts, self.name, start)


def _join_and_check(parts: list[Rows], name: str, first_row: int) -> Rows:
    stack = sparse.vstack if is_sparse(parts[0]) else np.vstack
    rows = parts[0] if len(parts) == 1 else stack(parts)
    with counting_from(first_row):
        require_usable(rows, name)
    return rows


def _sum_terms(X: Rows, y: Rows, lags: int, position: int, period: int | None) -> Sums:
    terms = [terms_of(X, lags), terms_of(y, lags)]
    if not period:
        return Sums(moments_of(*terms), None)
    positions = position + np.arange(terms[0].shape[0])
    return Sums(moments_of(*terms), sum_by_phase(terms, positions, period))


def _merge(*parts: Sums) -> Sums:
    moments, by_phase = zip(*parts, strict=True)
    total = None if by_phase[0] is None else np.sum(by_phase, axis=0)
    return Sums(merge_moments(*moments), total)
