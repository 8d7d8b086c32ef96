"""Sizes, `eps_`, `verify`, and the promise itself on real data."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.spatial.distance import pdist
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.metrics import distortion
from sklearn_sketch.utils import jl_eps, jl_min_dim

from .. import naive
from .cases import each_class, each_variant, sized

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).normal(size=(40, 5000))
ONE_HOT = sparse.eye(300, 5000, format="csr")


@pytest.mark.parametrize(
    ("sketch", "bound", "width"),
    [
        (GaussianSketch(), "gaussian", None),
        (GaussianSketch(basis="unit"), "gaussian", None),
        (GaussianSketch(basis="orthogonal"), "orthogonal", 5000),
        (HadamardSketch(), "orthogonal", 8192),
        (AchlioptasSketch(), "achlioptas", None),
        (SparseSignSketch(), "achlioptas", None),
    ],
)
@pytest.mark.parametrize("n_samples", [None, 10**6])
def test_auto_uses_the_bound_that_fits(sketch, bound, width, n_samples):
    sketch = sized(sketch, "auto", eps=0.4, delta=0.01, n_samples=n_samples).fit(X)
    n, options = n_samples or 40, {"delta": 0.01, "bound": bound, "n_features": width}
    assert sketch.n_components_ == jl_min_dim(n, 0.4, **options)
    assert sketch.eps_ == jl_eps(n, n_components=sketch.n_components_, **options) <= 0.4


@each_class
def test_a_tiny_sketch_promises_nothing(cls):
    assert cls(3).fit(X).eps_ == np.inf


@each_class
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_narrow_data_pass_through(cls, container):
    narrow = X[:, :30].astype(np.float32)
    with pytest.warns(
        DataDimensionalityWarning, match=r"needs \d+ .*raise eps"
    ) as seen:
        sketch = cls(verify=True).fit(container(narrow))
    assert [warning.filename for warning in seen] == [__file__]
    assert (sketch.n_components_, sketch.eps_, sketch.distortion_) == (30, 0, 0)
    result = sketch.transform(container(narrow))
    assert result.dtype == np.float32 and not np.shares_memory(result, narrow)
    np.testing.assert_array_equal(result, narrow)
    np.testing.assert_array_equal(sketch.inverse_transform(result), narrow)
    np.testing.assert_array_equal(sketch.get_components(), np.eye(30))
    assert sketch.get_feature_names_out()[0] == f"{cls.__name__.lower()}0"


@each_class
def test_verify_draws_until_eps_holds(cls):
    # One pair, 50 components: a draw is within 0.15 about half the time.
    redrawn = 0
    for seed in range(20):
        sketch = cls(50, eps=0.15, verify=True, random_state=seed).fit(X[:2])
        reached = abs(naive.ratios(X[:2], sketch.transform(X[:2])) - 1).max()
        assert sketch.distortion_ == pytest.approx(reached) and reached <= 0.15
        first = cls(50, eps=0.15, random_state=seed).fit_transform(X[:2])
        first_held = distortion(X[:2], first).max <= 0.15
        assert np.array_equal(first, sketch.transform(X[:2])) == first_held
        redrawn += not first_held
    assert redrawn
    assert not hasattr(sketch.set_params(verify=False).fit(X), "distortion_")


@each_class
def test_verify_fails_clearly(cls):
    sketch = cls(5, verify=True, random_state=0)
    with pytest.raises(ValueError, match=r"none of 20 draws.*best reached.*Raise"):
        sketch.fit(X)
    assert not hasattr(sketch, "n_features_in_")


@pytest.mark.parametrize("spiky", [ONE_HOT, ONE_HOT.toarray() + 1000])
def test_low_density_warns_of_spiky_rows_only(spiky):
    sketch = AchlioptasSketch(density="auto", eps=0.3, random_state=0)
    assert sketch.fit(X).eps_ <= 0.3
    with pytest.warns(GuaranteeWarning, match="too spiky.*SparseSignSketch"):
        result = sketch.fit_transform(spiky)
    assert 0.3 < distortion(spiky, result).max <= sketch.eps_


def test_low_density_finds_near_copies_that_are_not_adjacent():
    with pytest.warns(GuaranteeWarning, match="in only 1 features"):
        AchlioptasSketch(density="auto", eps=0.3).fit(
            np.vstack([X, X + np.eye(*X.shape)])
        )


def test_one_hadamard_round_does_not_claim_the_promise():
    with pytest.warns(GuaranteeWarning, match="Use n_rounds=2"):
        assert HadamardSketch(n_rounds=1, eps=0.3).fit(X).eps_ == np.inf


@pytest.mark.parametrize(
    ("d", "eps", "delta"), [(64, 0.5, 0.05), (128, 0.3, 0.05), (256, 0.4, 0.005)]
)
@pytest.mark.slow
def test_hadamard_keeps_delta_on_narrow_one_hot_rows(d, eps, delta):
    failures, n_seeds = 0, 400
    for seed in range(n_seeds):
        Y = HadamardSketch(eps=eps, delta=delta, random_state=seed).fit_transform(
            np.eye(d)
        )
        failures += abs(pdist(Y, "sqeuclidean") / 2 - 1).max() > eps
    assert Y.shape[1] < d
    assert failures <= stats.binom.isf(1e-3, n_seeds, delta)


@each_class
def test_auto_never_fails_however_small_eps(cls):
    with pytest.warns(DataDimensionalityWarning, match="pass through"):
        assert cls(eps=1e-200).fit(X).eps_ == 0


def test_count_sketch_does_not_claim_the_promise():
    with pytest.warns(GuaranteeWarning, match="Raise n_nonzero"):
        sketch = SparseSignSketch(n_nonzero=1, eps=0.3, random_state=0).fit(ONE_HOT)
    assert sketch.eps_ == np.inf


@pytest.mark.parametrize("n_samples", [2, 10, 1000, 10**6, 10**9])
@pytest.mark.parametrize("eps", [0.02, 0.1, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("delta", [0.5, 0.05, 1e-6])
def test_default_n_nonzero_covers_collisions(n_samples, eps, delta):
    sketch = SparseSignSketch(eps=eps, delta=delta, n_samples=n_samples)
    assert sketch.fit(sparse.eye(1, 2**30, format="csr")).eps_ <= eps


@each_variant
@pytest.mark.slow
def test_squared_lengths_are_unbiased(variant):
    x = X[:1, :200] / np.linalg.norm(X[0, :200])
    lengths = [
        (sized(variant, random_state=s).fit_transform(x) ** 2).sum() for s in range(300)
    ]
    assert stats.ttest_1samp(lengths, 1).pvalue > 1e-6


def real_rows(request, name):
    if name == "one-hot":
        return ONE_HOT
    data = request.getfixturevalue("load")(name)
    rows = data["images"].reshape(400, -1) if name == "orl" else data["X"]
    return rows[:400].astype(np.float32)


@each_class
@pytest.mark.parametrize(
    "name", ["orl", "arcene", "sms_spam", "news20_basehock", "one-hot"]
)
@pytest.mark.slow
def test_the_promise_holds_on_real_data(request, cls, name):
    # benchmarks/promise.py runs all rows and more seeds.
    rows, n_seeds = real_rows(request, name), 40
    reference = distortion(rows, rows)
    first, second = reference.pairs.T
    failures = 0
    for seed in range(n_seeds):
        Y = cls(eps=0.4, random_state=seed).fit_transform(rows).astype(np.float64)
        gram = Y @ Y.T
        sketched = gram[first, first] + gram[second, second] - 2 * gram[first, second]
        failures += abs(sketched / reference.distances**2 - 1).max() > 0.4
    assert Y.shape[1] < rows.shape[1] / 5
    # A sketch that fails exactly delta of seeds exceeds this once in 1000 runs.
    assert failures <= stats.binom.isf(1e-3, n_seeds, 0.05)


@each_class
@pytest.mark.slow
def test_nearest_neighbour_on_faces_loses_under_two_points(load, cls):
    data = load("orl")
    pixels = data["images"].reshape(400, -1).astype(np.float32)

    def accuracy(rows):
        folds = StratifiedKFold(5, shuffle=True, random_state=0)
        return cross_val_score(
            KNeighborsClassifier(1), rows, data["y"], cv=folds
        ).mean()

    sketched = [
        accuracy(cls(256, random_state=s).fit_transform(pixels)) for s in range(10)
    ]
    assert np.mean(sketched) >= accuracy(pixels) - 0.02
