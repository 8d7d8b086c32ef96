"""The dense search takes the route that suits the data, and does little work on it."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_sketch import _kernels
from sklearn_sketch._core import memory
from sklearn_sketch._search import (
    SearchLimits,
    SearchRows,
    build_index,
    index,
    job,
    plain,
    scan,
    search,
)
from sklearn_sketch._search.work import count_work
from sklearn_sketch.exceptions import TooLargeError

from ..neighbors import naive
from ..neighbors.cases import low_rank

needs_kernels = pytest.mark.skipif(
    _kernels.current() == "numpy", reason="the twins skip the stages"
)


def work_per_query(X, queries, k, **options):
    """Search, check some answers, and return the counted work for one query."""
    rows = SearchRows(X)
    built = build_index(rows, 0, delta=0, n_neighbors=k, **options)
    with count_work() as work:
        hits = search(built, rows, SearchRows(queries), SearchLimits(k))
    some = slice(None, None, len(queries) // 8)
    expected = naive.nearest(naive.distances(X, queries[some]), k)[1]
    np.testing.assert_array_equal(hits.row_ids.reshape(-1, k)[some], expected)
    return {name: work[name] / len(queries) for name in [*work, "rows_in_all_pairs"]}


@needs_kernels
def test_each_stage_rules_rows_out():
    work = work_per_query(low_rank(8000, 120), low_rank(600, 120, seed=1), 5)
    assert 8000 / 2 > work["rows_past_boxes"] > work["rows_past_leading"]
    assert work["rows_past_leading"] >= work["rows_past_early_codes"]
    assert 5 <= work["rows_measured"] < 50 and not work["rows_in_all_pairs"]


@needs_kernels
def test_most_rows_measured_for_many_neighbours_are_among_them():
    work = work_per_query(low_rank(20_000, 50), low_rank(200, 50, seed=1), 100)
    assert 100 <= work["rows_measured"] < 200


@needs_kernels
def test_copies_of_a_query_are_not_all_measured():
    X = np.random.default_rng(0).integers(5, size=(5000, 1))
    assert work_per_query(X, X[:100], 5)["rows_measured"] < 100


@pytest.mark.parametrize("kind", ["ties", "tight clusters", "most rows wanted"])
def test_little_is_wasted_before_all_pairs_are_measured(kind):
    rng = np.random.default_rng(0)
    X, k = rng.normal(size=(1800, 40)), 5
    if kind == "ties":
        X = np.r_[rng.integers(2, size=(1500, 2)), rng.random((300, 2))]
    elif kind == "tight clusters":
        X = 1e-4 * X + 10 * rng.normal(size=(2, 40))[np.arange(1800) % 2]
    else:
        k = 400
    work = work_per_query(X[:1500], X[1500:], k)
    assert work["rows_in_all_pairs"] == 1500
    assert work["rows_measured"] < 1.1 * 1500


def test_wide_noise_goes_by_products_and_wide_ties_leave_them():
    X = np.random.default_rng(0).normal(size=(316, 3000))
    work = work_per_query(X[:300], X[300:], 1)
    assert work["rows_multiplied"] == 300 and work["rows_measured"] < 10
    work = work_per_query(np.eye(300, 3000), np.eye(16, 3000, 400), 1)
    assert work["rows_in_all_pairs"] == 300


@pytest.mark.parametrize("budget", [0, job.UNLIMITED])
def test_each_query_has_its_radius_and_its_edge_counts(budget, monkeypatch):
    rows, queries = SearchRows(low_rank(300, 20)), SearchRows(low_rank(600, 20, seed=1))
    built = build_index(rows, 0, delta=0, n_components=12)
    nearest = search(built, rows, queries, SearchLimits(9))
    counts = np.arange(600) % 9 + 1
    edges = nearest.distances.reshape(600, 9)[np.arange(600), counts - 1]
    monkeypatch.setattr(scan, "_budget", lambda *_: budget)
    hits = search(built, rows, queries, SearchLimits(0, edges))
    expected = nearest.where(nearest.ranks() < counts.repeat(9))
    np.testing.assert_equal(hits, expected)
    inside = search(built, rows, queries, SearchLimits(0, np.nextafter(edges, 0)))
    np.testing.assert_array_equal(inside.counts, counts - 1)


def test_only_hits_that_cannot_fit_are_refused(monkeypatch):
    rows = SearchRows(np.random.default_rng(0).normal(size=(300, 4)))
    built, everything = build_index(rows, 0, delta=0), SearchLimits(0, 100.0)
    for module in memory, job:
        monkeypatch.setattr(module, "total_memory", lambda: 2**20)
    assert search(built, rows, rows[:190], everything).counts.sum() == 190 * 300
    with count_work() as work, pytest.raises(TooLargeError, match="radius"):
        search(built, rows, rows, everything, n_jobs=1)
    assert 16 * work["rows_in_all_pairs"] < 2**20


def test_an_absurd_n_components_is_clipped_or_refused(monkeypatch):
    rows = SearchRows(np.random.default_rng(0).normal(size=(20, 600)))
    assert build_index(rows, 0, delta=0.01, n_components=10**9)["n_components"] == 256
    monkeypatch.setattr(memory, "total_memory", lambda: 2**20)
    with pytest.raises(TooLargeError, match="Lower n_components"):
        build_index(rows, 0, delta=0.01, n_components=10**9)


def test_calls_of_the_kernels_stay_short_when_nothing_is_ruled_out(monkeypatch):
    n_measured, run_job = [], job.run_job

    def watched(*arguments):
        hits, budgets = run_job(*arguments)
        n_measured.append(int((arguments[-1] - budgets).sum()))
        return hits, budgets

    for module in scan, plain:
        monkeypatch.setattr(module, "BATCH_NS", 1e5)
        monkeypatch.setattr(module, "run_job", watched)
    X = np.random.default_rng(0).integers(2, size=(4000, 1))
    work_per_query(X, np.full((200, 1), 0.5), 3)
    assert max(n_measured) <= sum(n_measured) / 8


def test_sizing_keeps_blas_to_one_thread_and_then_restores_it(monkeypatch):
    def blas_threads():
        return {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}

    seen = []
    monkeypatch.setattr(
        index, "plan_sketch", lambda *a, **k: seen.append(blas_threads())
    )
    with threadpool_limits(2):
        before = blas_threads()
        build_index(SearchRows(low_rank(500, 20)), 0, delta=0)
        assert seen[0] <= {1} and blas_threads() == before
