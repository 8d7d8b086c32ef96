"""The numbers of a data frame, found in its own memory wherever that is possible."""

from contextlib import suppress
from itertools import pairwise

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from ... import _kernels
from ..._core.chunked_rows import ChunkedRows
from ..._core.types import Data, Rows
from ..kinds import is_arrow_frame, is_instance, is_pandas, is_polars_frame
from ..labels import slice_rows
from ..objects import objects_as_floats
from ..readers import BatchedRows, ColumnRows, hold_columns
from .schema import (
    Frame,
    Kind,
    column_at,
    column_kinds,
    common_dtype,
    plain_dtype,
    wrap,
)

_FLOAT64 = np.dtype(np.float64)
# Below this many values, one copy of a frame costs less than finding its columns.
_VALUES_TO_COPY = 2**20
# Up to this many rows, a copy is hardly larger than a description of the columns.
_ROWS_TO_COPY = 128
# With more runs of equal dtypes than this, slicing them out is slower than to take
# each column.
_MOST_RUNS = 16
# Up to this many rows, polars gives tuples faster than it gives an array.
_ROWS_AS_TUPLES = 2
# Converting a column has a fixed cost, which a batch of this many rows repays.
_LEAST_BATCH_ROWS = 4096
# polars may copy a frame to join its columns' parts. Up to this many rows we let it,
# since asking each column for its parts takes as long as projecting 2000 rows.
_ROWS_TO_JOIN = 2 * _LEAST_BATCH_ROWS


def frame_values(
    frame: Frame, name: str, kinds: dict[Kind, list[int]] | None = None
) -> np.ndarray | sparse.csr_matrix | ChunkedRows:
    """Return a frame's numbers, in place if it is large. A null becomes NaN.

    `kinds` are its `column_kinds`, if the caller has them.
    """
    kinds = kinds or column_kinds(frame)
    dtype = common_dtype(frame, kinds, name)
    if 0 in frame.shape:
        return np.empty(frame.shape, dtype)
    if all(map(_is_sparse_with_zeros, kinds)):
        if len(kinds) > 1:  # pandas would make objects of booleans beside numbers
            import pandas

            frame = frame.astype(pandas.SparseDtype(dtype, 0))
        return frame.sparse.to_coo().tocsr()
    if (in_place := _through_arrow(frame, dtype)) is not None:
        return in_place
    batches = _FrameBatches(frame, dtype if dtype.kind == "f" else _FLOAT64, name)
    if len(frame) > batches.batch_rows and _must_be_copied(frame, kinds):
        return batches
    if is_pandas(frame):
        pieces = _pandas_pieces(frame, kinds, name)
    else:
        pieces = _other_pieces(frame, kinds, dtype)
    # A column of integers with nulls has only now become one of floats.
    if dtype.kind != "f" and any(piece.dtype.kind == "f" for piece in pieces):
        dtype = _FLOAT64
    if len(pieces) == 1:
        return pieces[0].astype(dtype, copy=False).reshape(frame.shape)
    return ColumnRows(hold_columns(pieces), frame.shape, dtype)


def _is_large(frame: Frame) -> bool:
    n_rows, n_columns = frame.shape
    return n_rows * n_columns > _VALUES_TO_COPY and n_rows > _ROWS_TO_COPY


def _through_arrow(frame: Frame, dtype: np.dtype) -> np.ndarray | ColumnRows | None:
    """Borrow the memory of an Arrow frame, if it holds plain numbers in one part.

    For thousands of columns, making an array of each would take as long as the kernel.
    """
    if is_polars_frame(frame) and _is_large(frame):
        if len(frame) > _ROWS_TO_JOIN and not _is_one_part(frame):
            return None
        with suppress(RuntimeError):  # It refuses unless the columns form one array.
            return frame.to_numpy(allow_copy=False)
    elif not is_arrow_frame(frame) or frame.shape[1] == 1:
        return None
    try:
        held = _kernels.active().hold_columns(frame.__arrow_c_stream__())
    except (AttributeError, ValueError):  # an older library; or nulls, or several parts
        return None
    return ColumnRows(held, frame.shape, dtype)


class _FrameBatches(BatchedRows):
    """A frame whose columns must be copied to be read, so a batch at a time."""

    def __init__(self, frame: Frame, dtype: np.dtype, name: str) -> None:
        super().__init__(frame, dtype)
        self.name, self.batch_rows = name, max(self.batch_rows, _LEAST_BATCH_ROWS)

    def load(self, rows: slice) -> Rows:
        return frame_values(slice_rows(self.source, rows), self.name)

    def take(self, rows: np.ndarray) -> np.ndarray:
        out = np.empty((len(rows), self.shape[1]), self.dtype)
        for batch in self.batches():
            inside = (batch.start <= rows) & (rows < batch.stop)
            if inside.any():
                out[inside] = self.read(batch)[rows[inside] - batch.start]
        return out


def _must_be_copied(frame: Frame, kinds: dict[Kind, list[int]]) -> bool:
    """Tell whether columns may hold nulls or objects, or lie in several parts."""
    if is_pandas(frame):
        return not all(map(_is_plain, kinds))
    if is_polars_frame(frame):
        return not _is_one_part(frame) or any(frame.null_count().row(0))
    if is_instance(frame, "pyarrow", "Table"):
        return any(
            column.num_chunks > 1 or column.null_count for column in frame.columns
        )
    return False


def _is_one_part(frame: Frame) -> bool:
    """Tell whether every column of a polars frame lies in one piece of memory."""
    return max(frame.n_chunks("all")) == 1


def _is_sparse_with_zeros(kind: Kind) -> bool:
    # SciPy would read any other fill value, such as the default NaN, as zero.
    return is_instance(kind, "pandas", "SparseDtype") and not (
        is_instance(kind.fill_value, "pandas.api.typing", "NAType") or kind.fill_value
    )


def _pandas_pieces(
    frame: Frame, kinds: dict[Kind, list[int]], name: str
) -> list[np.ndarray]:
    """Return each run of columns of one dtype, as views where pandas allows."""
    if not all(map(_is_plain, kinds)):
        return [
            values if _is_plain(values.dtype) else _as_floats(values, name)
            for values in _pandas_columns(frame)
        ]
    if not _is_large(frame):
        return [frame.to_numpy(np.result_type(*kinds))]
    runs = []
    for columns in kinds.values():
        breaks = np.flatnonzero(np.diff(columns) > 1) + 1
        for first, stop in pairwise([0, *breaks, len(columns)]):
            runs.append((columns[first], columns[stop - 1] + 1))
    import pandas

    # Before pandas 3, a slice of the columns of several dtypes is a copy.
    if len(runs) > (1 if pandas.__version__.startswith("2.") else _MOST_RUNS):
        return _pandas_columns(frame)
    pieces: list[np.ndarray] = []
    for start, stop in sorted(runs):
        part = frame if len(runs) == 1 else frame.iloc[:, start:stop]
        pieces += [part.to_numpy()] if _is_one_array(part) else _pandas_columns(part)
    return pieces


def _is_plain(kind: Kind) -> bool:
    return isinstance(kind, np.dtype) and kind.kind != "O"


def _pandas_columns(frame: Frame) -> list[Data]:
    """Return the array behind each column."""
    # The public way builds a series for each column, which for a wide frame takes
    # several times as long as to project it.
    if iterate := getattr(frame, "_iter_column_arrays", None):
        return list(iterate())
    return [series.values for _, series in frame.items()]


def _as_floats(values: Data, name: str) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return objects_as_floats(values, name)
    if is_instance(values, "pandas.arrays", "SparseArray"):
        array = np.asarray(values)
        return array if _is_plain(array.dtype) else objects_as_floats(array, name)
    is_single = getattr(values.dtype, "numpy_dtype", None) == np.float32
    return values.to_numpy(np.float32 if is_single else _FLOAT64, na_value=np.nan)


def _is_one_array(frame: Frame) -> bool:
    """Tell whether pandas holds these columns in one array, and so would not copy."""
    # This first test is quick however many arrays there are; the second is certain.
    first, last = (frame.iloc[:, column].to_numpy() for column in (0, -1))
    if first.base is None or first.base is not last.base:
        return False
    first_row = frame.iloc[:1]
    return np.may_share_memory(first_row.to_numpy(), first_row.to_numpy())


def _other_pieces(
    frame: Frame, kinds: dict[Kind, list[int]], dtype: np.dtype
) -> list[np.ndarray]:
    """Return the columns of a frame that is not pandas's, as views where possible."""
    # Decimals, and booleans with nulls, would become arrays of objects.
    widened = []
    for kind, columns in kinds.items():
        if (found := plain_dtype(frame, kind, columns[0])) is None:
            widened += columns
        elif found.kind == "b":
            widened += [c for c in columns if column_at(frame, c).null_count()]
    if widened:
        frame = wrap(frame).with_columns(nw.nth(widened).cast(nw.Float64)).to_native()
    if is_arrow_frame(frame):
        return [column.to_numpy(zero_copy_only=False) for column in frame.columns]
    if not is_polars_frame(frame):
        return [series.to_numpy() for series in wrap(frame).iter_columns()]
    if len(frame) <= _ROWS_AS_TUPLES and dtype.kind == "f":
        return [np.array(frame.rows(), dtype)]
    if not _is_large(frame):
        return [frame.to_numpy()]
    return [series.to_numpy() for series in frame.get_columns()]
