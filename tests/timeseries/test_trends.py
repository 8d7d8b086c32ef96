"""The periods: their costs against loops, and their answers on hard series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, stats

from sklearn_sketch.timeseries import average_trend, relaxed_period

from . import naive

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
each_function = pytest.mark.parametrize("find", [relaxed_period, average_trend])
TIME = np.linspace(0, 1, 1000)


def noise(size=1000, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def wave(period, n_samples=1000):
    return np.sin(2 * np.pi * np.arange(n_samples) / period)


def cycles(period=37, n_samples=1500):
    return np.resize(noise(period, seed=1), n_samples) + noise(n_samples) / 9


@pytest.mark.parametrize("seed", range(12))
def test_exact_costs_equal_a_loop(seed):
    rng = np.random.default_rng(seed)
    x = (20 * rng.random(rng.integers(40, 90))).astype(["d", "f", "B"][seed % 3])
    if seed % 3 == 0:
        x[[3, 30]] = np.nan
    periods, values = range(5, 21), x.astype(float)
    with pytest.warns(UserWarning, match="No length from 5 to 20"):
        relaxed = relaxed_period(x, 5, 20, detrend=False)
        trend = average_trend(x, 5, 20, detrend=False)
    expected = [naive.first_block_cost(values, period) for period in periods]
    np.testing.assert_allclose(relaxed.costs, expected)
    assert relaxed.period == periods[np.argmin(expected)]
    blocks = [
        (np.isnan(values[i * p : i * p + p]).sum(), naive.block_cost(values, p, i), p)
        for p in periods
        for i in range(len(x) // p)
    ]
    best = [min(block for block in blocks if block[2] == p)[1] for p in periods]
    np.testing.assert_allclose(trend.costs, best)
    assert trend.period == periods[np.argmin(best)]
    own = naive.block_cost(values, trend.period, trend.start // trend.period)
    assert own == pytest.approx(min(best)) == trend.cost


@each_function
@pytest.mark.slow
def test_estimates_approach_the_exact_costs(find):
    x, k = cycles(36, 720), 2000
    exact = find(x, 3, 60)
    estimated = find(x, 3, 60, n_components=k, n_candidates=1, random_state=0)
    assert exact.is_exact.all() and estimated.is_exact.sum() == 1
    assert estimated.cost == exact.cost
    # Estimates leave out the samples after the last whole block.
    whole = 720 % exact.periods == 0
    np.testing.assert_allclose(
        estimated.costs[whole], exact.costs[whole], rtol=5 * (2 / k) ** 0.5
    )


@each_function
@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (0, 1e200)])
def test_offset_scale_and_gaps_do_not_move_the_period(find, offset, scale):
    x = cycles() * scale + offset
    x[[5, 700]], x[900:960] = np.inf, np.nan
    assert find(x, 2, 70, n_candidates=3, random_state=0).period == 37


DISTURBANCES = {
    "none": 0,
    "line": 500 * TIME,
    "growth": 100 * np.exp(4 * TIME),
    "wander": 0.3 * noise(seed=1).cumsum(),
    "level shift": 30 * (TIME > 0.4),
    "spike": 1e9 * (np.arange(1000) == 3),
    "spike in the tail": 30 * (np.arange(1000) == 955),
    "strong noise": 1.5 * noise(seed=1),
    "leading gap": np.where(TIME < 0.3, np.nan, 0),
    "long gap": np.where(abs(TIME - 0.5) < 0.3, np.nan, 50 * TIME),
    "mostly gaps": np.where(noise(seed=1) > -0.2, np.nan, 9 * TIME),
}


@each_function
@pytest.mark.parametrize("longest", [40, pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_does_not_decide_the_period(find, longest, name):
    x = wave(24) + 0.3 * noise() + DISTURBANCES[name]
    assert find(x, 2, longest, n_components=2, random_state=0).period == 24


def test_detrend_takes_the_trend_from_the_costs_and_leaves_the_cycle():
    x = np.resize(noise(12), 100) + np.arange(100) / 2
    assert average_trend(x, 2, 50).cost == 0
    kept = average_trend(x, 2, 50, detrend=False)
    assert kept.cost == pytest.approx(naive.block_cost(x, 12, kept.start // 12))


@each_function
@pytest.mark.parametrize(
    ("x", "longest", "period"),
    [
        (wave(7, 3000), 1000, 7),
        (wave(52.25, 2000), 210, 52),
        (wave(10.37, 5000) + noise(5000) / 5, 40, 10),
        (cycles(120, 250), 125, 120),
        (np.kron([0.8, 1.1, 1.0, 1.2, 0.9], noise(120)), 300, 120),
        (500 * (np.arange(1000) % 50 == 3) + noise(), 200, 50),
        # Here the longer length is no mere multiple: weekends differ.
        (
            wave(24, 3000) + (np.arange(3000) % 168 > 120) / 2 + noise(3000) / 3,
            700,
            168,
        ),
    ],
)
def test_the_shortest_length_that_fits_as_well_wins(find, x, longest, period):
    assert find(x, 2, longest, n_components=2, random_state=0).period == period


@pytest.mark.parametrize(("shortest", "longest"), [(2, 100), (106, 200)])
def test_a_period_just_outside_the_range_is_reported(shortest, longest):
    x = wave(103) + noise() / 10
    with pytest.warns(UserWarning, match="may lie outside"):
        average_trend(x, shortest, longest, random_state=0)
    assert average_trend(x, 2, 103, random_state=0).period == 103


def test_a_period_below_the_range_is_reported():
    with pytest.warns(UserWarning, match="every 7 samples.* Lower min_period"):
        assert average_trend(wave(7) + noise() / 5, 10, 60).period == 14


@each_function
@pytest.mark.parametrize(
    "x",
    [
        noise(),
        noise().cumsum(),
        noise() / noise(seed=1),
        signal.lfilter([1], [1, -0.9], noise()),
        ndimage.gaussian_filter1d(noise(), 5),
        np.full(1000, 0.1),
        1e9 + TIME,
        TIME.astype(np.float32),
        np.exp(3 * TIME),
        wave(150) + noise() / 5,
    ],
)
def test_where_nothing_repeats_there_is_a_warning(find, x):
    with pytest.warns(UserWarning, match="No length from 4 to 60 repeats") as caught:
        find(x, 4, 60)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [np.asarray, np.cumsum])
def test_noise_rarely_passes_for_a_cycle(shape):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(100):
            average_trend(shape(noise(40 + 3 * seed, seed)), 2, 20, n_candidates=20)
    # Allow ten times the nominal rate, since the test of chance is approximate.
    assert 100 - len(caught) <= stats.binom.isf(1e-3, 100, 0.01)


@each_function
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024", periods=300, freq="h"),
        pd.date_range("2024-03-30", periods=300, freq="h", tz="Europe/Paris"),
        pd.date_range("2024", periods=300, freq="D", tz="Europe/Paris"),
        pd.date_range("2024", periods=300, freq="B"),
        pd.date_range("2024", periods=300, freq="W"),
        pd.date_range("1990", periods=300, freq="ME"),
        pd.date_range("1800", periods=300, freq="YS"),
        pd.Index(pd.date_range("2024", periods=300).date),
        pd.date_range("2024", periods=300, freq="h").astype(str),
        pd.period_range("2024", periods=300, freq="Q"),
        pd.to_timedelta(np.arange(300) + noise(300) / 30, unit="s"),
    ],
)
def test_missing_and_unsorted_stamps_are_put_on_their_grid(find, index):
    x = pd.Series(cycles(12, 300), index)
    kept = noise(300, seed=2) < 1
    kept[[0, -1]] = True
    expected = find(x.where(kept).to_numpy(), 2, 40)
    for given in x[kept], x[kept].to_frame(), x[kept][::-1]:
        found = find(given, 2, 40)
        assert found.period == 12
        np.testing.assert_allclose(found.costs, expected.costs)


def test_the_start_counts_the_given_rows():
    x = pd.Series(cycles(12, 300), pd.date_range("2024", periods=300, freq="h"))
    given = x.drop(x.index[1:20])
    on_grid = average_trend(given.asfreq("h"), 2, 40).start
    assert on_grid > 20
    assert given.index[average_trend(given, 2, 40).start] == x.index[on_grid]


def test_repeated_stamps_are_averaged_and_xarray_has_dates_too():
    x = pd.Series(cycles(12, 300), pd.date_range("2024", periods=300, freq="h"))
    twice = pd.concat([x + 1, x - 1]).drop(x.index[50:55])
    expected = average_trend(x.drop(x.index[50:55]), 2, 40).costs
    np.testing.assert_allclose(average_trend(twice, 2, 40).costs, expected)
    array = pytest.importorskip("xarray").DataArray(twice)
    np.testing.assert_allclose(average_trend(array, 2, 40).costs, expected)


def test_dates_of_arrow_and_of_polars():
    pytest.importorskip("pyarrow", exc_type=ImportError)
    pl = pytest.importorskip("polars")
    x = pd.Series(cycles(12, 300), pd.date_range("2024", periods=300))
    x = x[np.arange(len(x)) % 11 > 0]
    arrow_index = pd.Index(x.index, dtype="timestamp[us][pyarrow]")
    assert average_trend(x.set_axis(arrow_index), 2, 40).period == 12
    frame = pl.DataFrame({"day": x.index.to_numpy("M8[us]"), "value": x.to_numpy()})
    with pytest.raises(ValueError, match=r"x\.upsample\('day', every='1d'\)"):
        average_trend(frame, 2, 40)
    assert average_trend(frame.upsample("day", every="1d")["value"], 2, 40).period == 12


def test_an_index_of_numbers_that_skips_is_reported():
    x = pd.Series(cycles(12, 300))
    assert average_trend(x[::2], 2, 40).period == 6
    with pytest.warns(UserWarning, match="skips numbers at 1 of its rows"):
        average_trend(x.drop(295), 2, 40)


def test_uneven_stamps_are_reported():
    index = pd.to_timedelta(abs(noise(300)).cumsum(), unit="s")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert average_trend(pd.Series(cycles(12, 300), index), 2, 40).period == 12


@each_function
@pytest.mark.parametrize("n_periods", [2, 4, 4.1, 9])
@pytest.mark.slow
def test_the_series_of_statsmodels(find, n_periods):
    datasets = pytest.importorskip("statsmodels.datasets")
    co2 = datasets.co2.load_pandas().data["co2"]
    for x, period in [
        (co2.dropna(), 52),
        (co2.resample("MS").mean(), 12),
        (datasets.elnino.load_pandas().data.to_numpy()[:, 1:].ravel(), 12),
        (datasets.sunspots.load_pandas().data["SUNACTIVITY"], 11),
    ]:
        assert find(x, 2, int(n_periods * period), random_state=0).period == period


@each_function
@pytest.mark.parametrize(("longest", "period"), [(300, 48), (499, 336), (2000, 336)])
@pytest.mark.slow
def test_taxi_rides_repeat_every_day_and_better_every_week(load, find, longest, period):
    result = find(load("nyc_taxi")["x"], 10, longest, random_state=0)
    assert result.period == period
    assert result.costs[period - 10] == result.cost


@each_function
def test_mistakes(find):
    with pytest.raises(ValueError, match="max_period=60 needs at least 120"):
        find(np.ones(100), 2, 60)
    with pytest.raises(ValueError, match="max_period must be an integer of at least 9"):
        find(np.ones(100), 9, 3)
    with pytest.raises(ValueError, match="detrend must be True or False"):
        find(np.ones(100), 2, 9, detrend="linear")
    with pytest.raises(ValueError, match="only NaN"):
        find(np.full(100, np.nan), 2, 9)
    with pytest.raises(ValueError, match="No length has a finite cost"):
        find(np.r_[1, np.full(99, np.nan)], 2, 9)
    with pytest.raises(ValueError, match="NaT"):
        find(pd.Series(np.ones(4), pd.DatetimeIndex(["2024"] * 3 + [None])), 1, 2)


def office_hours(period, seed=0, opening="9:00"):
    x = wave(period, 3000 + 5 * seed)[5 * seed :] + noise(3000, seed) / 4
    hours = pd.date_range("2020", periods=3000, freq="h")
    return pd.Series(x, hours).between_time(opening, "17:00")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("opening", ["8:00", "9:00", "12:00"])
def test_recurring_gaps_do_not_shorten_the_period(seed, opening):
    x = office_hours(24, seed, opening)
    assert average_trend(x, 2, 100, random_state=0).period == 24
    assert (
        relaxed_period(x[x.index.day_of_week < 5], 2, 100, random_state=0).period == 24
    )


@pytest.mark.parametrize("period", [4, 6, 7, 48])
def test_recurring_gaps_leave_a_period_that_the_data_show(period):
    assert average_trend(office_hours(period), 2, 100, random_state=0).period == period


def test_a_period_that_recurring_gaps_leave_open_is_reported():
    with pytest.warns(UserWarning, match="could be 12 or 24.* max_period below 24"):
        assert average_trend(office_hours(12), 2, 60).period == 24
    assert average_trend(office_hours(12), 2, 23).period == 12
    with pytest.warns(UserWarning, match="could be 12 or 24.* raise max_period"):
        average_trend(office_hours(24), 2, 20)


@pytest.mark.parametrize("longest", [26, 30, 40, 45, 50])
def test_a_harmonic_of_a_period_above_the_range_is_reported(longest):
    co2 = pytest.importorskip("statsmodels.datasets").co2.load_pandas().data["co2"]
    with pytest.warns(UserWarning, match="multiple 52 .* Raise max_period to 104"):
        average_trend(co2, 2, longest)
    assert average_trend(co2, 2, 104, random_state=0).period == 52


def days_with_some_missing(freq="D"):
    x = pd.Series(cycles(30, 600), pd.date_range("2001-05-01", periods=600, freq=freq))
    return x[noise(600, seed=2) < 1]


@pytest.mark.parametrize(
    ("form", "freq"),
    [
        ("%d/%m/%Y", "D"),
        ("%m/%d/%Y", "D"),
        ("%d.%m.%y", "D"),
        ("%d %b %Y", "D"),
        ("%B %d, %Y", "D"),
        ("%Y%m%d", "D"),
        ("%d/%m/%Y %H:%M", "h"),
        ("%d/%m/%Y", "MS"),
        ("%m/%d/%Y", "MS"),
        ("%b %Y", "MS"),
    ],
)
def test_dates_as_text_are_put_on_their_grid(form, freq):
    x = days_with_some_missing(freq)
    found = average_trend(x.set_axis(x.index.strftime(form)), 2, 40)
    assert found.period == 30
    np.testing.assert_allclose(found.costs, average_trend(x, 2, 40).costs)


def test_dates_in_a_level_or_as_categories_are_put_on_their_grid():
    x = days_with_some_missing()
    for given in (
        pd.concat({"a": x}),
        pd.concat({"a": x[:99], "b": x[99:]}).swaplevel(),
        x.set_axis(pd.CategoricalIndex(x.index)),
    ):
        assert average_trend(given, 2, 40).period == 30


def test_dates_that_cannot_be_used_are_reported_and_other_labels_are_not():
    x = days_with_some_missing()
    with pytest.warns(UserWarning) as caught:
        average_trend(pd.concat({"a": x, "b": x}), 2, 40)
        average_trend(x.set_axis(x.index.strftime("day %d/%m/%Y")), 2, 40)
    assert caught.pop(UserWarning).message.args[0].startswith("The dates in the Multi")
    assert any("looks like dates" in str(warning.message) for warning in caught)
    named = pd.Series(cycles(12, 300)).rename(lambda row: f"sample {row}")
    assert average_trend(pd.concat({"a": named}), 2, 40).period == 12
