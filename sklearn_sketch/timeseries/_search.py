"""Best-first search for separate hits, given lower bounds at two levels of detail."""

import math
from collections.abc import Callable

import numpy as np

from .._core.memory import slices

GROUP = 32
"""Consecutive windows that share one coarse bound."""

Hits = tuple[np.ndarray, np.ndarray]
"""Distances and starts."""

_FIRST_BATCH = 64
_MAX_GROUPS = 256


def best_first(
    group_bounds: np.ndarray,
    open_groups: Callable[[np.ndarray], np.ndarray],
    measure: Callable[[np.ndarray], np.ndarray],
    n_hits: int,
    zone: int,
    budget: float,
    patience: float = math.inf,
) -> Hits | None:
    """Return the distances and starts of up to `n_hits` separate hits.

    `open_groups` gives the bounds of the windows in some groups, and `measure` the
    true distances at some starts. Windows are measured in the order of their bounds,
    until none is left that could beat the last hit, or `budget` have been. Rather than
    measure more than `patience`, return None. `group_bounds` is overwritten.
    """
    waiting, measured = np.empty(0, np.intp), np.empty(0, np.intp)
    bounds, distances, hits = np.empty(0), np.empty(0), np.empty(0, np.intp)
    limit, batch, spent = math.inf, int(min(_FIRST_BATCH * n_hits, budget)), 0
    while spent < budget or len(hits) < n_hits:
        groups = _least(group_bounds, limit, batch)
        group_bounds[groups] = np.inf
        opened = (open_groups(groups[p]) for p in slices(len(groups), _MAX_GROUPS))
        bounds = np.concatenate([bounds, *opened])
        waiting = np.append(waiting, groups[:, None] * GROUP + np.arange(GROUP))
        chosen = _least(bounds, limit, batch)
        if not (len(groups) or len(chosen)):
            break
        if len(measured) + len(chosen) > patience:
            return None
        if len(chosen):
            # Only windows that are surely next in line use up the budget: near a
            # huge level, rounding can leave the bounds unable to tell.
            ranked = bounds[chosen]
            spent += int(np.sum((ranked > 0) & (ranked <= group_bounds.min())))
            bounds[chosen] = np.inf
            measured = np.append(measured, waiting[chosen])
            distances = np.append(distances, measure(waiting[chosen]))
            hits = separate_hits(distances, measured, n_hits, zone)
            # The limit can rise: one new hit may exclude two earlier ones.
            limit = distances[hits[-1]] if len(hits) == n_hits else math.inf
        batch *= 4
        if spent < budget:
            batch = int(min(batch, max(budget - spent, len(measured) - spent)))
    return distances[hits], measured[hits]


def separate_hits(
    distances: np.ndarray, starts: np.ndarray, n_hits: int, zone: int
) -> np.ndarray:
    """Pick the nearest window, then the nearest over `zone` from all picked, and so on.

    Returns positions in `distances`.
    """
    # Each hit rules out at most 2 * zone others.
    order = _least(distances, math.inf, (n_hits - 1) * (2 * zone + 1) + 1)
    order = order[np.lexsort((starts[order], distances[order]))]
    hits: list[int] = []
    cells: dict[int, int] = {}
    for position, start in zip(order.tolist(), starts[order].tolist(), strict=True):
        cell = start // (zone + 1)
        near = (cells[c] for c in (cell - 1, cell, cell + 1) if c in cells)
        if all(abs(start - other) > zone for other in near):
            cells[cell] = start
            hits.append(position)
            if len(hits) == n_hits:
                break
    return np.array(hits, np.intp)


def _least(values: np.ndarray, limit: float, count: int) -> np.ndarray:
    """Return the positions of the `count` least values that are below `limit`."""
    if limit == math.inf and count < len(values):
        least = np.argpartition(values, count)[:count]
        return least[values[least] < limit]
    below = np.flatnonzero(values < limit)
    if count < len(below):
        return below[np.argpartition(values[below], count)[:count]]
    return below
