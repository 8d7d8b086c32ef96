"""Data frames: what is a number, which dtype results, and what is not copied."""

import datetime
import tracemalloc
from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sklearn_sketch import GaussianSketch, HadamardSketch
from sklearn_sketch._core import chunked_rows
from sklearn_sketch._input import Form, read_input, readers
from sklearn_sketch._input.frames import values as frame_values
from sklearn_sketch._input.labels import labels_differ
from sklearn_sketch.projection._operators import row_source

NAN = np.nan
GAPPY = {"flag": [True, None, False], "count": [1, 2, None], "level": [None, 0.5, 2.0]}
GAPPY_VALUES = [[1, 1, NAN], [NAN, 2, 0.5], [0, NAN, 2]]


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Send a small frame down the route of a large one too."""
    if request.param == "large":
        monkeypatch.setattr(frame_values, "_VALUES_TO_COPY", 0)
        monkeypatch.setattr(frame_values, "_ROWS_TO_COPY", 0)
        monkeypatch.setattr(frame_values, "_ROWS_AS_TUPLES", 0)


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (pl.DataFrame(GAPPY), GAPPY_VALUES),
        (pl.DataFrame(GAPPY)[:2], GAPPY_VALUES[:2]),
        (pa.table(GAPPY), GAPPY_VALUES),
        (pa.record_batch(GAPPY), GAPPY_VALUES),
        (pd.DataFrame(GAPPY), GAPPY_VALUES),
        (pd.DataFrame(GAPPY).convert_dtypes(), GAPPY_VALUES),
        (pd.DataFrame(GAPPY).convert_dtypes().to_numpy(), GAPPY_VALUES),
        (pd.DataFrame(GAPPY).convert_dtypes(dtype_backend="pyarrow"), GAPPY_VALUES),
        (pl.DataFrame({"a": [1, None], "b": [2, 3]}), [[1, 2], [NAN, 3]]),
        (pa.table({"a": [1, None], "b": [2, 3]}), [[1, 2], [NAN, 3]]),
        # A sensor that is missing from a short batch has no dtype at all.
        (pl.DataFrame({"a": [None], "b": [2.0]}), [[NAN, 2]]),
        (pa.table({"a": [None], "b": [2.0]}), [[NAN, 2]]),
        (pd.DataFrame({"a": [None], "b": [2.0]}), [[NAN, 2]]),
        *(
            (make({"a": [Decimal("1.25")] * 3, "b": [2, 2, 2]}), [[1.25, 2]] * 3)
            for make in (pd.DataFrame, pl.DataFrame, pa.table)
        ),
        # The values that such a column does not store are NaN, not zero.
        (pd.DataFrame([[1, NAN], [0, 2]]).astype("Sparse[float]"), [[1, NAN], [0, 2]]),
        (pd.DataFrame([[1, 2.5], [3, 4]], columns=["a", "a"]), [[1, 2.5], [3, 4]]),
    ],
)
def test_values(size, X, expected):
    np.testing.assert_array_equal(read_input(X).rows, expected)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("codes", "expected"),
    [("ff", "f"), ("f?", "f"), ("fh", "f"), ("fq", "d"), ("ff?d", "d")],
)
def test_float32_stays_float32_where_it_holds_every_column(size, make, codes, expected):
    X = make({f"x{i}": np.ones(3, code) for i, code in enumerate(codes)})
    assert read_input(X).rows.dtype == expected


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "value",
    [
        datetime.date(2026, 1, 1),
        datetime.timedelta(1),
        datetime.time(9),
        "1",
        b"1",
        [1.0],
    ],
    ids=lambda value: type(value).__name__,
)
def test_only_the_offending_column_is_named(make, value):
    X = make({"good": [1.0, 2.0], "bad": [value] * 2, "flag": [True, False]})
    with pytest.raises(ValueError, match=r"columns \['bad'\] are not numeric"):
        read_input(X)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
@pytest.mark.parametrize("codes", ["bhiqBHIQfd", "BB", "f?"])
def test_a_slice_of_an_arrow_frame_outlives_the_frame(backend, size, make, codes):
    values = np.random.default_rng(0).integers(100, size=(90, len(codes)))
    table = {f"x{i}": values[:, i].astype(code) for i, code in enumerate(codes)}
    expected = np.column_stack(list(table.values()))[7:80]
    rows = read_input(make(table)[7:80], Form("chunked")).rows
    del table
    np.testing.assert_array_equal(np.asarray(rows), expected, strict=True)


def test_sparse_columns_of_several_dtypes():
    dtypes = {0: pd.SparseDtype(float, 0), 1: pd.SparseDtype(bool, False)}
    X = pd.DataFrame([[0.5, False], [0, True]]).astype(dtypes)
    np.testing.assert_array_equal(read_input(X).rows.toarray(), [[0.5, 0], [0, 1]])


def test_pandas_columns_are_the_same_without_its_private_iterator(monkeypatch):
    X = pd.DataFrame(GAPPY).convert_dtypes().assign(plain=[1.0, 2, 3])
    expected = read_input(X).rows
    monkeypatch.setattr(pd.DataFrame, "_iter_column_arrays", None, raising=False)
    np.testing.assert_array_equal(read_input(X).rows, expected)


def columns(n_rows, n_columns):
    rng = np.random.default_rng(0)
    return {
        f"x{i}": rng.integers(99, size=n_rows).astype("fdq"[i % 3])
        for i in range(n_columns)
    }


def in_parts(table):
    """As a table that was read from a file comes."""
    return pa.Table.from_batches(pa.table(table).to_batches(7000))


def polars_in_parts(table):
    return pl.from_arrow(in_parts(table), rechunk=False)


def nullable(table):
    return pd.DataFrame(table).astype("Float64")


@pytest.mark.parametrize("cls", [HadamardSketch, GaussianSketch])
@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pa.table, in_parts, polars_in_parts, nullable]
)
def test_a_mixed_frame_is_not_copied_whole(make, cls, monkeypatch):
    for module in chunked_rows, row_source:
        monkeypatch.setattr(module, "BATCH_BYTES", 2**20)
    table = columns(60_000, 100)
    X, whole_copy = make(table), 60_000 * 100 * 8
    sketch = cls(20, random_state=0, n_jobs=2).fit(X)
    tracemalloc.start()
    result = sketch.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < whole_copy / 3
    rows = read_input(X, Form("chunked")).rows[[59_999, 3]]
    np.testing.assert_array_equal(rows[:, 7], table["x7"][[59_999, 3]])
    last_rows = np.column_stack([column[-99:] for column in table.values()])
    np.testing.assert_allclose(
        result[-99:], last_rows @ sketch.get_components().T, atol=1e-9
    )


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_reordered_columns_are_caught(make):
    table = columns(5, 3)
    sketch = HadamardSketch(2).fit(make(table))
    with pytest.raises(ValueError, match="same order"):
        sketch.transform(make(dict(reversed(table.items()))))


@pytest.mark.parametrize(
    ("first", "second", "differ"),
    [
        (pd.RangeIndex(3), pd.Index([0, 1, 2]), False),
        (pd.RangeIndex(1, 4), pd.RangeIndex(3), True),
        (pd.RangeIndex(0, 6, 2), pd.RangeIndex(3), True),
        (pd.date_range("2026", periods=3), pd.RangeIndex(3), False),
        (pd.date_range("2026", periods=3), pd.date_range("2027", periods=3), True),
    ],
)
def test_labels_that_differ(first, second, differ):
    assert labels_differ(pd.Series(0, first), pd.Series(0, second)) == differ


def test_a_polars_frame_is_in_parts_if_any_column_is():
    part = pl.DataFrame(np.ones((3000, 200)))
    frame = pl.concat([part] * 10, rechunk=False).with_row_index()
    assert frame.n_chunks("all")[:2] == [1, 10]
    assert isinstance(read_input(frame, Form("chunked")).rows, readers.BatchedRows)


@pytest.mark.parametrize("has_index", [False, True])
def test_a_short_wide_polars_frame_in_parts_is_read_whole(has_index):
    values = np.random.default_rng(0).normal(size=(600, 2000))
    frame = pl.concat(map(pl.DataFrame, np.split(values, 3)), rechunk=False)
    if has_index:
        frame, values = frame.with_row_index(), np.c_[np.arange(600), values]
    np.testing.assert_array_equal(read_input(frame, Form("chunked")).rows[:], values)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_narwhals_frame_gets_the_checks_of_what_it_wraps(library):
    columns = {"a": [1.0, 2.0], "b": [3.0, np.nan]}
    wrapped = nw.from_native(library(columns))
    sketch = HadamardSketch(1).fit(wrapped.head(1))
    assert sketch.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        sketch.transform(wrapped.select("b", "a"))
    with pytest.raises(ValueError, match=r"row 1, column 1 \('b'\)"):
        sketch.transform(wrapped)
