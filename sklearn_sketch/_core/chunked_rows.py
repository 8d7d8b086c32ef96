"""Rows that become an array only a piece at a time, so that no whole copy is made."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .chunks import BATCH_BYTES, rows_per_chunk, slices
from .memory import require_memory


class ChunkedRows(ABC):
    """Numbers with the `shape`, `dtype` and indexing by rows of an array.

    The first index is a row number, a slice or an array of row numbers. The result
    is an array, which must not be written to.
    """

    on_disk = False

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.ndim = len(self.shape)
        self.row_bytes = self.dtype.itemsize * math.prod(self.shape[1:])
        self.batch_rows = rows_per_chunk(self.row_bytes, budget=BATCH_BYTES)

    @abstractmethod
    def read(self, rows: slice) -> np.ndarray:
        """Return consecutive rows."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with these numbers, which are all in range."""

    def batches(self) -> list[slice]:
        """Cut the rows into the runs that are cheapest to read."""
        return slices(len(self), self.batch_rows)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        rows, *rest = index if isinstance(index, tuple) else (index,)
        if isinstance(rows, slice) and rows.step in (None, 1):
            start, stop, _ = rows.indices(len(self))
            return self.read(slice(start, max(start, stop)))[:, *rest]
        numbers = np.arange(len(self))[rows]
        if numbers.ndim == 0:
            return self.take(numbers[None])[0, *rest]
        return self.take(numbers)[:, *rest]

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> np.ndarray:
        require_memory(
            len(self) * self.row_bytes,
            f"Loading data of shape {self.shape}, which this call needs in memory,",
            "Pass a part of the rows.",
        )
        out = np.empty(self.shape, self.dtype if dtype is None else dtype)
        for rows in self.batches():
            out[rows] = self.read(rows)
        return out
