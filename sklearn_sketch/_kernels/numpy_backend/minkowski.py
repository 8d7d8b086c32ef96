"""NumPy twins of the Minkowski search kernels.

The scan skips the tree of boxes and the coarse codes, and bounds every pair.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..interface import STRIP_ROWS, WORD, Grid, RowSource, SearchJob
from .neighbors import _TILE_ENTRIES, _collect, _pieces, _read

__all__ = ["round_rows", "scan_grid", "split_cells"]

# These mirror the C, which gives their reasons: see ../src/minkowski/.
_STEP_PARTS = 256
_ERROR_MARGIN = 1 + 2.0**-10
_PROBE_ROWS = 16

# Beyond this p, 255 ** p nears overflow, and the largest difference is the bound.
_MAX_POWER = 100


def round_rows(
    rows: RowSource, grid: Grid, codes: np.ndarray, errors: np.ndarray, sums: np.ndarray
) -> None:
    x = _read(rows, np.arange(len(codes)))
    n_features, n_groups = x.shape[1], sums.shape[1] - 1
    n_fine_words = -(-n_features // WORD)
    first_fine = WORD * (codes.shape[1] - n_fine_words)
    codes[:], errors[:], as_bytes = 0, 0, codes.view(np.uint8)
    parts, fine, errors[:, 1] = _round(x, grid)
    as_bytes[:, first_fine : first_fine + n_features] = fine
    if first_fine:
        totals = np.add.reduceat(parts, np.arange(0, n_features, WORD), axis=1)
        as_bytes[:, :n_fine_words] = coarse = np.floor(
            totals / WORD / _STEP_PARTS + 0.5
        )
        lost = abs(totals - coarse * WORD * _STEP_PARTS) + WORD
        errors[:, 0] = lost.sum(axis=1) * (_ERROR_MARGIN / _STEP_PARTS)
    with np.errstate(all="ignore"):
        starts = np.arange(n_groups) * n_features // n_groups
        sizes = abs(x).sum(axis=1) if n_features > n_groups else np.zeros(len(x))
        sums[:, :-1] = np.add.reduceat(x, starts, axis=1)
        sums[:, -1] = sizes * (n_features * 2.0**-52)
    sums[~(sizes < 1e300)] = [0] * n_groups + [np.inf]


def split_cells(sums: np.ndarray, order: np.ndarray, cell_rows: int) -> None:
    if len(order) > cell_rows:
        probes = order[np.arange(_PROBE_ROWS) * len(order) // _PROBE_ROWS]
        with np.errstate(all="ignore"):
            widest = abs(np.diff(sums[:, probes])).sum(axis=1).argmax()
        n_left = cell_rows << ((len(order) - 1) // cell_rows).bit_length() - 1
        order[:] = order[np.argpartition(sums[widest, order], n_left)]
        split_cells(sums, order[:n_left], cell_rows)
        split_cells(sums, order[n_left:], cell_rows)


def scan_grid(
    job: SearchJob,
    grid: Grid,
    codes: np.ndarray,
    errors: np.ndarray,
    boxes: np.ndarray,
    row_ids: np.ndarray,
    n_compared: np.ndarray,
) -> None:
    _, queries, query_errors = _round(
        _read(job.queries, np.arange(len(job.limits))), grid
    )
    n_features = len(grid.offsets)
    fine = codes[:, -n_features // WORD :]
    p = grid.p if grid.p <= _MAX_POWER else np.inf

    def tiles() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for strips in _pieces(
            len(codes), STRIP_ROWS * max(queries.shape), _TILE_ENTRIES
        ):
            places = slice(STRIP_ROWS * strips.start, STRIP_ROWS * strips.stop)
            is_row = row_ids[places] >= 0
            words = fine[strips].transpose(0, 2, 1).copy().reshape(len(is_row), -1)
            rows = words.view(np.uint8)[is_row, :n_features]
            if len(rows):
                n_compared[1] += len(queries) * len(rows)
                bounds = cdist(queries, rows, "minkowski", p=p)
                yield bounds - errors[1, places][is_row], row_ids[places][is_row]

    _collect(job, tiles(), query_errors)


def _round(x: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows' positions in parts of a step, their codes and their errors."""
    with np.errstate(all="ignore"):
        positions = (x - grid.offsets) * (grid.scale * _STEP_PARTS)
    parts = np.floor(np.minimum(np.fmax(positions, 0), 255 * _STEP_PARTS))
    codes = np.floor(parts / _STEP_PARTS + 0.5)
    lost = abs(parts - codes * _STEP_PARTS) + 1
    largest = lost.max(axis=1)
    norms = largest * (lost.sum(axis=1) / largest) ** (1 / grid.p)
    return parts, codes, norms * (_ERROR_MARGIN / _STEP_PARTS)
