"""What a method asks of the search, in batches that keep its memory small."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import memory
from .._core.chunks import BATCH_BYTES, rows_per_chunk
from .._core.sparse import is_sparse
from .._core.types import Rows, Sparse
from .._input.finite import counting_from
from .._kernels.interface import READABLE
from .._search import Neighbors, SearchLimits
from .._search.routes import ROUTES, Metric, ReportProgress, require_valid
from ._outputs import Outputs
from ._shards import Shard, search_shards

Search = Callable[[np.ndarray | Sparse, int], Neighbors]
"""Given consecutive queries and the number of the first, returns what they find."""

# The bytes that a neighbour takes on its way to the result, over all its copies.
_BYTES_PER_NEIGHBOR = 96
# A batch's neighbours should take this share of memory, and by count be no more than so
# many. The more queries a batch has, the more of them a scan finds to be alike.
_USUAL_SHARE, _USUAL_NEIGHBORS = 1 / 32, 2**22
# By radius, they may take so many times that share if every row is a hit. But each
# batch has its overhead, so may grow to a size.
_WORST_CASE_FACTOR, _EFFICIENT_BATCH = 8, 256
# Relative: more than what rounding adds to a norm on its way to a distance, and back.
_CONVERSION_ERROR = 1e-12


class Query(NamedTuple):
    """The neighbours that each query wants, and what to make of them.

    Attributes
    ----------
    n_neighbors : int
        The nearest so many, or all within `radius` if 0.
    radius : float or ndarray of shape (n_queries,)
        In the units of `metric`.
    metric : Metric
    n_rows : int
        The number of training rows.
    dtype : dtype
        That of the distances as the user sees them, in which they meet the radius.
    is_of_training_rows : bool
        Whether the queries are the training rows, which are not their own neighbours.
    present : callable
        Turns what some queries found into their rows of the outputs.
    """

    n_neighbors: int
    radius: float | np.ndarray
    metric: Metric
    n_rows: int
    dtype: np.dtype
    is_of_training_rows: bool
    present: Callable[[Neighbors], Outputs]

    def limits(self, first_query: int, n_queries: int) -> SearchLimits:
        """Return what to ask of the engines for consecutive queries."""
        if self.n_neighbors:
            return SearchLimits(self.n_neighbors + self.is_of_training_rows)
        # A larger distance may be rounded down to the radius.
        radii = np.nextafter(
            self._radii(first_query, n_queries), np.inf, dtype=self.dtype
        )
        radii = radii.astype(np.float64)
        if to_norm := ROUTES[self.metric["route"]].to_norm:
            radii = to_norm(radii) * (1 + _CONVERSION_ERROR)
        return SearchLimits(0, radii)

    def search(
        self,
        shards: Sequence[Shard],
        n_jobs: int | None,
        report_progress: ReportProgress,
        queries: np.ndarray | Sparse,
        first_query: int,
    ) -> Neighbors:
        """Find in some shards what meets the `limits` of consecutive queries."""
        limits = self.limits(first_query, queries.shape[0])
        return search_shards(
            shards,
            self.metric,
            queries,
            limits,
            n_jobs,
            report_progress,
            self.is_of_training_rows,
        )

    def answer(self, found: Neighbors, first_query: int) -> Outputs:
        """Return the outputs of consecutive queries, given what met their `limits`."""
        if from_norm := ROUTES[self.metric["route"]].from_norm:
            found = found._replace(distances=from_norm(found.distances))
        if not self.n_neighbors:
            radii, counts = self._radii(first_query, len(found.counts)), found.counts
            distances = found.distances.astype(self.dtype, copy=False)
            # Hits rise in distance, so a query's last tells whether all are within.
            last = distances[counts.cumsum()[counts > 0] - 1]
            if not (last <= radii[counts > 0]).all():
                found = found.where(distances <= radii.repeat(counts))
        if self.is_of_training_rows:
            found = found.where(found.row_ids != found.query_ids() + first_query)
            # A row with many copies may not have found itself, and so has one too many.
            if self.n_neighbors:
                found = found.where(found.ranks() < self.n_neighbors)
        return self.present(found)

    def _radii(self, first_query: int, n_queries: int) -> np.ndarray:
        radius = self.radius
        if isinstance(radius, np.ndarray):
            radius = radius[first_query : first_query + n_queries]
        elif radius > float(np.finfo(self.dtype).max):
            radius = math.inf
        return np.full(n_queries, radius, self.dtype)


def search_in_batches(
    search: Search,
    shards: Sequence[Shard],
    queries: Rows,
    query: Query,
    first_query: int,
    output_bytes: int = 0,
) -> Iterator[tuple[int, Neighbors]]:
    """Yield each batch's first query and what it found.

    `shards` are those that `search` reads in this process. Each query of a batch will
    also take `output_bytes`.
    """
    n_queries, n_features = queries.shape
    row_bytes = output_bytes + _BYTES_PER_NEIGHBOR
    if n_queries > 1 and _is_converted(queries, shards):
        row_bytes += 2 * 8 * n_features
    if is_sparse(queries):  # Their values are copied, and those of a graph sorted.
        row_bytes += _BYTES_PER_NEIGHBOR * queries.nnz // n_queries
    usual_hits = _USUAL_SHARE * memory.total_memory() / _BYTES_PER_NEIGHBOR
    if query.n_neighbors:
        usual_hits = min(usual_hits, _USUAL_NEIGHBORS)
    safe_size = usual_hits / (query.n_neighbors or query.n_rows)
    largest = min(
        rows_per_chunk(row_bytes, budget=BATCH_BYTES / 2),
        max(_WORST_CASE_FACTOR * safe_size, _EFFICIENT_BATCH),
    )
    size = min(largest, safe_size)
    start = 0
    while start < n_queries:
        stop, first = start + math.ceil(size), first_query + start
        # A slice of a sparse matrix is a copy.
        is_whole = is_sparse(queries) and stop - start >= n_queries and not start
        rows: Any = queries if is_whole else queries[start:stop]
        with counting_from(first):
            require_valid(rows, query.metric)
        found = search(rows, first)
        start += rows.shape[0]
        if not query.n_neighbors:
            n_hits = len(found.row_ids) + 1
            size = min(largest, 4 * size, usual_hits * rows.shape[0] / n_hits)
        yield first, found


def _is_converted(queries: Rows, shards: Sequence[Shard]) -> bool:
    """Tell whether a batch of these queries may be copied, with all its zeros."""
    is_plain = isinstance(queries, np.ndarray) and queries.dtype in READABLE
    return not (is_plain or is_sparse(queries)) or any(
        isinstance(shard["rows"], tuple) == is_plain
        or shard["index"]["mapped"] is not None
        for shard in shards
    )
