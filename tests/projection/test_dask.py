import os

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.projection._operators.gaussian import Gaussian

from .cases import each_class

X = np.random.default_rng(0).normal(size=(30, 900))
KEEP = np.arange(30) >= 11  # empties the first blocks


def unreadable(shape):
    def fail(block):
        raise AssertionError("a block was computed")

    return da.zeros(shape, chunks=10).map_blocks(fail, meta=np.empty((0, 0)))


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


@each_class
@pytest.mark.parametrize(
    "chunks", [-1, (7, -1), (-1, 400), ((0, 1, 29), (899, 1))], ids=str
)
@pytest.mark.parametrize("blocks", [np.asarray, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_any_chunking_gives_the_result_in_memory(cls, chunks, blocks, dtype):
    rows = (9 * X).astype(dtype)
    lazy = da.from_array(rows, chunks).map_blocks(blocks, meta=blocks(rows[:0, :1]))
    result = cls(8, random_state=0).fit_transform(lazy)
    expected = cls(8, random_state=0).fit_transform(rows)
    assert isinstance(result, da.Array)
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(result.compute(), expected, atol=1e-3)


@each_class
@pytest.mark.parametrize("n_components", [8, "auto"])
def test_unknown_row_counts(cls, n_components):
    lazy = da.from_array(X, (5, 500))[da.from_array(KEEP, 5)]
    sketch, eager = (cls(n_components, eps=0.5, random_state=0) for _ in range(2))
    np.testing.assert_allclose(
        sketch.fit_transform(lazy).compute(), eager.fit_transform(X[KEEP])
    )
    np.testing.assert_equal(
        sketch.eps_, eager.eps_ if n_components == "auto" else np.nan
    )


@each_class
def test_fit_and_transform_compute_nothing(cls):
    lazy = unreadable((50, 2000))
    sketch = cls(eps=0.5).fit(lazy)
    assert sketch.transform(lazy).shape == (50, sketch.n_components_)
    assert cls(9).fit(lazy[lazy[:, 0] > 0]).n_components_ == 9


def test_the_graph_holds_the_seed_not_the_matrix():
    lazy = da.zeros((1000, 5000), chunks=(10, -1))
    sketch = GaussianSketch(500).fit(np.zeros((2, 5000)))
    assert (
        len(cloudpickle.dumps(sketch.transform(lazy)))
        < 20_000
        < sketch.components_.nbytes
    )


def test_a_lazy_result_survives_a_new_fit():
    sketch = HadamardSketch(8, random_state=0).fit(X)
    expected, lazy = sketch.transform(X), sketch.transform(da.from_array(X, 9))
    other = sketch.set_params(random_state=1).fit_transform(da.from_array(X, 9))
    first, second = dask.compute(lazy, other)
    np.testing.assert_allclose(first, expected)
    np.testing.assert_allclose(second, sketch.transform(X))


def test_sparse_output_and_inverse():
    sketch = SparseSignSketch(8, dense_output=False, random_state=0).fit(X)
    lazy = sketch.transform(da.from_array(X, (9, 500)).map_blocks(sparse.csr_matrix))
    np.testing.assert_allclose(lazy.compute().toarray(), sketch.transform(X))
    restored = sketch.inverse_transform(lazy).compute()
    np.testing.assert_allclose(restored, sketch.inverse_transform(sketch.transform(X)))


def test_a_dask_frame_keeps_its_names():
    frame = pd.DataFrame(X[:, :9], columns=list("abcdefghi"))
    sketch = HadamardSketch(3, random_state=0).fit(dd.from_pandas(frame, 3))
    np.testing.assert_allclose(
        sketch.transform(dd.from_pandas(frame, 3)).compute(), sketch.transform(frame)
    )
    with pytest.raises(ValueError, match="same order"):
        sketch.transform(dd.from_pandas(frame.iloc[:, ::-1], 3))


def test_what_needs_the_values():
    with pytest.warns(GuaranteeWarning, match="spiky"):
        AchlioptasSketch(density="auto", eps=0.5).fit(da.eye(2000, 500))
    with pytest.raises(ValueError, match=r"X\.compute\(\)"):
        HadamardSketch(8, verify=True).fit(da.from_array(X))


def test_bad_input():
    sketch = HadamardSketch(8).fit(X)
    with pytest.raises(ValueError, match="expecting 900"):
        sketch.transform(unreadable((5, 5)))
    with pytest.raises(ValueError, match="Expected a 2D array"):
        sketch.transform(da.zeros(900))
    with pytest.raises(ValueError, match="contains NaN"):
        sketch.transform(da.full((5, 900), np.nan)).compute()


@each_class
def test_equal_calls_get_equal_keys(cls):
    def name(seed, rows=X):
        sketch = cls(8, random_state=seed).fit(X)
        return sketch.transform(da.from_array(rows, 9)).name

    assert name(0) == name(0)
    assert len({name(0), name(1), name(0, -X)}) == 3


def test_the_inverse_takes_a_frame():
    sketch = HadamardSketch(8, random_state=0).fit(X)
    sketches = sketch.transform(X)
    lazy = sketch.inverse_transform(dd.from_pandas(pd.DataFrame(sketches), 3))
    np.testing.assert_allclose(lazy.compute(), sketch.inverse_transform(sketches))


def test_a_gap_is_given_its_row_in_the_whole():
    gappy = X[:, :9].copy()
    gappy[25, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 25, column 3\. .*SimpleImputer"):
        HadamardSketch(2).fit_transform(da.from_array(gappy, 10)).compute()
    frame = pd.DataFrame(gappy, range(100, 130), list("abcdefghi"))
    with pytest.raises(ValueError, match=r"\(125\), column 3 \('d'\) of one partition"):
        HadamardSketch(2).fit_transform(dd.from_pandas(frame, 3)).compute()


@pytest.mark.parametrize("dtype", [float, int])
def test_masks_that_the_array_does_not_declare(dtype):
    lazy = da.arange(40, dtype=dtype).reshape(10, 4).rechunk(2)
    lazy = lazy.map_blocks(np.ma.masked_equal, 5, meta=np.empty((0, 0), dtype))
    with pytest.raises(ValueError, match=r"NaN at row 1, column 1|masked values"):
        HadamardSketch(2).fit_transform(lazy).compute()


class CountedGaussian(Gaussian):
    """Writes a line to a file whenever it draws its matrix."""

    def block(self, *arguments):
        with self.log.open("a") as file:
            print(os.getpid(), file=file)
        return super().block(*arguments)


@pytest.mark.slow
def test_a_process_draws_the_matrix_once(tmp_path):
    lazy = da.ones((200, 400), chunks=(5, -1))
    sketch = GaussianSketch(50).fit(lazy)
    sketch._operator = CountedGaussian(1, 50, 400)
    sketch._operator.log = tmp_path / "draws"
    sketch.transform(lazy).compute(scheduler="processes", num_workers=1, chunksize=1)
    (process,) = sketch._operator.log.read_text().split()
    assert int(process) != os.getpid()


def test_blocks_of_objects_are_checked_when_they_are_computed():
    sketch = HadamardSketch(8, random_state=0).fit(X)
    lazy = sketch.transform(da.from_array(X.astype(object), 9))
    np.testing.assert_allclose(lazy.compute(), sketch.transform(X))
    with pytest.raises(ValueError, match="holds text"):
        sketch.transform(da.from_array(np.full(X.shape, "a", object), 9)).compute()
