"""float32 rows far from the origin keep their distances, or get a warning."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from sklearn_sketch import SparseSignSketch
from sklearn_sketch.exceptions import GuaranteeWarning

from .cases import each_class

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOISE = np.random.default_rng(0).normal(size=(12, 3000))
FAR = (1e5 + NOISE).astype(np.float32)


def assert_only_rounded_once(result, sketch, X):
    exact = sketch.transform(X.astype(np.float64))
    exact = exact.toarray() if sparse.issparse(exact) else exact
    assert result.dtype == np.float32
    # One rounding to float32, with room for the float64 sums where they cancel.
    np.testing.assert_allclose(result, exact, 2.0**-24 * 1.001, 1e-6)


@each_class
@pytest.mark.parametrize("X", [FAR, FAR * np.resize([1, -1], (12, 1)).astype("f4")])
def test_sums_are_exact_for_all_rows_and_for_one(cls, X):
    sketch = pickle.loads(pickle.dumps(cls(200, random_state=0).fit(X)))
    assert_only_rounded_once(sketch.transform(X), sketch, X)
    assert_only_rounded_once(sketch.transform(X[:1]), sketch, X[:1])


@each_class
def test_rows_that_fit_did_not_read(cls):
    lazy = da.from_array(FAR, (6, -1))
    sketch = cls(200, random_state=0).fit(lazy)
    assert_only_rounded_once(sketch.transform(lazy).compute(), sketch, FAR)


def test_sparse_output():
    sketch, X = SparseSignSketch(200, dense_output=False), sparse.csr_array(FAR)
    assert_only_rounded_once(sketch.fit_transform(X).toarray(), sketch, X)


@each_class
def test_a_warning_where_the_sketch_itself_cannot_hold_the_distances(cls):
    X = NOISE.astype(np.float32)
    X[:, 0] = 1.7e9  # a time stamp
    with pytest.warns(GuaranteeWarning, match="float64.*subtract their mean"):
        cls(200, random_state=0).fit_transform(X)
    cls(200, random_state=0).fit_transform(X - X.mean(axis=0, dtype=float).astype("f4"))


@each_class
def test_ordinary_and_repeated_rows_stay_in_float32(cls, monkeypatch):
    X = np.repeat(NOISE[:4] + 10, 2, axis=0).astype(np.float32)
    sketch, dtypes = cls(200, random_state=0).fit(X), []
    fill = sketch._operator.fill
    monkeypatch.setattr(
        sketch._operator,
        "fill",
        lambda X, out, n: dtypes.append(out.dtype) or fill(X, out, n),
    )
    sketch.transform(X)
    assert dtypes == [np.float32]


@pytest.mark.parametrize("offset", [0, 1e4])
def test_the_check_takes_memory_by_the_stored_values_and_not_by_the_width(offset):
    rng = np.random.default_rng(0)
    places = np.arange(50).repeat(20), np.tile(rng.integers(2**30, size=20), 50)
    values = rng.random(1000, np.float32) + np.float32(offset)
    X = sparse.csr_array((values, places), shape=(50, 2**30))
    tracemalloc.start()
    try:
        sketch = SparseSignSketch(64, random_state=0).fit(X)
        sketch.transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**24
    assert sketch._sums_in_float64 == (offset > 0)
