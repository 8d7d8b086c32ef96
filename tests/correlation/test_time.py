"""Dates, breaks in time, and a cycle that both streams share."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import DataDimensionalityWarning

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.plot import CorrelationDisplay

from . import naive
from .cases import each_window, feed, streams, with_memory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOURS = pd.date_range("2025-01-01", periods=2400, freq="h")
each_model = pytest.mark.parametrize(
    ("lags", "period"), [(2, None), (2, 24), (0, 24)], ids=str
)


def with_cycle(rows, rng, period=24):
    phases = rng.uniform(0, 2 * np.pi, rows.shape[1])
    return rows + 2 * np.sin(
        2 * np.pi * np.arange(len(rows))[:, None] / period + phases
    )


def record(lags, period):
    """Return frames that lack the nights, an outage and some rows, and positions."""
    rng, pair = np.random.default_rng(0), streams(len(HOURS), 4, 5)
    pair = [with_memory(rows) if lags else rows for rows in pair]
    pair = [with_cycle(rows, rng) if period else rows for rows in pair]
    is_kept = (HOURS.hour >= 6) & (rng.random(len(HOURS)) > 0.03)
    is_kept[2200:2231] = False
    return *(pd.DataFrame(rows, HOURS)[is_kept] for rows in pair), is_kept.nonzero()[0]


def expected_of(X, y, positions, lags, period):
    errors = [naive.timed_residuals(s, positions, lags, period) for s in (X, y)]
    return naive.cca(*(e[~np.isnan(e[:, 0])] for e in errors), 2)


@each_window
@each_model
def test_results_in_any_order_and_in_any_batches(window, lags, period):
    X, y, positions = record(lags, period)
    last = slice(-(window or len(X)), None)
    expected = expected_of(X[last], y[last], positions[last], lags, period)
    cca = StreamCCA(window=window, lags=lags, period=period)
    for order in slice(None, None, -1), np.random.default_rng(0).permutation(len(X)):
        naive.assert_same_results(cca.fit(X.iloc[order], y.iloc[order]), expected)
    p_values, n_first = cca.p_values_, len(X) - 150
    cca.fit(X[:500], y[:500]).partial_fit(X[500:n_first][::-1], y[500:n_first][::-1])
    cca = pickle.loads(pickle.dumps(cca))
    assert list(feed(cca, X, y, 1, n_first, len(X) - 90))
    assert list(feed(cca, X, y, 17, len(X) - 90))
    naive.assert_same_results(cca, expected)
    assert_allclose(cca.p_values_, p_values, rtol=1e-5)


@each_model
def test_scores_come_back_in_the_order_given(lags, period):
    X, y, positions = record(lags, period)
    cca = StreamCCA(lags=lags, period=period).fit(X, y)
    expected = np.nan_to_num(naive.timed_residuals(X, positions, lags, period))
    expected = (expected @ cca.x_weights_)[1001:]
    expected[:lags] = 0
    order = np.random.default_rng(0).permutation(len(expected))
    assert_allclose(cca.transform(X[1001:].iloc[order]), expected[order], atol=1e-8)
    assert cca.score(X[::-1], y[::-1]) == pytest.approx(cca.correlations_.mean())


@each_window
@each_model
def test_a_replay_follows_the_dates_and_breaks_at_gaps(window, lags, period):
    X, y, _ = (part[:700] for part in record(lags, period))
    X = X.mask(np.arange(700)[:, None] + 0 * X == 101)
    cca = StreamCCA(window=window, lags=lags, period=period)
    result = rolling_correlations(cca, X[::-1], y[::-1], step=150, min_samples=300)
    assert_array_equal(result.rows, [0, 100, 250, 400])
    assert np.isnan(result.correlations[3]).all()
    for time, found in zip(result.times[:3], result.correlations, strict=False):
        whole = X[:time].dropna()
        assert_allclose(found, cca.fit(whole, y.loc[whole.index]).correlations_)
    display = CorrelationDisplay.from_result(result, ax=Figure().add_subplot())
    assert_array_equal(display.lines_[0].get_xdata(), result.times[::-1])
    assert_array_equal(display.lines_[0].get_ydata(), result.correlations[::-1, 0])


def test_jumps_overnight_are_no_coupling():
    steps = np.random.default_rng(0).normal(size=(2, len(HOURS), 2))
    steps[:, HOURS.hour == 3] += 10 * steps[0, HOURS.hour == 2]
    X, y = (pd.DataFrame(s.cumsum(axis=0), HOURS)[HOURS.hour >= 6] for s in steps)
    assert StreamCCA(1, lags=1).fit(X, y).correlations_[0] < 0.1


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020-01-01", periods=303).delete([40, 41, 280]),
        pd.date_range("2025-10-15", periods=300, freq="h", tz="Europe/Berlin"),
        pd.date_range("2000-01-31", periods=300, freq="ME"),
        pd.period_range("2000-01", periods=300, freq="M"),
        pd.to_timedelta(np.arange(300), "s"),
    ],
    ids=["holidays", "summer time", "months", "periods", "durations"],
)
def test_a_calendar_makes_no_breaks(index):
    X, y = map(with_memory, streams(300))
    frames = pd.DataFrame(X, index), pd.DataFrame(y, index)
    cca = StreamCCA(lags=2).fit(*(frame[:250] for frame in frames))
    assert list(feed(cca, *frames, 3, 250))
    assert_allclose(cca.correlations_, StreamCCA(lags=2).fit(X, y).correlations_)


def test_the_phase_follows_the_local_clock():
    hours = pd.date_range("2025-03-15", periods=700, freq="h", tz="Europe/Berlin")
    X, y = (pd.DataFrame(rows, hours) for rows in streams(700))
    cca = StreamCCA(period=24)
    expected = cca.fit(X, y).correlations_
    at_noon = 50 * (hours.hour == 12)[:, None]
    assert_allclose(cca.fit(X + at_noon, y + at_noon).correlations_, expected)


@pytest.mark.parametrize("offset", ["0s", "1s", "30min"])
def test_recordings_of_the_same_hours_are_not_interleaved(offset):
    X, y = map(with_memory, streams(600))
    index = HOURS[:300].append(HOURS[:300] + pd.Timedelta(offset))
    cca = StreamCCA(lags=2).fit(pd.DataFrame(X, index), pd.DataFrame(y, index))
    expected = expected_of(X, y, np.r_[:300, 400:700], 2, None)
    naive.assert_same_results(cca, expected)
    with pytest.warns(UserWarning, match="begins before the end of the last"):
        cca.partial_fit(pd.DataFrame(X[:9], HOURS[:9]), y[:9])


def test_short_runs_get_fewer_lags():
    X, y, _ = record(2, None)
    X, y = (frame[frame.index.hour.isin([9, 10, 11])] for frame in (X, y))
    assert StreamCCA(lags="auto").fit(X, y).lags_ == 1
    with pytest.warns(DataDimensionalityWarning, match="many breaks.*so 2 lag"):
        StreamCCA(lags=4).fit(X, y)


@each_window
@pytest.mark.parametrize("lags", [0, 2])
def test_a_period_on_lazy_and_sparse_rows(window, lags):
    rng = np.random.default_rng(0)
    X, y = (with_cycle(rows, rng, 10) for rows in streams(1500, 4, 5))
    last = slice(-(window or len(X)), None)
    expected = expected_of(X[last], y[last], np.arange(1500)[last], lags, 10)
    cca = StreamCCA(window=window, lags=lags, period=10)
    cca.partial_fit(sparse.csr_array(X[:333]), y[:333])
    with dask.config.set(scheduler="synchronous"):
        cca.partial_fit(da.from_array(X[333:], (401, 4)), y[333:])
        naive.assert_same_results(cca, expected)
        assert_allclose(cca.transform(da.from_array(X, 700)), cca.transform(X))


def test_a_lazy_frame_with_breaks_warns():
    X, y, _ = record(2, None)
    with dask.config.set(scheduler="synchronous"):
        StreamCCA(lags=2).fit(dd.from_pandas(X.set_axis(HOURS[: len(X)]), 2), y.values)
        with pytest.warns(UserWarning, match=r"X.compute\(\)"):
            StreamCCA(lags=2).fit(dd.from_pandas(X, 2), y.values)


@pytest.mark.parametrize("n_rows", [480, 1500])
@pytest.mark.parametrize("lags", [0, 2])
def test_a_column_that_only_tells_the_hour_does_not_count(n_rows, lags):
    (X, y), hour = streams(n_rows), 0.1 * (np.arange(n_rows) % 24)
    cca = StreamCCA(lags=lags, period=24)
    expected = cca.fit(X, y).correlations_
    assert_allclose(cca.fit(np.c_[X, hour], np.c_[y, hour]).correlations_, expected)


def unrelated_buildings(rng, period=24):
    """Their cycles vary in height from day to day."""
    noise = rng.normal(size=(2, 20 * period, 4))
    heights = rng.uniform(0.5, 1.5, (2, 20, 1)).repeat(period, axis=1)
    return [
        n + h * with_cycle(0 * n, rng, period)
        for n, h in zip(noise, heights, strict=True)
    ]


@pytest.mark.parametrize("period", [7, 24])
def test_a_shared_cycle_is_named(period):
    X, y = unrelated_buildings(np.random.default_rng(0), period)
    with pytest.warns(
        GuaranteeWarning, match=f"about {period} steps.*period={period},"
    ):
        StreamCCA(lags="auto").fit(X, y)
    StreamCCA(lags="auto").fit(X, with_memory(streams(len(X))[1]))


def test_a_cycle_is_named_in_steps_of_the_dates():
    with pytest.warns(GuaranteeWarning, match="period=24,"):
        StreamCCA(lags=2).fit(*record(2, 24)[:2])


@pytest.mark.slow
def test_with_its_period_a_shared_cycle_is_no_coupling():
    rng, cca = np.random.default_rng(0), StreamCCA(1, lags="auto", period=24)
    rejected = sum(cca.fit(*unrelated_buildings(rng)).n_significant_ for _ in range(60))
    assert rejected <= stats.binom.isf(1e-3, 60, 0.05)
    X, y = unrelated_buildings(rng)
    assert cca.fit(X, y + X[:, :1]).p_values_[0] < 1e-6


def test_periods_that_cannot_work():
    X, y = streams(100)
    with pytest.raises(ValueError, match="period must be"):
        StreamCCA(period=1).fit(X, y)
    with pytest.warns(DataDimensionalityWarning, match="too short for period=40"):
        StreamCCA(period=40).fit(X, y)
    with pytest.raises(ValueError, match=r"period was 5.*call fit"):
        StreamCCA(period=5).fit(X, y).set_params(period=4).partial_fit(X, y)
    with pytest.warns(UserWarning, match="phase of these rows"):
        StreamCCA(period=7).fit(X, y).transform(X[:20])
    uneven = pd.to_datetime(np.random.default_rng(0).uniform(0, 1e6, 100), unit="s")
    with pytest.raises(ValueError, match="unevenly spaced"):
        StreamCCA(period=5).fit(pd.DataFrame(X, uneven), y)
