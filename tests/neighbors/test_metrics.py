"""Every metric gives the answers of scikit-learn's brute force."""

import copy
import math
import pickle
from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn import neighbors
from sklearn.metrics import DistanceMetric, pairwise_distances

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch._search import cells, pairwise
from sklearn_sketch._search.measures import BOOLEAN_FORMULAS
from sklearn_sketch._search.work import count_work
from sklearn_sketch.exceptions import InvalidParameterError

from . import naive

pytestmark = pytest.mark.filterwarnings("ignore:Mind that for 0 < p < 1")

N_ROWS, N_FEATURES = 70, 18
RNG = np.random.default_rng(0)
ALL = RNG.normal(size=(N_ROWS + 12, N_FEATURES))
ALL[RNG.random(ALL.shape) < 0.3] = 0
Y = RNG.integers(3, size=N_ROWS)
WEIGHTS = RNG.random(N_FEATURES) * (np.arange(N_FEATURES) != 4)
ROOT = RNG.normal(size=(N_FEATURES, N_FEATURES))


def lopsided(a, b, slope=1):
    """Neither symmetric nor bound by the triangle inequality."""
    a, b = (x.toarray()[0] if sparse.issparse(x) else x for x in (a, b))
    return np.maximum(a - b, slope * (b - a)).sum() ** 2


NAMES = set(neighbors.VALID_METRICS["brute"]) - {"precomputed"}
CASES = {name: {"metric": name} for name in sorted(NAMES)} | {
    "seuclidean": {"metric": "seuclidean", "metric_params": {"V": WEIGHTS + 0.1}},
    "mahalanobis": {"metric": "mahalanobis", "metric_params": {"VI": ROOT @ ROOT.T}},
    "singular mahalanobis": {
        "metric": "mahalanobis",
        "metric_params": {"VI": ROOT[:, :5] @ ROOT[:, :5].T},
    },
    **{f"p={p}": {"p": p} for p in (0.5, 1, 1.5, 3, np.inf)},
    **{
        f"weighted p={p}": {"p": p, "metric_params": {"w": WEIGHTS}}
        for p in (0.5, 1, 2, 3)
    },
    "p among the parameters": {"p": None, "metric_params": {"p": 3}},
    "p is ignored": {"metric": "euclidean", "p": 1},
    "weighted hamming": {"metric": "hamming", "metric_params": {"w": WEIGHTS}},
    "function": {"metric": lopsided, "metric_params": {"slope": 2}},
    "object": {"metric": DistanceMetric.get_metric("manhattan")},
}
every_metric = pytest.mark.parametrize("case", CASES)


def rows_for(case):
    """Return training rows and queries of the kind that a metric is for."""
    rows = ALL
    if case in BOOLEAN_FORMULAS:
        rows = ALL > 0
    elif "hamming" in case:
        rows = ALL.round()
    elif case == "haversine":
        rows = ALL[:, :2] + 1e-3 * ALL[:, 2:].reshape(-1, 2, 8).sum(axis=2)
    elif case == "nan_euclidean":
        rows = np.where(ALL == 0, np.nan, ALL)
    return rows[:N_ROWS].copy(), rows[N_ROWS:].copy()


def all_distances(case, X, queries):
    """Ask scikit-learn's brute force for every distance."""
    theirs = neighbors.KNeighborsRegressor(len(X), algorithm="brute", **CASES[case])
    distances, indices = theirs.fit(X, Y).kneighbors(queries.copy())
    return np.take_along_axis(distances, indices.argsort(axis=1), axis=1)


def assert_nearest(found, table):
    distances, indices = found
    close = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-7)
    close(distances, np.sort(table, axis=1)[:, : indices.shape[1]])
    close(distances, np.take_along_axis(table, indices, axis=1))
    assert (np.diff(np.sort(indices, axis=1), axis=1) > 0).all()


@every_metric
@pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
def test_counts_and_radii(case, hold):
    X, queries = rows_for(case)
    table = all_distances(case, X, queries)
    model = SketchNeighbors(**CASES[case]).fit(hold(X[:55])).partial_fit(hold(X[55:60]))
    model = pickle.loads(pickle.dumps(model.partial_fit(hold(X[60:]))))
    for asked in queries, sparse.csr_matrix(queries):
        assert_nearest(model.kneighbors(asked), table)
    radii = np.sort(table, axis=1)[:, 6] * (1 + 1e-6) + 1e-6
    graph = model.radius_neighbors_graph(hold(queries), radii)
    np.testing.assert_array_equal(graph.toarray(), table <= radii[:, None])
    others = all_distances(case, X, X) + np.diag(np.full(N_ROWS, np.inf))
    assert_nearest(model.kneighbors(), others)


@every_metric
def test_votes_and_attributes(case):
    X, queries = rows_for(case)
    least = np.sort(all_distances(case, X, queries), axis=1)
    # scikit-learn leaves open which of equally near rows is the last neighbour.
    k = max(range(3, 20), key=lambda k: np.sum(least[:, k] > least[:, k - 1] + 1e-9))
    queries = queries[least[:, k] > least[:, k - 1] + 1e-9]
    arguments = {"n_neighbors": k, "weights": "distance", **CASES[case]}
    for ours, theirs, method in (
        (SketchNeighborsRegressor, neighbors.KNeighborsRegressor, "predict"),
        (SketchNeighborsClassifier, neighbors.KNeighborsClassifier, "predict_proba"),
    )[: 1 if case == "object" else 2]:
        a = ours(**arguments).fit(X, Y)
        b = theirs(algorithm="brute", **arguments).fit(X, Y)
        found, expected = (getattr(model, method)(queries) for model in (a, b))
        np.testing.assert_allclose(found, expected, atol=1e-6)
        assert a.effective_metric_ == b.effective_metric_
        np.testing.assert_equal(a.effective_metric_params_, b.effective_metric_params_)


@every_metric
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_row_at_exactly_the_radius_counts(case, dtype):
    X, queries = (rows.astype(dtype) for rows in rows_for(case))
    model = SketchNeighbors(**CASES[case]).fit(X)
    distances, indices = model.kneighbors(queries, N_ROWS)
    for radii in distances[:, 9], np.nextafter(distances[:, 9], dtype(0)):
        together = model.radius_neighbors(queries, radii, return_distance=False)
        for i, radius in enumerate(radii[:4]):
            expected = indices[i][distances[i] <= radius].tolist()
            alone = model.radius_neighbors(queries[[i]], float(radius))[1][0]
            assert together[i].tolist() == alone.tolist() == expected


@every_metric
def test_equally_near_rows_come_in_their_order(case):
    X, queries = rows_for(case)
    model = SketchNeighbors(**CASES[case]).fit(np.tile(X[:5], (9, 1)))
    for _ in range(2):
        distances, indices = model.kneighbors(queries, 45)
        assert (np.diff(indices)[np.diff(distances) == 0] > 0).all()
        assert all(len(set(row)) <= 5 for row in distances.tolist())
        np.testing.assert_array_equal(model.kneighbors(queries, 4)[1], indices[:, :4])
        model.partial_fit(X[:5])


@pytest.mark.parametrize("case", ["p=1", "mahalanobis", "nan_euclidean", "function"])
def test_lazy_rows_and_queries(case):
    X, queries = rows_for(case)
    lazy_rows, lazy_queries = (da.from_array(A, chunks=(7, -1)) for A in (X, queries))
    model = SketchNeighbors(**CASES[case]).fit(lazy_rows)
    table = all_distances(case, X, queries)
    assert_nearest(da.compute(*model.kneighbors(lazy_queries)), table)
    radii = np.sort(table, axis=1)[:, 6] + 1e-6
    found = model.radius_neighbors(lazy_queries, radii, False).compute()
    assert list(map(len, found)) == [7] * len(queries)


@pytest.mark.parametrize("case", ["seuclidean", "mahalanobis", "correlation"])
def test_a_mapped_metric_is_searched_by_a_sketch(case):
    X, queries = rows_for(case)
    model = SketchNeighbors(n_components=8, delta=0, **CASES[case]).fit(X)
    assert model.algorithm_ == "sketch"
    assert_nearest(model.kneighbors(queries), all_distances(case, X, queries))
    assert not model.kneighbors(X[[3]], 1)[0].item()


@pytest.mark.parametrize("entries", [2**4, 2**9, 2**18])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("levels", [3, 10**6])
def test_the_least_of_a_table_of_any_size(monkeypatch, entries, order, levels):
    monkeypatch.setattr(pairwise, "_TABLE_ENTRIES", entries)
    rng = np.random.default_rng(0)
    table = np.sort(rng.integers(levels, size=(6, 200)))[:, ::order].astype(float)
    table[rng.random(table.shape) < np.linspace(0, 1, 6)[:, None]] = np.nan
    table[:, 50:53] = np.inf
    model = SketchNeighbors(metric=lambda a, b: table[a[0], b[0]])
    model.fit(np.arange(200)[:, None])
    for k in 1, 7, 200:
        found = model.kneighbors(np.arange(6)[:, None], k)
        np.testing.assert_array_equal(found, naive.nearest(table, k))


@pytest.mark.parametrize(
    "metric", ["braycurtis", "canberra", "hamming", "minkowski", *BOOLEAN_FORMULAS]
)
def test_cells_spare_distances_and_change_no_answer(monkeypatch, metric):
    rows = np.random.default_rng(0).normal(0.5, size=(2140, 3)) * [1, 1, 4]
    if metric in BOOLEAN_FORMULAS:
        rows = np.random.default_rng(0).random((2140, 6)) < 0.3
    rows = rows.round(0 if metric == "hamming" else 1) if rows.dtype != bool else rows
    X, queries = rows[:2100], np.vstack([rows[2100:], 0 * rows[:1]])
    model = SketchNeighbors(metric=metric, p=0.5, radius=0.25).fit(X)
    monkeypatch.setattr(cells, "_MIN_ROWS", np.inf)
    plain = SketchNeighbors(metric=metric, p=0.5, radius=0.25).fit(X)
    for k in 300, 128, 5, 1:
        with count_work() as work:
            found = model.kneighbors(queries, k)
        np.testing.assert_array_equal(found, plain.kneighbors(queries, k))
    assert work["rows_measured"] < len(X) * len(queries)
    ours, theirs = (m.radius_neighbors(queries)[1] for m in (model, plain))
    assert list(map(list, ours)) == list(map(list, theirs))


@pytest.mark.parametrize(
    ("function", "arguments", "is_spared"),
    [
        (math.dist, {}, True),
        (math.dist, {"algorithm": "brute"}, False),
        (lambda a, b: math.dist(a, b) ** 2, {}, False),
        (lambda a, b: math.dist(a, b) + max(a[0] - b[0], 0), {}, False),
    ],
    ids=["metric", "brute", "square", "lopsided"],
)
def test_only_a_true_metric_is_spared_calls(function, arguments, is_spared):
    rows, calls = np.random.default_rng(0).integers(15, size=(310, 2)), []
    X, queries = rows[:300], rows[300:]

    def counted(a, b):
        calls.append(1)
        return function(a, b)

    model = SketchNeighbors(metric=counted, **arguments).fit(X)
    table = np.array([[function(query, row) for row in X] for query in queries])
    for k in 300, 7, 1:
        calls.clear()
        np.testing.assert_array_equal(
            model.kneighbors(queries, k), naive.nearest(table, k)
        )
    assert (len(calls) < table.size) == is_spared
    graph = copy.deepcopy(model).radius_neighbors_graph(queries, 2.0)
    np.testing.assert_array_equal(graph.toarray(), table <= 2)


def test_missing_values_far_from_the_origin():
    X, queries = rows_for("nan_euclidean")
    X[5], X[6, 1:], queries[0, 0] = np.nan, np.nan, np.nan
    table = pairwise_distances(queries, X, metric="nan_euclidean")
    model = SketchNeighbors(metric="nan_euclidean").fit(X + 1e6)
    for k in 3, N_ROWS:
        assert_nearest(model.kneighbors(queries + 1e6, k), table)
    with pytest.raises(ValueError, match="infinity at row 0, column 2"):
        model.kneighbors([[np.nan, 0, np.inf] + [0] * 15])


def test_mahalanobis_without_a_square_root():
    params = {"VI": np.diag([1.0, -1.0])}
    model = SketchNeighbors(2, metric="mahalanobis", metric_params=params)
    found = model.fit([[0, 1], [5, 4]]).kneighbors([[0, 0]])
    np.testing.assert_array_equal(found, [[[3, np.nan]], [[1, 0]]])


def test_an_undefined_distance_has_no_weight():
    model = SketchNeighborsRegressor(2, weights="distance", metric="nan_euclidean")
    model.fit([[np.nan, 1], [1, np.nan]], [10, 20])
    assert model.predict([[0, np.nan]]).item() == 20


def test_a_function_gets_sparse_rows_of_the_given_class():
    X = sparse.csr_matrix(abs(ALL[:9]))
    model = SketchNeighbors(metric=lambda a, b: (a * b.T)[0, 0]).fit(X)
    products = (X @ X.T).toarray() + np.diag(np.full(9, np.inf))
    assert_nearest(model.kneighbors(), products)


@pytest.mark.parametrize("layout", ["dense", "csr", "coo", "lil"])
def test_precomputed(layout):
    X, queries = rows_for("euclidean")
    X[1] = X[0]
    plain = SketchNeighbors(N_ROWS if layout == "dense" else 12, radius=4.2).fit(X)
    graphs = [plain.kneighbors_graph(A, mode="distance") for A in (X, queries)]
    given = [g.toarray() if layout == "dense" else g.asformat(layout) for g in graphs]
    model = SketchNeighbors(4, metric="precomputed", radius=4.2).fit(given[0])
    for ours, theirs in (given[1], queries), (None, None):
        np.testing.assert_array_equal(
            model.kneighbors(ours), plain.kneighbors(theirs, 4)
        )
    found, expected = model.radius_neighbors(given[1]), plain.radius_neighbors(queries)
    most = plain.n_neighbors
    assert list(map(list, found[1])) == [list(hits[:most]) for hits in expected[1]]
    voter = SketchNeighborsClassifier(weights="distance")
    np.testing.assert_array_equal(
        voter.fit(X, Y).predict_proba(queries),
        voter.set_params(metric="precomputed").fit(given[0], Y).predict_proba(given[1]),
    )


def test_bad_precomputed_distances_are_explained():
    table = naive.distances(ALL[:9], ALL[:9])
    model = SketchNeighbors(metric="precomputed").fit(table)
    assert not hasattr(model, "partial_fit")
    for call, message in [
        (lambda: model.fit(table[:4]), "must be square"),
        (lambda: model.fit(-table), "not similarities"),
        (lambda: model.kneighbors(sparse.csr_array(-table)), "not similarities"),
        (lambda: model.kneighbors(sparse.csr_array(table), 9), "have only 8"),
        (lambda: model.kneighbors(table * np.nan), "every pair a distance"),
        (lambda: model.kneighbors(sparse.bsr_array(table)), "explicit zeros"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize(
    ("metric", "params", "message"),
    [
        ("manhatan", None, "Did you mean 'manhattan'"),
        ("minkowski", {"p": 0}, "p must be"),
        ("minkowski", {"w": [1, 2]}, r"shape \(18,\)"),
        ("minkowski", {"w": -WEIGHTS}, "0 or more"),
        ("euclidean", {"w": WEIGHTS}, "use metric='minkowski'"),
        ("seuclidean", None, "needs V"),
        ("seuclidean", {"V": WEIGHTS}, "column 4"),
        ("mahalanobis", None, "needs VI"),
    ],
)
def test_bad_metrics_are_explained(metric, params, message):
    with pytest.raises(InvalidParameterError, match=message):
        SketchNeighbors(metric=metric, metric_params=params).fit(ALL)


def test_the_metric_stays_as_fitted():
    weights = WEIGHTS.copy()
    model = SketchNeighbors(p=0.5, metric_params={"w": weights}).fit(ALL)
    before = model.kneighbors(ALL)
    weights[0] = 9
    np.testing.assert_array_equal(model.kneighbors(ALL), before)
    with pytest.raises(ValueError, match="Set it back"):
        model.partial_fit(ALL)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("unit", [1, 1e-5])
def test_a_large_p_neither_overflows_nor_underflows(container, unit):
    rows, query = unit * np.array([[0, 0], [300, 0], [0, 200.0]]), [[0, 250.0 * unit]]
    model = SketchNeighbors(2, p=200).fit(container(rows))
    distances, found = model.kneighbors(container(query))
    assert found.tolist() == [[2, 0]]
    np.testing.assert_allclose(distances, [[50 * unit, 250 * unit]])
