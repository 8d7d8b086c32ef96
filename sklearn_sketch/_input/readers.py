"""The kinds of `ChunkedRows`: converted arrays, stored data sets, separate columns."""

import mmap
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _kernels
from .._core.chunked_rows import ChunkedRows
from .._core.chunks import rows_per_chunk
from .._core.locks import lock_of
from .._kernels.interface import READABLE, HeldRows

# A batch grows to this size to hold whole chunks of a file, which is compressed by
# the chunk: reading part of one costs as much as reading all of it.
_LARGEST_BATCH_BYTES = 2**28


class ConvertedRows(ChunkedRows):
    """An array whose slices must be converted, such as a masked one or bfloat16."""

    def __init__(
        self, source: Any, dtype: DTypeLike, convert: Callable[[Any], np.ndarray]
    ) -> None:
        super().__init__(source.shape, dtype)
        self.source, self.convert = source, convert
        self.on_disk = is_on_disk(source)

    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows."""
        return self.convert(self.source[rows]).astype(self.dtype, copy=False)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers."""
        return self.convert(self.source[rows]).astype(self.dtype, copy=False)


class BatchedRows(ChunkedRows):
    """Rows that cost too much to fetch a few at a time, and so come in batches."""

    def __init__(self, source: Any, dtype: DTypeLike) -> None:
        super().__init__(source.shape, dtype)
        self.source = source
        self._recent: dict[int, np.ndarray] = {}

    @abstractmethod
    def load(self, rows: slice) -> ArrayLike:
        """Fetch one batch, as something that NumPy can convert."""

    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows, from the batches that hold them."""
        size = self.batch_rows
        parts = [
            self._batch(start)[max(0, rows.start - start) : rows.stop - start]
            for start in range(rows.start - rows.start % size, rows.stop, size)
        ]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((0, *self.shape[1:]), self.dtype), *parts])

    def _batch(self, start: int) -> np.ndarray:
        with lock_of(self):
            if start not in self._recent:
                # Keep the last one too: another thread may not be done with it.
                self._recent = dict(list(self._recent.items())[-1:])
                batch = self.load(slice(start, start + self.batch_rows))
                self._recent[start] = np.asarray(batch, self.dtype)
            return self._recent[start]


class StoredRows(BatchedRows):
    """A data set of h5py or Zarr. A batch is made of whole stored chunks."""

    on_disk = True

    def __init__(self, source: Any, dtype: DTypeLike) -> None:
        super().__init__(source, dtype)
        stored_rows = source.chunks[0] if source.chunks else 1
        largest = rows_per_chunk(self.row_bytes, budget=_LARGEST_BATCH_BYTES)
        n_chunks = max(1, self.batch_rows // stored_rows)
        self.batch_rows = min(n_chunks * stored_rows, largest)

    def load(self, rows: slice) -> np.ndarray:
        """Read one batch from the file."""
        return self.source[rows]

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers, reading no others."""
        distinct, places = np.unique(rows, return_inverse=True)
        # h5py wants the numbers in rising order.
        return np.asarray(self.source[distinct], self.dtype)[places]


class ColumnRows(ChunkedRows):
    """A table whose columns lie apart in memory, each in its own dtype.

    `held` is what the kernel `hold_columns` made of them.
    """

    def __init__(self, held: object, shape: Sequence[int], dtype: np.dtype) -> None:
        # The kernels write floats, which hold every integer of up to 32 bits.
        super().__init__(shape, np.float64 if dtype.itemsize >= 8 else dtype)
        self.held = held

    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows."""
        dtype = np.promote_types(self.dtype, np.float32)
        out = np.empty((rows.stop - rows.start, self.shape[1]), dtype)
        _kernels.active().copy_rows(HeldRows(self.held, rows.start), out)
        return out.astype(self.dtype, copy=False)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers."""
        out = np.empty((len(rows), self.shape[1]), self.dtype)
        for place, row in enumerate(rows.tolist()):
            out[place] = self.read(slice(row, row + 1))[0]
        return out


def hold_columns(pieces: list[np.ndarray]) -> object:
    """Hand columns, or 2-D runs of them, to the kernels; convert any they refuse."""
    try:
        return _kernels.active().hold_columns(tuple(pieces))
    except ValueError:  # Some column is unaligned, or has an unusual dtype.
        return _kernels.active().hold_columns(tuple(map(_readable, pieces)))


def kernel_rows(X: np.ndarray | ChunkedRows, rows: slice) -> np.ndarray | HeldRows:
    """Return dense rows as the projection kernels take them, in place if they can."""
    if isinstance(X, ColumnRows):
        return HeldRows(X.held, rows.start)
    return _readable(X[rows])


def is_readable(X: np.ndarray | ChunkedRows) -> bool:
    """Tell whether `kernel_rows` leaves the values where they are."""
    if isinstance(X, np.ndarray):
        return X.dtype in READABLE and X.flags.aligned
    return isinstance(X, ColumnRows)


def _readable(values: np.ndarray) -> np.ndarray:
    if is_readable(values):
        return values
    return values.astype(np.float32 if values.dtype.char == "f" else np.float64)


def is_on_disk(X: object) -> bool:
    """Tell whether checked rows lie in a file, so that reading them all is costly."""
    if isinstance(X, ChunkedRows):
        return X.on_disk
    # Not any `mmap`: its owner can close that of shared memory under a live array.
    owner = memory_owner(X) if isinstance(X, np.ndarray) else None
    return isinstance(owner, np.memmap) and isinstance(owner.base, mmap.mmap)


def memory_owner(X: np.ndarray) -> np.ndarray:
    """Return the array of which X is a view, or X itself."""
    while isinstance(X.base, np.ndarray):
        X = X.base
    return X
