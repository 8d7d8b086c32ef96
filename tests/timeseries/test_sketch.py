"""SubsequenceSketch as a scikit-learn transformer."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_checks

from sklearn_sketch import SubsequenceSketch
from sklearn_sketch.exceptions import TooLargeError
from sklearn_sketch.utils import jl_min_dim

from . import naive

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.DataDimensionalityWarning"
)
X = np.random.default_rng(0).normal(size=(6, 200))


@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_names_and_frames(check):
    getattr(estimator_checks, check)("SubsequenceSketch", SubsequenceSketch())


@pytest.mark.parametrize("length", [17, 64, 127, 150, 2000])
def test_defaults_reduce_the_data_and_use_nearly_all_of_it(length):
    sketch = SubsequenceSketch()
    assert sketch.fit_transform(np.ones((2, length))).shape[1] < length
    assert length % sketch.window_ <= length / 64


def test_auto_size_keeps_its_promise():
    X = np.random.default_rng(0).normal(size=(10, 4000)).cumsum(axis=1)
    sketch = SubsequenceSketch("auto", window=1000, eps=0.4, delta=1e-3, random_state=0)
    result = sketch.fit_transform(X).reshape(40, -1)
    assert sketch.n_components_ == jl_min_dim(40, 0.4, delta=1e-3)
    ratios = (pdist(result) / pdist(X.reshape(40, -1))) ** 2
    assert abs(ratios - 1).max() <= sketch.eps_ <= 0.4


@pytest.mark.parametrize("normalize", [False, True])
def test_auto_size_passes_short_windows_through(normalize):
    sketch = SubsequenceSketch("auto", window=50, normalize=normalize)
    with pytest.warns(DataDimensionalityWarning, match="pass through") as caught:
        result = sketch.fit_transform(X)
    assert len(caught) == 1 and sketch.eps_ == 0
    assert sketch.components_.shape == (50, 50)
    np.testing.assert_allclose(
        result, naive.features(X, np.eye(50), 50, normalize, None)
    )
    x = np.r_[X[0], np.nan, np.ones(60)]
    np.testing.assert_allclose(
        sketch.sketch_series(x), naive.windows(x, 50, 1, normalize)
    )


def test_a_seed_is_an_operator_so_a_series_needs_no_fit():
    sketch = SubsequenceSketch(2, window=3, random_state=0)
    matrix = sketch.sketch_series([0, 0, 1, 0, 0])[::-1].T
    assert not hasattr(sketch, "window_")
    np.testing.assert_array_equal(matrix, sketch.fit(X.astype("f")).components_)
    np.testing.assert_allclose(
        matrix,
        [[-1.2969381, -0.4066715, 0.0709439], [-0.3996405, -0.0945013, 0.5119264]],
        atol=1e-6,
    )
    with pytest.raises(NotFittedError, match="integers for"):
        SubsequenceSketch(2, window=3).sketch_series(X[0])


def test_a_column_or_a_pandas_series_is_one_series():
    sketch = SubsequenceSketch(2, window=3, random_state=0)
    for x in pd.Series(X[0]), pd.DataFrame(X[0]), X[:1]:
        np.testing.assert_array_equal(
            sketch.sketch_series(x), sketch.sketch_series(X[0])
        )


@pytest.mark.parametrize("pooling", [None, "max", "positive"])
def test_nan_is_named_even_where_no_window_reads_it(pooling):
    sketch = SubsequenceSketch(2, window=5, stride=50, pooling=pooling)
    bad = X.copy()
    bad[4, 130] = np.nan
    with pytest.raises(ValueError, match="NaN at row 4, column 130"):
        sketch.fit(X).transform(bad)
    with pytest.raises(ValueError, match="NaN at position 2, 0, 130"):
        sketch.fit(X.reshape(3, 2, -1)).transform(bad.reshape(3, 2, -1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.fit(X[0]), "call sketch_series"),
        (lambda s: s.fit(X.T), "window=20 is longer"),
        (lambda s: s.fit(X.reshape(1, 2, 3, -1)), "n_channels, n_timepoints"),
        (lambda s: s.transform(X.T), "swapped"),
        (lambda s: s.transform(X[:, :, None]), r"shape \(200, 1\)"),
        (lambda s: s.transform(np.full((1, 200), 3e38, "f")), "overflows"),
        (lambda s: s.sketch_series(X), "one series"),
        (lambda s: s.sketch_series(X[0, :19]), "19 samples, but window=20"),
        (lambda s: s.set_params(pooling="Max").fit(X), "Did you mean 'max'"),
        (lambda s: s.set_params(stride=0).fit(X), "stride must be"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    sketch = SubsequenceSketch(window=20, random_state=0)
    expected = sketch.fit_transform(X)
    with pytest.raises(ValueError, match=message):
        call(sketch)
    np.testing.assert_array_equal(sketch.transform(X), expected)


def test_swapped_channels_and_time():
    sketch = SubsequenceSketch().fit(X.reshape(2, 3, -1))
    with pytest.raises(ValueError, match=r"transpose\(0, 2, 1\)"):
        sketch.transform(np.zeros((2, 200, 3)))


def test_absurd_sizes_are_refused():
    with pytest.raises(TooLargeError, match="Lower n_components"):
        SubsequenceSketch(10**13).fit(X)
    with pytest.raises(TooLargeError, match="Raise stride"):
        SubsequenceSketch().fit(X).sketch_series(np.broadcast_to(1.0, 10**13))


@pytest.mark.parametrize(
    ("name", "n_folds", "target"), [("ucr_gunpoint", 5, 0.93), ("ucr_pigcvp", 2, 0.70)]
)
@pytest.mark.slow
def test_nearest_neighbour_tuned_on_the_training_split(load, name, n_folds, target):
    data = load(name)
    sketch = SubsequenceSketch(128, pooling="max", random_state=0)
    pipeline = Pipeline([("sketch", sketch), ("knn", KNeighborsClassifier(1))])
    grid = {"sketch__window": [16, 32, 64], "sketch__normalize": [False, True]}
    search = GridSearchCV(pipeline, grid, cv=StratifiedKFold(n_folds))
    search.fit(data["X_train"], data["y_train"])
    assert search.score(data["X_test"], data["y_test"]) >= target
