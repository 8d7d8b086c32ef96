"""Spare most tables of distances, where rows have few features.

The rows are cut into the cells of a k-d tree. For the metrics here, no row of a cell is
nearer to a query than the query itself is, once clipped to the cell's box. A query is
compared only with the cells that this bound leaves.
"""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np

from .._core.chunks import row_chunks, slices
from .._kernels.interface import BLOCK_ROWS
from .measures import Measure
from .minkowski import order_rows
from .neighbors import Neighbors, SearchLimits, concatenate, in_order
from .pairwise import hits_in
from .work import record_work

# With fewer rows, the bounds cost more than they save.
_MIN_ROWS = 1024
# The most queries times cells for which bounds are held.
_MAX_BOUNDS = 2**20
# Relative: more than the rounding of a bound and of a distance.
_ROUNDING = 1e-12


class Cells(TypedDict):
    """The cells of some rows, as values that can be stored."""

    row_ids: np.ndarray  # cell after cell, and rising within each
    cell_rows: int
    lows: np.ndarray  # of shape (n_features, n_cells)
    highs: np.ndarray


def build_index(X: np.ndarray, measure: Measure, n_jobs: int | None) -> Cells | None:
    """Cut dense rows into cells, if that helps."""
    n_rows, n_features = X.shape
    if not measure.paired or n_features > measure.few_features or n_rows < _MIN_ROWS:
        return None
    columns = np.ascontiguousarray(X.T.astype(measure.dtype), np.float64)
    places = columns
    if measure.ignores_units:
        # The tree cuts the widest column, so give all the same width. Halves and
        # their differences cannot overflow.
        widths = np.ptp(columns / 2, axis=1, keepdims=True)
        places = columns / np.where(widths > 0, widths, 1)
    # A cell costs each query a bound, and each of its rows a distance.
    cell_rows = BLOCK_ROWS << max(1, round(math.log2(2 * n_rows**0.5 / BLOCK_ROWS)))
    order, starts = order_rows(places, n_jobs), np.arange(0, n_rows, cell_rows)
    for cell in slices(n_rows, cell_rows):
        order[cell].sort()
    columns = columns.take(order, axis=1)
    lows, highs = (
        f.reduceat(columns, starts, axis=1) for f in (np.minimum, np.maximum)
    )
    return Cells(row_ids=order, cell_rows=cell_rows, lows=lows, highs=highs)


def search(
    cells: Cells,
    measure: Measure,
    rows: np.ndarray,
    queries: np.ndarray,
    limits: SearchLimits,
    report_progress: Callable[[int], object],
) -> Neighbors:
    """Find what `pairwise.search` finds, for a count of up to `cell_rows`."""
    values = queries.astype(measure.dtype).astype(np.float64, copy=False)
    radii, answers = np.full(len(queries), limits.radius, np.float64), []
    with np.errstate(all="ignore"):
        for batch in slices(len(queries), _MAX_BOUNDS / cells["lows"].shape[1]):
            its_limits = limits._replace(radius=radii[batch])
            answers.append(
                _search_batch(cells, measure, rows, values[batch], its_limits)
            )
            report_progress(batch.stop - batch.start)
    return concatenate(answers)


def _search_batch(
    cells: Cells,
    measure: Measure,
    rows: np.ndarray,
    queries: np.ndarray,
    limits: SearchLimits,
) -> Neighbors:
    k, wanted = limits.n_neighbors, np.array(limits.radius)
    bounds, size = _bound_cells(cells, measure, queries), cells["cell_rows"]
    hits = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    def visit(is_due: np.ndarray, is_first: bool) -> None:
        for cell in np.flatnonzero(is_due.any(axis=1)).tolist():
            row_ids = cells["row_ids"][cell * size : (cell + 1) * size]
            held, due = rows.take(row_ids, axis=0), np.flatnonzero(is_due[cell])
            for part in row_chunks(len(due), 4 * 8 * size):
                ids = due[part]
                table = measure.table(queries[ids], held, k, wanted[ids])
                record_work(rows_measured=table.size)
                if is_first:
                    wanted[ids] = np.partition(table, k - 1)[:, k - 1]
                found = hits_in(table, k, wanted[ids])
                hits.append(
                    (ids.repeat(found.counts), row_ids[found.row_ids], found[2])
                )

    is_home = np.zeros(bounds.shape, bool)
    if k:  # The nearest whole cell tells how far a query need look.
        # Of several, the tightest is the likeliest to hold rows as near as its bound.
        assert measure.paired
        spans = measure.paired(cells["lows"], cells["highs"])[: len(rows) // size]
        by_span = np.argsort(spans, kind="stable")
        homes = by_span[bounds[by_span].argmin(axis=0)]
        is_home[homes, np.arange(len(queries))] = True
        visit(is_home, is_first=True)
    visit(~(is_home | (bounds > wanted)), is_first=False)
    query_ids, row_ids, distances = map(np.concatenate, zip(*hits, strict=True))
    order = np.lexsort((row_ids, query_ids))
    counts = np.bincount(query_ids, minlength=len(queries))
    return in_order([Neighbors(counts, row_ids[order], distances[order])], k)


def _bound_cells(cells: Cells, measure: Measure, queries: np.ndarray) -> np.ndarray:
    """Return the least distance that each cell's rows can have from each query."""
    assert measure.paired
    lows, highs = cells["lows"][:, :, None], cells["highs"][:, :, None]
    bounds = np.empty((lows.shape[1], len(queries)))
    for part in row_chunks(len(queries), 16 * 8 * lows.size):
        asked = np.ascontiguousarray(queries[part].T)[:, None]
        nearest = np.minimum(np.maximum(asked, lows), highs)
        bounds[:, part] = measure.paired(asked, nearest)
    return np.fmax(bounds * (1 - _ROUNDING), 0)  # An undefined bound rules out nothing.
