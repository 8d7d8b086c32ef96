import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import BlockSketch
from sklearn_sketch._core.random import make_key, normal
from sklearn_sketch.datasets import make_faces

from . import naive_images as naive

pytestmark = pytest.mark.filterwarnings("ignore:.*(widens the data|little but noise)")

LAYOUTS = [
    ((8, 12), (4, 4)),
    ((11, 14), (4, 3)),
    ((9, 10, 3), (4, 4)),
    ((5, 6), (32, 32)),
    ((9, 5), (2, 8)),
    ((3, 2), (1, 1)),
]
each_layout = pytest.mark.parametrize(("shape", "block"), LAYOUTS, ids=str)


def pictures(shape, n=5):
    return np.random.default_rng(0).integers(256, size=(n, *shape), dtype=np.uint8)


def weights(shape, k):
    return normal(make_key(0, "blocks"), math.prod(shape), k) / np.sqrt(k)


@each_layout
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("output", ["projections", "norms"])
def test_against_naive(shape, block, normalize, output):
    X = pictures(shape)
    X[0, :4] = 7
    expected = naive.block_sketch(
        X, weights(shape, 3), block, normalize, output == "norms"
    )
    sketch = BlockSketch(
        3, block_shape=block, normalize=normalize, output=output, random_state=0
    )
    assert_allclose(sketch.fit_transform(X), expected, atol=1e-10)
    assert len(sketch.get_feature_names_out()) == expected.shape[1]
    assert math.prod(sketch.grid_shape_) == len(naive.block_pixels(shape, block))

    flat = X.reshape(len(X), -1)
    with config_context(working_memory=0):
        sketch.set_params(image_shape=shape).fit(flat)
    for same in flat, np.asfortranarray(flat), sparse.csc_array(flat), X, list(X):
        assert_allclose(sketch.transform(same), expected, atol=1e-10)
    single = sketch.transform(X.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, expected, atol=1e-5 * abs(expected).max())


@each_layout
def test_inverse_is_the_shortest_solution(shape, block):
    X = pictures(shape)
    sketch = BlockSketch(3, block_shape=block, random_state=0).fit(X)
    pixels = np.eye(X[0].size).reshape(-1, *shape)
    matrix = naive.block_sketch(pixels, weights(shape, 3), block)
    Y = sketch.transform(X)
    expected = (Y @ np.linalg.pinv(matrix)).reshape(X.shape)
    assert_allclose(sketch.inverse_transform(Y), expected, atol=1e-8)


def test_norms_give_the_coarse_picture():
    # A squared norm is chi-squared over k, so this bounds 4 blocks at a risk of 1e-6.
    k, X = 2000, np.zeros((1, 9, 11))
    X[:, :4, :4], X[:, :4, 4:], X[:, 4:, :4], X[:, 4:, 4:] = 10, 50, 100, 200
    sketch = BlockSketch(k, block_shape=4, output="norms", random_state=0)
    picture = sketch.inverse_transform(sketch.fit_transform(X))
    low, high = np.sqrt(stats.chi2.interval(1 - 1e-6 / 4, k)) / np.sqrt(k)
    assert (low * X < picture).all() and (picture < high * X).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_normalize_at_extreme_scales(dtype):
    X, limits = pictures((9, 9)).astype(dtype), np.finfo(dtype)
    sketch = BlockSketch(block_shape=4, normalize=True, random_state=0)
    expected = sketch.fit_transform(X)
    for same in X * limits.tiny, X * (limits.max / 2**20), X + 2**22:
        assert_allclose(sketch.transform(same), expected, atol=1e-5)
    assert not sketch.transform(np.full_like(X, 0.1)).any()


def test_an_image_is_sketched_alike_in_any_company():
    X = pictures((64, 600), 70).astype(np.float64)
    before = X.copy()
    sketch = BlockSketch(normalize=True, random_state=0).fit(X[:1])
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda image: sketch.transform(image[None])[0], X))
    assert_allclose(sketch.transform(X), alone, atol=1e-12)
    assert_array_equal(X, before)


def test_storage_is_small_and_ignores_later_parameters(tmp_path):
    X = pictures((40, 70))
    sketch = BlockSketch(normalize=True)
    expected = sketch.fit_transform(X)
    sketch.set_params(n_components=2, block_shape=3, normalize=False, output="norms")
    stored = pickle.dumps(sketch)
    assert len(stored) < 1000 and b"_operators" not in stored
    joblib.dump(sketch, tmp_path / "model")
    for same in sketch, pickle.loads(stored), joblib.load(tmp_path / "model", "r"):
        assert_array_equal(same.transform(X), expected)


def test_grid_search_on_images():
    X, y = make_faces(4, 12, height=48, width=42, random_state=0)
    search = GridSearchCV(
        make_pipeline(BlockSketch(random_state=0), KNeighborsClassifier(1)),
        {
            "blocksketch__block_shape": [8, (16, 16)],
            "blocksketch__n_components": np.array([1, 10]),
            "blocksketch__normalize": [False, True],
        },
        cv=2,
        error_score="raise",
    ).fit(X, y)
    assert search.best_params_["blocksketch__normalize"]
    assert_array_equal(search.predict(X), y)


def mean_accuracy(faces, n_people, classifier, **parameters):
    scores = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        people = rng.choice(np.unique(faces["y"]), n_people, replace=False)
        shots = [rng.permutation(np.flatnonzero(faces["y"] == p)) for p in people]
        train, test = (part.ravel() for part in np.hsplit(np.array(shots), 2))
        model = make_pipeline(BlockSketch(random_state=seed, **parameters), *classifier)
        model.fit(faces["images"][train], faces["y"][train])
        scores.append(model.score(faces["images"][test], faces["y"][test]))
    return np.mean(scores)


@pytest.mark.slow
def test_published_accuracy_on_yale_b(load):
    faces, nearest = load("yaleb_10x64"), [KNeighborsClassifier(1)]
    assert mean_accuracy(faces, 3, nearest) >= 0.79
    assert mean_accuracy(faces, 3, [StandardScaler(), LogisticRegression()]) >= 0.85
    for n_people in 3, 5, 10:
        assert mean_accuracy(faces, n_people, nearest, normalize=True) >= 0.96
