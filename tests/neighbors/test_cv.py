"""The self-tuning estimators against GridSearchCV, and a loop that leaves rows out."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.metrics import (
    accuracy_score,
    f1_score,
    make_scorer,
    pairwise_distances,
    r2_score,
    roc_auc_score,
)
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    cross_validate,
)
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    kneighbors_graph,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import SketchNeighborsClassifier
from sklearn_sketch import SketchNeighborsClassifierCV as ClassifierCV
from sklearn_sketch import SketchNeighborsRegressorCV as RegressorCV
from sklearn_sketch.neighbors._base_neighbors import BaseNeighbors

RNG = np.random.default_rng(0)
X = RNG.normal(size=(36, 4))
VALUES = X[:, :2] + RNG.normal(size=(36, 2))
BINARY, THREE = VALUES[:, 0] > 0, np.digitize(VALUES[:, 0], [-0.6, 0.6])
GROUPS = np.arange(36) % 6
FRAME = pd.DataFrame(X, index=np.arange(36)[::-1], columns=list("abcd"))
DISTANCES = pairwise_distances(X)
GRAPH = kneighbors_graph(X, 25, mode="distance", include_self=True)
COUNTS = (4, 2)


def grid_search(model, plain=None, **settings):
    """Return the GridSearchCV that `model` stands for."""
    plain = plain or (
        KNeighborsClassifier if is_classifier(model) else KNeighborsRegressor
    )
    grid = {
        name: list(value) if isinstance(value, tuple) else [value]
        for name, value in model.get_params().items()
        if name in ("n_neighbors", "weights", "metric")
    }
    settings = {"cv": model.cv, "scoring": model.scoring} | settings
    return GridSearchCV(plain(metric=grid["metric"][0]), grid, **settings)


def assert_same_results(model, search):
    assert list(model.cv_results_) == list(search.cv_results_)
    for name, expected in search.cv_results_.items():
        if "_test_" in name:
            np.testing.assert_allclose(model.cv_results_[name], expected, atol=1e-9)
        elif name.startswith("param"):
            assert list(model.cv_results_[name]) == list(expected)
    assert (model.best_params_, model.n_splits_) == (
        search.best_params_,
        search.n_splits_,
    )
    assert model.best_score_ == pytest.approx(search.best_score_, nan_ok=True)


def assert_as_grid_search(model, rows, y, **metadata):
    search = grid_search(model).fit(rows, y, **metadata)
    assert_same_results(model.fit(rows, y, **metadata), search)
    np.testing.assert_array_equal(model.predict(rows).shape, search.predict(rows).shape)
    assert model.score(rows[::2], y[::2]) == pytest.approx(
        search.score(rows[::2], y[::2]), abs=1e-6
    )


def curious(model, rows, y):
    """Score by the estimator's attributes, its other methods and other rows."""
    elsewhere = model.predict_proba(rows[:3] + 1)[:, 0].sum()
    reach = model.kneighbors(rows, 6)[0].mean() + model.kneighbors_graph(rows).nnz
    own = model.score(rows, y) + model.n_neighbors / model.n_samples_fit_
    return elsewhere + reach + own + model.fit(-X, THREE).score(rows, y)


def by_labels(model, rows, y):
    return np.average(model.predict(rows) == y, weights=rows["a"] ** 2 + y.index)


SAME_FOLDS = {
    "metrics": (ClassifierCV(COUNTS, metric=("cosine", "manhattan")), X, THREE),
    "metric function": (
        RegressorCV(2, metric=lambda a, b: abs(a - b).max()),
        X,
        VALUES,
    ),
    "gaps": (
        RegressorCV(COUNTS, metric="nan_euclidean"),
        np.where(X > 1.8, np.nan, X),
        VALUES,
    ),
    "precomputed": (ClassifierCV(COUNTS, metric="precomputed"), DISTANCES, THREE),
    "graph": (RegressorCV(COUNTS, metric="precomputed"), GRAPH, VALUES),
    "names": (
        ClassifierCV(COUNTS, scoring="f1_macro"),
        X,
        np.array(list("xyz"))[THREE],
    ),
    "probabilities": (ClassifierCV((5, 2), scoring="roc_auc"), X, BINARY),
    "curious scorer": (ClassifierCV(COUNTS, scoring=curious), X, THREE),
    "frame": (ClassifierCV(COUNTS, scoring=by_labels), FRAME, pd.Series(THREE)),
    "several labels": (ClassifierCV(COUNTS), X, 1 * (VALUES > 0)),
    "class in one fold": (
        ClassifierCV(COUNTS, cv=KFold(3)),
        X,
        np.append([-1, -1], THREE[2:]),
    ),
    "several targets": (RegressorCV(COUNTS), X, VALUES),
    "weights": (RegressorCV(3, weights=(None, lambda d: np.exp(-d))), X, VALUES[:, 0]),
    "sparse": (RegressorCV(COUNTS), sparse.csr_array(X * (X > -1)), VALUES[:, 0]),
    "listed masks": (RegressorCV(COUNTS, cv=[(GROUPS > 1, GROUPS < 1)]), X, VALUES),
}


@pytest.mark.parametrize("case", SAME_FOLDS)
def test_the_results_are_those_of_grid_search(case):
    model, rows, y = SAME_FOLDS[case]
    assert_as_grid_search(clone(model).set_params(cv=model.cv or 3), rows, y)


def test_unanimous_votes_tie_at_exactly_one():
    rows = np.vstack([X, X + 50])
    model = ClassifierCV(15, weights="distance").fit(rows, np.repeat([0, 1], 36))
    assert set(model.predict_proba(None).ravel()) == {0, 1}


def test_ties_fall_as_in_separate_searches():
    model = ClassifierCV((1, 2, 7), cv=3).fit(np.sign(X), THREE)
    search = grid_search(model, SketchNeighborsClassifier).fit(np.sign(X), THREE)
    assert_same_results(model, search)


def test_the_first_of_several_scores_chooses():
    model = ClassifierCV(COUNTS, cv=3, scoring=["neg_log_loss", "accuracy"])
    search = grid_search(model, refit="neg_log_loss").fit(X, THREE)
    assert_same_results(model.fit(X, THREE), search)
    assert model.score(X + 1, THREE) == pytest.approx(search.score(X + 1, THREE))


def test_a_count_beyond_a_fold_ranks_last():
    model = RegressorCV((25, 24, 2), cv=3)
    with pytest.warns(UserWarning, match="2 of 6 candidates.*n_neighbors = 25"):
        model.fit(X, VALUES)
    with pytest.warns(UserWarning):
        assert_same_results(model, grid_search(model).fit(X, VALUES))
    with pytest.warns(UserWarning, match="2 of 4 candidates.*n_neighbors = 36"):
        assert RegressorCV((36, 35)).fit(X, VALUES).best_params_["n_neighbors"] == 35


def test_it_says_if_no_candidate_has_a_score():
    model = ClassifierCV(3, cv=KFold(3), scoring="neg_log_loss")
    with pytest.warns(UserWarning, match="merely the first.*only one label"):
        model.fit(X, BINARY | (np.arange(36) < 12))


def test_groups_reach_the_splitter():
    assert_as_grid_search(
        RegressorCV(COUNTS, cv=GroupKFold(3)), X, VALUES, groups=GROUPS
    )
    with pytest.warns(UserWarning, match="cv=GroupKFold"):
        RegressorCV(2).fit(X, VALUES, GROUPS)


@config_context(enable_metadata_routing=True)
def test_metadata_are_routed_through_a_pipeline_and_an_outer_search():
    scorer = make_scorer(accuracy_score).set_score_request(sample_weight=True)
    model = ClassifierCV(COUNTS, cv=GroupKFold(2), scoring=scorer)
    metadata = {"groups": GROUPS, "sample_weight": X[:, 0] ** 2}
    found, expected = (
        cross_validate(
            make_pipeline(StandardScaler().set_fit_request(sample_weight=False), last),
            X,
            THREE,
            cv=GroupKFold(2),
            scoring=scorer,
            params=metadata,
            return_estimator=True,
        )["estimator"][0][-1]
        for last in (model, grid_search(model))
    )
    assert_same_results(found, expected)
    assert_as_grid_search(model.set_params(scoring=None), X, THREE, groups=GROUPS)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (ClassifierCV(COUNTS), THREE),
        (RegressorCV(COUNTS, scoring="neg_mean_squared_error"), VALUES),
        (RegressorCV(COUNTS, scoring="neg_mean_absolute_error"), VALUES[:, 0]),
    ],
)
def test_leave_one_out_is_that_of_grid_search_where_a_row_has_a_score(model, y):
    search = grid_search(model, cv=LeaveOneOut()).fit(X[:12], y[:12])
    results = search.cv_results_.items()
    search.cv_results_ = {k: v for k, v in results if not k.startswith("split")}
    assert_same_results(model.fit(X[:12], y[:12]), search)


@pytest.mark.parametrize("distances", [DISTANCES, GRAPH], ids=["dense", "graph"])
def test_leave_one_out_on_distances_is_that_on_rows(distances):
    found = RegressorCV(COUNTS, metric="precomputed").fit(distances, VALUES).cv_results_
    expected = RegressorCV(COUNTS).fit(X, VALUES).cv_results_
    np.testing.assert_allclose(found["mean_test_score"], expected["mean_test_score"])


def left_out(plain, rows, y, method="predict"):
    others = ~np.eye(len(y), dtype=bool)
    return np.concatenate(
        [
            getattr(plain.fit(rows[rest], y[rest]), method)(rows[~rest])
            for rest in others
        ]
    )


def test_leave_one_out_scores_all_predictions_together():
    vote = {"n_neighbors": 4, "weights": "distance"}
    shares = left_out(KNeighborsClassifier(**vote), X, BINARY, "predict_proba")[:, 1]
    results = ClassifierCV(**vote, scoring=["f1", "roc_auc"]).fit(X, BINARY).cv_results_
    assert results["mean_test_f1"] == pytest.approx(f1_score(BINARY, shares > 0.5))
    assert results["mean_test_roc_auc"] == pytest.approx(roc_auc_score(BINARY, shares))
    assert np.isnan(results["std_test_f1"]).all()
    expected = r2_score(VALUES, left_out(KNeighborsRegressor(**vote), X, VALUES))
    assert RegressorCV(**vote).fit(X, VALUES).best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("part", [slice(None), slice(20, 3, -2)])
def test_a_row_is_left_out_even_if_the_scorer_copies_it(hold, part):
    def scorer(model, rows, y):
        return deepcopy(model).score(rows[part].copy(), y[part])

    is_right = left_out(KNeighborsClassifier(1), X, THREE) == THREE
    model = ClassifierCV(1, scoring=scorer).fit(hold(X), THREE)
    assert model.best_score_ == pytest.approx(is_right[part].mean())


def test_leave_one_out_takes_other_rows_as_they_are_and_refuses_to_guess():
    model = ClassifierCV(1, scoring=lambda model, rows, y: model.score(rows + 1e-9, y))
    assert model.fit(X, THREE).best_score_ == 1
    model.set_params(scoring=lambda model, rows, y: model.score(rows[:9], y[:9]))
    with pytest.raises(ValueError, match="unclear which to leave out"):
        model.fit(np.vstack([X, X]), np.append(THREE, THREE + 1))


@pytest.mark.parametrize(("cv", "n_searches"), [(None, 2), (3, 6)])
def test_one_search_for_each_fold_and_metric(cv, n_searches, monkeypatch):
    counts, search_for = [], BaseNeighbors._search_for

    def counted(*args, n_neighbors, **limits):
        counts.append(n_neighbors)
        return search_for(*args, n_neighbors=n_neighbors, **limits)

    monkeypatch.setattr(BaseNeighbors, "_search_for", counted)
    model = ClassifierCV((1, 9, 3), metric=("euclidean", "cosine"), cv=cv)
    model.set_params(scoring=["accuracy", "roc_auc"]).fit(FRAME, BINARY)
    assert counts == [9] * n_searches


@pytest.mark.parametrize(("cv", "shown"), [(None, "36/36"), (3, "72/72")])
def test_progress(cv, shown, capsys):
    pytest.importorskip("tqdm")
    RegressorCV(2, metric=("euclidean", "cosine"), cv=cv, progress=True).fit(X, VALUES)
    assert shown in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_neighbors": []}, "n_neighbors is empty"),
        ({"n_neighbors": (1, 0)}, "n_neighbors must be"),
        ({"n_neighbors": 40}, "Lower n_neighbors"),
        ({"weights": ("uniform", "distanse")}, "Did you mean 'distance'"),
        ({"metric": ("precomputed", "cosine")}, "no other metric"),
        ({"scoring": {"r2", "max_error"}}, "Pass a list"),
        ({"scoring": lambda model, rows, y: y}, "must return a number"),
        ({"scoring": lambda model, rows, y: rows.fill(0)}, "read-only"),
        ({"metric": "seuclidean"}, "after StandardScaler"),
        ({"metric": iter(["cosine"])}, "metric must be"),
        ({"cv": []}, "no splits"),
    ],
)
def test_a_refused_fit_changes_nothing(parameters, message):
    model = RegressorCV(2).fit(X[:, :2], VALUES)
    before = model.predict(X[:, :2])
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(X, VALUES)
    assert model.n_features_in_ == 2
    np.testing.assert_array_equal(model.predict(X[:, :2]), before)
