"""Lower bounds on the distances from queries to all windows, from their sketches.

An orthonormal map never lengthens a distance (Faloutsos, Ranganathan and Manolopoulos
1994). The table has a row for each window: its sketch, and then its squared length,
which is infinite for a window that is left out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.memory import CHUNK_BYTES, slices
from .._core.random import normal, subkey, uniform
from ._moments import LARGEST, norms, standardize

GROUP = 64
"""Consecutive windows of which a scan keeps only the least bound."""

_SAMPLE_SIZE = 2048
_POWER_STEPS = 3


def leading_directions(
    x: np.ndarray, starts: np.ndarray, window: int, n_directions: int, key: int
) -> np.ndarray:
    """Return orthonormal rows: the constant, then those along which shapes vary most.

    Random directions are turned towards the principal ones of a sample of the windows
    at `starts` (Halko, Martinsson and Tropp 2011). Each is z-normalised, so that a
    spike counts no more than any other shape.
    """
    size = max(min(_SAMPLE_SIZE, CHUNK_BYTES // window), 2 * n_directions)
    chosen = (uniform(subkey(key, "sample"), size) * len(starts)).astype(np.intp)
    sample = standardize(sliding_window_view(x, window)[starts[chosen]])
    basis = normal(subkey(key, "start"), window, n_directions)
    for _ in range(_POWER_STEPS):
        basis = sample.T @ (sample @ basis)
        basis[:, 0] = 1
        basis = np.linalg.qr(basis)[0]
    basis[:, 0] = window**-0.5
    return np.ascontiguousarray(basis.T)


def finish_table(table: np.ndarray) -> None:
    """Fill in the last column, and leave out the rows that hold NaN."""
    for part in slices(len(table), CHUNK_BYTES / table[0].nbytes):
        sketches = table[part, :-1]
        if table.dtype == np.float64:
            clip(sketches)
        squares = np.einsum("ij,ij->i", sketches, sketches) * _discount(table)
        gaps = np.isnan(squares)
        sketches[gaps], squares[gaps] = 0, np.inf
        table[part, -1] = squares


def clip(sketches: np.ndarray) -> None:
    """Keep squares in range. Clipping lengthens no distance, so bounds still hold."""
    np.clip(sketches, -LARGEST, LARGEST, out=sketches)


def group_bounds(table: np.ndarray, sketches: np.ndarray) -> np.ndarray:
    """Bound the distance from each query's sketch to each group of the table's rows.

    One product gives |a|^2 - 2 a.b for all pairs. That is fast but cancels, so the
    squared lengths are discounted by the most that rounding could add.
    """
    factor = np.vstack([-2 * sketches.T, np.ones(len(sketches))]).astype(table.dtype)
    least = np.empty((len(sketches), len(table) // GROUP), table.dtype)
    step = CHUNK_BYTES / (2 * GROUP * max(len(sketches), 8) * table.itemsize)
    for part in slices(least.shape[1], step):
        squares = table[part.start * GROUP : part.stop * GROUP] @ factor
        least[:, part] = squares.reshape(-1, GROUP, len(sketches)).min(axis=1).T
    own = norms(sketches) ** 2 * _discount(table) - np.finfo(table.dtype).tiny
    least += own[:, None].astype(table.dtype)
    return np.sqrt(np.maximum(least, 0, out=least), out=least)


def window_bounds(
    table: np.ndarray, sketch: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the windows of `groups`, and their distances to one sketch."""
    starts = (groups[:, None] * GROUP + np.arange(GROUP)).ravel()
    rows = table.take(starts, axis=0)
    bounds = norms(rows[:, :-1] - sketch)
    bounds[rows[:, -1] == np.inf] = np.inf
    return starts, bounds


def _discount(table: np.ndarray) -> float:
    return 1 - 2 * (table.shape[1] + 4) * float(np.finfo(table.dtype).eps)
