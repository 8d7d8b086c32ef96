"""Each projection is the matrix that it is documented to be, on every path."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn import config_context

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)
from sklearn_sketch.exceptions import TooLargeError

from .. import naive
from .cases import each_class, each_variant, sized

pytestmark = pytest.mark.filterwarnings("ignore:n_components=.* is more than")


def rows(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


def assert_is(sketch, matrix):
    X = rows(19, matrix.shape[1])
    sketch.set_params(n_components=len(matrix), random_state=7).fit(X)
    # A density is rounded to a multiple of 2**-31.
    np.testing.assert_allclose(sketch.get_components(), matrix, rtol=1e-7, atol=1e-12)
    for dtype, tolerance in (np.float64, 1e-7), (np.float32, 1e-5):
        for container in np.asarray, sparse.csr_array:
            result, expected = (
                sketch.transform(container(X.astype(dtype))),
                X @ matrix.T,
            )
            assert result.dtype == dtype
            np.testing.assert_allclose(
                result, expected, atol=tolerance * abs(expected).max()
            )


def test_gaussian(backend):
    matrix = naive.gaussian_matrix(naive.key(7, "gaussian"), 11, 70)
    unit = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    assert_is(GaussianSketch(), matrix)
    assert_is(GaussianSketch(basis="unit"), unit * np.sqrt(70 / 11))
    assert_is(
        GaussianSketch(basis="orthogonal"),
        naive.gram_schmidt(matrix) * np.sqrt(70 / 11),
    )


@pytest.mark.parametrize(("k", "d"), [(300, 310), (300, 300), (310, 300)])
def test_an_orthogonal_basis_of_several_panels(k, d):
    drawn = GaussianSketch(k, random_state=0).fit(rows(1, d)).components_
    expected = (
        naive.gram_schmidt(drawn) * np.sqrt(d / k)
        if k <= d
        else naive.gram_schmidt(drawn.T).T
    )
    sketch = GaussianSketch(k, basis="orthogonal", random_state=0).fit(rows(1, d))
    np.testing.assert_allclose(sketch.components_, expected, atol=1e-9)


@pytest.mark.parametrize("density", [1, 0.9, 1 / 3, 0.02, "auto"])
@pytest.mark.parametrize("k", [21, 321], ids=["BLAS", "tables"])
def test_achlioptas(backend, density, k):
    value = 170**-0.5 if density == "auto" else density
    matrix = naive.achlioptas_matrix(naive.key(7, "achlioptas"), k, 170, value)
    assert_is(AchlioptasSketch(density=density), matrix)


@pytest.mark.parametrize(
    ("k", "d", "n_rounds", "block"),
    [
        (1, 1, 2, 1),
        (9, 5, 2, 16),
        (9, 300, 1, 512),
        (9, 512, 3, 512),
        (5, 4097, 2, 2048),
    ],
)
def test_hadamard(backend, k, d, n_rounds, block):
    matrix = naive.hadamard_matrix(naive.key(7, "hadamard"), k, d, n_rounds, block)
    assert_is(HadamardSketch(n_rounds=n_rounds), matrix)


@pytest.mark.parametrize(("n_nonzero", "value"), [(1, 1), ("auto", 5), (23, 23)])
def test_sparse_sign(backend, n_nonzero, value):
    matrix = naive.sparse_sign_matrix(naive.key(7, "sparse sign"), 23, 300, value)
    assert_is(SparseSignSketch(n_nonzero=n_nonzero), matrix)


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("density", [0, 0.002, 0.1])
def test_sparse_output(container, density):
    X = container(sparse.random(3000, 900, density, dtype=np.float32, random_state=0))
    result = SparseSignSketch(400, dense_output=False, random_state=0).fit_transform(X)
    assert type(result) is container
    assert (result.dtype, result.indices.dtype) == (np.float32, np.int32)
    expected = SparseSignSketch(400, random_state=0).fit_transform(X)
    np.testing.assert_allclose(result.toarray(), expected, atol=1e-6)


@each_variant
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_row_depends_on_no_other_row_chunk_or_thread(variant, container):
    X = container(rows(700, 3000))
    whole = sized(variant, 70, n_jobs=3).fit_transform(X)
    alone = sized(variant, 70, n_jobs=1).fit(np.ones((1, 3000), np.float32))
    for part in slice(0, 1), slice(333, 400), slice(699, 700):
        np.testing.assert_allclose(alone.transform(X[part]), whole[part], atol=1e-11)


@each_variant
def test_a_matrix_beyond_working_memory_gives_the_same_numbers(variant, backend):
    X = rows(5, 9000)
    expected = sized(variant, 130).fit_transform(X)
    with config_context(working_memory=0.01):
        sketch = sized(variant, 130).fit(X)
    assert (
        isinstance(sketch.components_, LinearOperator) or sketch.basis == "orthogonal"
    )
    for container in np.asarray, sparse.csr_array:
        np.testing.assert_allclose(sketch.transform(container(X)), expected, atol=1e-11)


@pytest.mark.parametrize("cls", [GaussianSketch, AchlioptasSketch, SparseSignSketch])
def test_a_billion_features_take_constant_memory(cls, backend):
    X = sparse.csr_array(
        ([3.0, 4.0, 1.0], [5, 2**30 - 1, 5], [0, 2, 3]), shape=(2, 2**30)
    )
    tracemalloc.start()
    sketch = cls(2000, random_state=0)
    result = sketch.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    narrow = cls(2000, random_state=0).fit_transform(np.eye(6))
    np.testing.assert_allclose(result[1], narrow[5], atol=1e-15)
    assert np.linalg.norm(result[0]) == pytest.approx(5, rel=0.1)  # 6 sigma
    with pytest.raises(TooLargeError, match=r"15\.6 TiB.*Use components_"):
        sketch.get_components()


@each_class
def test_an_absurd_size_is_refused(cls):
    with pytest.raises(TooLargeError, match=r"TiB.*Lower n_components"):
        cls(10**12).fit(np.eye(3))


@each_variant
@pytest.mark.parametrize(("k", "d"), [(7, 50), (7, 64), (47, 50), (50, 50), (20, 6)])
def test_inverse_transform_is_the_pseudo_inverse(variant, k, d):
    sketch = sized(variant, k).fit(rows(2, d))
    Y = rows(5, k)
    expected = Y @ np.linalg.pinv(sketch.get_components(), 1e-10).T
    result = sketch.inverse_transform(Y)
    np.testing.assert_allclose(result, expected, atol=1e-8 * abs(expected).max())
    assert sketch.inverse_transform(Y.astype(np.float32)).dtype == np.float32


@each_variant
def test_components_multiply_like_the_matrix(variant):
    X = rows(4, 40)
    sketch = sized(variant).fit(X)
    matrix, components = sketch.get_components(), sketch.components_
    assert components.shape == (12, 40)
    np.testing.assert_allclose(components @ X[0], matrix @ X[0], atol=1e-12)
    np.testing.assert_allclose(X @ components.T, X @ matrix.T, atol=1e-12)
    np.testing.assert_allclose(components.T @ X[0, :12], X[0, :12] @ matrix, atol=1e-12)
    matrix[:] = 0
    assert sketch.transform(X).any()


@each_variant
@pytest.mark.parametrize("dtype", ["f4", ">f8", "u1", "i4"])
def test_input_is_not_copied_whole(variant, dtype):
    X = np.ones((3000, 4096), dtype)
    sketch = sized(variant, 8, n_jobs=2).fit(X[:2])
    tracemalloc.start()
    sketch.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # a copy would take 49 MB as float32, 98 MB as float64
