"""At delta=0 nothing is missed, whatever the data, the route and the kernels."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from sklearn_sketch import SketchNeighbors
from sklearn_sketch._search import index, job, plain, scan
from sklearn_sketch._search.work import count_work

from . import naive
from .cases import AWKWARD, assert_true_neighbors, low_rank


@pytest.fixture(params=["sketch", "whole rows", "products", "all pairs"])
def route(request, monkeypatch):
    """The arguments that make a search take each of its four routes."""
    monkeypatch.setattr(plain, "BATCH_NS", 1e4)  # so that the rows come in several runs
    monkeypatch.setattr(index, "bounds_can_help", lambda *_: True)
    by_products = request.param == "products"
    monkeypatch.setattr(index, "rounding_hides_neighbors", lambda *_: by_products)
    if by_products:
        monkeypatch.setattr(plain, "products_can_help", lambda *_: True)
        monkeypatch.setattr(plain, "affordable_rows", lambda *_: job.UNLIMITED)
    else:
        budget = 0 if request.param == "all pairs" else job.UNLIMITED
        monkeypatch.setattr(scan, "_budget", lambda *_: budget)
    return {"delta": 0, "n_components": 27 if request.param == "sketch" else "auto"}


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_awkward_data(backend, route, metric):
    for name, distort in AWKWARD.items():
        X, queries = np.split(distort(low_rank(252, 45)), [240])
        model = SketchNeighbors(4, metric=metric, random_state=0, **route).fit(X)
        try:
            assert_true_neighbors(model.kneighbors(queries), X, queries, metric)
        except AssertionError as error:
            raise AssertionError(name) from error


def test_odd_shapes_match_scikit_learn(route):
    rng = np.random.default_rng(0)
    for n_rows, n_features, n_queries in zip(
        [1, 2, 63, 64, 65, 129, 1025, 300, 70, 200],
        [3, 1, 16, 17, 2, 65, 7, 130, 515, 33],
        [300, 1, 7, 13, 1, 5, 9, 6, 3, 25],
        strict=True,
    ):
        X, queries = (rng.normal(size=(n, n_features)) for n in (n_rows, n_queries))
        model = SketchNeighbors(**route).fit(X)
        for k in {1, min(7, n_rows), min(n_rows, 150)}:
            expected = NearestNeighbors(algorithm="brute").fit(X).kneighbors(queries, k)
            distances, indices = model.kneighbors(queries, k)
            np.testing.assert_array_equal(indices, expected[1])
            np.testing.assert_allclose(distances, expected[0], atol=1e-7)


def test_ties_go_to_the_lower_index(backend, route):
    X = np.random.default_rng(0).integers(2, size=(700, 30)) * (np.arange(30) < 9)
    _, expected = naive.nearest(naive.distances(X, X[:40]), 12)
    for n_jobs, batch in (1, 40), (2, 40), (1, 7):
        model = SketchNeighbors(12, n_jobs=n_jobs, **route).fit(X)
        found = [model.kneighbors(q)[1] for q in np.array_split(X[:40], 40 // batch)]
        np.testing.assert_array_equal(np.vstack(found), expected)


def test_orthogonal_and_empty_rows_tie_at_cosine_distance_one(backend, route):
    X = np.diag(np.random.default_rng(0).uniform(1, 2, 90))
    X[[2, 50]] = 0
    for rows in X, sparse.csr_array(X):
        model = SketchNeighbors(4, metric="cosine", **route).fit(rows)
        distances, indices = model.kneighbors(X[[70, 50]])
        assert indices.tolist() == [[70, 0, 1, 2], [0, 1, 2, 3]]
        assert distances.tolist() == [[0, 1, 1, 1], [1, 1, 1, 1]]


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_sparse_and_dense_in_any_pairing(backend, metric, scale):
    rng = np.random.default_rng(0)
    values = rng.poisson(0.1, (330, 50)) * scale
    values[::17] = 0
    X, queries = np.split(values, [300])
    halves = sparse.coo_matrix(X / 2)
    repeated = sparse.csr_matrix(
        (halves.data.repeat(2), halves.col.repeat(2), 2 * halves.tocsr().indptr),
        X.shape,
    )
    for rows, asked in (
        (repeated, sparse.csc_array(queries)),
        (halves * 2, queries),
        (X, sparse.csr_array(queries)),
    ):
        model = SketchNeighbors(3, metric=metric).fit(rows)
        assert_true_neighbors(model.kneighbors(asked), X, queries, metric)
    assert repeated.nnz == 2 * halves.nnz


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_radius_finds_all_rows_up_to_its_edge(backend, route, metric, monkeypatch):
    monkeypatch.setattr(job, "_BATCH_HITS", 1000)
    X, queries = low_rank(400, 40), low_rank(9, 40, seed=1)
    model = SketchNeighbors(metric=metric, **route).fit(X)
    all_distances, all_indices = model.kneighbors(queries, 400)
    for radius in 0, all_distances[0, 30], np.inf:
        distances, indices = model.radius_neighbors(queries, radius)
        for i, is_within in enumerate(all_distances <= radius):
            np.testing.assert_array_equal(indices[i], all_indices[i, is_within])
            np.testing.assert_array_equal(distances[i], all_distances[i, is_within])


@pytest.mark.parametrize("n_hopeless", [3, 150])
def test_queries_that_a_sketch_cannot_help_are_still_answered(
    backend, n_hopeless, monkeypatch
):
    rng = np.random.default_rng(0)
    X = np.vstack([low_rank(700, 60), 100 + 0.1 * rng.normal(size=(700, 60))])
    queries = low_rank(160, 60, seed=1)
    queries[rng.permutation(160)[:n_hopeless]] = 100 + 0.1 * rng.normal(
        size=(n_hopeless, 60)
    )
    monkeypatch.setattr(scan, "_MAX_BATCH", 30)
    model = SketchNeighbors(2, delta=0, n_components=8, random_state=0).fit(X)
    with count_work() as work:
        assert_true_neighbors(model.kneighbors(queries), X, queries)
    assert (work["rows_in_all_pairs"] > 140 * len(X)) == (n_hopeless == 150)
