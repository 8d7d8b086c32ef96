"""Histories that CalibratedHotelling must mend, warn of or refuse; and `calibrate`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import CalibratedHotelling
from sklearn_sketch.datasets import make_process
from sklearn_sketch.exceptions import GuaranteeWarning, InvalidParameterError

from . import naive
from .cases import alarm_rate, with_gaps, with_memory

# Where no warning is expected, one is a failure.
pytestmark = pytest.mark.filterwarnings("error")

HISTORY, NEW = np.split(make_process(700, 8, random_state=0), [300])
DAYS = pd.date_range("2024-01-01", periods=300)


def frame(X):
    return pd.DataFrame(X, DAYS[: len(X)]).add_prefix("pump")


@pytest.mark.parametrize(("lags", "cure"), [(0, "drop them"), (2, "values to NaN")])
@pytest.mark.parametrize("value", [60, 9.97e36])
def test_a_bad_row_is_named_and_the_cure_works(lags, cure, value):
    history = frame(HISTORY.copy())
    history.iloc[40, 3] = value
    with pytest.warns(GuaranteeWarning, match=rf"row 40 \(2024-02-10.*{cure}"):
        chart = CalibratedHotelling(lags=lags).fit(history)
    assert chart.history_outliers_[40]
    history.iloc[40] = np.nan
    clean = CalibratedHotelling(lags=lags).fit(HISTORY).control_limit_
    assert_allclose(chart.fit(history).control_limit_, clean, rtol=0.1)


def test_a_bad_episode_is_counted():
    history = HISTORY.copy()
    history[100:115, 0] += 50
    with pytest.warns(GuaranteeWarning, match="15 rows .* dominate the limit: row 1"):
        chart = CalibratedHotelling().fit(history)
    assert set(np.argsort(chart.history_t2_)[-15:]) == set(range(100, 115))


def test_a_code_for_missing_values_all_through_the_history_is_named():
    history = frame(HISTORY.copy())
    history.iloc[5::15, 2] = -9999
    with pytest.warns(GuaranteeWarning, match="'pump2'.*-9999.*with NaN"):
        CalibratedHotelling().fit(history)
    chart = CalibratedHotelling().fit(history.replace(-9999, np.nan))
    assert alarm_rate(chart, frame(NEW[:50] + 10 * np.eye(8)[2])) == 1


def test_the_steps_of_a_coarse_sensor_are_no_codes():
    history = HISTORY.copy()
    history[:, 2] = 32 + (np.arange(300) % 15 == 5) + 1e-3 * history[:, 2]
    assert CalibratedHotelling().fit(history).history_outliers_.mean() < 0.02


def test_a_sensor_that_is_seldom_read_is_named():
    history = HISTORY.copy()
    history[np.arange(300) % 5 > 0, 6] = np.nan
    with pytest.warns(GuaranteeWarning, match="Over half .* column 6"):
        CalibratedHotelling().fit(history)


def test_a_history_too_short_for_its_memory_and_the_cure():
    walks = HISTORY.cumsum(axis=0) * np.logspace(-5, 5, 8)
    with pytest.warns(GuaranteeWarning, match="too short for its memory.*lags='auto'"):
        CalibratedHotelling().fit(walks)
    with pytest.warns(GuaranteeWarning, match="at least 80 rows"):
        CalibratedHotelling(lags="auto").fit(walks[:40])
    with pytest.warns(GuaranteeWarning, match="smoothing nearer 1"):
        CalibratedHotelling(lags=1, smoothing=0.01).fit(walks[:100])
    assert CalibratedHotelling(lags="auto").fit(walks).lags_ == 5
    CalibratedHotelling().fit(with_memory(HISTORY, 0.5))  # no warning


@pytest.mark.parametrize(("lags", "gaps"), [(0, slice(None)), (1, slice(0, None, 2))])
def test_a_sensor_with_too_few_readings_is_named_and_left_out(lags, gaps):
    history = frame(HISTORY.copy())
    history.iloc[gaps, 7] = np.nan
    with pytest.warns(GuaranteeWarning, match="too few readings of column 'pump7'"):
        chart = CalibratedHotelling(lags=lags).fit(history)
    without = CalibratedHotelling(lags=lags).fit(HISTORY[:, :7])
    assert_allclose(chart.t2(frame(NEW[:50])), without.t2(NEW[:50, :7]))


def test_gaps_in_the_history_keep_the_relation_between_sensors():
    X = HISTORY[:, :1] + 0.02 * make_process(300, 8, random_state=1)
    complete = CalibratedHotelling().fit(X)
    gappy = CalibratedHotelling().fit(with_gaps(X, 0.05))
    new = NEW[:, :1] + 0.02 * make_process(400, 8, random_state=2)
    new[:, 5] += 0.5  # half its spread, and less than mean filling would blur
    assert alarm_rate(complete, new) == alarm_rate(gappy, new) == 1
    blurred = CalibratedHotelling().fit(np.nan_to_num(with_gaps(X, 0.05)))
    assert alarm_rate(blurred, new) < 0.1


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_redundant_sensors_change_nothing_until_they_disagree(dtype):
    X = np.vstack([HISTORY, NEW]).astype(dtype) + 100
    history, new = np.split(np.column_stack([X, X[:, 0] + 3 * X[:, 1]]), [300])
    charts = [CalibratedHotelling(random_state=seed).fit(history) for seed in (0, 1)]
    assert_allclose(charts[0].t2(new), naive.classical_t2(HISTORY, NEW), rtol=1e-3)
    new[:, 8] += 30
    assert_array_equal(charts[0].t2(new), charts[1].t2(new))
    assert alarm_rate(charts[0], new) == 1


def test_a_counter_is_predicted_exactly():
    X = np.column_stack([np.vstack([HISTORY, NEW]), 0.1 * np.arange(700)])
    chart = CalibratedHotelling(lags=2).fit(X[:300])
    without = CalibratedHotelling(lags=2).fit(HISTORY)
    assert_allclose(chart.t2(X[300:]), without.t2(NEW), rtol=1e-3)
    X[500:, 8] += 0.1  # it skips a beat
    assert chart.predict(X[300:])[200] == -1


def test_copies_of_rows_cannot_leak_into_the_held_out_scores():
    history = make_process(20, 50, random_state=0)
    once = CalibratedHotelling(projection="fixed", random_state=0).fit(history)
    limit = once.control_limit_
    with pytest.warns(UserWarning, match="20 of the 40 history rows are repeats"):
        assert once.fit(np.tile(history, (2, 1))).control_limit_ == limit


def test_tied_scores_of_a_switch_are_no_alarms():
    history = np.tile([[0], [1]], (50, 1))
    with pytest.warns(GuaranteeWarning, match="rows are repeats"):
        chart = CalibratedHotelling().fit(history)
    assert chart.predict([[0], [1], [3]]).tolist() == [1, 1, -1]


def test_unscaled_sensors_in_mixed_units_are_warned_of():
    history = make_process(30, 40, random_state=0) * np.logspace(-3, 3, 40)
    with pytest.warns(GuaranteeWarning, match="columns 0, 1.*standardize=True"):
        CalibratedHotelling(standardize=False).fit(history)


@pytest.mark.parametrize(
    ("options", "history", "message"),
    [
        ({}, HISTORY[:9], "at least 10. .*ProjectedHotelling"),
        ({"lags": 9}, HISTORY[:50], "at least 58. .*fewer lags"),
        ({}, np.full((20, 3), 0.1), "do not vary"),
        ({}, np.full((20, 3), np.nan), "0 sample"),
        ({"lags": 1}, np.full((20, 3), np.nan), "too many gaps"),
        ({}, HISTORY * 1e200, "Scale it down"),
        ({}, frame(HISTORY).replace(HISTORY[2, 1], np.inf), "infinity.*01-03.*pump1"),
        ({"n_components": 9}, HISTORY, "at most 8"),
        ({"lags": -1}, HISTORY, "lags must be"),
        ({"smoothing": 0}, HISTORY, "smoothing must be"),
        ({"standardize": "yes"}, HISTORY, "True or False"),
    ],
)
def test_a_refused_fit_changes_nothing(options, history, message):
    chart = CalibratedHotelling().fit(HISTORY[:60, :4])
    before = chart.p_values(NEW[:, :4])
    with pytest.raises(ValueError, match=message):
        chart.set_params(**options).fit(history)
    assert_array_equal(chart.p_values(NEW[:, :4]), before)


def test_calibrate_replaces_the_limit_and_nothing_else():
    chart, noisier = CalibratedHotelling().fit(HISTORY), 1.5 * NEW
    t2 = chart.t2(noisier)
    assert alarm_rate(chart, noisier) > 0.2
    assert chart.set_params(alpha=0.1).calibrate(noisier[:200]) is chart
    assert_array_equal(chart.t2(noisier), t2)
    expected = np.array([naive.held_out_p_value(t2[:200], x) for x in t2[200:]])
    assert_allclose(chart.p_values(noisier[200:]), expected)
    assert_array_equal(chart.predict(noisier[200:]) == -1, expected < 0.1)


def test_mistakes_in_calibrate():
    chart = CalibratedHotelling(lags=3).fit(HISTORY)
    limit = chart.control_limit_
    with pytest.raises(ValueError, match="12 rows of X give 9"):
        chart.calibrate(NEW[:12])
    with pytest.raises(InvalidParameterError, match="alpha"):
        chart.set_params(alpha=2).calibrate(NEW)
    assert chart.control_limit_ == limit
    with pytest.warns(GuaranteeWarning, match="were in the history"):
        chart.set_params(alpha=0.01).calibrate(np.vstack([HISTORY, NEW]))
    with pytest.warns(GuaranteeWarning, match="row 17 has"):
        chart.calibrate(NEW + 50 * (np.arange(400) == 17)[:, None])
