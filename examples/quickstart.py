"""
Quickstart: project, find neighbours, and tune
==============================================

Two jobs on scikit-learn's handwritten digits (Alpaydin and Kaynak, UCI). First, a
random projection makes wide rows short before 1-NN. That is quick, but the row that it
finds is often not the nearest. Then a grid search tunes k-NN over two metrics. There a
sketch only rules rows out, so the results are scikit-learn's.
"""

# %%
import io
import time
from contextlib import redirect_stdout
from importlib.util import find_spec

import numpy as np
from scipy import ndimage
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, GroupKFold, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SketchNeighborsClassifier,
    SketchNeighborsClassifierCV,
    SparseSignSketch,
    show_config,
)
from sklearn_sketch.metrics import distortion
from sklearn_sketch.utils import jl_min_dim

pixels, y = load_digits(return_X_y=True)
X = PolynomialFeatures(3, include_bias=False).fit_transform(np.float32(pixels / 16))
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)
print(f"{len(X_train)} training and {len(X_test)} test rows of {X.shape[1]} features")

# %%
# A sketch is an ordinary transformer, so a grid search can swap it and size it.
# ``jl_min_dim`` gives the size at which a Gaussian sketch keeps every squared distance
# within ``1 ± eps``.
k = jl_min_dim(len(X_train), eps=0.5)
pipeline = Pipeline([("sketch", GaussianSketch()), ("knn", KNeighborsClassifier(1))])
grid = {
    "sketch": [GaussianSketch(random_state=0), AchlioptasSketch(random_state=0)],
    "sketch__n_components": [k // 8, k],
}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)
print(f"For eps=0.5, jl_min_dim asks for {k} components")
print(
    f"Best of 4: {search.best_estimator_['sketch']}, accuracy {search.best_score_:.3f}"
)

# %%
# "Distortion" is the largest relative error of a squared distance between test rows.
# "Promised" is the sketch's own bound on it, ``eps_``. "True neighbours" is the share
# of test rows that get the same nearest row as from the full search.
sketches = GaussianSketch, AchlioptasSketch, HadamardSketch, SparseSignSketch
projections = *sketches, GaussianRandomProjection, SparseRandomProjection
contenders = {
    "KNeighborsClassifier alone": (None, KNeighborsClassifier(1)),
    **{
        f"  after {projection.__name__}": (
            projection(k, random_state=0),
            KNeighborsClassifier(1),
        )
        for projection in projections
    },
    "SketchNeighborsClassifier": (None, SketchNeighborsClassifier(1, random_state=0)),
}
print(f"\n{'':33}accuracy  distortion  promised  true neighbours  fit and predict")
true_nearest, shares, times = None, [], []
for name, (sketch, classifier) in contenders.items():
    model = Pipeline([("sketch", sketch), ("knn", classifier)])
    start = time.perf_counter()
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    times.append(time.perf_counter() - start)

    reduced = X_test if sketch is None else sketch.transform(X_test)
    nearest = classifier.kneighbors(reduced, return_distance=False)
    true_nearest = nearest if true_nearest is None else true_nearest
    shares.append(np.mean(nearest == true_nearest))
    error = "-" if sketch is None else f"{distortion(X_test, reduced).max:.2f}"
    promised = f"{sketch.eps_:.2f}" if isinstance(sketch, sketches) else "-"
    print(
        f"{name:33}{accuracy:8.3f}{error:>12}{promised:>10}"
        f"{shares[-1]:17.1%}{times[-1]:15.2f} s"
    )

# %%
# The same as a picture, if matplotlib is installed.
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    names = [name.strip() for name in contenders]
    colors = ["C7", *["C0"] * len(projections), "C1"]
    figure, axes = plt.subplots(
        1, 2, figsize=(9, 3.4), sharey=True, layout="constrained"
    )
    axes[0].barh(names, 100 * np.array(shares), color=colors)
    axes[0].set_xlabel("True neighbours found (%)")
    axes[0].invert_yaxis()
    axes[1].barh(names, times, color=colors)
    axes[1].set_xlabel("Fit and predict (s)")

# %%
# Now tune k-NN itself, on more rows: each digit is enlarged, and turned and shifted at
# random four times. The four stay in one fold, or they would vote for each other.
rng = np.random.default_rng(0)
groups = np.arange(len(pixels)).repeat(4)
images = ndimage.zoom(pixels.reshape(-1, 8, 8), (1, 2, 2), order=1)[groups]
for image in images:
    turned = ndimage.rotate(image, rng.normal(0, 12), reshape=False, order=1)
    image[:] = ndimage.shift(turned, rng.normal(0, 1, 2), order=1)
X, y = images.reshape(len(images), -1), y[groups]

grid = {"n_neighbors": [1, 5, 15], "metric": ["euclidean", "manhattan"]}
cv = GroupKFold(3)
searches = {
    "GridSearchCV, KNeighborsClassifier": GridSearchCV(
        KNeighborsClassifier(), grid, cv=cv
    ),
    "GridSearchCV, SketchNeighborsClassifier": GridSearchCV(
        SketchNeighborsClassifier(random_state=0), grid, cv=cv
    ),
    "SketchNeighborsClassifierCV": SketchNeighborsClassifierCV(
        **grid, weights="uniform", cv=cv, random_state=0
    ),
}
print(f"\nTuning {grid} on {len(X)} rows of {X.shape[1]} features")
print(f"{'':41}best metric  n_neighbors  accuracy      time")
for name, search in searches.items():
    start = time.perf_counter()
    best = search.fit(X, y, groups=groups).best_estimator_
    print(
        f"{name:41}{best.metric:>11}{best.n_neighbors:13}{search.best_score_:10.4f}"
        f"{time.perf_counter() - start:8.2f} s"
    )

theirs, *ours = (search.cv_results_["mean_test_score"] for search in searches.values())
print(f"All {len(theirs)} scores are scikit-learn's: {np.allclose(ours, theirs)}")
print(f"How the best model searches: algorithm_={best.algorithm_!r}")

# %%
# ``show_config`` tells whether the install has built the C kernels, and if not, why.
with redirect_stdout(io.StringIO()) as report:
    show_config()
if "backend: compiled" in report.getvalue():
    print("This ran on the compiled kernels.")
else:
    print(
        f"\n{report.getvalue()}This ran on NumPy alone, without the compiled kernels."
    )
