"""Find NaN and infinity, and say where they are in the user's own labels."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from .._core.chunks import row_chunks
from .._core.types import Data, Rows, Shape, Sparse
from .labels import column_names, only_counts_rows, row_labels

DROP_OR_REPLACE = "Drop or replace such values first."
_FEW_VALUES = 2**14


class NotFiniteError(ValueError):
    """An input holds NaN or infinity.

    The code that finds the value knows only its position in an array. Callers on the
    way out fill in the rest, and the message is written from whatever is known.
    """

    def __init__(self, name: str, kind: str, position: Shape) -> None:
        super().__init__()
        self.name, self.kind, self.position = name, kind, tuple(map(int, position))
        self.labels: dict[int, str] = {}
        self.within = ""
        self.advice = DROP_OR_REPLACE

    @property
    def args(self) -> tuple[str]:  # type: ignore[override]
        """The message, where callers expect that of a ValueError."""
        return (str(self),)

    def shift(self, first_row: int) -> None:
        """Count from the start of the whole input, not of the part at `first_row`."""
        self.position = (self.position[0] + first_row, *self.position[1:])

    def take_labels(self, X: Data) -> None:
        """Name the row and the column as the container X does."""
        index, names = row_labels(X), column_names(X)
        row, *rest = self.position
        if index is not None and row < len(index) and not only_counts_rows(index):
            label = index[row]
            self.labels[0] = repr(label) if isinstance(label, str) else str(label)
        if names and len(rest) == 1 and rest[0] < len(names):
            label = names[rest[0]]
            if label != rest[0]:
                self.labels[1] = repr(label) if isinstance(label, str) else str(label)

    def __str__(self) -> str:
        places = [
            f"{number} ({self.labels[axis]})" if axis in self.labels else str(number)
            for axis, number in enumerate(self.position)
        ]
        if len(places) == 2:
            place = f"row {places[0]}, column {places[1]}"
        else:
            place = f"position {', '.join(places)}"
        advice = self.advice if self.kind == "NaN" else DROP_OR_REPLACE
        return (
            f"Input {self.name} contains {self.kind} at {place}{self.within}. {advice}"
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple:
        return type(self), (self.name, self.kind, self.position), vars(self)


@contextmanager
def explain_gaps(advice: str = DROP_OR_REPLACE, **inputs: Data) -> Iterator[None]:
    """Add labels and `advice` to an error about NaN or infinity in the block.

    `inputs` are the containers as the user gave them, under the names that
    `require_finite` gets. The advice must be a fix that works for the caller.
    """
    try:
        yield
    except NotFiniteError as error:
        if error.name in inputs and not error.within:
            error.take_labels(inputs[error.name])
        if advice != DROP_OR_REPLACE:
            error.advice = advice
        raise


@contextmanager
def counting_from(first_row: float) -> Iterator[None]:
    """Report NaN in a part that starts at `first_row` by its place in the whole.

    `first_row` is NaN for a Dask block whose place is unknown.
    """
    try:
        yield
    except NotFiniteError as error:
        if math.isnan(first_row):
            error.within = " of one block"
        else:
            error.shift(int(first_row))
        raise


def require_finite(
    X: Rows, name: str = "X", rows: slice = slice(None), *, allow_nan: bool = False
) -> None:
    """Name the position of the first NaN or infinity in `rows` of X."""
    if X.dtype.kind != "f" or _is_small_and_finite(X):
        return
    start, stop, _ = rows.indices(X.shape[0])
    is_sparse = sparse.issparse(X)
    values: Any = X
    if is_sparse:
        values, (start, stop) = values.data, map(int, values.indptr[[start, stop]])
    if isinstance(values, np.ndarray) and _columns_are_finite(values[start:stop]):
        return
    row_bytes = values.dtype.itemsize * math.prod(values.shape[1:])
    for part in row_chunks(stop - start, row_bytes):
        chunk = values[start + part.start : start + part.stop]
        finite = ~np.isinf(chunk) if allow_nan else np.isfinite(chunk)
        if finite.all():
            continue
        where = np.unravel_index(np.argmin(finite), finite.shape)
        kind = "NaN" if np.isnan(chunk[where]) else "infinity"
        position = (int(start + part.start + where[0]), *map(int, where[1:]))
        raise NotFiniteError(
            name, kind, _place_of_entry(X, position[0]) if is_sparse else position
        )


def require_finite_result(
    result: np.ndarray, X: Rows, rows: slice = slice(None)
) -> None:
    """Check the small `result` of `rows` in place of X, which saves a read of X.

    Valid only where every value of X reaches some value of the result.
    """
    if not np.isfinite(result).all():
        require_finite(X, rows=rows)
        wider = "Convert X to float64, or scale" if result.itemsize == 4 else "Scale"
        raise ValueError(
            f"X holds values so large that the result overflows {result.dtype}. "
            f"{wider} it down."
        )


def _is_small_and_finite(X: Rows) -> bool:
    """Check a few rows in less time than it takes to plan chunks."""
    if type(X) is not np.ndarray or X.size > _FEW_VALUES:
        return False
    return np.count_nonzero(np.isfinite(X)) == X.size


def _columns_are_finite(values: np.ndarray) -> bool:
    """Check a column-major table in the order of its memory; False for any other."""
    if values.ndim != 2 or abs(values.strides[0]) >= abs(values.strides[1]):
        return False
    parts = row_chunks(values.shape[1], values.itemsize * len(values))
    return all(np.isfinite(values[:, part]).all() for part in parts)


def _place_of_entry(X: Sparse, entry: int) -> Shape:
    return int(np.searchsorted(X.indptr, entry, "right")) - 1, X.indices[entry]
