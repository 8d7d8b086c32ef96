"""How far the blocks of a series lie from one of them: exactly, or from sketches."""

from typing import Literal

import numpy as np

from ..._core.chunks import rows_per_chunk
from ...exceptions import TooLargeError
from .._series import fill_gaps
from .._subsequence_pool import SubsequencePool, sum_pieces
from .repetition import as_blocks, mismatches

Reference = Literal["first", "best"]
"""The block that the others are compared with."""


def all_costs(
    x: np.ndarray,
    periods: np.ndarray,
    reference: Reference,
    n_exact: int,
    n_components: int | None,
    key: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost of each length, and which are exact: the `n_exact` lowest.

    The others are estimated from sketches, or without `n_components` from all pairs of
    blocks.
    """
    costs, is_exact = np.zeros(len(periods)), np.zeros(len(periods), bool)
    if len(periods) > n_exact and n_components:
        costs = _estimate_costs(x, periods, reference, n_components, key)
    elif len(periods) > n_exact:
        costs = mismatches(x, periods)[0]
    for i in np.argsort(costs, kind="stable")[:n_exact]:
        costs[i], is_exact[i] = exact_cost(x, int(periods[i]), reference)[0], True
    return costs, is_exact


def exact_cost(x: np.ndarray, period: int, reference: Reference) -> tuple[float, int]:
    """Return the mean squared difference from the reference block, and its start.

    Gaps are left out, and the samples after the last whole block count like any other.
    """
    blocks = as_blocks(x, period)
    known = ~np.isnan(blocks)
    counts = known.sum(axis=0)
    n_others = np.maximum(counts - 1, 0)
    # Where the first block has a gap, the next block with a value there stands in.
    from_first = blocks - blocks[known.argmax(axis=0), np.arange(period)]
    from_first[~known] = 0
    if reference == "first":
        return np.sum(from_first**2) / n_others.sum(), 0
    # For m values b with mean c, the sum of (a - b)² is m (a - c)² + sum of (b - c)².
    means = from_first.sum(axis=0) / np.maximum(counts, 1)
    squares = np.where(known, from_first - means, 0) ** 2
    totals = np.einsum("ij,j->i", squares, counts) + known @ squares.sum(axis=0)
    whole = slice(0, len(x) // period)
    costs, n_known = (totals / (known @ n_others))[whole], known[whole].sum(axis=1)
    best = int(np.argmin(np.where(n_known == n_known.max(), costs, np.inf)))
    return costs[best], best * period


def _estimate_costs(
    x: np.ndarray,
    periods: np.ndarray,
    reference: Reference,
    n_components: int,
    key: int,
) -> np.ndarray:
    """Estimate the cost of each length from sketches of its whole blocks."""
    pool = SubsequencePool(
        n_components, min_window=periods[0], max_window=periods[-1], random_state=key
    )
    try:
        pool.fit(fill_gaps(x, ~np.isnan(x)))
    except TooLargeError as error:
        raise TooLargeError(
            f"The sketches of {len(x)} samples do not fit in memory. Lower "
            f"n_components, or set n_candidates={len(periods)} to do without them."
        ) from error
    counts = len(x) // periods
    # Each block's sketch is held in four float64 arrays at a time.
    batches = np.cumsum(counts) // rows_per_chunk(4 * 8 * n_components)
    totals = []
    for sizes in np.split(periods, np.flatnonzero(np.diff(batches)) + 1):
        n_blocks = len(x) // sizes
        first_rows, lengths = np.cumsum(n_blocks) - n_blocks, np.repeat(sizes, n_blocks)
        starts = (np.arange(len(lengths)) - np.repeat(first_rows, n_blocks)) * lengths
        from_first = sum_pieces(pool, lengths, starts, np.zeros_like(starts))
        totals.append(_total_squares(from_first, first_rows, reference))
    return np.concatenate(totals) / ((counts - 1) * periods)


def _total_squares(
    from_first: np.ndarray, first_rows: np.ndarray, reference: Reference
) -> np.ndarray:
    """For each length, sum the blocks' squared distances to the reference block.

    A row of `from_first` is a block's sketch less that of the series' first block. The
    rows of each length are consecutive, and begin at `first_rows`.
    """
    if reference == "first":
        return np.add.reduceat(
            np.einsum("ij,ij->i", from_first, from_first), first_rows
        )
    counts = np.diff(first_rows, append=len(from_first))
    means = np.add.reduceat(from_first, first_rows) / counts[:, None]
    centred = from_first - np.repeat(means, counts, axis=0)
    squares = np.einsum("ij,ij->i", centred, centred)
    nearest = np.minimum.reduceat(squares, first_rows)
    return counts * nearest + np.add.reduceat(squares, first_rows)
