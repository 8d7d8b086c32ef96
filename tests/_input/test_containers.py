"""Arrays and lists: conversions, refusals, and reading by chunk."""

import pickle

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
import zarr

from sklearn_sketch import HadamardSketch
from sklearn_sketch._core import chunked_rows
from sklearn_sketch._input import Form, read_input, readers

X = np.random.default_rng(0).integers(99, size=(100, 40)).astype(np.float32)


def test_a_list_keeps_the_masks_of_its_rows():
    rows = list(np.ma.masked_equal([[1, 2], [3, 4]], 3))
    np.testing.assert_array_equal(read_input(rows).rows, [[1, 2], [np.nan, 4]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [3]], "differ in shape"),
        (np.array([[np.datetime64(1, "ns"), 1.0]], object), "dates"),
        (np.zeros(2, "f8,f8"), "structured_to_unstructured"),
        (pd.Series([[1.0, 2.0], [3.0, 4.0]]).to_numpy(), r"np\.stack"),
        (pl.LazyFrame({"a": [1]}), r"collect\(\)"),
        (xr.Dataset({"a": ("time", [1.0])}), "to_dataarray"),
        ({"a": [1]}, "got a dict"),
        (iter([[1.0]]), "transform_batches"),
    ],
)
def test_a_refusal_names_the_fix(data, message):
    with pytest.raises(ValueError, match=message):
        read_input(data)


@pytest.fixture(params=["h5py", "Zarr"])
def store(request, tmp_path, monkeypatch):
    """Make a data set that is read in batches of 14 rows: two stored chunks."""
    monkeypatch.setattr(chunked_rows, "BATCH_BYTES", 20 * X[0].nbytes)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        yield {
            "h5py": lambda X: file.create_dataset("X", data=X, chunks=(7, 40)),
            "Zarr": lambda X: zarr.array(X, chunks=(7, 40)),
        }[request.param]


def test_a_stored_data_set_is_read_once_and_in_whole_chunks(store, monkeypatch):
    stored, reads = store(X), []
    read = type(stored).__getitem__
    monkeypatch.setattr(
        type(stored),
        "__getitem__",
        lambda self, rows: reads.append(rows) or read(self, rows),
    )
    sketch = HadamardSketch(8, random_state=0).fit(stored)
    assert not reads
    np.testing.assert_allclose(sketch.transform(stored), sketch.transform(X), atol=1e-3)
    assert reads == [slice(start, start + 14) for start in range(0, 100, 14)]


def test_a_gap_in_a_later_batch_is_given_its_own_row(store):
    gappy = X.copy()
    gappy[77, 3] = np.nan
    with pytest.raises(ValueError, match="NaN at row 77, column 3") as caught:
        HadamardSketch(8).fit_transform(store(gappy))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "index",
    [
        5,
        -1,
        slice(10, 45),
        slice(None, None, 9),
        slice(9, 9),
        [50, 3, 50],
        (slice(9), 2),
    ],
    ids=str,
)
def test_chunked_rows_are_indexed_as_an_array_is(store, index):
    for data in store(X), X.astype(ml_dtypes.bfloat16), pl.DataFrame(X).to_arrow():
        rows = read_input(data, Form("chunked")).rows
        assert isinstance(rows, readers.ChunkedRows)
        np.testing.assert_array_equal(rows[index], X[index], strict=True)
