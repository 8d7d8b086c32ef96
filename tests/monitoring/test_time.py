"""Dated rows: their order, lost rows, and breaks."""

import pickle
from functools import cache
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import CalibratedHotelling
from sklearn_sketch.datasets import make_process
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.monitoring._sequence import prediction_errors

from .cases import alarm_rate, single_rows, with_memory

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*dominates? the limit")

VALUES = with_memory(make_process(2400, 4, covariance="identity", random_state=0), 0.9)
LOG = pd.DataFrame(VALUES, pd.date_range("2025-03-03", periods=2400, freq="min"))
HISTORY, NEW = LOG[:400], LOG[400:520]
# Single lost rows, three together, and an outage.
PATCHY = NEW.drop(NEW.index[[9, 11, 20, 21, 22, *range(50, 80)]])
each_sequence = pytest.mark.parametrize(
    ("lags", "smoothing"), [(0, 0.3), (1, 1.0), (3, 0.3)]
)


@cache
def stored(lags, smoothing):
    return pickle.dumps(
        CalibratedHotelling(lags=lags, smoothing=smoothing).fit(HISTORY)
    )


def fitted(lags=2, smoothing=0.5):
    return pickle.loads(stored(lags, smoothing))


@each_sequence
@pytest.mark.parametrize("shuffle", [lambda n: np.arange(n)[::-1], "random"])
def test_rows_are_read_by_time_and_answered_as_given(lags, smoothing, shuffle):
    shuffle = np.random.default_rng(0).permutation if shuffle == "random" else shuffle
    old, new, right = shuffle(400), shuffle(len(PATCHY)), fitted(lags, smoothing)
    chart = CalibratedHotelling(lags=lags, smoothing=smoothing).fit(HISTORY.iloc[old])
    assert_allclose(chart.history_t2_, right.history_t2_[old])
    for method in "t2", "p_values", "predict", "contributions":
        found = getattr(chart, method)(PATCHY.iloc[new])
        assert_allclose(found, getattr(right, method)(PATCHY)[new])
    assert_allclose(chart.monitor(PATCHY.iloc[new]).t2, right.t2(PATCHY)[new])
    chart.calibrate(PATCHY.iloc[new])
    assert_allclose(chart.control_limit_, right.calibrate(PATCHY).control_limit_)


@each_sequence
def test_an_outage_starts_again_with_no_past(lags, smoothing):
    chart = fitted(lags, smoothing)
    apart = [chart.t2(run) for run in (PATCHY[:45], PATCHY[45:])]
    assert_allclose(chart.t2(PATCHY), np.concatenate(apart))


@each_sequence
def test_a_missing_stamp_is_an_empty_row(lags, smoothing):
    chart, padded = fitted(lags, smoothing), PATCHY.reindex(NEW.index).to_numpy()
    with pytest.warns(UserWarning, match="no readings at all"):
        t2 = chart.t2(padded)
    arrived = NEW.index.isin(PATCHY.index)
    assert_allclose(t2[arrived], chart.t2(PATCHY))
    assert_array_equal(t2[~arrived], 0)


@each_sequence
def test_time_runs_on_across_calls_and_chunks(lags, smoothing, monkeypatch):
    chart, live = fitted(lags, smoothing), []
    expected = chart.t2(PATCHY)
    for row in range(len(PATCHY)):
        live.append(chart.monitor(PATCHY.iloc[[row]]).t2[0])
        chart = pickle.loads(pickle.dumps(chart))
    assert_allclose(live, expected)
    monkeypatch.setattr("sklearn_sketch.monitoring._rows.chunks_of", single_rows)
    assert_allclose(chart.t2(PATCHY), expected)


@pytest.mark.parametrize("coefficients", [[0.8], [1.0], [0.5, -0.3, 0.6]])
def test_an_error_across_lost_rows_is_standard_and_unpredictable(coefficients):
    lags, n_runs, rng = len(coefficients), 4000, np.random.default_rng(0)
    runs = np.zeros((40, n_runs))  # Each column is a run of the same process.
    for t in range(lags, 40):
        runs[t] = (
            coefficients @ runs[t - lags : t][::-1] + 0.5 + rng.normal(size=n_runs)
        )
    center, times = runs[-10:].mean(), np.array([30, 33, 35, 39])[-lags - 1 :]
    mean, ones = 0.5 - center * (1 - sum(coefficients)), np.ones(n_runs)
    errors = prediction_errors(
        runs[times] - center,
        times,
        np.outer(coefficients, ones),
        mean * ones,
        ones,
        runs[-10:].std() * ones,
    )[0]
    tolerance = 4 / n_runs**0.5  # four standard errors
    assert abs(errors.mean()) < tolerance and abs(errors.std() - 1) < tolerance
    assert abs(np.corrcoef(errors, runs[times[-2]])[0, 1]) < tolerance


@pytest.mark.parametrize("history_loses", [False, True])
@pytest.mark.parametrize("pattern", ["random", "every third"])
def test_frequent_losses_neither_blind_nor_alarm(pattern, history_loses):
    kept = np.random.default_rng(1).random(2400) > 0.3
    patchy = LOG[kept if pattern == "random" else np.arange(2400) % 3 > 0]
    history = (patchy if history_loses else LOG)[: LOG.index[1400]]
    chart = CalibratedHotelling(alpha=0.01, lags="auto").fit(history)
    new = patchy[LOG.index[1401] :].copy()
    assert alarm_rate(chart, new) < 0.01 + 4 * (2 * 0.01 / len(new)) ** 0.5
    new.iloc[20::17, 1] += 12
    assert np.mean(chart.predict(new)[20::17] == -1) > 0.95


def test_nights_in_the_history_do_not_widen_the_limit():
    shifts = LOG[np.arange(2400) % 100 < 20]
    chart = CalibratedHotelling(lags=1).fit(shifts)
    assert_array_equal(np.isnan(chart.history_t2_), np.arange(480) % 20 == 0)
    spiked = NEW.copy()
    spiked.iloc[10::10, 2] += 8
    assert (chart.predict(spiked)[10::10] == -1).all()


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(pd.bdate_range("2024-01-01", periods=520), freq=None),
        pd.bdate_range("2024-01-01", periods=520, tz="Asia/Tokyo"),
        pd.date_range("2024-01-01", periods=520, tz="Europe/Rome"),
        pd.date_range("1980-01-01", periods=520, freq="MS"),
        pd.period_range("1980-01", periods=520, freq="M"),
        pd.to_timedelta(np.arange(520), "ms"),
        pd.to_datetime(np.arange(520) + np.sin(np.arange(520)) / 10, unit="s"),
        LOG.index[:520].astype(str),
    ],
    ids=["work", "Tokyo", "summer", "months", "periods", "elapsed", "jitter", "text"],
)
def test_a_regular_calendar_has_no_lost_rows(index):
    log = pd.DataFrame(VALUES[:520], index)
    chart = CalibratedHotelling(lags=2, smoothing=0.5).fit(log.iloc[:400])
    live = [chart.monitor(log.iloc[i : i + 4]).t2 for i in range(400, 520, 4)]
    assert_allclose(np.concatenate(live), fitted().t2(VALUES[400:520]))


def test_uneven_stamps_break_only_at_a_long_wait():
    waits = np.random.default_rng(0).uniform(0.1, 2, 520)
    waits[450] = 500
    log = pd.DataFrame(VALUES[:520], pd.to_datetime(waits.cumsum(), unit="s"))
    chart = CalibratedHotelling(lags=1).fit(log.iloc[:400])
    assert np.flatnonzero(chart.t2(log.iloc[400:]) == 0).tolist() == [0, 50]


def test_dates_count_after_a_history_that_had_none():
    chart = CalibratedHotelling(lags=2, smoothing=0.5).fit(VALUES[:400])
    assert_allclose(chart.t2(PATCHY), fitted().t2(PATCHY))


@pytest.mark.parametrize("offset", ["0s", "1s", "30s"])
def test_recordings_of_the_same_hours_are_not_mixed(offset):
    other = LOG[1000:1120].set_axis(NEW.index + pd.Timedelta(offset))
    apart = np.concatenate([fitted().t2(NEW), fitted().t2(other)])
    assert_allclose(fitted().t2(pd.concat([NEW, other])), apart)


def test_a_stream_that_goes_back_is_told_and_starts_again():
    chart = fitted()
    first = chart.monitor(NEW).t2
    with pytest.warns(UserWarning, match="back in time.*restart=True"):
        assert_allclose(chart.monitor(NEW).t2, first)
    assert_allclose(chart.monitor(NEW, restart=True).t2, first)


@pytest.mark.parametrize(("step", "seconds"), [("h", 3600), ("s", 1)])
def test_another_step_is_told(step, seconds):
    rows = NEW.set_axis(pd.date_range("2026", periods=120, freq=step))
    with pytest.warns(UserWarning, match=f"usually {seconds} s apart.* 60 s"):
        fitted().t2(rows)


def test_a_dask_frame_keeps_its_dates():
    def lazy(frame):
        return dd.from_pandas(frame[::-1], 3, sort=False)

    chart = CalibratedHotelling(lags=2, smoothing=0.5).fit(lazy(HISTORY))
    assert_allclose(chart.monitor(lazy(PATCHY)).t2[::-1], fitted().t2(PATCHY))
    with pytest.raises(ValueError, match=r"X\.compute\(\).*dates"):
        chart.t2(lazy(PATCHY))


def test_infinity_is_located_in_the_order_given():
    rows = NEW[::-1].copy()
    rows.iloc[3, 1] = np.inf
    with pytest.raises(ValueError, match=r"infinity at row 3 \(2025"):
        fitted().t2(rows)


def test_a_chart_of_format_2_ignores_dates_and_says_so():
    path = Path(__file__).parents[1] / "stored/format_2/calibrated_lags.pickle"
    chart = pickle.loads(path.read_bytes())
    with pytest.warns(GuaranteeWarning, match="stored by .* 0.2.0.*Fit it again"):
        assert_array_equal(chart.t2(PATCHY), chart.t2(PATCHY.to_numpy()))


def test_runs_too_short_for_the_lags_are_told():
    bursts = LOG[400:800][np.arange(400) % 20 < 3]
    with pytest.warns(GuaranteeWarning, match="57 of the 60 rows.*fewer lags"):
        assert not fitted(3, 0.3).t2(bursts).any()
    assert np.count_nonzero(fitted(1, 1.0).t2(bursts)) == 40
    assert (
        CalibratedHotelling(lags="auto").fit(LOG[np.arange(2400) % 20 < 3]).lags_ == 1
    )


def test_newest_first_reverses_the_rows_of_one_stamp_too():
    coarse = LOG.set_axis(LOG.index.floor("10min"))
    chart = CalibratedHotelling(lags=1).fit(coarse[:400])
    assert_allclose(chart.t2(coarse[400:][::-1])[::-1], chart.t2(VALUES[400:]))


def test_a_meter_far_beyond_its_history_is_followed_across_lost_rows():
    rng = np.random.default_rng(0)
    log = LOG.copy()
    log[4] = rng.normal(5, 0.1, 2400).cumsum()
    chart = CalibratedHotelling(alpha=0.01, lags=5).fit(log[:1200])
    new = log[1200:][rng.random(1200) > 0.3]
    assert alarm_rate(chart, new) < 0.01 + 4 * (2 * 0.01 / len(new)) ** 0.5
