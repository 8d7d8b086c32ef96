"""The inverted index in NumPy. It reads every list of a query, and ranks every row."""

import numpy as np

from ..interface import N_TIERS, TAIL_STEPS, InvertedJob, InvertedLists, SparseRows

__all__ = ["fill_lists", "search_lists"]

# As in src/inverted/measure.h, which explains the arithmetic.
_RESOLUTION, _NEARLY_EQUAL = 2.0**58, 0.01


def fill_lists(
    lists: InvertedLists, rows: SparseRows, first: int, stop: int, cursors: np.ndarray
) -> None:
    sizes = lists.sizes[first:stop]
    entries, owners = _gather(rows.indptr, lists.row_ids[first:stop])
    factors = np.where(sizes < np.inf, 1 / _scales(sizes) if lists.p == 2 else 1, 0)
    numbers, values = rows.indices[entries], rows.values[entries] * factors[owners]

    order = np.argsort(numbers, kind="stable")
    rising = numbers[order]
    targets = cursors[rising] + np.arange(len(order)) - rising.searchsorted(rising)
    lists.places[targets], lists.values[targets] = first + owners[order], values[order]
    np.add.at(cursors, numbers, 1)

    lengths = lists.starts[numbers + 1] - lists.starts[numbers]
    tiers = np.frexp(len(lists.sizes))[1] - np.frexp(lengths)[1]
    parts = np.zeros((N_TIERS, len(sizes)))
    np.add.at(parts, (np.minimum(tiers, N_TIERS - 1), owners), abs(values) ** lists.p)
    tails = parts.cumsum(axis=0)
    tails = np.sqrt(tails) if lists.p == 2 else tails / np.where(sizes, sizes, 1)
    lists.tails[:, first:stop] = 1 + (TAIL_STEPS * tails).astype(np.uint8)


def search_lists(lists: InvertedLists, rows: SparseRows, job: InvertedJob) -> None:
    n_rows, n_written = len(lists.sizes), 0
    scales = _scales(lists.sizes) if lists.p == 2 else np.ones(n_rows)
    job.counts[:], job.work[:] = -1, 0
    for query, limit in enumerate(job.limits):
        is_full = n_written + (job.n_neighbors or n_rows) > len(job.row_ids)
        # NumPy takes about eight times as long for the same work.
        if is_full or 8 * job.work.sum() > job.budget:
            return
        with np.errstate(all="ignore"):
            distances = _distances(lists, rows, scales, job, query)
        if last := job.n_neighbors:
            limit = min(limit, np.partition(distances, last - 1)[last - 1])
        places = np.flatnonzero(distances <= limit)
        order = np.lexsort((lists.row_ids[places], distances[places]))
        places = places[order[: job.n_neighbors or None]]
        out = slice(n_written, n_written + len(places))
        job.row_ids[out], job.distances[out] = lists.row_ids[places], distances[places]
        job.counts[query], n_written = len(places), out.stop


def _distances(
    lists: InvertedLists,
    rows: SparseRows,
    scales: np.ndarray,
    job: InvertedJob,
    query: int,
) -> np.ndarray:
    """Return a query's distance from the row in each place."""
    own = slice(*job.queries.indptr[query : query + 2])
    columns, values = job.queries.indices[own], job.queries.values[own]
    size, p = job.sizes[query], lists.p
    unit = _scales(size) ** (1 if p == 2 else 2) / _RESOLUTION
    numbers, is_known = _look_up(lists.columns, columns)
    postings, terms = _gather(lists.starts, numbers[is_known])
    weights, stored = values[is_known][terms], lists.values[postings]
    if p == 2:
        shares = weights / unit * stored
    else:
        shares = np.clip(np.sign(weights) * stored, 0, abs(weights)) / unit
    sums = np.zeros(len(scales), np.int64)
    np.add.at(sums, lists.places[postings], shares.astype(np.int64))
    job.work[:] += len(postings), 0, len(sums)

    totals = size + lists.sizes
    powers = totals - 2 * (sums * (unit * scales))
    distances = np.sqrt(powers) if p == 2 else powers
    is_accurate = (powers >= _NEARLY_EQUAL * totals) & (totals < np.inf)
    if (places := np.flatnonzero(~is_accurate)).size:
        row_ids = lists.row_ids[places]
        distances[places] = _by_difference(rows, row_ids, columns, values, p)
    return distances


def _by_difference(
    rows: SparseRows,
    row_ids: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    p: int,
) -> np.ndarray:
    """Return the distances of some rows from a query, with no cancellation."""
    X = rows.tocsr()[row_ids]
    repeated = np.tile(values, len(row_ids)), np.tile(columns, len(row_ids))
    indptr = np.arange(len(row_ids) + 1) * len(values)
    gaps = X - SparseRows(*repeated, indptr, rows.n_features).tocsr()
    owners = np.arange(len(row_ids)).repeat(np.diff(gaps.indptr))

    def size_times(factors: np.ndarray) -> np.ndarray:
        return np.bincount(owners, abs(gaps.data * factors[owners]) ** p, len(row_ids))

    sizes = size_times(np.ones(len(row_ids)))
    if p == 1:
        return sizes
    factors = np.select([sizes >= 1e280, sizes <= 1e-280], [2.0**-600, 2.0**600], 1)
    return np.sqrt(size_times(factors)) / factors


def _scales(sizes: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, np.frexp(sizes)[1] >> 1)


def _look_up(rising: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where some values stand in a rising array, and whether they do."""
    at = rising.searchsorted(wanted)
    return at, rising.searchsorted(wanted, "right") > at


def _gather(starts: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the items of some runs, and for each item its run's position in `runs`."""
    lengths = starts[runs + 1] - starts[runs]
    owners = np.arange(len(runs)).repeat(lengths)
    shifts = starts[runs + 1] - lengths.cumsum()
    return np.arange(len(owners)) + shifts[owners], owners
