"""A frame like the last skips its checks, and no other frame does."""

import datetime
import pickle
import weakref
from itertools import product

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone

from sklearn_sketch import HadamardSketch
from sklearn_sketch._input.frames import known as known_frames

VALUES = np.arange(12, dtype=np.float32).reshape(3, 4)
CHANGES = {
    "none": lambda X: X * 2,
    "reordered": lambda X: X.select("b", "a", "c", "d"),
    "renamed": lambda X: X.rename({"d": "e"}),
    "one fewer": lambda X: X.drop("d"),
    "no columns": lambda X: pl.DataFrame(),
    "no rows": lambda X: X.clear(),
    "float64": lambda X: X.with_columns(pl.col("d").cast(pl.Float64) + 0.1),
    "integers": lambda X: X.with_columns(pl.col("d").cast(pl.Int32) + 2**24 + 1),
    "dates": lambda X: X.with_columns(d=datetime.date(2020, 1, 1)),
    "text": lambda X: X.with_columns(pl.col("d").cast(pl.String)),
    "nulls": lambda X: X.with_columns(d=pl.lit(None, pl.Float32)),
    "no dtype": lambda X: X.with_columns(d=None),
}


LIBRARIES = {"polars": lambda X: X, "pyarrow": pl.DataFrame.to_arrow}


def frame():
    return pl.DataFrame(VALUES, schema=list("abcd"))


def outcome(sketch, X):
    try:
        result = sketch.transform(X)
    except (ValueError, TypeError) as error:
        return repr(error)
    return result.dtype, result.tolist()


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("n_rows", [1, 3])
@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.slow
def test_no_frame_is_judged_by_the_one_before(library, first, n_rows):
    X = frame()[:n_rows]
    for change, second_library in product(CHANGES, LIBRARIES):
        sketch = HadamardSketch(2, random_state=0).fit(X)
        outcome(sketch, LIBRARIES[library](CHANGES[first](X)))
        second = LIBRARIES[second_library](CHANGES[change](X))
        expected = outcome(clone(sketch).fit(X), second)
        assert outcome(sketch, second) == expected, (change, second_library)


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_columns_are_listed_only_once(library, monkeypatch):
    sketch, convert = HadamardSketch(2).fit(frame()), LIBRARIES[library]
    stored, expected = pickle.dumps(sketch), sketch.transform(convert(frame()))
    monkeypatch.delattr(known_frames, "column_kinds")
    monkeypatch.delattr(known_frames, "check_feature_names")
    np.testing.assert_array_equal(sketch.transform(convert(frame())), expected)
    assert pickle.dumps(sketch) == stored


@pytest.mark.parametrize("change", ["frame", "names", "refit"])
def test_changes_in_place_are_seen(change):
    X = frame()
    sketch = HadamardSketch(2).fit(X)
    sketch.transform(X)
    if change == "frame":
        X.columns = list("bacd")
    elif change == "names":
        sketch.feature_names_in_[:2] = "b", "a"
    else:
        sketch.fit(X.select("b", "a", "c", "d"))
    with pytest.raises(ValueError, match="same order"):
        sketch.transform(X)


def test_neither_the_estimator_nor_the_data_are_kept_alive():
    values = np.asfortranarray(VALUES)
    X = pl.DataFrame(dict(zip("abcd", values.T, strict=True)))
    sketch = HadamardSketch(2).fit(X)
    sketch.transform(X)
    data, estimator = weakref.ref(values), weakref.ref(sketch)
    del values
    assert data() is not None  # polars has borrowed it.
    del X
    assert data() is None
    del sketch
    assert estimator() is None
