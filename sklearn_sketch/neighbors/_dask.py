"""Training rows and queries that are Dask collections.

Each block of training rows is indexed where it lives. Only its index is persisted; the
rows stay as lazy, or as persisted, as the user left them. Each block of queries meets
each block of training rows, and their answers are merged.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from operator import getitem
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.memory import require_memory
from .._core.random import subkey
from .._core.types import DaskArray, Rows
from .._input.dask_arrays import (
    is_sparse,
    join_blocks,
    with_known_length,
    with_whole_rows,
)
from .._input.dask_graphs import graph_node, once_per_process
from .._input.finite import counting_from
from .._input.ownership import checksum
from .._search import Neighbors, merge
from .._search.neighbors import concatenate
from .._search.routes import Index, IndexOptions, ReportProgress, sketch_size
from ._outputs import Outputs, nothing_found, require_room
from ._queries import Query, search_in_batches
from ._shards import (
    Shard,
    assemble_shard,
    count_shard_rows,
    index_rows,
    keep_rows,
    rows_of,
    shift_rows,
    stack_rows,
)

if TYPE_CHECKING:
    from dask.delayed import Delayed

# Consecutive blocks are joined up to these sizes. Each shard costs every query time,
# and a small one has too few rows for a sketch.
JOINED_ROWS, _JOINED_BYTES = 2**17, 2**27


class Summary(NamedTuple):
    """What an estimator's attributes tell of a shard."""

    n_rows: int
    sketch_size: int


class LazyShard(NamedTuple):
    """A shard whose rows and index are tasks."""

    shard: "Delayed"
    summary: Summary
    n_bytes: int
    futures: list  # its results on a cluster, if there is one


class Block(NamedTuple):
    """A task that gives some rows. The counts may be NaN, for unknown."""

    rows: "Delayed"
    n_rows: Any
    first_row: Any


def summarize(shard: Shard | LazyShard) -> Summary:
    """Describe a shard of either kind."""
    if isinstance(shard, LazyShard):
        return shard.summary
    return Summary(count_shard_rows(shard), sketch_size(shard["index"]))


def row_blocks(X: DaskArray) -> list[Block]:
    """Cut a Dask array into tasks that each give whole rows."""
    X = with_whole_rows(X)
    firsts = np.cumsum((0, *X.chunks[0][:-1])).tolist()
    tasks = (
        _task(join_blocks, list(row)) for row in X.to_delayed(optimize_graph=False)
    )
    return list(map(Block, tasks, X.chunks[0], firsts))


def append_blocks(
    shards: Sequence[Shard | LazyShard],
    X: DaskArray,
    options: IndexOptions,
    report_progress: ReportProgress,
) -> list[Shard | LazyShard]:
    """Return the shards with those of X after them, once X is indexed."""
    import dask

    X, kept = with_known_length(X), list(shards)
    row_bytes = 0 if is_sparse(X) else X.shape[1] * X.dtype.itemsize
    most_rows = min(JOINED_ROWS, _JOINED_BYTES / max(row_bytes, 1))
    blocks, n_rows = [block for block in row_blocks(X) if block.n_rows], X.shape[0]
    # As in memory, earlier shards are joined with new rows that are about as many.
    while kept and isinstance(last := kept[-1], LazyShard):
        n_last = last.summary.n_rows
        if n_last > min(2 * n_rows, most_rows - n_rows):
            break
        n_rows += n_last
        rows = _task(_values_of, *_shard_tasks([kept.pop()], ""))
        blocks.insert(0, Block(rows, n_last, X.shape[0] - n_rows))
    blocks = _join_small_blocks(blocks, most_rows)
    sent = _task(once_per_process, graph_node(options))
    indexed_blocks = dask.persist(
        *(
            _task(_index_block, rows, first_row, sent, len(kept) + number)
            for number, (rows, _, first_row) in enumerate(blocks)
        )
    )
    for block, indexed in zip(blocks, indexed_blocks, strict=True):
        summary = indexed[0].compute()
        report_progress(summary.n_rows + min(block.first_row, 0))
        shard = _task(_assemble_block, block.rows, indexed, sent)
        cluster = sys.modules.get("distributed")
        futures = cluster.futures_of(indexed) if cluster else []
        kept.append(LazyShard(shard, summary, summary.n_rows * row_bytes, futures))
    return kept


def gather(shards: Sequence[Shard | LazyShard]) -> list[Shard]:
    """Bring all shards into this process."""
    lazy = [shard for shard in shards if isinstance(shard, LazyShard)]
    if not lazy:
        return [shard for shard in shards if not isinstance(shard, LazyShard)]
    import dask

    require_memory(
        sum(shard.n_bytes for shard in lazy),
        "Storing an estimator gathers its Dask training rows, which",
        "Store the rows with Dask, and fit again after loading them.",
    )
    computed = iter(dask.compute(*_shard_tasks(lazy, "")))
    return [next(computed) if isinstance(s, LazyShard) else s for s in shards]


class LazySearch:
    """Tasks that search an estimator's shards, of which `token` names the state."""

    def __init__(
        self,
        shards: Sequence[Shard | LazyShard],
        token: str,
        query: Query,
        n_jobs: int | None,
    ) -> None:
        sizes = [summarize(shard).n_rows for shard in shards]
        firsts = np.cumsum([0, *sizes[:-1]]).tolist()
        self.shards = list(map(Block, _shard_tasks(shards, token), sizes, firsts))
        self.query, self.n_jobs = query, n_jobs
        self.sent_query = _task(once_per_process, graph_node(query))

    def answer(self, queries: DaskArray | None) -> tuple[DaskArray, ...]:
        """Return lazy outputs for the queries, or else for the training rows."""
        import dask.array as da

        if queries is None:
            blocks = [s._replace(rows=_task(_values_of, s.rows)) for s in self.shards]
        else:
            has_radii = isinstance(self.query.radius, np.ndarray)
            blocks = row_blocks(with_known_length(queries) if has_radii else queries)
        answers = [
            _task(_answer, self.sent_query, self._find(rows, first), first)
            for rows, _, first in blocks
        ]
        return tuple(
            da.concatenate(
                [
                    da.from_delayed(
                        _task(getitem, answer, number),
                        (block.n_rows, *meta.shape[1:]),
                        meta=meta,
                    )
                    for answer, block in zip(answers, blocks, strict=True)
                ]
            )
            for number, meta in enumerate(self.query.present(nothing_found()))
        )

    def find_now(self, queries: Rows, first_query: int) -> Neighbors:
        """Send queries that are in memory to the shards, and wait for their hits."""
        rows = _task(once_per_process, graph_node(queries))
        return self._find(rows, first_query).compute()

    def _find(self, queries: "Delayed", first_query: float) -> "Delayed":
        asked = queries, first_query, self.sent_query, self.n_jobs
        answers = [
            _task(_search_block, s.rows, s.first_row, *asked) for s in self.shards
        ]
        n_kept = self.query.n_neighbors and self.query.limits(0, 0).n_neighbors
        return _task(merge, answers, n_kept)


def _task(function: Callable, *arguments: object) -> "Delayed":
    """Return a lazy call whose key depends only on the function and its arguments."""
    import dask

    return dask.delayed(function, pure=True)(*arguments)


def _shard_tasks(shards: Sequence[Shard | LazyShard], token: str) -> list["Delayed"]:
    """Return a task for each shard. No hash of one in memory is quick and sound."""
    tasks = []
    for number, shard in enumerate(shards):
        if not isinstance(shard, LazyShard):
            rows_of(shard)  # Refuse borrowed rows that have been edited, at once.
            node = graph_node(shard, f"{token}-{number}")
            tasks.append(_task(once_per_process, node))
        elif all(
            f.client.status == "running" and not f.cancelled() for f in shard.futures
        ):
            tasks.append(shard.shard)
        else:
            raise RuntimeError(
                "This estimator's index was on a Dask cluster, whose client has been "
                "closed or restarted. Call fit again. To keep an estimator beyond its "
                "cluster, pickle it or take copy.deepcopy of it while that runs."
            )
    return tasks


def _join_small_blocks(blocks: list[Block], most_rows: float) -> list[Block]:
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and block.first_row + block.n_rows - runs[-1][0].first_row <= most_rows:
            runs[-1].append(block)
        else:
            runs.append([block])
    return [
        Block(
            _task(stack_rows, [block.rows for block in run]),
            sum(block.n_rows for block in run),
            run[0].first_row,
        )
        for run in runs
    ]


def _values_of(shard: Shard) -> Rows:
    return rows_of(shard).values


def _index_block(
    X: Any, first_row: int, options: IndexOptions, number: int
) -> tuple[Summary, Index, int]:
    """Return all of a block's shard but its rows, which are not to be persisted."""
    options = options._replace(key=subkey(options.key, number))
    with counting_from(first_row):
        shard = index_rows(*keep_rows(X, options), options)
    return summarize(shard), shard["index"], checksum(X)


def _assemble_block(
    X: Any, indexed: tuple[Summary, Index, int], options: IndexOptions
) -> Shard:
    if checksum(X) != indexed[2]:
        raise ValueError(
            "The Dask training rows have changed since fit: computing them again gave "
            "other values, or another order. Call X = X.persist(), and fit again."
        )
    rows, _ = keep_rows(X, options)
    return assemble_shard(rows, indexed[1], np.empty(0))


def _search_block(
    shard: Shard,
    first_row: int,
    queries: Rows,
    first_query: int,
    query: Query,
    n_jobs: int | None,
) -> Neighbors:
    search = partial(query.search, [shard], n_jobs, lambda n_queries: None)
    batches, n_bytes = [nothing_found()], 0
    for _, found in search_in_batches(search, [shard], queries, query, first_query):
        batches.append(shift_rows(found, first_row))
        n_bytes += found.row_ids.nbytes + found.distances.nbytes
        require_room(2 * n_bytes, by_radius=not query.n_neighbors)
    return concatenate(batches)


def _answer(query: Query, found: Neighbors, first_query: int) -> Outputs:
    return query.answer(found, first_query)
