"""A program written for scikit-learn's neighbours gives the same with ours."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.exceptions import NotFittedError
from sklearn.manifold import TSNE, Isomap
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import check_random_state

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch.exceptions import InvalidParameterError

from .cases import low_rank

X, QUERIES = low_rank(150, 20), low_rank(30, 20, seed=1)
CLASSES = np.random.default_rng(0).integers(4, size=(150, 2))
LABELS = {
    "integers": CLASSES[:, 0] * 10 - 5,
    "strings": np.array(list("dacb"))[CLASSES[:, 0]],
    "categories": pd.Series(list("dacb"), dtype="category")[CLASSES[:, 0]],
    "booleans": CLASSES[:, 0] > 1,
    "two outputs": CLASSES * [1, 2],
    "two outputs of strings": np.array(list("dacb"))[CLASSES],
}
WEIGHTS = ["uniform", "distance", None, lambda distances: np.exp(-distances / 10)]


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, tuple | list) or (ours.dtype == object and np.ndim(ours[0])):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    elif sparse.issparse(ours):
        assert ours.shape == theirs.shape
        np.testing.assert_array_equal(ours.indptr, theirs.indptr)
        np.testing.assert_allclose(ours.toarray(), theirs.toarray(), atol=1e-6)
    else:
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
        else:
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("labels", LABELS)
def test_classifier(labels, weights):
    ours = SketchNeighborsClassifier(4, weights=weights).fit(X, LABELS[labels])
    theirs = neighbors.KNeighborsClassifier(4, weights=weights, algorithm="kd_tree")
    theirs.fit(X, LABELS[labels])
    assert_same(ours.classes_, theirs.classes_)
    assert ours.outputs_2d_ == theirs.outputs_2d_
    for queries in QUERIES, X[:9], None:
        assert_same(ours.predict(queries), theirs.predict(queries))
        assert_same(ours.predict_proba(queries), theirs.predict_proba(queries))


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("y", [X[:, 0], X[:, :1], X[:, :3], CLASSES[:, 0]])
def test_regressor(y, weights):
    ours = SketchNeighborsRegressor(3, weights=weights).fit(X, y)
    theirs = neighbors.KNeighborsRegressor(3, weights=weights, algorithm="kd_tree").fit(
        X, y
    )
    for queries in QUERIES, X[:9], None:
        assert_same(ours.predict(queries), theirs.predict(queries))
    assert ours.score(None, y) == pytest.approx(theirs.score(None, y))


@pytest.mark.parametrize("queries", [QUERIES, None])
@pytest.mark.parametrize(("metric", "radius"), [("minkowski", 9.0), ("cosine", 0.2)])
def test_searches_and_graphs(queries, metric, radius):
    arguments = {"n_neighbors": 3, "radius": radius, "metric": metric}
    ours, theirs = (
        cls(**arguments).fit(X) for cls in (SketchNeighbors, neighbors.NearestNeighbors)
    )
    assert ours.effective_metric_ == theirs.effective_metric_
    for ask in (
        lambda model: model.kneighbors(queries),
        lambda model: model.kneighbors(queries, 6, False),
        lambda model: model.kneighbors_graph(queries),
        lambda model: model.kneighbors_graph(queries, 2, "distance"),
        lambda model: model.radius_neighbors(queries, sort_results=True),
        lambda model: model.radius_neighbors(queries, 1e-3, False),
        lambda model: model.radius_neighbors_graph(queries),
        lambda model: model.radius_neighbors_graph(
            queries, radius / 2, "distance", True
        ),
    ):
        assert_same(ask(ours), ask(theirs))


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_transform(mode):
    ours = SketchNeighbors(4, mode=mode)
    theirs = neighbors.KNeighborsTransformer(n_neighbors=4, mode=mode)
    assert_same(ours.fit_transform(X), theirs.fit_transform(X))
    assert_same(ours.transform(QUERIES), theirs.transform(QUERIES))
    assert len(ours.get_feature_names_out()) == len(X)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
@pytest.mark.parametrize(
    ("consumer", "method"),
    [
        (
            TSNE(
                perplexity=3,
                metric="precomputed",
                init="random",
                random_state=0,
                max_iter=250,
            ),
            "fit_transform",
        ),
        (
            Isomap(n_neighbors=12, metric="precomputed", eigen_solver="dense"),
            "fit_transform",
        ),
        (neighbors.LocalOutlierFactor(12, metric="precomputed"), "fit_predict"),
        pytest.param(
            DBSCAN(9, metric="precomputed"),
            "fit_predict",
            # It sets the diagonal, which unsorts any graph.
            marks=pytest.mark.filterwarnings(
                "ignore::sklearn.exceptions.EfficiencyWarning"
            ),
        ),
    ],
)
def test_the_graph_feeds_other_estimators(consumer, method):
    ours, theirs = (
        getattr(make_pipeline(cls(n_neighbors=12), consumer), method)(X[:60])
        for cls in (SketchNeighbors, neighbors.KNeighborsTransformer)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_row_is_not_its_own_neighbour_even_among_copies():
    indices = SketchNeighbors(2).fit(np.ones((5, 3))).kneighbors(return_distance=False)
    assert indices.tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [0, 1]]


def test_a_grid_written_for_scikit_learn():
    grid = {
        "n_neighbors": [1, 5],
        "algorithm": ["auto", "ball_tree"],
        "leaf_size": [9],
        "p": [2],
    }
    frame = pd.DataFrame(X).add_prefix("x")
    ours, theirs = (
        GridSearchCV(cls(), grid, cv=2)
        .fit(frame, X[:, 0] > 0)
        .cv_results_["mean_test_score"]
        for cls in (SketchNeighborsClassifier, neighbors.KNeighborsClassifier)
    )
    np.testing.assert_array_equal(ours, theirs)


def test_distances_are_float32_only_if_both_sides_are():
    model = SketchNeighbors().fit(np.float32(X))
    assert (
        model.kneighbors()[0].dtype
        == model.transform(np.float32(X)).dtype
        == np.float32
    )
    assert model.kneighbors(X)[0].dtype == np.float64
    assert model.partial_fit(X).kneighbors()[0].dtype == np.float64


@pytest.mark.parametrize("rows", [X, sparse.csr_array(X)])
@pytest.mark.parametrize("n_components", ["auto", 8])
def test_stored_estimators_answer_alike(rows, n_components, tmp_path):
    model = SketchNeighborsClassifier(n_components=n_components).fit(
        rows, LABELS["strings"]
    )
    joblib.dump(model, tmp_path / "model")
    for copy in pickle.loads(pickle.dumps(model)), joblib.load(tmp_path / "model", "r"):
        assert_same(copy.kneighbors(QUERIES), model.kneighbors(QUERIES))
        assert copy.predict(QUERIES).tolist() == model.predict(QUERIES).tolist()
        assert copy.partial_fit(X[:5], list("zzzzz")).n_samples_fit_ == 155


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": -1}, "p must be"),
        ({"metric_params": [1]}, "must be a dict"),
        ({"delta": 1}, "delta must be"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_neighbors": 1.5}, "n_neighbors must be"),
        ({"weights": "distances"}, "Did you mean 'distance'"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(InvalidParameterError, match=message):
        SketchNeighborsClassifier(**arguments).fit(X, CLASSES)


def test_bad_calls_are_explained_and_change_nothing():
    with pytest.raises(NotFittedError):
        SketchNeighborsClassifier().predict(X)
    model = SketchNeighborsClassifier().fit(X, CLASSES[:, 0])
    before = pickle.dumps(model)
    gap = np.where(np.arange(30)[:, None] == 7, np.nan, QUERIES)
    for call, message in [
        (lambda: model.predict(gap), "NaN at row 7.*SimpleImputer"),
        (lambda: model.partial_fit(gap, CLASSES[:30, 0]), "NaN at row 7"),
        (lambda: model.fit(QUERIES, CLASSES), "X has 30 rows, and y has 150"),
        (lambda: model.fit(X, X[:, 0]), "continuous"),
        (lambda: model.fit(X[:2], ["a", None]), "missing labels"),
        (lambda: model.partial_fit(X, CLASSES), "as many outputs"),
        (lambda: model.partial_fit(X, LABELS["strings"]), "partly strings"),
        (lambda: model.kneighbors(None, 150), "n_neighbors < n_samples_fit"),
        (lambda: model.kneighbors(X[:, :3]), "X has 3 features"),
        (lambda: model.kneighbors_graph(mode="distances"), "mode must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
        assert pickle.dumps(model) == before
    for weights, message in (
        (np.zeros_like, "all zero"),
        (np.ravel, "one weight for each"),
    ):
        with pytest.raises(ValueError, match=message):
            model.set_params(weights=weights).predict(X)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("dtype", [np.float16, np.float64])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_no_gap_slips_through_the_index(backend, metric, dtype, value):
    for n_rows, n_components, row in (
        (150, "auto", 0),
        (150, 6, 77),
        (4200, "auto", 4199),
    ):
        rows = low_rank(n_rows, 20).astype(dtype)
        rows[row, 19] = value
        with pytest.raises(ValueError, match=f"at row {row}, column 19"):
            SketchNeighbors(metric=metric, n_components=n_components).fit(rows)
    with pytest.raises(ValueError, match="at row 0, column 0"):
        SketchNeighbors(metric=metric, n_components=6).fit(np.full_like(rows, value))


@pytest.mark.parametrize("include_self", [False, True])
def test_scikit_learn_takes_a_fitted_model(include_self):
    ours = SketchNeighbors().fit(X[:120]).partial_fit(X[120:])
    theirs = neighbors.NearestNeighbors().fit(X)
    for graph_of, reach in (
        (neighbors.kneighbors_graph, 4),
        (neighbors.radius_neighbors_graph, 9.0),
    ):
        assert_same(
            *(graph_of(m, reach, include_self=include_self) for m in (ours, theirs))
        )
    expected = theirs.kneighbors(QUERIES)
    assert_same(neighbors.NearestNeighbors().fit(ours).kneighbors(QUERIES), expected)
    for fitted in ours, neighbors.KDTree(X):
        assert_same(SketchNeighbors().fit(fitted).kneighbors(QUERIES), expected)
    assert isinstance(SketchNeighborsClassifier(), neighbors.KNeighborsClassifier)
    assert isinstance(SketchNeighborsRegressor(), neighbors.KNeighborsRegressor)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_without_a_count_transform_gives_the_radius_graph(mode):
    ours = SketchNeighbors(None, radius=6.0, mode=mode)
    theirs = neighbors.RadiusNeighborsTransformer(radius=6.0, mode=mode)
    assert_same(ours.fit_transform(X), theirs.fit_transform(X))
    assert_same(ours.transform(QUERIES), theirs.transform(QUERIES))
    with pytest.raises(InvalidParameterError, match="n_neighbors is None"):
        ours.kneighbors()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.EfficiencyWarning")
def test_the_radius_graph_feeds_dbscan():
    steps = SketchNeighbors(None, radius=5.5), DBSCAN(5.5, metric="precomputed")
    expected = DBSCAN(5.5).fit_predict(X)
    assert len(set(expected)) > 1
    np.testing.assert_array_equal(make_pipeline(*steps).fit_predict(X), expected)


@pytest.mark.parametrize("radius", [[1, 2], [-1] * 30, [np.nan] * 30, np.ones((30, 1))])
def test_bad_radii_are_explained(radius):
    with pytest.raises(InvalidParameterError, match="each of the 30 queries"):
        SketchNeighbors().fit(X).radius_neighbors(QUERIES, radius)


@pytest.mark.parametrize(
    "kind", [SketchNeighbors, SketchNeighborsClassifier, SketchNeighborsRegressor]
)
def test_fit_follows_the_global_seed_and_does_not_move_it(kind):
    generator, stored = check_random_state(None), []
    for seed in 0, 0, 1:
        generator.seed(seed)
        stored.append(pickle.dumps(kind(n_components=8).fit(X, CLASSES[:, 0])))
        assert generator.random() == np.random.RandomState(seed).random()
    assert stored[0] == stored[1] != stored[2]
