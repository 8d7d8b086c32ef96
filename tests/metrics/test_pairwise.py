import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from sklearn_sketch import metrics

from .. import naive


@pytest.fixture(params=["dense", "sparse", "far", "two far clusters", "uint8"])
def pair(request):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 50)) * (rng.random((30, 50)) < 0.5)
    X[7], X[9] = X[3], 0
    if request.param == "uint8":
        X = (50 * abs(X)).astype(np.uint8)
    X = X + {"far": 1e9, "two far clusters": 1e9 * (np.arange(30)[:, None] % 2)}.get(
        request.param, 0
    )
    Y = X @ rng.normal(size=(50, 12)) / np.sqrt(12)
    return (sparse.coo_matrix(X) if request.param == "sparse" else X), Y


def test_pair_metrics_equal_a_loop(pair):
    ratios = naive.ratios(*pair)
    result = metrics.distortion(*pair)
    np.testing.assert_allclose(result.ratios, ratios, rtol=1e-9)
    assert (result.max, result.mean) == pytest.approx(
        (abs(ratios - 1).max(), abs(ratios - 1).mean())
    )
    assert len(ratios) == 434 and not result.sampled
    percent = metrics.absolute_relative_error(*pair).errors
    np.testing.assert_allclose(percent, 100 * abs(1 - np.sqrt(ratios)), atol=1e-7)
    inner = metrics.inner_product_error(*pair).errors
    np.testing.assert_allclose(inner, naive.inner_product_errors(*pair), atol=1e-12)


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_neighbor_recall_equals_a_loop(offset, container):
    X = np.random.default_rng(0).normal(size=(60, 20)) + offset
    recall = metrics.neighbor_recall(container(X), X[:, :8], 5)
    assert recall == pytest.approx(naive.neighbor_recall(X, X[:, :8], 5))


def test_ties_and_copies_cost_no_recall():
    X = np.eye(20)[[*range(20), 0, 0]]
    assert metrics.neighbor_recall(X, X @ np.arange(20.0)[:, None], 3) == 1


def test_pairs_span_blocks_of_rows():
    X = np.random.default_rng(0).normal(size=(1100, 4))
    result = metrics.distortion(X, X[:, :2])
    order = np.lexsort(result.pairs.T[::-1])
    np.testing.assert_allclose(result.distances[order], pdist(X), rtol=1e-9)


@pytest.mark.parametrize(
    ("n", "max_pairs"), [(6, 14), (300, 100), (300, 9000), (300, 44_000)]
)
def test_sampled_pairs_are_distinct_and_right(n, max_pairs):
    X = np.random.default_rng(0).normal(size=(n, 9))
    result = metrics.distortion(X, X[:, :3], max_pairs=max_pairs, random_state=0)
    assert result.sampled
    assert len({frozenset(pair) for pair in result.pairs.tolist()}) == max_pairs
    squares = (X[result.pairs[:, 0]] - X[result.pairs[:, 1]]) ** 2
    np.testing.assert_allclose(
        result.ratios, squares[:, :3].sum(1) / squares.sum(1), rtol=1e-6
    )


@pytest.mark.parametrize(
    "name", ["distortion", "inner_product_error", "neighbor_recall"]
)
def test_many_rows_need_no_square_matrix(name):
    X = np.random.default_rng(0).normal(size=(50_000, 4))
    tracemalloc.start()
    getattr(metrics, name)(X, X[:, :2], max_pairs=100_000, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # the matrix would take 20 GB


def test_identical_rows_leave_nothing_to_measure():
    result = metrics.distortion(np.full((4, 3), 0.1), np.ones((4, 2)))
    assert (result.max, result.mean, len(result.ratios)) == (0, 0, 0)


def test_bad_input():
    with pytest.raises(ValueError, match="underflow"):
        metrics.distortion(1e-170 * np.eye(3), np.eye(3))
    with pytest.raises(ValueError, match="3 rows, and X_sketch has 2"):
        metrics.distortion(np.eye(3), np.eye(2))
    with pytest.raises(ValueError, match="X_sketch contains NaN at row 1"):
        metrics.distortion(np.eye(2), [[0], [np.nan]])
    with pytest.raises(ValueError, match="n_neighbors must be an integer from 1 to 2"):
        metrics.neighbor_recall(np.eye(3), np.eye(3))
