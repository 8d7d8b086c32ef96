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
from .._input.dask import graph_node, is_sparse, join_blocks, once_per_process
from .._input.finite import counting_from
from .._kernels.interface import Normalization
from .._search import Index, Neighbors, SearchLimits, merge
from .._search.index import has_table, is_sketched
from .._search.neighbors import concatenate
from ._queries import Outputs, Query, nothing_found, search_in_batches
from ._shards import (
    IndexOptions,
    ReportProgress,
    Shard,
    assemble_part,
    count_part_rows,
    ignore_progress,
    index_rows,
    keep_rows,
    rows_of,
    shift_rows,
)

if TYPE_CHECKING:
    from dask.delayed import Delayed


class Summary(NamedTuple):
    """What an estimator's attributes tell of a part."""

    n_rows: int
    is_sketched: bool
    n_components: int


class LazyShard(NamedTuple):
    """A part whose rows and index are tasks."""

    rows: "Delayed"
    part: "Delayed"
    summary: Summary
    n_bytes: int


class QueryBlock(NamedTuple):
    """A task that gives some queries. The counts may be NaN, for unknown."""

    rows: "Delayed"
    n_rows: float
    first_row: float


def summarize(part: Shard | LazyShard) -> Summary:
    """Describe a part of either kind."""
    if isinstance(part, LazyShard):
        return part.summary
    index = part["index"]
    return Summary(count_part_rows(part), is_sketched(index), index["n_components"])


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
    X: DaskArray, recipe: IndexOptions, report_progress: ReportProgress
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
                recipe._replace(key=subkey(recipe.key, number)),
            )
            for number, (rows, _, first) in enumerate(blocks)
        )
    )
    parts = []
    for block, indexed in zip(blocks, indexed_blocks, strict=True):
        summary = indexed[0].compute()
        report_progress(summary.n_rows)
        if summary.n_rows:
            part = _task(_assemble_block, block.rows, indexed, recipe.normalization)
            n_bytes = (
                0 if is_sparse(X) else summary.n_rows * X.shape[1] * X.dtype.itemsize
            )
            parts.append(LazyShard(block.rows, part, summary, n_bytes))
    return parts


def gather(parts: Sequence[Shard | LazyShard]) -> list[Shard]:
    """Bring all parts into this process."""
    lazy = [part for part in parts if isinstance(part, LazyShard)]
    if not lazy:
        return [part for part in parts if not isinstance(part, LazyShard)]
    import dask

    require_memory(
        sum(part.n_bytes for part in lazy),
        "Storing an estimator gathers its Dask training rows, which",
        "Store the rows with Dask, and fit again after loading them.",
    )
    computed = iter(dask.compute(*(part.part for part in lazy)))
    return [next(computed) if isinstance(part, LazyShard) else part for part in parts]


def training_blocks(parts: Sequence[Shard | LazyShard]) -> list[QueryBlock]:
    """Return the training rows as queries."""
    blocks, first_row = [], 0
    for part in parts:
        rows = (
            part.rows if isinstance(part, LazyShard) else _task(_values_of, _send(part))
        )
        blocks.append(QueryBlock(rows, summarize(part).n_rows, first_row))
        first_row += summarize(part).n_rows
    return blocks


def answer_lazily(
    parts: Sequence[Shard | LazyShard],
    blocks: Sequence[QueryBlock],
    question: Query,
    n_jobs: int | None,
) -> tuple[DaskArray, ...]:
    """Return the outputs for some blocks of queries as Dask arrays."""
    import dask.array as da

    answers = _answer_tasks(parts, blocks, question, n_jobs)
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
        for number, meta in enumerate(question.present(nothing_found()))
    )


def answer_now(
    parts: Sequence[Shard | LazyShard],
    queries: Rows,
    question: Query,
    n_jobs: int | None,
) -> Outputs:
    """Send queries that are in memory to lazy parts, and wait for the outputs."""
    rows = queries if sparse.issparse(queries) else np.asarray(queries)
    block = QueryBlock(_task(once_per_process, graph_node(rows)), rows.shape[0], 0)
    return _answer_tasks(parts, [block], question, n_jobs)[0].compute()


def _answer_tasks(
    parts: Sequence[Shard | LazyShard],
    blocks: Sequence[QueryBlock],
    question: Query,
    n_jobs: int | None,
) -> list["Delayed"]:
    part_tasks = [
        part.part if isinstance(part, LazyShard) else _send(part) for part in parts
    ]
    first_rows = np.cumsum(
        [0, *(summarize(part).n_rows for part in parts[:-1])]
    ).tolist()
    goal, sent_question = question.goal(), graph_node(question)
    return [
        _task(
            _merge_and_answer,
            [
                _task(_search_block, part, first_row, rows, first_query, goal, n_jobs)
                for part, first_row in zip(part_tasks, first_rows, strict=True)
            ],
            _task(once_per_process, sent_question),
            first_query,
        )
        for rows, _, first_query in blocks
    ]


def _task(function: Callable, *arguments: object) -> "Delayed":
    """Return a lazy call whose key depends only on the function and its arguments."""
    import dask

    return dask.delayed(function, pure=True)(*arguments)


def _send(part: Shard) -> "Delayed":
    from dask.base import tokenize

    # The index's codes identify the rows, and hash much faster than a large memory map.
    index = part["index"]
    token = tokenize(index, part["watched"]) if has_table(index) else None
    return _task(once_per_process, graph_node(part, token))


def _values_of(part: Shard) -> Rows:
    return rows_of(part).values


def _index_block(
    X: Rows, first_row: float, recipe: IndexOptions
) -> tuple[Summary, Index | None, np.ndarray | None]:
    """Return all of a block's part but its rows, which are not to be persisted."""
    if not X.shape[0]:
        return Summary(0, False, 0), None, None
    with counting_from(first_row):
        part = index_rows(keep_rows(X, recipe.normalization), recipe)
    return summarize(part), part["index"], part["watched"]


def _assemble_block(
    X: Rows,
    indexed: tuple[Summary, Index, np.ndarray],
    normalization: Normalization,
) -> Shard:
    return assemble_part(keep_rows(X, normalization), indexed[1], indexed[2])


def _search_block(
    part: Shard,
    first_row: int,
    queries: Rows,
    first_query: float,
    goal: SearchLimits,
    n_jobs: int | None,
) -> Neighbors:
    with counting_from(first_query):
        batches = search_in_batches([part], queries, goal, n_jobs, ignore_progress)
        found = concatenate([found for _, found in batches] or [nothing_found()])
    return shift_rows(found, first_row)


def _merge_and_answer(
    answers: list[Neighbors], question: Query, first_query: int
) -> Outputs:
    return question.answer(merge(answers, question.goal().n_neighbors), first_query)
