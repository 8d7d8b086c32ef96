"""The search by Manhattan, Chebyshev and other p-distances."""

import pickle

import numpy as np
import pytest

from sklearn_sketch import SketchNeighbors, _kernels
from sklearn_sketch._core import memory
from sklearn_sketch._search import SearchLimits, SearchRows, minkowski
from sklearn_sketch._search.work import count_work
from sklearn_sketch.exceptions import TooLargeError

from .minkowski_cases import KINDS, N_QUERIES, all_distances, make_rows

compiled_only = pytest.mark.skipif(
    _kernels.current() == "numpy", reason="the twin has no boxes or coarse codes"
)


def searcher(X, queries, p, **options):
    rows = SearchRows(X)
    index = minkowski.build_index(rows, p)
    return lambda *limits: minkowski.search(
        index, rows, SearchRows(queries), SearchLimits(*limits), **options
    )


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def assert_nothing_is_missed(X, queries, p, k):
    """Check all distances, and then that the bounds change no bit of any answer."""
    search = searcher(X, queries, p)
    everything = search(0)
    row_ids, distances = (a.reshape(len(queries), len(X)) for a in everything[1:])
    right = np.take_along_axis(all_distances(X, queries, p), row_ids, axis=1)
    np.testing.assert_allclose(distances, right, rtol=1e-12, atol=1e-323)
    assert (np.lexsort((row_ids, distances)) == np.arange(len(X))).all()
    assert (np.sort(row_ids) == np.arange(len(X))).all()

    is_first = everything.ranks() < k
    assert_same(search(k), everything.where(is_first))
    at_last = distances[:, min(k, len(X)) - 1]
    is_within = (distances <= at_last[:, None]).ravel()
    assert_same(search(0, at_last), everything.where(is_within))
    is_inside = (distances < at_last[:, None]).ravel()
    just_short = np.nextafter(at_last, -1)
    assert_same(search(k, just_short), everything.where(is_first & is_inside))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [1, 2.5, np.inf])
def test_no_kind_of_data_makes_the_bounds_miss(kind, p):
    for n_rows, n_features, k in (1100, 2, 40), (300, 21, 3), (200, 131, 7):
        assert_nothing_is_missed(*make_rows(kind, n_rows, n_features), p, k)


@pytest.mark.parametrize("p", [1.001, 2, 3, 64, 150.5, 9000, 1e300])
def test_any_p(p):
    for kind in "plain", "few values", "huge", "subnormal":
        for n_features in 3, 70:
            assert_nothing_is_missed(*make_rows(kind, 150, n_features), p, 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_cases(seed):
    rng = np.random.default_rng(seed)
    for kind in [*KINDS] * 4:
        shape = int(2000 ** rng.random()), int(300 ** rng.random())
        p = rng.choice([1, 1, np.inf, 2, 1 + 10 ** rng.uniform(-3, 3)])
        assert_nothing_is_missed(
            *make_rows(kind, *shape, seed), p, int(200 ** rng.random())
        )


@pytest.mark.parametrize("n_rows", [1, 2, 64, 65])
def test_few_rows(n_rows):
    assert_nothing_is_missed(*make_rows("plain", n_rows, 1), 1, 70)


@pytest.mark.parametrize("p", [1, 3, np.inf])
@pytest.mark.parametrize("n_features", [1, 40])
def test_a_difference_that_overflows_is_infinite(p, n_features):
    X = np.zeros((100, n_features))
    X[:, 0] = np.tile([1.7e308, -1.7e308], 50)
    found = searcher(X, X[:1], p)(52)
    assert found.row_ids.tolist() == [*range(0, 100, 2), 1, 3]
    assert found.distances.tolist() == [0] * 50 + [np.inf] * 2


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i8", "u1"])
@pytest.mark.parametrize("n_features", [5, 40])
def test_dtype_and_strides_change_nothing(dtype, n_features):
    X = np.random.default_rng(0).integers(200, size=(300, 2 * n_features))
    for view in X.astype(dtype)[::-2, ::2], np.asfortranarray(X[:, ::2], dtype):
        plain = np.ascontiguousarray(view, np.float64)
        for p in 1, 3:
            assert_same(
                searcher(view, view[:9], p)(4), searcher(plain, plain[:9], p)(4)
            )


def test_an_index_holds_only_plain_values_and_may_be_unaligned():
    X, queries = make_rows("plain", 100, 5)
    index = pickle.loads(pickle.dumps(minkowski.build_index(SearchRows(X), 1)))
    assert {type(value) for value in index.values()} == {float, np.ndarray}
    boxes = index["boxes"]
    index["boxes"] = np.ndarray(boxes.shape, float, b"?" + boxes.tobytes(), offset=1)
    found = minkowski.search(index, SearchRows(X), SearchRows(queries), SearchLimits(3))
    assert_same(found, searcher(X, queries, 1)(3))


@pytest.mark.parametrize(
    "kind", ["plain", "outliers", "constant columns", "far float32"]
)
@pytest.mark.parametrize("p", [1, 3, np.inf])
def test_few_rows_are_measured(kind, p):
    X, _ = make_rows(kind, 3000, 40)
    queries = X[abs(X).max(axis=1) < 1e7][:N_QUERIES]
    with count_work() as work:
        searcher(X, queries, p)(5)
    assert 5 <= work["rows_measured"] / N_QUERIES < len(X) / 20


@compiled_only
@pytest.mark.parametrize(
    "kind", ["plain", "far clusters", "mixed units", "heavy tails"]
)
def test_the_boxes_rule_out_most_narrow_rows(kind):
    X, queries = make_rows(kind, 40_000, 2)
    with count_work() as work:
        found = searcher(X, queries, 1)(5)
    assert work["rows_bounded"] / N_QUERIES < len(X) / 40
    nearest = np.sort(all_distances(X, queries, 1))[:, :5]
    np.testing.assert_array_equal(found.distances, nearest.ravel())


@compiled_only
# Rows pass in tiles as wide as a vector, so the counts depend on the instruction set.
@_kernels.using("baseline")
def test_coarse_codes_are_used_only_where_they_help():
    smooth, queries = make_rows("plain", 6000, 128)
    with count_work() as work:
        searcher(smooth, queries, 1)(5)
    assert work["rows_bounded"] < work["rows_bounded_coarsely"] / 4
    noise = np.random.default_rng(0).normal(size=smooth.shape)
    with count_work() as work:
        searcher(noise[N_QUERIES:], noise[:N_QUERIES], 1)(5)
    assert work["rows_bounded_coarsely"] < work["rows_bounded"] / 4


@pytest.mark.parametrize("limits", [(3,), (0, 100.0)], ids=["count", "radius"])
def test_no_call_outlasts_its_share_of_work(monkeypatch, limits):
    X, outside = make_rows("queries outside", 2000, 40)
    queries = np.vstack([X[:10], outside] * 2)
    if limits[0] == 0:
        limits = (0, np.where(abs(queries).max(axis=1) > 20, np.inf, limits[1]))
    expected = searcher(X, queries, 1)(*limits)
    run_job, n_measured, n_done = minkowski.run_job, [], []

    def watched(*arguments):
        found, budgets = run_job(*arguments)
        n_measured.append(int((arguments[-1] - np.maximum(budgets, 0)).sum()))
        return found, budgets

    row_ns = minkowski._ROW_NS + 40 * minkowski._DIFFERENCE_NS
    monkeypatch.setattr(minkowski, "_BATCH_NS", len(X) * row_ns)
    monkeypatch.setattr(minkowski, "run_job", watched)
    search = searcher(X, queries, 1, n_jobs=2, report_progress=n_done.append)
    assert_same(search(*limits), expected)
    assert max(n_measured) <= len(X) < sum(n_measured) / 4
    assert sum(n_done) == len(queries)


def test_what_cannot_fit_is_refused(monkeypatch):
    X, _ = make_rows("plain", 300, 2)
    model = SketchNeighbors(p=1).fit(X)
    monkeypatch.setattr(memory, "total_memory", lambda: 1.3e6)
    assert model.kneighbors(X, 5)[0].shape == (300, 5)
    with pytest.raises(TooLargeError):
        model.kneighbors(X, 300)
    with pytest.raises(TooLargeError):
        model.radius_neighbors(X, 1e9)
    with pytest.raises(TooLargeError, match="index"):
        minkowski.build_index(SearchRows(np.broadcast_to(1.0, (10**6, 100))), 1)
