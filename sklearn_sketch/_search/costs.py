"""What the steps of a dense search cost, in nanoseconds on one core.

Every choice of size and route follows from these, and only speed depends on them.
``python benchmarks/neighbors.py costs`` measures them; these are of an AMD EPYC with
AVX2. Their ratios matter more than their sizes.
"""

import math
from functools import lru_cache

PROJECT_NS = 0.027
"""One multiplication in a float32 product, as when a row is sketched."""

CODE_NS = 0.013
"""One 8-bit code of one row, scanned for one query."""

STAGE_NS = 0.35
"""What a stage of the scan adds for each row, whatever the number of its codes."""

LONE_ROW_NS, LONE_FEATURE_NS = 80.0, 0.6
"""To measure a row that the scan has picked out: once, and for each feature."""

PAIR_NS, PAIR_FEATURE_NS = 1.0, 0.055
"""To measure a pair among all pairs: once, and for each feature."""

# Turning queries into a matrix costs what float32 products save on so many rows.
_TURNING_ROWS = 100


def measuring_ns(n_features: int) -> float:
    """Return the cost of measuring one row alone."""
    return LONE_ROW_NS + LONE_FEATURE_NS * n_features


def keeping_ns(n_neighbors: int) -> float:
    """Return the cost of collecting a query's neighbours, which displace each other."""
    return 3 * n_neighbors * LONE_ROW_NS


def all_pairs_ns(n_rows: int, n_features: int, n_queries: float = math.inf) -> float:
    """Return what a query costs if all rows are measured for `n_queries` together."""
    reading = measuring_ns(n_features) / n_queries
    return n_rows * (PAIR_NS + PAIR_FEATURE_NS * n_features + reading)


@lru_cache  # Calls of one query ask the same again and again.
def affordable_rows(
    n_rows: int, n_features: int, n_neighbors: int, n_queries: float = math.inf
) -> int:
    """Return how many rows a query can measure alone for the price of all pairs."""
    # Among rows in random order, so many are for a time among the nearest so far.
    n_kept = n_neighbors * (1 + math.log(max(1, n_rows / max(1, n_neighbors))))
    total = all_pairs_ns(n_rows, n_features, n_queries) + n_kept * LONE_ROW_NS
    return int(total / measuring_ns(n_features))


def bounds_can_help(
    n_rows: int, n_features: int, n_neighbors: int, n_queries: float = math.inf
) -> bool:
    """Tell whether measuring all pairs is slower than ruling rows out at its best.

    The bounds take their time too, and leave some rows beside the neighbours.
    """
    return affordable_rows(n_rows, n_features, n_neighbors, n_queries) > 3 * n_neighbors


def products_can_help(n_rows: int, n_features: int, n_neighbors: int) -> bool:
    """Tell the same of bounds from float32 products, which cost half of all pairs."""
    return bounds_can_help(max(0, n_rows - _TURNING_ROWS) // 2, n_features, n_neighbors)
