"""
Quickstart: tune a sketch before nearest neighbours
===================================================

Handwritten digits from scikit-learn (Alpaydin and Kaynak, UCI), widened to 47,904
polynomial features. A grid search picks the sketch and its size on the training rows;
the test rows then compare it with the unreduced data and scikit-learn's projections.
"""

# %%
import time

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
    show_config,
)
from sklearn_sketch.metrics import distortion

show_config()

pixels, y = load_digits(return_X_y=True)
X = PolynomialFeatures(3, include_bias=False).fit_transform(np.float32(pixels / 16))
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)
print(f"\n{len(X_train)} training and {len(X_test)} test rows of {X.shape[1]} features")

# %%
# A sketch is an ordinary transformer, so the search can swap it and size it.
pipeline = Pipeline([("sketch", HadamardSketch()), ("knn", KNeighborsClassifier(1))])
sketches = GaussianSketch, AchlioptasSketch, HadamardSketch, SparseSignSketch
grid = {
    "sketch": [sketch(random_state=0) for sketch in sketches],
    "sketch__n_components": [64, 256],
}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)
best = search.best_estimator_["sketch"]
print(f"Best of 8: {best}, cross-validated accuracy {search.best_score_:.3f}")

# %%
# "Distortion" is the largest relative error of a squared distance between test rows.
# "Promised" is the sketch's own bound on it, ``eps_``.
k = best.n_components_
contenders = [
    "passthrough",
    *(sketch(k, random_state=0) for sketch in sketches),
    GaussianRandomProjection(k, random_state=0),
    SparseRandomProjection(k, random_state=0),
]
print(f"\n{'':28}features  accuracy  distortion  promised  fit and predict")
for contender in contenders:
    model = clone(pipeline).set_params(sketch=contender)
    start = time.perf_counter()
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    seconds = time.perf_counter() - start
    reduced = model[:-1].transform(X_test) if contender != "passthrough" else X_test
    name = "No reduction" if contender == "passthrough" else type(contender).__name__
    promised = f"{contender.eps_:.2f}" if hasattr(contender, "eps_") else "-"
    print(
        f"{name + ' *' * (type(contender) is type(best)):28}{reduced.shape[1]:8}"
        f"{accuracy:10.3f}{distortion(X_test, reduced).max:12.2f}{promised:>10}"
        f"{seconds:15.2f} s"
    )
print("* chosen by the search")
