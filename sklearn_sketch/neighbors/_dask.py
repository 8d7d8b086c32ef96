"""Training rows and queries that are Dask collections.

Each block of training rows is indexed where it lives. Only its index is persisted; the
rows stay as lazy, or as persisted, as the user left them. Each block of queries meets
each block of training rows, and their answers are merged.
"""

import math
from collections.abc import Callable, Sequence
from operator import getitem
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from .._core.memory import require_memory
from .._core.random import subkey
from .._core.types import DaskArray, Rows
from .._input.dask_arrays import is_sparse, join_blocks
from .._input.dask_graphs import graph_node, once_per_process
from .._input.finite import counting_from
from .._input.ownership import checksum
from .._kernels.interface import Normalization
from .._search import Index, Neighbors, SearchLimits, merge
from .._search.index import has_table, is_sketched
from .._search.neighbors import concatenate
from ._queries import Outputs, Query, nothing_found, search_in_batches
from ._shards import (
    IndexOptions,
    ReportProgress,
    Shard,
    assemble_shard,
    count_shard_rows,
    ignore_progress,
    index_rows,
    keep_rows,
    rows_of,
    shift_rows,
)

if TYPE_CHECKING:
    from dask.delayed import Delayed


class Summary(NamedTuple):
    """What an estimator's attributes tell of a shard."""

    n_rows: int
    is_sketched: bool
    n_components: int


class LazyShard(NamedTuple):
    """A shard whose rows and index are tasks."""

    rows: "Delayed"
    shard: "Delayed"
    summary: Summary
    n_bytes: int


class QueryBlock(NamedTuple):
    """A task that gives some queries. The counts may be NaN, for unknown."""

    rows: "Delayed"
    n_rows: float
    first_row: float


def summarize(shard: Shard | LazyShard) -> Summary:
    """Describe a shard of either kind."""
    if isinstance(shard, LazyShard):
        return shard.summary
    index = shard["index"]
    return Summary(count_shard_rows(shard), is_sketched(index), index["n_components"])


def query_blocks(X: DaskArray) -> list[QueryBlock]:
    """Cut a Dask array into tasks that each give whole rows."""
    if X.numblocks[1] > 1 and not (math.isnan(X.shape[0]) or is_sparse(X)):
        X = X.rechunk(("auto", -1))  # Joining tall blocks could outgrow a worker.
    firsts = np.cumsum((0, *X.chunks[0][:-1])).tolist()
    tasks = (
        _task(join_blocks, list(row)) for row in X.to_delayed(optimize_graph=False)
    )
    return list(map(QueryBlock, tasks, X.chunks[0], firsts))


def index_blocks(
    X: DaskArray, options: IndexOptions, report_progress: ReportProgress
) -> list[LazyShard]:
    """Index each block of rows, and wait until that is done."""
    import dask

    blocks = query_blocks(X)
    indexed_blocks = dask.persist(
        *(
            _task(
                _index_block,
                rows,
                first,
                options._replace(key=subkey(options.key, number)),
            )
            for number, (rows, _, first) in enumerate(blocks)
        )
    )
    shards = []
    for block, indexed in zip(blocks, indexed_blocks, strict=True):
        summary = indexed[0].compute()
        report_progress(summary.n_rows)
        if summary.n_rows:
            shard = _task(_assemble_block, block.rows, indexed, options.normalization)
            n_bytes = (
                0 if is_sparse(X) else summary.n_rows * X.shape[1] * X.dtype.itemsize
            )
            shards.append(LazyShard(block.rows, shard, summary, n_bytes))
    return shards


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
    computed = iter(dask.compute(*(shard.shard for shard in lazy)))
    return [
        next(computed) if isinstance(shard, LazyShard) else shard for shard in shards
    ]


def training_blocks(shards: Sequence[Shard | LazyShard]) -> list[QueryBlock]:
    """Return the training rows as queries."""
    blocks, first_row = [], 0
    for shard in shards:
        rows = (
            shard.rows
            if isinstance(shard, LazyShard)
            else _task(_values_of, _send(shard))
        )
        blocks.append(QueryBlock(rows, summarize(shard).n_rows, first_row))
        first_row += summarize(shard).n_rows
    return blocks


def answer_lazily(
    shards: Sequence[Shard | LazyShard],
    blocks: Sequence[QueryBlock],
    query: Query,
    n_jobs: int | None,
) -> tuple[DaskArray, ...]:
    """Return the outputs for some blocks of queries as Dask arrays."""
    import dask.array as da

    answers = _answer_tasks(shards, blocks, query, n_jobs)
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
        for number, meta in enumerate(query.present(nothing_found()))
    )


def answer_now(
    shards: Sequence[Shard | LazyShard],
    queries: Rows,
    query: Query,
    n_jobs: int | None,
) -> Outputs:
    """Send queries that are in memory to lazy shards, and wait for the outputs."""
    rows = queries if sparse.issparse(queries) else np.asarray(queries)
    block = QueryBlock(_task(once_per_process, graph_node(rows)), rows.shape[0], 0)
    return _answer_tasks(shards, [block], query, n_jobs)[0].compute()


def _answer_tasks(
    shards: Sequence[Shard | LazyShard],
    blocks: Sequence[QueryBlock],
    query: Query,
    n_jobs: int | None,
) -> list["Delayed"]:
    shard_tasks = [
        shard.shard if isinstance(shard, LazyShard) else _send(shard)
        for shard in shards
    ]
    first_rows = np.cumsum(
        [0, *(summarize(shard).n_rows for shard in shards[:-1])]
    ).tolist()
    limits, sent_query = query.limits(), graph_node(query)
    return [
        _task(
            _merge_and_answer,
            [
                _task(
                    _search_block, shard, first_row, rows, first_query, limits, n_jobs
                )
                for shard, first_row in zip(shard_tasks, first_rows, strict=True)
            ],
            _task(once_per_process, sent_query),
            first_query,
        )
        for rows, _, first_query in blocks
    ]


def _task(function: Callable, *arguments: object) -> "Delayed":
    """Return a lazy call whose key depends only on the function and its arguments."""
    import dask

    return dask.delayed(function, pure=True)(*arguments)


def _send(shard: Shard) -> "Delayed":
    from dask.base import tokenize

    # The index's codes identify the rows, and hash much faster than a large memory map.
    index = shard["index"]
    token = tokenize(index, shard["watched"]) if has_table(index) else None
    return _task(once_per_process, graph_node(shard, token))


def _values_of(shard: Shard) -> Rows:
    return rows_of(shard).values


def _index_block(
    X: Rows, first_row: float, options: IndexOptions
) -> tuple[Summary, Index | None, int]:
    """Return all of a block's shard but its rows, which are not to be persisted."""
    if not X.shape[0]:
        return Summary(0, False, 0), None, 0
    with counting_from(first_row):
        shard = index_rows(*keep_rows(X, options.normalization), options)
    return summarize(shard), shard["index"], checksum(X)


def _assemble_block(
    X: Rows, indexed: tuple[Summary, Index, int], normalization: Normalization
) -> Shard:
    if checksum(X) != indexed[2]:
        raise ValueError(
            "The Dask training rows have changed since fit: computing them again gave "
            "other values, or another order. Call X = X.persist(), and fit again."
        )
    rows, _ = keep_rows(X, normalization)
    return assemble_shard(rows, indexed[1], np.empty(0))


def _search_block(
    shard: Shard,
    first_row: int,
    queries: Rows,
    first_query: float,
    limits: SearchLimits,
    n_jobs: int | None,
) -> Neighbors:
    with counting_from(first_query):
        batches = search_in_batches([shard], queries, limits, n_jobs, ignore_progress)
        found = concatenate([found for _, found in batches] or [nothing_found()])
    return shift_rows(found, first_row)


def _merge_and_answer(
    answers: list[Neighbors], query: Query, first_query: int
) -> Outputs:
    return query.answer(merge(answers, query.limits().n_neighbors), first_query)
