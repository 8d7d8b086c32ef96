"""Decide whether a fitted estimator copies its rows or borrows them.

Rows are copied, once, with two exceptions: a memory map of a file, and a large NumPy
array given to `fit`. No owner can take such memory away, but it can be edited, so a
few whole rows are saved and compared before each use.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from .._core.chunked_rows import ChunkedRows
from .._core.chunks import row_chunks
from .._core.memory import require_memory
from .._core.threads import run_chunks
from .._core.types import Data, Sparse
from .._kernels.interface import READABLE
from .readers import is_on_disk, is_readable, memory_owner

LARGEST_COPY_BYTES = 2**26
"""A larger array is borrowed: its copy would take longer than many searches."""

WATCHED_ROWS = 16


class KeptRows(NamedTuple):
    """Rows that the kernels can read in place."""

    values: np.ndarray
    watched: np.ndarray
    """A copy of some of the rows if they are borrowed; empty if they are owned."""


def keep_rows(
    rows: np.ndarray | ChunkedRows, given: Data, *, may_borrow: bool, n_jobs: int | None
) -> KeptRows:
    """Return dense `rows`, which were read from `given`, for an estimator to keep.

    Without `may_borrow`, only a memory map is borrowed. `given` is None for rows that
    are the caller's own, or that it will not keep; they are copied only to be readable.
    """
    dtype = _readable_dtype(rows.dtype)
    if isinstance(rows, np.ndarray) and rows.dtype == dtype and rows.flags.aligned:
        is_row_major = rows.strides[-1] == rows.itemsize
        if is_on_disk(rows):
            return KeptRows(rows, watched_rows(rows))
        if is_row_major and _is_conversion(rows, given):
            return KeptRows(rows, np.empty(0))
        is_large = rows.nbytes > LARGEST_COPY_BYTES
        if may_borrow and is_large and is_row_major and _is_numpy_memory(given):
            return KeptRows(rows, watched_rows(rows))
    row_bytes = dtype.itemsize * math.prod(rows.shape[1:])
    require_memory(
        len(rows) * row_bytes,
        f"A copy of the rows, of shape {rows.shape},",
        "Pass them as a memory map, which stays on disk.",
    )
    copy = np.empty(rows.shape, dtype)
    # A reader holds one batch at a time, so threads would only wait for each other.
    n_jobs = n_jobs if isinstance(rows, np.ndarray) else 1
    parts = row_chunks(len(copy), row_bytes)
    run_chunks(lambda part: np.copyto(copy[part], rows[part]), parts, n_jobs)
    return KeptRows(copy, np.empty(0))


def readable(values: np.ndarray) -> np.ndarray:
    """Return the values, or a copy if the kernels cannot read them in place."""
    if is_readable(values):
        return values
    return values.astype(_readable_dtype(values.dtype), order="C")


def watched_rows(values: np.ndarray) -> np.ndarray:
    """Copy a few evenly spaced rows."""
    return _spaced(values).copy()


def require_unchanged(values: np.ndarray, watched: np.ndarray) -> None:
    """Refuse borrowed rows of which a watched one has been edited."""
    if watched.size and _spaced(values).tobytes() != watched.tobytes():
        raise ValueError(
            "The training rows have been changed since fit, which keeps them without a "
            "copy. Call fit again; to change X afterwards, give it X.copy()."
        )


def checksum(rows: np.ndarray | Sparse) -> int:
    """Digest all values and the order of the rows, about as fast as they are read."""
    if not isinstance(rows, np.ndarray):
        return zlib.crc32(b"".join(map(bytes, (rows.data, rows.indices, rows.indptr))))
    if rows.itemsize > 8:  # A long double has bytes of padding, which may be anything.
        rows = rows.astype(np.float64)
    words = rows.view(f"u{rows.itemsize}")
    sums = [words.sum(axis, f"u{rows.itemsize}") for axis in (0, 1)]
    return zlib.crc32(np.concatenate(sums).tobytes())


def joined_view(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Return one view of both, if `second` continues `first` in the same memory map."""
    if not (is_on_disk(first) and is_on_disk(second)):
        return None
    layouts = {(a.dtype, a.strides, a.shape[1:]) for a in (first, second)}
    end = first.ctypes.data + len(first) * first.strides[0]
    is_same_memory = memory_owner(first) is memory_owner(second)
    if not (is_same_memory and len(layouts) == 1 and end == second.ctypes.data):
        return None
    shape = (len(first) + len(second), *first.shape[1:])
    # Starting from the owner keeps the chain of views short, however many are joined.
    owner = memory_owner(first)
    offset = first.ctypes.data - owner.ctypes.data
    return np.ndarray(shape, first.dtype, owner.ravel("K"), offset, first.strides)


def _spaced(values: np.ndarray) -> np.ndarray:
    return values[:: math.ceil(len(values) / WATCHED_ROWS)]


def _readable_dtype(dtype: np.dtype) -> np.dtype:
    native = dtype.newbyteorder("=")
    return native if native in READABLE else np.dtype(np.float64)


def _is_conversion(rows: np.ndarray, given: Data) -> bool:
    """Tell whether reading has made new memory, which nobody else can edit."""
    if isinstance(given, np.ndarray):
        return not np.may_share_memory(rows, given)
    return given is None or isinstance(given, list | tuple)


def _is_numpy_memory(given: Data) -> bool:
    """Tell whether NumPy owns the memory, and so keeps it for as long as any view."""
    return isinstance(given, np.ndarray) and memory_owner(given).flags.owndata
