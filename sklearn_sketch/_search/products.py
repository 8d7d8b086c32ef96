"""The plain exact search, by the products of every query with every row.

Distances computed from products cancel badly, so they serve only as bounds here too:
the rows that they cannot rule out are measured directly.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .. import _kernels
from .._core.chunks import BATCH_BYTES, row_chunks, rows_per_chunk, slices
from .._core.threads import count_threads, run_chunks
from .._kernels.interface import SearchJob
from .._kernels.numpy_backend.neighbors import product_error_rate
from .index import Index, has_table
from .job import run_job
from .neighbors import Neighbors, SearchLimits, concatenate, merge
from .rows import SearchRows

# The products that are held at once: a batch of queries times a tile of rows.
_TILE_ENTRIES = 2**19
# The most queries in a batch, when BLAS brings the threads and when we do.
_MAX_BLAS_BATCH, _MAX_THREAD_BATCH = 1024, 256
# The neighbours that a batch keeps, over all its queries.
_BATCH_NEIGHBORS = 2**16

Multiply = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Given row numbers, returns the batch's products with those rows, and their norms."""


def search_by_products(
    index: Index,
    rows: SearchRows,
    queries: SearchRows,
    goal: SearchLimits,
    limits: np.ndarray,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
) -> Neighbors:
    """Search without codes. The arguments are as for `search`."""
    row_ids = np.sort(index["row_ids"][index["row_ids"] >= 0])
    batch_size = min(
        _MAX_THREAD_BATCH, max(32, len(queries) // count_threads(n_jobs) + 1)
    )
    rows_that_fit = partial(rows_per_chunk, budget=BATCH_BYTES / 2, at_least=32)
    if rows.is_sparse:
        prepare, tile_size = (
            _in_sparse,
            rows_that_fit(32 * rows.values.size / len(rows)),
        )
    elif has_table(index):
        # The codes have failed, perhaps since near rows differ only in late digits.
        prepare, tile_size = _in_float64, rows_that_fit(8 * rows.n_features)
        batch_size = min(_MAX_BLAS_BATCH, tile_size)
        n_jobs = 1  # BLAS has its own threads.
    else:
        prepare, tile_size = _in_float32, len(row_ids)
        batch_size = min(batch_size, rows_that_fit(4 * rows.n_features) // 16 * 16)
    batch_size = min(
        batch_size, len(queries), _BATCH_NEIGHBORS // max(1, goal.n_neighbors) + 1
    )
    tile_size = min(tile_size, _TILE_ENTRIES // batch_size)
    tiles = [row_ids[part] for part in slices(len(row_ids), tile_size)]
    batches = slices(len(queries), batch_size)
    answers: dict[int, Neighbors] = {}

    def search_batch(batch: slice) -> None:
        asked = queries[batch]
        query_norms, multiply = prepare(index, rows, asked)
        sources, parts = (rows.source(), asked.source()), []
        n_kept = 0 if goal.exclusion_zone else goal.n_neighbors
        least = np.full((len(asked), 2 * n_kept), np.inf)
        for tile in tiles:
            kernel = partial(_scan_products, tile, *multiply(tile), query_norms)
            found, _ = run_job(kernel, *sources, goal, index["gain"], limits[batch])
            parts.append(found)
            if n_kept and tile is not tiles[-1]:
                # The next tile need only offer rows that beat the last one kept.
                least[found.query_ids(), n_kept + found.ranks()] = found.distances
                least.sort(axis=1)
                least[:, n_kept:] = np.inf
                limits[batch] = np.minimum(limits[batch], least[:, n_kept - 1])
        answers[batch.start] = merge(parts, n_kept)
        report_progress(len(asked))

    run_chunks(search_batch, batches, n_jobs)
    return concatenate([answers[batch.start] for batch in batches])


def _scan_products(
    row_ids: np.ndarray,
    products: np.ndarray,
    row_norms: np.ndarray,
    query_norms: np.ndarray,
    job: SearchJob,
) -> None:
    _kernels.active().scan_products(job, row_ids, products, row_norms, query_norms)


def _in_float64(
    index: Index, rows: SearchRows, queries: SearchRows
) -> tuple[np.ndarray, Multiply]:
    """Return the queries' norms, and a way to multiply them with rows."""

    def read(source: SearchRows, row_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, norms = source.read_centered(row_ids, index["center"], index["gain"])
        return values, _lower_for_float64(norms, rows.n_features)

    query_values, query_norms = read(queries, np.arange(len(queries)))

    def multiply(row_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, norms = read(rows, row_ids)
        return query_values @ values.T, norms

    return query_norms, multiply


def _in_float32(
    index: Index, rows: SearchRows, queries: SearchRows
) -> tuple[np.ndarray, Multiply]:
    """Do as `_in_float64`, by the projecting kernel, with the queries as its map."""
    center, gain, n_queries = index["center"], index["gain"], len(queries)
    matrix = np.zeros((rows.n_features, n_queries + -n_queries % 16), np.float32)
    query_norms = np.empty(n_queries)
    for part in row_chunks(n_queries, 8 * rows.n_features):
        query_ids = np.arange(part.start, part.stop)
        values, query_norms[part] = queries.read_centered(query_ids, center, gain)
        matrix[:, part] = values.T

    def lower(norms: np.ndarray) -> np.ndarray:
        # Twice the rate covers the norms' own rounding too, and 1e-30 all underflow.
        lowered = norms * (1 - 2 * product_error_rate(rows.n_features)) - 1e-30
        return np.where(norms < 1e30, lowered, np.nan)

    def multiply(row_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out = np.empty((len(row_ids), matrix.shape[1]), np.float32)
        norms = np.empty(len(row_ids))
        _kernels.active().project_rows(
            rows.source(), row_ids, center, gain, matrix, out, norms
        )
        return np.ascontiguousarray(out[:, :n_queries].T, np.float64), lower(norms)

    return lower(query_norms), multiply


def _in_sparse(
    index: Index, rows: SearchRows, queries: SearchRows
) -> tuple[np.ndarray, Multiply]:
    """Do as `_in_float64` for sparse rows, which are not centred."""
    columns = sparse.csr_array(queries.values.T)

    def norms_of(X: sparse.csr_array) -> np.ndarray:
        # reduceat needs a value to start from, and gives it to the empty rows too.
        norms = np.add.reduceat(np.append(X.data**2, 0), X.indptr[:-1])
        return _lower_for_float64(np.where(np.diff(X.indptr), norms, 0), X.shape[1])

    def multiply(row_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X: sparse.csr_array = (
            rows.values if len(row_ids) == len(rows) else rows.values[row_ids]
        )
        return (X @ columns).T.toarray(order="C"), norms_of(X)

    return norms_of(queries.values), multiply


def _lower_for_float64(norms: np.ndarray, n_features: int) -> np.ndarray:
    """Take off squared lengths what rounding can add to |a|^2 + |b|^2 - 2 a.b.

    In any order of summation that is 2 (n + 4) u (|a|^2 + |b|^2) at most, for n
    features and u = 2^-53. Centring adds less than 8 u to the factor.
    """
    # NaN lets a row pass every test, as one whose products may overflow must.
    return np.where(norms < 1e300, norms * (1 - (n_features + 16) * 2.0**-51), np.nan)
