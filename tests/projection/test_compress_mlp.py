import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import GaussianSketch, compress_mlp
from sklearn_sketch.projection._compress_mlp import _PENALTIES
from sklearn_sketch.utils import mlp_min_dim

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
# Rank 5 and far from the origin: a centred sketch of 8 components loses nothing.
FACTORS = RNG.normal(size=(80, 5))
X = FACTORS @ RNG.normal(size=(5, 200)) / 4 + 1
TARGETS = {
    "binary": (MLPClassifier, FACTORS[:, 0] > 0),
    "names": (MLPClassifier, np.array(list("abc"))[FACTORS[:, :3].argmax(axis=1)]),
    "multilabel": (MLPClassifier, (FACTORS[:, :3] > 0).astype(int)),
    "one output": (MLPRegressor, FACTORS[:, 0]),
    "two outputs": (MLPRegressor, FACTORS[:, :2]),
}


def trained(target="two outputs", rows=X, **parameters):
    cls, y = TARGETS[target]
    defaults = {"hidden_layer_sizes": 6, "max_iter": 15, "random_state": 0}
    return cls(**{**defaults, **parameters}).fit(rows, y)


def outputs(model, rows):
    return getattr(model, "predict_proba", model.predict)(rows)


def test_without_data_inputs_and_weights_are_projected():
    mlp = trained(hidden_layer_sizes=(6, 4), activation="tanh")
    small = compress_mlp(mlp, 30, random_state=0)
    S = small["sketch"].get_components()
    layer = X @ S.T @ S
    for weights, intercepts in zip(mlp.coefs_[:2], mlp.intercepts_[:2], strict=True):
        layer = np.tanh(layer @ weights + intercepts)
    assert_allclose(small.predict(X), layer @ mlp.coefs_[2] + mlp.intercepts_[2])


@pytest.mark.parametrize("n_rows", [6, 25])
def test_with_data_the_layer_is_the_best_ridge_fit(n_rows):
    mlp, k = trained(), 10
    rows = X[:n_rows] + np.random.default_rng(1).normal(size=(n_rows, 200)) / 4
    small = compress_mlp(mlp, k, X=rows, random_state=0)
    S = small["sketch"].get_components()
    Z, T = rows @ S.T, rows @ mlp.coefs_[0] + mlp.intercepts_[0]

    def ridge(keep, penalty, prior):
        z, t = Z[keep] - Z[keep].mean(axis=0), T[keep] - T[keep].mean(axis=0)
        W = np.linalg.solve(z.T @ z + penalty * np.eye(k), z.T @ t + penalty * prior)
        return W, (T[keep] - Z[keep] @ W).mean(axis=0)

    def held_out_error(candidate):
        fits = [ridge(np.arange(n_rows) != i, *candidate) for i in range(n_rows)]
        return sum(((Z[i] @ W + b - T[i]) ** 2).sum() for i, (W, b) in enumerate(fits))

    unit = n_rows * Z.var(axis=0).sum() / min(n_rows, k)
    priors = S @ mlp.coefs_[0], S @ mlp.coefs_[0] * k / 200
    candidates = [(unit * penalty, prior) for penalty in _PENALTIES for prior in priors]
    W, b = ridge(slice(None), *min(candidates, key=held_out_error))
    assert_allclose(small["mlp"].coefs_[0], W, atol=1e-7)
    assert_allclose(small["mlp"].intercepts_[0], b, atol=1e-7)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("solver", ["adam", "lbfgs"])
def test_low_rank_data_lose_nothing(target, solver):
    mlp = trained(target, solver=solver)
    small = pickle.loads(pickle.dumps(compress_mlp(mlp, 16, X=X[:40], random_state=0)))
    assert_allclose(outputs(small, X[40:]), outputs(mlp, X[40:]), atol=1e-3)
    y = TARGETS[target][1]
    assert small.score(X, y) == pytest.approx(mlp.score(X, y), abs=1e-3)


@pytest.mark.parametrize("rows", [X[:1], X[:2], X[[0, 0, 0, 0]]])
def test_too_few_rows_only_centre(rows):
    mlp = trained(hidden_layer_sizes=1)
    small, mean = compress_mlp(mlp, 8, X=rows), rows.mean(axis=0, keepdims=True)
    layer = small["sketch"].transform(mean) @ small["mlp"].coefs_[0]
    assert_allclose(
        layer + small["mlp"].intercepts_[0], mean @ mlp.coefs_[0] + mlp.intercepts_[0]
    )


@pytest.mark.parametrize("early_stopping", [False, True])
def test_the_result_is_independent_small_and_trainable(early_stopping):
    mlp, y = trained("binary", early_stopping=early_stopping), TARGETS["binary"][1]
    before = pickle.dumps(mlp)
    small = compress_mlp(mlp, 8, X=X, random_state=0)
    assert len(pickle.dumps(small)) < mlp.coefs_[0].nbytes / 2
    network, sketches = small["mlp"], small["sketch"].transform(X)
    start = network.coefs_[1].copy()
    network.set_params(warm_start=True).fit(sketches, y)
    if not early_stopping:
        network.partial_fit(sketches, y)
    assert (network.coefs_[1] != start).any() and network.coefs_[0].shape == (8, 6)
    assert pickle.dumps(mlp) == before


def test_float32_and_sparse_rows():
    rows = X.astype(np.float32)
    mlp = trained(rows=rows)
    small = compress_mlp(mlp, 16, X=sparse.csc_array(rows), random_state=0)
    result = small.predict(sparse.csr_array(rows))
    assert result.dtype == np.float32
    assert_allclose(result, mlp.predict(rows), atol=1e-3)


@pytest.mark.filterwarnings("error::UserWarning:sklearn.utils")
def test_column_names_are_checked():
    frame = pd.DataFrame(X).add_prefix("pixel")
    mlp = trained(rows=frame)
    with config_context(transform_output="pandas"):
        small = compress_mlp(mlp, 16, X=frame, random_state=0)
        assert_allclose(small.predict(frame), mlp.predict(frame), atol=1e-3)
    for call in small.predict, lambda rows: compress_mlp(mlp, 16, X=rows):
        with pytest.raises(ValueError, match="same order"):
            call(frame.iloc[:, ::-1])


def test_refusals():
    mlp = trained()
    with pytest.raises(NotFittedError):
        compress_mlp(MLPRegressor(), 5)
    with pytest.raises(TypeError, match="Pass its last step"):
        compress_mlp(make_pipeline(StandardScaler(), mlp), 5)
    with pytest.raises(ValueError, match="from 1 to 199"):
        compress_mlp(mlp, 200)
    with pytest.raises(ValueError, match="axes look swapped"):
        compress_mlp(mlp, 5, X=X.T)
    with pytest.raises(ValueError, match="contains NaN"):
        compress_mlp(mlp, 5, X=X * np.nan)
    with pytest.raises(ValueError, match="one hidden layer"):
        mlp_min_dim(trained(hidden_layer_sizes=(3, 3)), X)


@pytest.mark.slow
def test_orl(load):
    faces, losses = load("orl"), []
    rows = faces["images"].reshape(400, -1).astype(np.float32)
    for seed in range(3):
        train, test, y_train, y_test = train_test_split(
            rows, faces["y"], test_size=0.3, stratify=faces["y"], random_state=seed
        )
        train, test = map(StandardScaler().fit(train).transform, (train, test))
        mlp = MLPClassifier(100, random_state=seed).fit(train, y_train)
        small = compress_mlp(mlp, 512, X=train, random_state=seed)
        assert len(pickle.dumps(small)) <= mlp.coefs_[0].nbytes / 10
        losses.append(mlp.score(test, y_test) - small.score(test, y_test))
    assert np.mean(losses) <= 0.03


@pytest.mark.parametrize(("activation", "slope"), [("relu", 1), ("logistic", 0.25)])
@pytest.mark.parametrize(("bound", "combine"), [("sum", sum), ("max", max)])
def test_the_bound_follows_its_formula(activation, slope, bound, combine):
    mlp = trained(activation=activation)
    W, V = mlp.coefs_
    R = max(
        combine(slope * abs(V[i, o]) * math.hypot(*W[:, i]) for i in range(6))
        for o in range(2)
    ) * max(math.hypot(*row) for row in X)
    logs = math.log(2) + math.log(6) + math.log(80) - math.log(0.01)
    expected = [logs / (e**2 / (4 * R**2) - e**3 / (6 * R**3)) for e in (0.1, R)]
    found = mlp_min_dim(mlp, X, [0.1, 1e9], delta=0.01, bound=bound)
    assert_array_equal(found, np.ceil(expected))


def test_the_published_gaussian_network():
    mlp, template = trained(), GaussianSketch(random_state=4)
    small = compress_mlp(mlp, 30, sketch=template)
    S = GaussianSketch(30, random_state=4).fit(X).components_
    hidden = np.maximum(X @ S.T @ (S @ mlp.coefs_[0]) + mlp.intercepts_[0], 0)
    assert_allclose(small.predict(X), hidden @ mlp.coefs_[1] + mlp.intercepts_[1])
    assert template.n_components == "auto" and not hasattr(template, "n_components_")
    assert compress_mlp(mlp, 30, sketch=template, random_state=5)[0].random_state == 5
    with pytest.raises(ValueError, match="sketch must be None, or a GaussianSketch"):
        compress_mlp(mlp, 30, sketch="gaussian")
