"""The projections inside scikit-learn's searches and composite estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_sketch import HadamardSketch

from .cases import CLASSES, each_class

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.DataDimensionalityWarning"
)


@pytest.mark.slow
def test_grid_search_over_the_sketch_in_two_processes():
    X, y = load_digits(return_X_y=True)
    pipeline = Pipeline(
        [("sketch", HadamardSketch()), ("knn", KNeighborsClassifier(1))]
    )
    grid = {
        "sketch": [cls(random_state=0) for cls in CLASSES],
        "sketch__n_components": [2, 40],
    }
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    small, large = search.cv_results_["mean_test_score"].reshape(4, 2).T
    assert (large > 0.85).all() and (small < 0.6).all()


@each_class
def test_column_transformer(cls):
    frame = pd.DataFrame(np.eye(6), columns=list("abcdef"), index=list("uvwxyz"))
    sketch = cls(2, random_state=0)
    columns = ColumnTransformer([("s", sketch, list("abcde"))], remainder="passthrough")
    result = columns.set_output(transform="pandas").fit_transform(frame)
    prefix = f"s__{cls.__name__.lower()}"
    assert list(result) == [f"{prefix}0", f"{prefix}1", "remainder__f"]
    assert list(result.index) == list("uvwxyz")
    np.testing.assert_allclose(result.iloc[:, :2], sketch.fit_transform(np.eye(6, 5)))


@each_class
def test_a_pickle_is_small_and_ignores_later_parameters(cls):
    X = np.random.default_rng(0).normal(size=(5, 3000))
    sketch = cls(100).fit(X)
    expected = sketch.transform(X)
    stored = pickle.dumps(sketch.set_params(n_components=3, eps=0.9, random_state=1))
    assert len(stored) < 1000
    np.testing.assert_array_equal(pickle.loads(stored).transform(X), expected)
