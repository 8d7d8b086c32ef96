"""Exact nearest neighbours of dense rows by Manhattan, Chebyshev or any p-distance.

All columns go on one *grid* of 256 levels, each with its own offset, and values beyond
it are clipped. Clipping never widens a difference. So, in steps of the grid, a distance
is at least that between two rows' 8-bit codes, less their rounding errors. The grid
decides only how many rows are left to measure, never which are found.
"""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np

from .. import _kernels
from .._core.chunks import BATCH_BYTES, row_chunks, rows_per_chunk, slices
from .._core.memory import require_memory
from .._core.threads import run_chunks, threads_worth_starting
from .._kernels.interface import (
    BLOCK_ROWS,
    FAN_OUT,
    MAX_GROUPS,
    STRIP_ROWS,
    WORD,
    Grid,
    SearchJob,
)
from .index import align_arrays
from .job import BATCH_NEIGHBORS, UNLIMITED, even_batch_size, run_job
from .neighbors import Answer, Neighbors, SearchLimits, join_answers
from .rows import SearchRows
from .work import record_work

_TOP_CODE = 255
# A column's range comes from up to so many small samples of so many rows each.
_N_SAMPLES, _SAMPLE_ROWS = 16, 16
# The share of the varying columns whose whole range the grid holds.
_COVERED_COLUMNS = 0.95
# As p grows, rounding errors add up to less, and a clipped value hides more.
_CHEBYSHEV_WIDENING = 3
# Narrower rows are compared so quickly that coarse codes would save nothing.
_MIN_COARSE_FEATURES = 128
# The rows that one call puts in their final order: a few milliseconds' work.
_CELL_ROWS = BLOCK_ROWS * FAN_OUT**2

# More queries in a batch crowd the cache.
_MAX_BATCH = 256
# Rough nanoseconds to measure a row: for itself, and for each value without a power or
# with one. They only cut the work into batches. A scan is this many times as fast.
_ROW_NS, _DIFFERENCE_NS, _POWER_NS, _SCAN_SPEEDUP = 100, 0.5, 15, 16
# The least work for which a thread is started, and the most in a batch, after which
# Ctrl-C is seen. Both are counted as if every row were measured.
_THREAD_NS, _BATCH_NS = 2e6, 7e8
# A budget may be wasted, so it is set only where it is at most this share of the rows.
_MAX_BUDGET_SHARE = 0.25


class Index(TypedDict):
    """All that a search needs besides the rows, as values that can be stored.

    The first three fields are those of `Grid`, and `Kernels.scan_grid` has the others.
    """

    offsets: np.ndarray
    gain: float  # the grid's scale, named as in the other dense index
    p: float
    codes: np.ndarray
    errors: np.ndarray
    boxes: np.ndarray
    row_ids: np.ndarray


def build_index(
    rows: SearchRows,
    p: float,
    *,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_rows: None,
) -> Index:
    """Index dense rows, at about a byte for each value.

    Parameters
    ----------
    rows : SearchRows
        At least one, and finite. The index does not hold them.
    p : float
        From 1 to infinity.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of rows done.
    """
    n_rows, n_features = len(rows), rows.n_features
    n_words, n_groups = math.ceil(n_features / WORD), min(n_features, MAX_GROUPS)
    if p == 1 and n_features >= _MIN_COARSE_FEATURES:
        n_words += math.ceil(n_words / WORD)
    n_places = n_rows + -n_rows % BLOCK_ROWS
    require_memory(
        (n_rows + n_places) * WORD * n_words + 16 * n_places * (n_groups + 3),
        f"An index of {n_rows} rows of {n_features} features",
        "Index the rows in parts.",
    )
    grid = _choose_grid(rows, float(p))
    codes = np.empty((n_rows, n_words), np.uint64)
    errors = np.empty((n_rows, 2), np.float32)
    sums = np.empty((n_groups + 1, n_rows))

    def round_chunk(part: slice) -> None:
        by_row = np.empty((part.stop - part.start, n_groups + 1))
        _kernels.active().round_rows(
            rows[part].source(), grid, codes[part], errors[part], by_row
        )
        sums[:, part] = by_row.T
        report_progress(len(by_row))

    row_bytes = 8 * (n_features + 2 * n_groups)
    run_chunks(round_chunk, row_chunks(n_rows, row_bytes), n_jobs)

    order = np.pad(order_rows(sums[:-1], n_jobs), (0, n_places - n_rows), "edge")
    blocks = order.reshape(-1, BLOCK_ROWS)
    table = np.empty(
        (len(blocks), BLOCK_ROWS // STRIP_ROWS, n_words, STRIP_ROWS), np.uint64
    )
    boxes = np.empty((len(blocks), 2, n_groups))

    def pack_chunk(part: slice) -> None:
        strips = blocks[part].reshape(-1, BLOCK_ROWS // STRIP_ROWS, STRIP_ROWS)
        table[part] = codes.take(strips, axis=0).swapaxes(2, 3)
        in_order = sums.take(blocks[part], axis=1)
        rounding = in_order[-1].max(axis=1)
        boxes[part, 0] = (in_order[:-1].min(axis=2) - rounding).T
        boxes[part, 1] = (in_order[:-1].max(axis=2) + rounding).T

    block_bytes = 3 * BLOCK_ROWS * 8 * (n_words + n_groups)
    run_chunks(pack_chunk, row_chunks(len(blocks), block_bytes), n_jobs)
    errors = errors.take(order, axis=0).T.copy()
    order[n_rows:] = -1
    return Index(
        offsets=grid.offsets,
        gain=grid.scale,
        p=grid.p,
        codes=table.reshape(-1, n_words, STRIP_ROWS),
        errors=errors,
        boxes=_stack_levels(boxes),
        row_ids=order,
    )


def _choose_grid(rows: SearchRows, p: float) -> Grid:
    """Return a grid that holds most values of most columns."""
    n_samples = min(_N_SAMPLES, len(rows) // _SAMPLE_ROWS**2 + 1)
    # Multiples of the golden ratio spread evenly, and fall in step with no period.
    shares = np.arange(n_samples * _SAMPLE_ROWS) * (5**0.5 - 1) / 2 % 1
    sample_ids = (shares * len(rows)).astype(np.int64).reshape(n_samples, -1)
    lows, highs = np.empty((2, n_samples, rows.n_features))
    for i, row_ids in enumerate(sample_ids):
        sample = rows.read(row_ids)
        lows[i], highs[i] = sample.min(axis=0), sample.max(axis=0)
    with np.errstate(all="ignore"):
        # A range is cut to twice that of a typical sample, so outliers do not set it.
        low = np.sort(lows, axis=0)[(n_samples - 1) // 2]
        high = np.sort(highs, axis=0)[n_samples // 2]
        margin = np.where(high > low, (high - low) / 2, np.inf)
        low = np.maximum(low - margin, lows.min(axis=0))
        ranges = np.minimum(high + margin, highs.max(axis=0)) - low
        varying = np.sort(ranges[ranges > 0])
        span = varying[int(len(varying) * _COVERED_COLUMNS)] if len(varying) else 1.0
        span *= _CHEBYSHEV_WIDENING ** (1 - 1 / p)
        scale = float(np.clip(_TOP_CODE / span, 1e-300, 1e300))
        # Whole steps keep a column's least value, often its commonest, on a level.
        offsets = low - np.rint((_TOP_CODE - ranges * scale) / 2) / scale
    return Grid(np.where(np.isfinite(offsets), offsets, low), scale, p)


def order_rows(sums: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Order rows as a k-d tree does, in calls that are short and can share threads."""
    order = np.arange(sums.shape[1], dtype=np.int64)

    def split(cell: slice) -> None:
        cell_rows = BLOCK_ROWS if size == _CELL_ROWS else size // 2
        _kernels.active().split_cells(sums, order[cell], cell_rows)

    for level in reversed(range(((len(order) - 1) // _CELL_ROWS).bit_length() + 1)):
        size = _CELL_ROWS << level
        run_chunks(split, slices(len(order), size), n_jobs)
    return order


def _stack_levels(boxes: np.ndarray) -> np.ndarray:
    """Turn the blocks' boxes, of shape (n_blocks, 2, n_groups), into a tree of them."""
    levels: list[np.ndarray] = []
    while not levels or len(boxes) > 1:
        children = np.minimum(
            np.arange(len(boxes) + -len(boxes) % FAN_OUT), len(boxes) - 1
        )
        nodes = boxes[children.reshape(-1, FAN_OUT)].transpose(0, 2, 3, 1)
        levels.append(nodes.reshape(len(nodes), -1, FAN_OUT))
        boxes = np.stack([nodes[:, 0].min(axis=2), nodes[:, 1].max(axis=2)], axis=1)
    return np.ascontiguousarray(np.concatenate(levels))


def search(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    limits: SearchLimits,
    *,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_queries: None,
) -> Neighbors:
    """Find all rows that meet some limits, with their true distances.

    Parameters
    ----------
    index : Index
        From `build_index`.
    rows : SearchRows
        The rows that were indexed.
    queries : SearchRows
        At least one, dense, finite and of the same width.
    limits : SearchLimits
        What each query wants. There is no exclusion zone.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of queries done.
    """
    align_arrays(index)  # type: ignore[arg-type]
    grid = Grid(index["offsets"], index["gain"], index["p"])
    table = index["codes"], index["errors"], index["boxes"], index["row_ids"]
    radii = np.full(len(queries), limits.radius, np.float64)
    limits = SearchLimits(min(limits.n_neighbors, len(rows)))

    def kernel(job: SearchJob) -> None:
        n_compared = np.zeros(2, np.int64)
        _kernels.active().scan_grid(job._replace(p=grid.p), grid, *table, n_compared)
        coarse, fine = n_compared.tolist()
        record_work(rows_bounded_coarsely=coarse, rows_bounded=fine)

    def scan(query_ids: np.ndarray, batch_size: int, budget: int) -> None:
        """Answer some queries, but not those that would measure over `budget` rows."""

        def scan_batch(batch: slice) -> None:
            ids = query_ids[batch]
            sources = rows.source(), queries.take(ids).source()
            hits, budgets = run_job(
                kernel, *sources, limits, grid.scale, radii[ids], budget
            )
            answers.append((ids, hits))
            is_left[ids] = budgets < 0
            record_work(rows_measured=int((budget - budgets).sum()))
            report_progress(int(np.count_nonzero(budgets >= 0)))

        size = even_batch_size(len(query_ids), batch_size, n_threads)
        run_chunks(scan_batch, slices(len(query_ids), size), n_threads)

    value_ns = _DIFFERENCE_NS if grid.p in (1, math.inf) else _POWER_NS
    query_ns = len(rows) * (_ROW_NS + rows.n_features * value_ns)
    n_threads = threads_worth_starting(n_jobs, len(queries) * query_ns / _THREAD_NS)
    # So many queries end in time even if the bounds rule out nothing.
    safe_size = _BATCH_NS / query_ns
    batch_size = min(
        _MAX_BATCH,
        math.ceil(safe_size * _SCAN_SPEEDUP),
        rows_per_chunk(8 * rows.n_features, budget=BATCH_BYTES),
        BATCH_NEIGHBORS // max(1, limits.n_neighbors) + 1,
    )
    budget = int(len(rows) * safe_size / batch_size)
    if budget > _MAX_BUDGET_SHARE * len(rows):
        batch_size, budget = min(batch_size, math.ceil(safe_size)), UNLIMITED
    answers: list[Answer] = []
    is_left = np.zeros(len(queries), bool)
    scan(np.arange(len(queries)), batch_size, budget)
    if is_left.any():
        scan(np.flatnonzero(is_left), math.ceil(safe_size), UNLIMITED)
    return join_answers(answers, len(queries), n_jobs)
