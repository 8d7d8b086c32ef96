"""The schema of a data frame, read through narwhals before any value is converted."""

from itertools import groupby
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from ..._core.types import Data
from ..kinds import is_arrow_frame, is_instance, is_pandas, is_polars_frame
from ..objects import holds_numbers, refuse_values, require_real_dtype

Frame: TypeAlias = Any
"""A frame of pandas, polars, pyarrow or another library that narwhals reads."""

Kind: TypeAlias = Any
"""A column's dtype, as the frame's own library names it."""

_FLOAT64 = np.dtype(np.float64)
# By the name of narwhals's class, which is the same in all its versions.
_NUMPY_DTYPES = {
    "Boolean": np.dtype(bool),
    **{f"Float{bits}": np.dtype(f"float{bits}") for bits in (32, 64)},
    **{f"Int{bits}": np.dtype(f"int{bits}") for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": np.dtype(f"uint{bits}") for bits in (8, 16, 32, 64)},
}
# What `plain_dtype` has found so far.
_PLAIN_KINDS: dict[tuple[type, Kind], np.dtype] = {}
_COLUMNS_TO_NAME = 5


def wrap(frame: Frame) -> nw.DataFrame:
    """Return narwhals's view of a frame."""
    if is_instance(frame, "pyarrow", "RecordBatch"):
        import pyarrow

        frame = pyarrow.Table.from_batches([frame])
    return nw.from_native(frame, eager_only=True)


def series_as_frame(series: Data) -> Frame:
    """Return a frame of one column, named as the series is."""
    if is_instance(series, "pyarrow", "Array", "ChunkedArray"):
        import pyarrow

        return pyarrow.table({"values": series})
    if is_instance(series, "pandas.api.extensions", "ExtensionArray"):
        import pandas

        series = pandas.Series(series, name="values")
    return series.to_frame()


def frame_dtype(frame: Frame, name: str) -> np.dtype:
    """Return the dtype that holds all columns, or name those that are not numbers."""
    return common_dtype(frame, column_kinds(frame), name)


def float32_columns(frame: Frame, name: str) -> np.ndarray:
    """Tell which columns are in single precision."""
    found = np.zeros(frame.shape[1], bool)
    for kind, columns in column_kinds(frame).items():
        found[columns] = _numpy_dtype(frame, kind, columns[0], name) == np.float32
    return found


def column_kinds(frame: Frame) -> dict[Kind, list[int]]:
    """Group the column numbers by their dtype, as the frame's own library names it.

    Asking narwhals about each of thousands of columns would take longer than to
    project a row, so it is asked about one column of each group.
    """
    if is_arrow_frame(frame):
        dtypes = frame.schema.types
    elif is_polars_frame(frame):
        dtypes = map(type, frame.dtypes)  # Classes compare faster than their instances.
    else:
        dtypes = frame.dtypes.tolist()
    kinds: dict[Kind, list[int]] = {}
    start = 0
    for kind, run in groupby(dtypes):
        stop = start + len(list(run))
        kinds.setdefault(kind, []).extend(range(start, stop))
        start = stop
    return kinds


def common_dtype(frame: Frame, kinds: dict[Kind, list[int]], name: str) -> np.dtype:
    """Apply `frame_dtype`, given the frame's `column_kinds`."""
    dtypes, refused = set(), []
    for kind, columns in kinds.items():
        if (dtype := _numpy_dtype(frame, kind, columns[0], name)) is not None:
            dtypes.add(dtype)
            continue
        # The dtype does not settle it: objects may be numbers, or all be missing.
        refused += [c for c in columns if not _holds_numbers_or_nulls(frame, c)]
        dtypes.add(_FLOAT64)
    if refused:
        _refuse_columns(frame, sorted(refused), name)
    return np.result_type(*dtypes) if dtypes else _FLOAT64


def _numpy_dtype(frame: Frame, kind: Kind, column: int, name: str) -> np.dtype | None:
    """Return NumPy's dtype for a numeric column, and None for any other."""
    if is_instance(kind, "pandas", "SparseDtype"):
        kind = kind.subtype
    if isinstance(kind, np.dtype):
        if kind.kind == "c":
            require_real_dtype(kind, name)
        return kind if kind.kind in "biuf" else None
    if (dtype := plain_dtype(frame, kind, column)) is not None:
        return dtype
    found = column_at(frame, column).dtype
    # Older versions of narwhals do not know half precision.
    is_half = str(kind).lower().startswith(("halffloat", "float16"))
    return _FLOAT64 if found.is_numeric() or is_half else None


def plain_dtype(frame: Frame, kind: Kind, column: int) -> np.dtype | None:
    """Return NumPy's dtype for a column of this `kind`, if it has the same one."""
    # Wrapping a column takes longer than to project a short row, so we remember.
    key = type(kind), kind
    if key not in _PLAIN_KINDS:
        name = type(column_at(frame, column).dtype).__name__
        if name not in _NUMPY_DTYPES:
            return None
        _PLAIN_KINDS[key] = _NUMPY_DTYPES[name]
    return _PLAIN_KINDS[key]


def column_at(frame: Frame, column: int) -> nw.Series:
    """Return narwhals's view of the column with this number."""
    if is_pandas(frame):  # narwhals refuses a frame in which a name stands twice.
        return nw.from_native(frame.iloc[:, column], series_only=True)
    if is_polars_frame(frame):
        return nw.from_native(frame.to_series(column), series_only=True)
    if is_arrow_frame(frame):
        frame, column = frame.select([column]), 0
    return wrap(frame)[:, column]


def _holds_numbers_or_nulls(frame: Frame, column: int) -> bool:
    series = column_at(frame, column)
    if is_pandas(frame) and series.to_native().dtype == object:
        return holds_numbers(series.to_native().to_numpy())
    return series.dtype == nw.Unknown and 0 < len(series) == series.null_count()


def _refuse_columns(frame: Frame, columns: list[int], name: str) -> None:
    names = frame.columns if is_pandas(frame) else wrap(frame).columns
    listed = [str(names[column]) for column in columns[:_COLUMNS_TO_NAME]]
    others = len(columns) - len(listed)
    more = f" and {others} more" if others else ""
    cause = f"its columns {listed}{more} are not numeric"
    if column_at(frame, columns[0]).dtype.is_nested():
        fix = "Give each number of a list or record a column of its own"
    else:
        dates = f"Leave out dates with {name}.drop"
        if is_pandas(frame):
            dates = "Move dates to the index with set_index"
        fix = (
            f"{dates}; encode text with HashingVectorizer, and categories with "
            "OneHotEncoder"
        )
    refuse_values(name, cause, fix)
