"""The search of sparse rows: its answers against brute force, and its work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.preprocessing import normalize

from sklearn_sketch import _kernels
from sklearn_sketch._core import memory
from sklearn_sketch._search import SearchLimits, SearchRows, inverted, merge
from sklearn_sketch._search.work import count_work
from sklearn_sketch.exceptions import TooLargeError

from .sparse_cases import METRICS, VALUES, all_distances, documents, search, widen

needs_kernels = pytest.mark.skipif(
    _kernels.current() == "numpy", reason="the twin ranks every row"
)
pytestmark = pytest.mark.parametrize("metric", METRICS)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize(
    ("n_rows", "n_words", "mean_length", "width"),
    [
        (1, 5, 2, 5),
        (200, 1, 1, 1),
        (300, 12, 30, 12),
        (400, 150, 1, 2**40),
        (2000, 80, 7, 2**26),
    ],
)
def test_hits_are_those_of_brute_force(
    metric, values, n_rows, n_words, mean_length, width
):
    rng = np.random.default_rng([n_rows, len(values)])
    both = documents(rng, n_rows + 12, n_words, mean_length, values)
    truth = all_distances(both[:n_rows], both[n_rows:], metric)
    X, queries = widen(both[:n_rows], width), widen(both[n_rows:], width)

    everything = search(X, queries, metric, SearchLimits(0))
    row_ids, distances = (a.reshape(truth.shape) for a in everything[1:])
    assert_array_equal(np.sort(row_ids), np.indices(truth.shape)[1])
    assert_array_equal(np.lexsort((row_ids, distances)), np.sort(row_ids))
    # Scaling to length 1 rounds the values, which moves a distance by as much.
    atol = 1e-15 * (metric == "cosine")
    assert_allclose(distances, np.take_along_axis(truth, row_ids, 1), 1e-12, atol)
    if metric != "cosine" and values in ("ones", "counts", "signs"):
        assert_array_equal(row_ids, truth.argsort(kind="stable"))

    # Every shorter search gives the start of that answer, to the last bit.
    radii = distances[np.arange(12), rng.integers(min(n_rows, 20), size=12)]
    for n_neighbors in 0, 1, 5, 40, n_rows + 1:
        for radius in np.full(12, np.inf), radii, np.nextafter(radii, -1):
            is_wanted = everything.distances <= radius[everything.query_ids()]
            is_wanted &= everything.ranks() < (n_neighbors or n_rows)
            found = search(X, queries, metric, SearchLimits(n_neighbors, radius))
            assert_same(found, everything.where(is_wanted))


def test_rows_in_parts_give_the_same_answer_as_in_one(metric):
    X = documents(np.random.default_rng(0), 1500, 60, 9, "normal")
    first, second = (
        search(part, X[:40], metric, SearchLimits(8)) for part in (X[:100], X[100:])
    )
    joined = merge([first, second._replace(row_ids=second.row_ids + 100)], 8)
    assert_same(joined, search(X, X[:40], metric, SearchLimits(8)))


def test_near_copies_get_accurate_distances(metric):
    gaps = 2.0 ** -np.arange(40, 20, -5)
    X = sparse.csr_array([[3, 0, 4, gap] for gap in gaps])
    found = search(X, sparse.csr_array([[3, 0, 4, 0]]), metric, SearchLimits(4))
    assert_array_equal(found.row_ids, range(4))
    assert_allclose(found.distances, gaps / (5 if metric == "cosine" else 1), 1e-12)


@pytest.mark.parametrize("factor", [2.0**-1000, 2.0**-466, 2.0**464, 2.0**1000])
def test_extreme_values_only_scale_the_distances(metric, factor):
    X = documents(np.random.default_rng(0), 200, 30, 4, "signs").astype(float)
    expected = search(X, X[:20], metric, SearchLimits(30))
    found = search(X * factor, X[:20] * factor, metric, SearchLimits(30))
    unit = 1 if metric == "cosine" else factor
    assert_same(found._replace(distances=found.distances / unit), expected)


def test_a_matrix_without_values_gives_the_first_rows(metric):
    X, queries = (
        sparse.csr_array((9, 4)),
        sparse.csr_array([[0, 0, 0, 0], [0, 3, 0, 0]]),
    )
    found = search(X, queries, metric, SearchLimits(2))
    assert_array_equal(found.row_ids, [0, 1, 0, 1])
    assert_array_equal(
        found.distances, all_distances(X, queries, metric)[:, :2].ravel()
    )


@needs_kernels
def test_documents_with_no_common_word_are_not_scanned(metric):
    rng = np.random.default_rng(0)
    values, columns = rng.uniform(0.1, 1, 15_000), rng.permutation(15_000)
    X = normalize(sparse.csr_array((values, columns, np.arange(0, 15_001, 3))))
    X = sparse.csr_array(sparse.vstack([X, sparse.csr_array((1, 15_000))]))
    with count_work() as work:
        found = search(X[:4900], X[4900:], metric, SearchLimits(5))
    # Rounding leaves a squared length within 4 eps of 1, where there are 13 floats. A
    # query tries the rows of each until one loses.
    assert work.total() <= 101 * (5 + 1) * (13 if metric == "euclidean" else 1)
    everything = search(X[:4900], X[4900:], metric, SearchLimits(0))
    assert_same(found, everything.where(everything.ranks() < 5))


@needs_kernels
def test_the_lists_of_common_words_are_left_out(metric):
    rng = np.random.default_rng(0)
    rare = np.repeat(documents(rng, 500, 500, 5).toarray() > 0, 10, axis=0)
    common = 0.05 * (rng.random((5000, 4)) < 0.5)
    X = sparse.csr_array(np.hstack([rare, common])[rare.any(axis=1)])
    with count_work() as work:
        search(X, X[::20], metric, SearchLimits(5))
    n_postings = ((X[::20] != 0) @ (X != 0).sum(axis=0)).sum()
    assert work.total() < n_postings / 4


def test_a_search_returns_to_python_whenever_its_budget_is_spent(metric, monkeypatch):
    X = documents(np.random.default_rng(0), 300, 12, 30)
    expected, steps = search(X, X[:50], metric, SearchLimits(3)), []
    monkeypatch.setattr(inverted, "_CALL_BUDGET", 0)
    found = search(
        X, X[:50], metric, SearchLimits(3), n_jobs=2, report_progress=steps.append
    )
    assert steps == [1] * 50
    assert_same(found, expected)


def test_hits_beyond_memory_are_refused_on_the_way(metric, monkeypatch):
    X, steps = documents(np.random.default_rng(0), 1000, 12, 2), []
    monkeypatch.setattr(inverted, "_CALL_HITS", 1000)
    monkeypatch.setattr(memory, "total_memory", lambda: 2**20)
    assert search(X, X[:20], metric, SearchLimits(0)).counts.sum() == 20_000
    with pytest.raises(TooLargeError, match="radius"):
        search(X, X, metric, SearchLimits(0), n_jobs=1, report_progress=steps.append)
    assert 16 * 1000 * sum(steps) < 2**20


def test_what_has_no_meaning_is_refused(metric):
    X = sparse.csr_array(np.eye(2))
    with pytest.raises(ValueError, match="exclusion zone"):
        search(X, X, metric, SearchLimits(2, exclusion_zone=1))
    with pytest.raises(ValueError, match="p=1"):
        inverted.build_index(SearchRows.from_sparse(X, "unit"), p=1)
