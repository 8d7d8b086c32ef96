"""Autocorrelated streams: the residuals' results, their test, and the warning."""

import pickle
import warnings

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import DataDimensionalityWarning

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.correlation._wilks import wilks_tail
from sklearn_sketch.exceptions import GuaranteeWarning, TooLargeError

from . import naive
from .cases import (
    each_solver,
    each_window,
    feed,
    no_needless_warning,
    short_windows,
    streams,
    with_memory,
)

pytestmark = no_needless_warning

# Longer than the run of rows that a stream without a window keeps.
X, y = map(with_memory, streams(2000))


def expected_of(X, y, lags):
    return naive.cca(naive.residuals(X, lags), naive.residuals(y, lags), 2)


@each_window
@pytest.mark.parametrize("lags", [1, 3, "auto"])
@pytest.mark.parametrize("batch", [2, 290, 2000])
def test_results_are_those_of_the_residuals(window, lags, batch):
    cca = StreamCCA(window=window, lags=lags)
    for stop in feed(cca, X, y, batch):
        if batch > 2 or stop in (60, 130, 302, 1024, 1026, 2000):
            rows = slice(max(0, stop - (window or stop)), stop)
            n_lags = min((stop - rows.start) // 40, 5) if lags == "auto" else lags
            assert cca.lags_ == n_lags
            naive.assert_same_results(cca, expected_of(X[rows], y[rows], n_lags))
            assert_allclose(cca.y_mean_, y[rows][n_lags:].mean(axis=0))
            fresh = StreamCCA(lags=lags).fit(X[rows], y[rows])
            assert_allclose(cca.p_values_, fresh.p_values_, rtol=1e-6)


@each_solver
def test_every_solver(solver):
    cca = StreamCCA(window=500, lags=2, solver=solver).fit(X[:500], y[:500])
    for stop in feed(cca, X, y, 20, 500, 600):
        expected = expected_of(X[stop - 500 : stop], y[stop - 500 : stop], 2)
        assert_allclose(cca.correlations_, expected.correlations_, rtol=1e-6)


@pytest.mark.parametrize("window", [None, 200_000])
@pytest.mark.slow
def test_meters_whose_steps_are_tiny_beside_their_range(window):
    steps = streams(200_000, 4, 4)
    meters = [1e9 + (100 + stream).cumsum(axis=0) for stream in steps]
    found = StreamCCA(window=window, lags="auto").fit(*meters).correlations_
    # The fitted lags explain about 5 / n of the steps' variance.
    assert_allclose(found, naive.cca(*steps, 2).correlations_, atol=1e-4)


@pytest.mark.parametrize("n_rows", [500, 2000])
def test_sensors_that_their_past_predicts_exactly_do_not_count(n_rows):
    time = np.arange(n_rows)[:, None]
    clocks = np.hstack([time, 0.1 * time + 7, np.sin(time / 9), 0 * time])
    a, b = X[:n_rows], y[:n_rows]
    cca = StreamCCA(lags=3).fit(np.c_[a, clocks], np.c_[b, clocks])
    without = StreamCCA(lags=3).fit(a, b)
    assert_allclose(cca.correlations_, without.correlations_)
    assert_allclose(cca.p_values_, without.p_values_)
    assert not cca.x_weights_[5:].any()


def test_the_p_value_allows_for_dependence_among_the_residuals():
    rng = np.random.default_rng(0)
    a, b = np.repeat(rng.normal(size=(2, 100, 3)), 4, axis=1)
    errors = naive.residuals(a, 4), naive.residuals(b, 4)
    statistic = -np.log1p(-(naive.cca(*errors, 3).correlations_ ** 2)).sum()
    inflation = naive.chance_inflation(*errors, reach=8)
    assert inflation > 2
    expected = wilks_tail(statistic, 3, 3, 396 / inflation)
    assert StreamCCA(1, lags=4).fit(a, b).p_values_[0] == pytest.approx(expected)


INDEPENDENT = {
    "AR(0.5)": lambda noise: with_memory(noise, 0.5),
    "AR(0.9)": with_memory,
    "random walk": lambda noise: noise.cumsum(axis=0),
    "held for five rows": lambda noise: np.repeat(noise[:60], 5, axis=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_streams_are_rejected_at_the_level(kind):
    rng, n_pairs = np.random.default_rng(0), 200
    pairs = (
        map(INDEPENDENT[kind], rng.normal(size=(2, 300, 3))) for _ in range(n_pairs)
    )
    rejected = sum(StreamCCA(1, lags="auto").fit(*p).n_significant_ for p in pairs)
    # A true rate of 5% passes 999 times in 1000; without lags it is 50% or more.
    assert rejected <= stats.binom.isf(1e-3, n_pairs, 0.05)


@pytest.mark.slow
def test_prices_of_different_years(load):
    prices = np.log(load("stocks_ftse100")["prices"])
    prices = prices[:5750, ~np.isnan(prices).any(axis=0)].reshape(23, 250, -1)
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(200):
        years = prices[rng.choice(23, 2, replace=False)]
        pair = (year[:, rng.choice(year.shape[1], 5, replace=False)] for year in years)
        rejected += StreamCCA(1, lags="auto").fit(*pair).n_significant_
    assert rejected <= stats.binom.isf(1e-3, 200, 0.05)


@pytest.mark.slow
def test_most_of_the_power_is_kept():
    rng, found = np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        a, b = rng.normal(size=(2, 500, 5))
        b[:, 0] += 0.22 * a[:, 0]
        found[0] += StreamCCA(1).fit(a, b).n_significant_
        found[1] += (
            StreamCCA(1, lags="auto").fit(*map(with_memory, (a, b))).n_significant_
        )
    assert found[0] > 100 and found[1] >= 0.8 * found[0]


@each_window
def test_scores_are_those_of_the_residuals(window):
    cca = StreamCCA(window=window, lags=3).fit(X[:1500], y[:1500])
    fitted = slice(1500 - (window or 1500), 1500)
    scores = cca.transform(X[1500:], y[1500:])
    for stream, found, weights in zip(
        (X, y), scores, (cca.x_weights_, cca.y_weights_), strict=True
    ):
        errors = naive.residuals(stream[fitted], 3, new=stream[1500:])
        assert_allclose(found, np.r_[np.zeros((3, 2)), errors @ weights], atol=1e-8)
    assert_allclose(cca.score(X[fitted], y[fitted]), cca.correlations_.mean())
    assert cca.transform(np.float32(X)).dtype == np.float32
    with pytest.raises(ValueError, match="scored from the 3 before it"):
        cca.transform(X[:3])


@each_window
@pytest.mark.parametrize("heights", [(2000, 700), ((1, 2, 1, 1500, 1, 495), 333)])
def test_dask_and_sparse_equal_memory(window, heights):
    a, b = (da.from_array(s, (h, 3)) for s, h in zip((X, y), heights, strict=True))
    fresh = StreamCCA(window=window, lags=3).fit(X, y)
    with dask.config.set(scheduler="synchronous"):
        cca = StreamCCA(window=window, lags=3).partial_fit(a[:2], b[:2])
        cca.partial_fit(a[2:1100], y[2:1100]).partial_fit(a[1100:1102], b[1100:1102])
        cca.partial_fit(sparse.csr_array(X[1102:1500]), y[1102:1500])
        cca.partial_fit(a[1500:], b[1500:])
        naive.assert_same_results(cca, fresh)
        assert_allclose(cca.p_values_, fresh.p_values_, rtol=1e-6)
        assert isinstance(cca.transform(a), da.Array)
        assert_allclose(cca.transform(a).compute(), fresh.transform(X), atol=1e-8)
        assert cca.score(a, b) == pytest.approx(fresh.score(X, y))
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            cca.transform(a[a[:, 0] > 0])


@each_window
@pytest.mark.parametrize("jump", [0, 0.1])
def test_a_stored_stream_resumes(tmp_path, window, jump):
    cca = StreamCCA(window=window, lags="auto", jump=jump).fit(X[:1000], y[:1000])
    cca.partial_fit(X[1000:1002], y[1000:1002])
    joblib.dump(cca, tmp_path / "cca")
    twins = pickle.loads(pickle.dumps(cca)), joblib.load(tmp_path / "cca", "r")
    for start in range(1002, 1100, 7):
        for twin in cca, *twins:
            twin.partial_fit(X[start : start + 7], y[start : start + 7])
        for twin in twins:
            assert_allclose(twin.x_weights_, cca.x_weights_, rtol=0, atol=1e-12)
            assert_allclose(twin.p_values_, cca.p_values_, rtol=1e-9)


def test_jump_measures_the_change_in_the_residuals():
    walks = [stream.cumsum(axis=0) for stream in streams(1300)]
    walks[0][1200:, 0] += 1000
    cca = StreamCCA(window=1000, lags=2, jump=0.1).fit(*(w[:1000] for w in walks))
    solves = [
        (cca.correlations_, cca.n_solves_)[1] for _ in feed(cca, *walks, 1, 1000, 1201)
    ]
    # 400 rows of 1000 enter or leave, and a solve is due for each share of 0.12.
    assert 3 <= solves[-2] <= 7 and solves[-1] == solves[-2] + 1


@each_window
def test_rolling_results_equal_fresh_fits(window):
    cca = StreamCCA(window=window, lags="auto")
    result = rolling_correlations(cca, X, y, step=400, p_values=True)
    for time, row in enumerate(result.rows):
        fresh = StreamCCA(window=window, lags="auto").fit(X[: row + 1], y[: row + 1])
        assert_allclose(result.correlations[time], fresh.correlations_)
        assert_allclose(result.p_values[time], fresh.p_values_, rtol=1e-6)


def test_lags_may_change_only_where_the_rows_are_kept():
    with pytest.warns(GuaranteeWarning):
        cca = StreamCCA(window=300).fit(X[:999], y[:999])
    cca.set_params(lags=2).partial_fit(X[999:1000], y[999:1000])
    naive.assert_same_results(cca, expected_of(X[700:1000], y[700:1000], 2))
    cca.set_params(lags=0).partial_fit(X[1000:1001], y[1000:1001])
    naive.assert_same_results(cca, naive.cca(X[701:1001], y[701:1001], 2))
    with pytest.raises(ValueError, match=r"lags was 1.*call fit"):
        StreamCCA(lags=1).fit(X, y).set_params(lags=2).partial_fit(X, y)


@short_windows
def test_the_first_few_rows_have_answers():
    cca = StreamCCA(1, lags=2)
    for stop in feed(cca, X[:, :1], y[:, :1], 1, 0, 9):
        assert cca.lags_ == min(2, (stop - 1) // 3) and 0 <= cca.p_values_[0] <= 1


def test_too_many_lags():
    with pytest.warns(DataDimensionalityWarning, match="lags=50, so 33 are used"):
        StreamCCA(lags=50).fit(X[:100], y[:100])
    with pytest.raises(ValueError, match="window of at least 151 rows"):
        StreamCCA(lags=50, window=100).fit(X, y)
    with pytest.raises(TooLargeError, match="Set a window"):
        StreamCCA(lags=10**6).fit(X, y)
    with pytest.raises(ValueError, match="lags must be"):
        StreamCCA(lags=-1).fit(X, y)


@each_window
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("memory", [0.5, 1, -0.8])
def test_autocorrelated_streams_warn(window, lazy, memory):
    a, b = (with_memory(stream, memory) for stream in streams())
    a[:, 0] = 1e9 * streams()[0][:, 0]  # Large units hide nothing.
    with pytest.warns(GuaranteeWarning, match="autocorrelated.*lags='auto'") as seen:
        StreamCCA(window=window).fit(da.from_array(a, 300) if lazy else a, b)
    assert len(seen) == 1 and seen[0].filename == __file__


@each_window
def test_a_stream_that_starts_to_drift_warns_once(window):
    a, b = (np.r_[s, with_memory(s)] for s in streams(700))
    cca, counts = StreamCCA(window=window), {}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        cca.partial_fit(a[:48], b[:48])
        for stop in feed(cca, a, b, 4, 48):
            assert cca.correlations_[0] > 0
            counts[stop] = len(seen)
    assert (counts[700], counts[1400]) == (0, 1)


def test_no_warning_where_the_test_holds():
    StreamCCA().fit(X, streams(2000)[1])
    rng = np.random.default_rng(0)
    for n_rows in 10, 30, 100, 1000:
        for _ in range(25):
            noise = rng.standard_t(3, size=(n_rows, 2))
            assert_array_equal(StreamCCA().fit(noise, noise).correlations_.round(6), 1)


@pytest.mark.parametrize("crash", [20, 1000])
def test_a_shared_crash_does_not_hide_a_coupling(crash):
    news = np.random.default_rng(0).normal(size=(250, 2)) @ [[1, 0.8], [0, 0.6]]
    news[120:122] -= crash
    first, second = news.cumsum(axis=0).T
    # Without the crash, a correlation of 0.8 in 250 rows has a p-value below 1e-50.
    assert StreamCCA(1, lags="auto").fit(first[:, None], second).p_values_[0] < 1e-6
