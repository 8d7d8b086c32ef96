"""Code written for scikit-learn's projections: their options, and their matrix."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.utils.extmath import safe_sparse_dot

from sklearn_sketch import (
    AchlioptasSketch,
    BlockSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
    SpectralSketch,
    SubsequenceSketch,
)
from sklearn_sketch.exceptions import TooLargeError
from sklearn_sketch.projection._operators import base

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.DataDimensionalityWarning"
)

X = np.random.default_rng(0).normal(size=(7, 12))
THIN = sparse.csr_array(X * (X > 0.8))
SEED = {"random_state": 0}

USES = [
    lambda C: np.dot(X, C.T),
    lambda C: np.dot(C, X[0]),
    lambda C: C.dot(X.T),
    lambda C: np.einsum("ij,kj->ik", X, C),
    lambda C: safe_sparse_dot(THIN, C.T, dense_output=True),
    lambda C: sparse.csr_matrix(THIN) @ C.T,
    lambda C: C @ THIN.T,
    lambda C: pd.DataFrame(X) @ C.T,
    lambda C: pd.DataFrame(C),
    lambda C: sparse.csr_array(C).toarray(),
    lambda C: C @ C.T,
    lambda C: pickle.loads(pickle.dumps(C.T)),
    lambda C: (C.T @ C)[2:5],
    lambda C: np.linalg.pinv(C),
    lambda C: np.abs(C).max(axis=0) + abs(C).sum() + np.mean(C) + C.std(axis=0),
    lambda C: (-C / 3 + 2 * C - C * np.float64(5))[1],
    lambda C: C**2 + C * C + X[: len(C), :1] * C + C / X[0],
    lambda C: (1 - C) * (X[0] + C) * (C - X[0]),
    lambda C: [C > 0.01, C <= -0.01, C == C, C != C],
    lambda C: [*C, C.copy()[0], C.astype(int)[0], C.reshape(-1)[:12]],
    lambda C: [C.size, C.ndim, len(C), len(C.T)],
    *(
        lambda C, index=index: C[index]
        for index in [
            *np.s_[1, -1, :2, ::-1, 3:1, :, [2, 0, 2], [], None],
            *[np.s_[:, 3], np.s_[:, 2:9:3], np.s_[:, [-1, 4]], np.s_[:, X[0] > 0]],
            *[np.s_[1, 2], np.s_[1:, 2], np.s_[1, 2:], np.s_[[0, 1], [5, 3]], (1,), ()],
            *[np.s_[..., 2], np.ix_([0, 2], [1, 3]), np.s_[1, [2, 3]], np.s_[1:, [2]]],
        ]
    ),
]


@pytest.mark.parametrize(
    "sketch",
    [
        GaussianSketch(4, **SEED),
        AchlioptasSketch(4, dense_output=False, **SEED),
        HadamardSketch(4, **SEED),
        SparseSignSketch(4, **SEED),
        SpectralSketch(4),
        BlockSketch(2, image_shape=(3, 4), block_shape=(3, 2), **SEED),
    ],
    ids=lambda sketch: type(sketch).__name__,
)
def test_components_read_like_the_matrix(sketch):
    with config_context(working_memory=1e-4):  # so that none keeps its matrix
        components = sketch.fit(X).components_
    matrix = sketch.transform(np.eye(12)).T
    for use in USES:
        found, expected = np.asarray(use(components)), np.asarray(use(matrix))
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(found * 1.0, expected * 1.0, atol=1e-12)
    np.testing.assert_allclose(components.T.tocsr().toarray(), matrix.T, atol=1e-12)
    assert components.nnz == np.count_nonzero(matrix)
    for index in 4, -5, [True], (0, 12), (0, 0, 0), 0.5:
        with pytest.raises(IndexError):
            components[index]
    with pytest.raises(ValueError):
        components @ matrix
    single = sketch.fit(np.float32(X)).components_
    assert single[0].dtype == single[:, 0].dtype == np.asarray(single).dtype == "f4"


def test_windows_that_pass_through_have_a_matrix_too():
    components = SubsequenceSketch("auto", window=12).fit(X).components_
    np.testing.assert_array_equal(np.dot(X, components.T), X)
    np.testing.assert_array_equal(components[3], np.eye(12)[3])


def test_products_and_columns_never_build_a_huge_matrix():
    rows = sparse.csr_array(([2.0], ([0], [77])), shape=(1, 2**22))
    sketch = SparseSignSketch(2**19, n_nonzero=2, **SEED).fit(rows)
    components, expected = sketch.components_, sketch.transform(rows)
    np.testing.assert_array_equal(safe_sparse_dot(rows, components.T), expected)
    np.testing.assert_array_equal(rows.toarray() @ components.T, expected)
    np.testing.assert_array_equal(2 * components[:, 77], expected[0])
    with pytest.raises(TooLargeError, match="operator @"):
        np.asarray(components)


@pytest.mark.parametrize("cls", [GaussianSketch, AchlioptasSketch])
@pytest.mark.parametrize("size", [5, 12, 20, "auto"])
def test_inverse_components(cls, size):
    sketch = cls(size, compute_inverse_components=True, **SEED).fit(X)
    inverse = np.linalg.pinv(sketch.get_components(), 1e-10)
    for model in sketch, pickle.loads(pickle.dumps(sketch)):
        np.testing.assert_allclose(model.inverse_components_, inverse, atol=1e-8)
    assert sketch.inverse_components_ is sketch.inverse_components_
    assert sketch.fit(np.float32(X)).inverse_components_.dtype == np.float32
    assert not hasattr(cls(size).fit(X), "inverse_components_")


@pytest.mark.parametrize("density", [0.04, 1 / 3])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix])
def test_sparse_rows_can_stay_sparse(density, kind, monkeypatch):
    monkeypatch.setattr(base, "BATCH_BYTES", 200)
    sketch = AchlioptasSketch(9, density=density, **SEED)
    expected = sketch.fit_transform(THIN)
    found = sketch.set_params(dense_output=False).fit_transform(kind(THIN))
    assert sparse.isspmatrix(found) == sparse.isspmatrix(kind(THIN))
    assert (found.format, found.nnz) == ("csr", np.count_nonzero(expected))
    np.testing.assert_array_equal(found.toarray(), expected)
    assert isinstance(sketch.transform(X), np.ndarray)
    lazy = da.from_array(THIN.toarray(), (4, -1)).map_blocks(sparse.csr_matrix)
    np.testing.assert_array_equal(sketch.transform(lazy).compute().toarray(), expected)
    with pytest.raises(ValueError, match="NaN at row 6"):
        sketch.transform(kind(np.vstack([X[:6], X[6] * np.nan])))
