"""What one fit reports."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats
from sklearn.exceptions import DataDimensionalityWarning
from statsmodels.multivariate.cancorr import CanCorr

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation._wilks import wilks_tail
from sklearn_sketch.datasets import make_coupled_streams

from . import naive
from .cases import autocorrelated, each_solver, feed, short_windows, streams


@pytest.mark.parametrize("pair", list(combinations(["fou", "kar", "zer", "mor"], 2)))
@autocorrelated
def test_agrees_with_statsmodels_on_mfeat(load, pair):
    X, y = (load("mfeat")[view].astype(float) for view in pair)
    expected = CanCorr(X, y).cancorr
    found = StreamCCA(len(expected)).fit(X, y).correlations_
    assert_allclose(found, expected, rtol=0, atol=1e-8)


@autocorrelated
def test_the_collinear_view_of_mfeat(load):
    views = load("mfeat")
    X, y = views["fac"], views["pix"]
    naive.assert_same_results(StreamCCA(4).fit(X, y), naive.cca(X, y, 4))


@autocorrelated
def test_nearly_singular_plant_data(load):
    rows = load("tennessee_eastman")["test"][4].astype(float)
    X, y = rows[:, ::2], rows[:, 1::2]
    cca = StreamCCA(3, window=400)
    for stop in feed(cca, X, y, 40, 0):
        if stop >= 400:
            expected = naive.cca(X[stop - 400 : stop], y[stop - 400 : stop], 3)
            assert_allclose(cca.correlations_, expected.correlations_, atol=1e-7)


@each_solver
@pytest.mark.parametrize(("p", "q", "k"), [(5, 7, 2), (7, 5, 5), (12, 12, 3)])
def test_against_svd(solver, p, q, k):
    X, y = streams(400, p, q)
    cca = StreamCCA(k, solver=solver, random_state=0).fit(X + 3, y - 2)
    naive.assert_same_results(cca, naive.cca(X, y, k))
    assert_allclose(cca.x_mean_, X.mean(axis=0) + 3)
    assert_allclose(cca.y_mean_, y.mean(axis=0) - 2)
    scores = np.hstack(cca.transform(X + 3, y - 2))
    rho, one = np.diag(cca.correlations_), np.eye(k)
    assert_allclose(np.cov(scores.T), np.block([[one, rho], [rho, one]]), atol=1e-12)
    assert_allclose(scores.mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_units_do_not_matter(ridge):
    X, y = streams()
    plain = StreamCCA(ridge=ridge).fit(X, y)
    scaled = StreamCCA(ridge=ridge).fit(X * np.logspace(-100, 100, 5), y * 1e-30)
    assert_allclose(scaled.correlations_, plain.correlations_, rtol=1e-12)
    assert_allclose(scaled.x_loadings_, plain.x_loadings_, atol=1e-12)


@each_solver
def test_constant_and_collinear_columns(solver):
    X, y = streams()
    wide_x = np.c_[np.full(1000, 0.1), X, X[:, 0], 3 * X[:, 1] - 7 * X[:, 2] + 5]
    wide_y = np.c_[y, -y[:, :2], np.full(1000, 1e9 / 3)]
    cca = StreamCCA(5, solver=solver, random_state=0).fit(wide_x, wide_y)
    naive.assert_same_results(cca, naive.cca(wide_x, wide_y, 5))
    plain = StreamCCA(5).fit(X, y)
    assert_allclose(cca.correlations_, plain.correlations_)
    assert_allclose(cca.p_values_, plain.p_values_, rtol=1e-6)
    assert not cca.x_weights_[0].any() and not cca.y_loadings_[-1].any()


@each_solver
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("rank", [0, 1])
def test_pairs_beyond_the_rank_are_zero(solver, ridge, rank):
    X, y = streams()
    X = np.outer(X[:, 0], [1, 2, 3]) * rank + 0.7
    cca = StreamCCA(3, solver=solver, ridge=ridge, random_state=0)
    for _ in feed(cca, X, y, 100, 0):
        assert_allclose(cca.correlations_[rank:], 0, atol=1e-12)
        assert_allclose(cca.x_loadings_[:, rank:], 0, atol=1e-12)
        assert np.isfinite(cca.transform(X, y)).all()
    assert (cca.correlations_[:rank] > 0.5).all()
    assert ridge or (cca.p_values_[rank:] == 1).all()


@each_solver
def test_identical_and_orthogonal_streams(solver):
    X, _ = streams(400, 30, 30)
    same = StreamCCA(3, solver=solver, random_state=0).fit(X, X)
    assert_allclose(same.correlations_, 1)
    assert same.correlations_.max() <= 1 and same.n_significant_ == 3
    walsh = linalg.hadamard(64)
    apart = StreamCCA(3, solver=solver).fit(walsh[:, 1:9], walsh[:, 9:20])
    assert_allclose(apart.correlations_, 0, atol=1e-15)
    assert_allclose(apart.p_values_, 1)


@each_solver
@pytest.mark.filterwarnings("error")
def test_ridge_on_fewer_rows_than_features(solver):
    X, y = streams(15, 20, 25)
    cca = StreamCCA(3, solver=solver, ridge=0.5, random_state=0).fit(X, y)
    assert_allclose(cca.correlations_, naive.ridge_correlations(X, y, 0.5)[:3])
    scores = cca.transform(X)
    assert_allclose(scores.std(axis=0, ddof=1), 1)
    assert_allclose(cca.x_loadings_, np.corrcoef(X.T, scores.T)[:20, 20:], atol=1e-12)
    assert np.isnan(cca.p_values_).all() and cca.n_significant_ is None


def test_a_short_window_warns_once():
    X, y = streams(100, 20, 25)
    cca = StreamCCA(window=30)
    with pytest.warns(DataDimensionalityWarning, match="inflated.*ridge") as caught:
        for _ in feed(cca, X, y, 10):
            assert_allclose(cca.correlations_, 1)
    assert [warning.filename.endswith("cases.py") for warning in caught] == [True]
    assert_array_equal(cca.p_values_, 1)
    with pytest.warns(DataDimensionalityWarning, match="window of 60 row"):
        StreamCCA().fit(X[:60], y[:60])


@short_windows
def test_one_row_has_no_correlation():
    X, y = streams(1)
    cca = StreamCCA().partial_fit(X, y)
    assert not cca.correlations_.any() and cca.n_significant_ == 0


@pytest.mark.slow
@pytest.mark.parametrize(("p", "q", "n"), [(1, 3, 12), (2, 2, 16), (24, 20, 88)])
def test_first_p_value_is_uniform(p, q, n):
    rng = np.random.default_rng(0)
    p_values = [
        StreamCCA(1).fit(rng.normal(size=(n, p)), rng.normal(size=(n, q))).p_values_[0]
        for _ in range(600)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_second_p_value_is_uniform_after_one_strong_pair():
    p_values = [
        StreamCCA().fit(X, y).p_values_[1]
        for seed in range(500)
        for X, y in [
            make_coupled_streams(20, 4, 5, correlations=[0.9999], random_state=seed)
        ]
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "q", "n"), [(1, 1, 5), (2, 7, 12), (3, 3, 7), (5, 9, 40), (1024, 1024, 8192)]
)
def test_tail_against_products_of_betas(p, q, n):
    size = min(100_000, 4_000_000 // p)
    shapes = (n - q - np.arange(1, p + 1)) / 2
    draws = -np.log(np.random.default_rng(0).beta(shapes, q / 2, (size, p))).sum(axis=1)
    for level in 0.01, 0.05, 0.5, 0.95:
        found = wilks_tail(np.quantile(draws, 1 - level), p, q, n)
        assert abs(found - level) < 4 * np.sqrt(level * (1 - level) / size)


@pytest.mark.parametrize(("p", "q"), [(2, 3), (4, 5), (200, 300)])
def test_tail_on_a_very_long_stream_is_chi_squared(p, q):
    n = 10**11
    for level in 1e-30, 1e-3, stats.chi2.sf(p * q, p * q), 0.999:
        statistic = special.chdtri(p * q, level) / (n - 1 - (p + q + 1) / 2)
        assert_allclose(wilks_tail(statistic, p, q, n), level, rtol=5e-3)


def test_tail_falls_from_one_to_zero():
    tails = [wilks_tail(w, 3, 4, 9) for w in [0, *np.logspace(-16, 3, 60)]]
    assert tails[0] == 1 and tails[-1] < 1e-300 and (np.diff(tails) <= 0).all()


def test_significant_pairs_and_their_carriers():
    X, y = make_coupled_streams(5000, random_state=0)
    cca = StreamCCA(4, alpha=1e-3).fit(X, y)
    assert cca.n_significant_ == 2
    # Four standard errors of a correlation of 0.6.
    assert_allclose(cca.correlations_[:2], [0.9, 0.6], atol=4 * 0.64 / 5000**0.5)
    for loadings in cca.x_loadings_, cca.y_loadings_:
        assert_array_equal(np.flatnonzero(loadings[:, 0] > 0.5), [0, 1, 2, 3])
        assert_array_equal(np.flatnonzero(loadings[:, 1] > 0.5), [4, 5, 6, 7])
    assert cca.set_params(alpha=1e-3, n_components=1).fit(X, y).n_significant_ == 1
