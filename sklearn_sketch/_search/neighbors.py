"""What a search looks for, what it finds, and how partial answers are joined."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.threads import run_chunks

# Moving so many hits is worth a thread.
_THREAD_HITS = 2**18


class SearchLimits(NamedTuple):
    """The rows that each query wants.

    Attributes
    ----------
    n_neighbors : int
        The nearest so many, or all within the radius if 0.
    radius : float or ndarray of shape (n_queries,)
        No row farther than this.
    exclusion_zone : int
        Skip a row whose number is within this of a nearer hit's.
    """

    n_neighbors: int
    radius: float | np.ndarray = math.inf
    exclusion_zone: int = 0


class Neighbors(NamedTuple):
    """The hits of one query after another, each query's by distance and then row."""

    counts: np.ndarray
    row_ids: np.ndarray
    distances: np.ndarray

    def query_ids(self) -> np.ndarray:
        """Return the query of each hit."""
        return np.arange(len(self.counts)).repeat(self.counts)

    def ranks(self) -> np.ndarray:
        """Return each hit's place among the hits of its query, from 0."""
        starts = self.counts.cumsum() - self.counts
        return np.arange(len(self.row_ids)) - starts.repeat(self.counts)

    def narrow_radii(self, radii: np.ndarray, n_neighbors: int) -> None:
        """Set the radius of each query that has all its neighbours to the last one's.

        Later rows need only be offered if they beat that one.
        """
        is_full = self.counts == n_neighbors
        radii[is_full] = self.distances[self.counts.cumsum()[is_full] - 1]

    def where(self, is_kept: np.ndarray) -> "Neighbors":
        """Return the hits that a mask keeps."""
        counts = np.bincount(self.query_ids()[is_kept], minlength=len(self.counts))
        return Neighbors(counts, self.row_ids[is_kept], self.distances[is_kept])


Answer = tuple[np.ndarray, Neighbors]
"""The ascending numbers of some queries, and their hits."""


def join_answers(
    answers: list[Answer], n_queries: int, n_jobs: int | None
) -> Neighbors:
    """Put answers in the order of the queries. A query has hits in one at most.

    This empties the list as it goes, so that a large result is not held twice.
    """
    if len(answers) == 1 and len(answers[0][0]) == n_queries:
        return answers.pop()[1]
    counts = np.zeros(n_queries, np.int64)
    for query_ids, hits in answers:
        counts[query_ids] += hits.counts
    ends = counts.cumsum()
    joined = Neighbors(counts, np.empty(ends[-1], np.int64), np.empty(ends[-1]))

    def move_one(_: int) -> None:
        query_ids, hits = answers.pop()
        shifts = ends[query_ids] - hits.counts.cumsum()
        places: slice | np.ndarray
        if (shifts == shifts[0]).all():
            places = slice(shifts[0], shifts[0] + len(hits.row_ids))
        else:
            places = np.arange(len(hits.row_ids)) + shifts.repeat(hits.counts)
        joined.row_ids[places], joined.distances[places] = hits.row_ids, hits.distances

    run_chunks(move_one, range(len(answers)), n_jobs if ends[-1] > _THREAD_HITS else 1)
    return joined


def concatenate(batches: Sequence[Neighbors]) -> Neighbors:
    """Join the answers to consecutive batches of queries."""
    if len(batches) == 1:
        return batches[0]
    return Neighbors(*map(np.concatenate, zip(*batches, strict=True)))


def merge(parts: Sequence[Neighbors], n_neighbors: int) -> Neighbors:
    """Join the answers that the same queries got from consecutive rows.

    Each query keeps its nearest `n_neighbors`, or all if that is 0.
    """
    return parts[0] if len(parts) == 1 else in_order(parts, n_neighbors)


def in_order(parts: Sequence[Neighbors], n_neighbors: int) -> Neighbors:
    """Do as `merge`, for hits in any order, if a query's equal ones come by row."""
    _, row_ids, distances = concatenate(parts)
    # Complex numbers sort by their real part first. Unlike lexsort, a stable sort of
    # them merges runs that are in order already, which is many times as fast.
    keys = np.concatenate([part.query_ids() for part in parts], dtype=np.complex128)
    # NaN, which would sort after every query's hits, becomes the only infinity.
    keys.imag = np.nan_to_num(distances, nan=np.inf)
    order = np.argsort(keys, kind="stable")
    counts = np.sum([part.counts for part in parts], axis=0)
    hits = Neighbors(counts, row_ids[order], distances[order])
    return hits.where(hits.ranks() < n_neighbors) if n_neighbors else hits


def keep_separate_hits(hits: Neighbors, limits: SearchLimits) -> Neighbors:
    """Keep a query's nearest row, then the nearest outside its zone, and so on."""
    zone = limits.exclusion_zone
    is_hit = np.zeros(len(hits.row_ids), bool)
    for end, count in zip(hits.counts.cumsum(), hits.counts, strict=True):
        # Cut the row numbers into cells of zone + 1. No two hits share a cell, so a row
        # need only be compared with the hits in its own cell and in the two beside it.
        hit_in_cell: dict[int, int] = {}
        for place, row in enumerate(
            hits.row_ids[end - count : end].tolist(), end - count
        ):
            cell = row // (zone + 1)
            if cell in hit_in_cell or any(
                abs(row - hit_in_cell.get(other, math.inf)) <= zone
                for other in (cell - 1, cell + 1)
            ):
                continue
            hit_in_cell[cell], is_hit[place] = row, True
            if len(hit_in_cell) == limits.n_neighbors:
                break
    return hits.where(is_hit)
