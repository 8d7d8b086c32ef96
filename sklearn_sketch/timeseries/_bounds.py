"""Lower bounds on the distances from queries to all windows, from their sketches.

An orthonormal map never lengthens a distance (Faloutsos, Ranganathan and Manolopoulos
1994). The table has a row for each window: its sketch, and then its squared length,
which is infinite for a window that is left out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.memory import CHUNK_BYTES, slices
from .._core.random import normal, subkey, uniform
from .._core.threads import run_chunks
from ._moments import LARGEST, norms, standardize
from ._search import GROUP

_SAMPLE_SIZE = 2048
_POWER_STEPS = 3
# OpenBLAS keeps a product of this many terms on the calling thread, and in its cache.
_SMALL_PRODUCT = 2**18


def leading_directions(
    x: np.ndarray, starts: np.ndarray, window: int, n_directions: int, key: int
) -> tuple[np.ndarray, float]:
    """Return orthonormal rows: the constant, then those along which shapes vary most.

    Random directions are turned towards the principal ones of a sample of the windows
    at `starts` (Halko, Martinsson and Tropp 2011). Each is z-normalised, so that a
    spike counts no more than any other shape. Also returns the share of a second
    sample's variance that the rows hold.
    """
    size = max(min(_SAMPLE_SIZE, CHUNK_BYTES // window), 2 * n_directions)
    chosen = (uniform(subkey(key, "sample"), 2 * size) * len(starts)).astype(np.intp)
    windows = standardize(sliding_window_view(x, window)[starts[chosen]])
    sample, held_out = windows[:size], windows[size:]
    basis = normal(subkey(key, "start"), window, n_directions)
    for _ in range(_POWER_STEPS):
        basis = sample.T @ (sample @ basis)
        basis[:, 0] = 1
        basis = np.linalg.qr(basis)[0]
    basis[:, 0] = window**-0.5
    total = np.sum(held_out**2)
    share = np.sum((held_out @ basis) ** 2) / total if total else 1.0
    return np.ascontiguousarray(basis.T), min(float(share), 1.0)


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


def group_bounds(
    table: np.ndarray, sketches: np.ndarray, n_jobs: int | None
) -> np.ndarray:
    """Bound the distance from each query's sketch to each group of the table's rows.

    One product gives |a|^2 - 2 a.b for all pairs. That is fast but cancels, so the
    squared lengths are discounted by the most that rounding could add.
    """
    factor = np.ones((table.shape[1], len(sketches)), table.dtype)
    factor[:-1] = -2 * sketches.T
    own = norms(sketches) ** 2 * _discount(table) - np.finfo(table.dtype).tiny
    groups = table.reshape(-1, GROUP, table.shape[1])
    bounds = np.empty((len(sketches), len(groups)), table.dtype)

    def scan(part: slice) -> None:
        # NumPy reduces the first axis fastest.
        least = (groups[part].transpose(1, 0, 2) @ factor).min(axis=0) + own
        bounds[:, part] = np.sqrt(np.maximum(least, 0)).T

    step = min(_SMALL_PRODUCT / factor.size, CHUNK_BYTES / 4 / groups[0].nbytes)
    run_chunks(scan, slices(len(groups), max(step, 16)), n_jobs)
    return bounds


def window_bounds(
    table: np.ndarray, sketch: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Return the distances from one sketch to the rows of some groups."""
    rows = table.reshape(-1, GROUP * table.shape[1]).take(groups, axis=0)
    rows -= np.tile(np.append(sketch, 0).astype(table.dtype), GROUP)
    rows = rows.reshape(-1, table.shape[1])
    bounds = norms(rows[:, :-1])
    bounds[rows[:, -1] == np.inf] = np.inf
    return bounds


def _discount(table: np.ndarray) -> float:
    return 1 - 2 * (table.shape[1] + 4) * float(np.finfo(table.dtype).eps)
