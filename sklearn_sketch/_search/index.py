"""Build the index of some rows: a map, and a table of their rounded sketches."""

from collections.abc import Callable
from typing import Literal, TypedDict

import numpy as np

from .. import _kernels
from .._core.chunks import row_chunks, slices
from .._core.memory import require_memory
from .._core.random import subkey
from .._core.threads import one_blas_thread, run_chunks
from .._kernels.interface import (
    BLOCK_ROWS,
    CODE_ERROR,
    FAN_OUT,
    FIRST_LEADING,
    MAX_CODES,
    MAX_LEADING,
)
from .costs import PROJECT_NS, bounds_can_help, measuring_ns, products_can_help
from .rows import SearchRows
from .sample import center_and_scale, draw_rows
from .sizing import SAMPLE_ROWS, plan_sketch, rounding_hides_neighbors
from .sketch_map import Layout, draw_matrix, random_share_limit

_LARGEST_ROW_CODE = 127
# A thread's chunk of rows takes about so long.
_CHUNK_NS = 3e6
# The kernel encodes so many rows at a time.
_PANEL_ROWS = 48
# Rows span no more directions than their number, so a larger n_components is clipped.
# Up to this size it does no harm.
_ALWAYS_ALLOWED_COMPONENTS = 256
# Drawing a map holds it about so many times in float64.
_MAP_COPIES = 6


class Index(TypedDict):
    """All that a search needs besides the rows, as values that can be stored.

    A row x has the sketch ``((x - center) * scale) @ matrix``. Without columns in
    `matrix` it is the row itself, rounded. Without a table, every search meets all
    rows. The last five fields are those of `CodeTable`.
    """

    n_components: int
    center: np.ndarray
    gain: float  # the scale, by its stored name; it brings the rows' spread near 1
    matrix: np.ndarray
    matrix_norm: float
    share_limit: float  # see `random_share_limit`; 1 if the bounds always hold
    codes: np.ndarray
    floats: np.ndarray
    boxes: np.ndarray
    row_ids: np.ndarray
    n_early: int


def build_index(
    rows: SearchRows,
    key: int,
    *,
    delta: float,
    n_components: int | Literal["auto"] | None = "auto",
    n_neighbors: int = 1,
    max_components: int | None = None,
    principal: np.ndarray | None = None,
    row_ids: np.ndarray | None = None,
    n_jobs: int | None = None,
    report_progress: Callable[[int], object] = lambda n_rows: None,
) -> Index:
    """Index rows, so that `search` misses a given one with probability `delta` at most.

    Parameters
    ----------
    rows : SearchRows
        Dense rows. The index does not hold them. They must be found finite before a
        search, perhaps by `is_known_finite`.
    key : int
        Seeds the sample and the directions.
    delta : float
        From 0 up to 1.
    n_components : int, "auto" or None
        The size of a sketch. "auto" picks the fastest for `n_neighbors`, which may be
        no sketch, and None asks for no sketch.
    n_neighbors : int
        What "auto" should expect. Searches for any number work.
    max_components : int or None
        The most that "auto" may keep of a row. Each component takes about a byte.
    principal : ndarray of shape (n_features, n_directions) or None
        Orthonormal columns for "auto" to use, widest first, in place of its own.
    row_ids : ndarray or None
        The rows that can be found, ascending; at least one. Others are never read.
    n_jobs : int or None
        Threads.
    report_progress : callable
        Called with each number of rows done.
    """
    n_features = rows.n_features
    row_ids = np.arange(len(rows)) if row_ids is None else row_ids
    if n_components not in ("auto", None):
        n_components = min(n_components, max(len(row_ids), _ALWAYS_ALLOWED_COMPONENTS))
    index = Index(
        n_components=n_features,
        center=np.zeros(n_features),
        gain=1.0,
        matrix=np.empty((n_features, 0), np.float32),
        matrix_norm=1.0,
        share_limit=1.0,
        codes=np.empty((0, 0, 4 * BLOCK_ROWS), np.uint8),
        floats=np.empty((0, FIRST_LEADING, BLOCK_ROWS), np.float32),
        boxes=np.empty((0, 1, FAN_OUT), np.float32),
        row_ids=np.ascontiguousarray(row_ids, np.int64),
        n_early=0,
    )
    shape = len(row_ids), n_features
    may_skip_table = n_components in ("auto", None) and max_components is None
    skips_table = may_skip_table and not bounds_can_help(*shape, n_neighbors)
    if skips_table and n_features <= MAX_CODES and not products_can_help(*shape, 1):
        # All pairs will be measured, which needs no centre either.
        report_progress(len(row_ids))
        return index
    with np.errstate(all="ignore"), one_blas_thread():
        sample_ids = draw_rows(index["row_ids"], SAMPLE_ROWS, subkey(key, "sample"))
        center, scale = index["center"], index["gain"] = center_and_scale(
            rows, sample_ids
        )
        if skips_table:
            report_progress(len(row_ids))
            return index
        plan = n_components is not None and plan_sketch(
            rows,
            sample_ids,
            center,
            scale,
            n_rows=len(row_ids),
            n_components=n_components,
            max_components=max_components or n_features,
            principal=principal,
            n_neighbors=n_neighbors,
            delta=delta,
            key=subkey(key, "plan"),
        )
        if plan:
            layout, principal = plan
            index["n_components"], index["n_early"] = (
                layout.n_components,
                layout.n_early,
            )
            require_memory(
                _MAP_COPIES * 8 * n_features * layout.n_components,
                f"A map from {n_features} features to {layout.n_components} components",
                "Lower n_components.",
            )
            index["share_limit"] = random_share_limit(layout, n_features, delta)
            matrix = draw_matrix(principal, layout, index["share_limit"], key)
            index["matrix_norm"] = float(np.linalg.norm(matrix))
            padding = (0, 0), (0, -matrix.shape[1] % 16)
            index["matrix"] = np.pad(np.ascontiguousarray(matrix, np.float32), padding)
        elif n_features > MAX_CODES or (
            n_features > MAX_LEADING
            and rounding_hides_neighbors(
                rows, sample_ids, center, scale, len(row_ids), n_neighbors
            )
        ):
            report_progress(len(row_ids))
            return index
        else:
            n_leading = n_features if n_features <= MAX_LEADING else 0
            layout = Layout(n_features, 0, n_leading, 0)
    _fill_table(index, rows, layout, n_jobs, report_progress)
    return index


def align_arrays(index: Index) -> None:
    """Replace, by equal copies, arrays that a deserialiser has left unaligned."""
    for name, value in index.items():
        if isinstance(value, np.ndarray) and not value.flags.aligned:
            index[name] = value.copy()  # type: ignore[literal-required]


def has_table(index: Index) -> bool:
    """Tell whether an index holds codes to scan."""
    return len(index["codes"]) > 0


def is_known_finite(index: Index) -> bool:
    """Tell whether building the table has shown that no row holds NaN or infinity."""
    return has_table(index) and bool(index["boxes"][-1, -1].max() < np.inf)


def is_sketched(index: Index) -> bool:
    """Tell whether the codes stand for projected rows, and not for whole ones."""
    return index["matrix"].size > 0


def count_boxed(index: Index) -> int:
    """Return the number of leading coordinates that the table's boxes bound."""
    return index["boxes"].shape[1] // 2


def order_like_table(
    index: Index, rows: SearchRows, row_ids: np.ndarray, n_jobs: int | None
) -> np.ndarray:
    """Return the order of some rows that puts those of similar sketches together."""
    matrix = np.ascontiguousarray(index["matrix"][:, :MAX_LEADING])
    boxed_only: Index = {**index, "matrix": matrix}
    codes = np.empty((len(row_ids), 0), np.int8)
    floats = np.empty((len(row_ids), FIRST_LEADING + count_boxed(index)), np.float32)

    def encode_chunk(part: slice) -> None:
        encode(boxed_only, rows, row_ids[part], 1, codes[part], floats[part])

    run_chunks(encode_chunk, row_chunks(len(row_ids), 8 * rows.n_features), n_jobs)
    order = np.empty(len(row_ids), np.int64)
    _kernels.active().order_rows(floats, order)
    return order


def encode(
    index: Index,
    rows: SearchRows,
    row_ids: np.ndarray,
    largest_code: int,
    codes: np.ndarray,
    floats: np.ndarray,
) -> None:
    """Write the codes and floats of some rows."""
    _kernels.active().encode_rows(
        rows.source(),
        row_ids,
        index["center"],
        index["gain"],
        index["matrix"],
        index["matrix_norm"],
        index["n_early"],
        largest_code,
        codes,
        floats,
    )


def _fill_table(
    index: Index,
    rows: SearchRows,
    layout: Layout,
    n_jobs: int | None,
    report_progress: Callable[[int], object],
) -> None:
    """Encode the rows, put similar ones in the same block, and box the blocks."""
    row_ids, n_rows = index["row_ids"], len(index["row_ids"])
    n_blocks = -(-n_rows // BLOCK_ROWS)
    n_codes = -(-(layout.n_coded) // 4) * 4
    n_floats = FIRST_LEADING + layout.n_boxed
    require_memory(
        n_rows * (n_codes * (2 if layout.n_boxed else 1) + 8 * n_floats + 24),
        f"An index of {index['n_components']} components for {n_rows} rows",
        "Lower n_components, or index the rows in parts.",
    )
    # Room for whole blocks lets the codes be rearranged in place, if their order stays.
    codes = np.empty((n_blocks * BLOCK_ROWS, n_codes), np.int8)
    floats = np.empty((n_rows, n_floats), np.float32)

    def encode_chunk(part: slice) -> None:
        encode(index, rows, row_ids[part], _LARGEST_ROW_CODE, codes[part], floats[part])
        report_progress(part.stop - part.start)

    row_ns = measuring_ns(rows.n_features) + PROJECT_NS * index["matrix"].size
    chunk_rows = max(1, _CHUNK_NS // (row_ns * _PANEL_ROWS)) * _PANEL_ROWS
    run_chunks(encode_chunk, slices(n_rows, chunk_rows), n_jobs)

    order = np.empty(n_blocks * BLOCK_ROWS, np.int64)
    _kernels.active().order_rows(floats, order[:n_rows])
    order[n_rows:] = order[n_rows - 1]
    blocks = order.reshape(n_blocks, BLOCK_ROWS)
    packed = np.empty_like(codes) if layout.n_boxed else codes
    index["codes"] = packed.view(np.uint8).reshape(
        n_blocks, n_codes // 4, 4 * BLOCK_ROWS
    )
    n_kept = FIRST_LEADING + layout.n_leading
    index["floats"] = np.empty((n_blocks, n_kept, BLOCK_ROWS), np.float32)
    # A block's least coordinates, its greatest, and its greatest error.
    boxes = np.empty((n_blocks, 2 * layout.n_boxed + 1), np.float32)

    def pack_chunk(part: slice) -> None:
        columns = floats.take(blocks[part], axis=0).transpose(0, 2, 1).copy()
        index["floats"][part] = columns[:, :n_kept]
        lows, highs = columns[:, FIRST_LEADING:].min(axis=2), columns.max(axis=2)
        boxes[part] = np.c_[lows, highs[:, FIRST_LEADING:], highs[:, CODE_ERROR]]
        fours = codes.take(blocks[part], axis=0).view(np.uint32)
        fours ^= np.uint32(0x80808080)  # adds 128 to each code
        index["codes"][part].view(np.uint32)[...] = fours.transpose(0, 2, 1)

    # A block is held three times: as encoded, as gathered and as packed.
    block_bytes = BLOCK_ROWS * (n_codes + 4 * n_floats)
    run_chunks(pack_chunk, row_chunks(n_blocks, 3 * block_bytes), n_jobs)
    index["boxes"] = _tree_of_boxes(boxes)
    index["row_ids"] = row_ids[order]
    index["row_ids"][n_rows:] = -1


def _tree_of_boxes(boxes: np.ndarray) -> np.ndarray:
    """Gather the blocks' boxes in nodes, and box the nodes, up to a single one."""
    n_leading, levels = boxes.shape[1] // 2, []
    while True:
        boxes = np.pad(boxes, ((0, -len(boxes) % FAN_OUT), (0, 0)), "edge")
        nodes = boxes.reshape(-1, FAN_OUT, 2 * n_leading + 1).transpose(0, 2, 1)
        levels.append(nodes)
        if len(nodes) == 1:
            return np.ascontiguousarray(np.concatenate(levels))
        lows, highs = nodes[:, :n_leading], nodes[:, n_leading:]
        boxes = np.hstack([lows.min(axis=2), highs.max(axis=2)])
