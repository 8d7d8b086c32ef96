"""Spare most calls of a user's metric, where rows have few features.

scikit-learn's ball tree does that for any function, and misses rows without a word if
that is no true metric. So it serves here only if a sample of the rows bears that out.
"""

from collections.abc import Callable
from inspect import isfunction
from typing import Any

import numpy as np
from sklearn.neighbors import BallTree

from .._core.chunks import slices
from .measures import choose_measure
from .neighbors import Neighbors, SearchLimits, concatenate, in_order

# scikit-learn too takes its tree up to this width. Fewer rows do not repay the sample.
_MAX_FEATURES, _MIN_ROWS = 15, 256
_SAMPLE_ROWS, _LEAF_ROWS = 24, 30
# Relative: more than the rounding in a function that works in float64.
_ROUNDING = 1e-9
# So many queries times rows make a batch, after which Ctrl-C is seen at the latest.
_BATCH_PAIRS = 2**25


class Tree(list):
    """Holds the tree from its first use on. A pickle holds an empty list."""

    def __reduce__(self) -> tuple:
        return list, ()


def build_index(X: np.ndarray, metric: Any, params: dict[str, Any]) -> Tree | None:
    """Return a place for the tree, if that would help and seems safe."""
    if X.shape[1] > _MAX_FEATURES or len(X) < _MIN_ROWS:
        return None
    sample = X[np.linspace(0, len(X) - 1, _SAMPLE_ROWS).astype(int)].astype(np.float64)
    # The tree measures from means of rows. A point between two others is also where a
    # square, or the cosine distance, breaks the triangle inequality.
    sample[2::3] = (sample[::3] + sample[1::3]) / 2
    try:
        _grow(sample[:1], metric, params)
        table = choose_measure(metric, params).table(sample, sample, 0, sample[:, 0])
    except Exception:  # It may take only true rows, such as the numbers of items.
        return None
    slack = _ROUNDING * abs(table).max()
    is_metric = (
        (abs(table - table.T) <= slack).all()
        and (abs(table.diagonal()) <= slack).all()
        and (table[:, None] <= table[:, :, None] + table + slack).all()
    )
    return Tree() if is_metric else None


def search(
    holder: Tree,
    metric: Any,
    params: dict[str, Any],
    rows: np.ndarray,
    queries: np.ndarray,
    limits: SearchLimits,
    report_progress: Callable[[int], object],
) -> Neighbors:
    """Find what `pairwise.search` finds, if the function or object is a true metric."""
    if not holder:
        holder.append(_grow(rows, metric, params))
    radii, answers = np.full(len(queries), limits.radius, np.float64), []
    k = min(limits.n_neighbors, len(rows))
    for batch in slices(len(queries), _BATCH_PAIRS / len(rows)):
        answers.append(_search_batch(holder[0], queries[batch], k, radii[batch]))
        report_progress(batch.stop - batch.start)
    return concatenate(answers)


def _grow(rows: np.ndarray, metric: Any, params: dict[str, Any]) -> BallTree:
    def function(a: np.ndarray, b: np.ndarray) -> float:
        return metric(a, b, **params)  # Ctrl-C is seen here, even if `metric` is in C.

    is_ready = not callable(metric) or (isfunction(metric) and not params)
    return BallTree(rows, _LEAF_ROWS, metric=metric if is_ready else function)


def _search_batch(
    tree: Any, queries: np.ndarray, k: int, radii: np.ndarray
) -> Neighbors:
    row_ids, distances = np.empty((2, len(queries)), object)
    is_open = np.ones(len(queries), bool)
    if k:
        # The tree picks any of equally near rows. One more shows where that matters.
        least, nearest = tree.query(queries, min(k + 1, len(tree.data)))
        is_open, radii = least[:, k - 1] == least[:, -1], least[:, k - 1]
        distances, row_ids = (np.fromiter(a, object, len(a)) for a in (least, nearest))
    if is_open.any():
        row_ids[is_open], distances[is_open] = tree.query_radius(
            queries[is_open], radii[is_open] * (1 + _ROUNDING), return_distance=True
        )
    counts = np.fromiter(map(len, row_ids), np.int64)
    row_ids, distances = np.concatenate(row_ids), np.concatenate(distances)
    order = np.lexsort((row_ids, np.arange(len(counts)).repeat(counts)))
    hits = Neighbors(counts, row_ids[order].astype(np.int64), distances[order])
    return in_order([hits], k)
