"""Histories that are not one steady cloud, and the alarm on the distance."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_sketch import CalibratedHotelling
from sklearn_sketch.datasets import make_process
from sklearn_sketch.exceptions import GuaranteeWarning, InvalidParameterError

from . import naive
from .cases import alarm_rate, with_gaps, with_memory

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*dominates? the limit")

NOISE = make_process(900, 5, covariance="identity", random_state=0)
TIME = np.arange(900)
# Of 300 good rows at alpha = 0.5%, more than this raise an alarm once in 5000 times.
FEW = 8 / 300


def machine(mode):
    return np.split((NOISE + 30 * mode[:, None]) * np.logspace(-2, 2, 5), [600])


HISTORY, GOOD = machine(TIME // 30 % 2)
STUCK = machine(np.full(900, 0.5))[1]


@pytest.mark.parametrize("mode", [TIME // 30 % 2, TIME % 20 == 0, TIME // 20 % 3])
@pytest.mark.filterwarnings("ignore:In columns")
@pytest.mark.slow
def test_modes_are_named_and_the_cure_works(mode):
    history, good = machine(mode)
    with pytest.warns(GuaranteeWarning, match="modes in columns 0, 1.*n_neighbors=5"):
        assert alarm_rate(CalibratedHotelling().fit(history), STUCK) <= FEW
    chart = CalibratedHotelling(n_neighbors=5).fit(history)
    assert alarm_rate(chart, good) <= FEW and alarm_rate(chart, STUCK) == 1
    gappy = CalibratedHotelling(n_neighbors=5).fit(with_gaps(history, 0.05))
    assert alarm_rate(gappy, with_gaps(good, 0.1)) <= FEW
    assert alarm_rate(gappy, with_gaps(STUCK, 0.1)) == 1


def test_modes_that_no_single_sensor_shows_are_named():
    X = make_process(400, 30, covariance="identity", random_state=0)
    with pytest.warns(GuaranteeWarning, match="modes when its sensors are taken"):
        CalibratedHotelling().fit(X + 2 * (TIME[:400, None] % 2))


def test_the_distance_sees_a_hang_that_lags_would_follow():
    chart = CalibratedHotelling(lags=1, n_neighbors=5).fit(HISTORY)
    assert alarm_rate(chart, STUCK) == 1


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_score_is_the_larger_of_t2_and_a_multiple_of_the_distance(gaps, backend):
    chart = CalibratedHotelling(n_neighbors=3).fit(HISTORY)
    with pytest.warns(GuaranteeWarning, match="modes"):
        plain = CalibratedHotelling().fit(HISTORY)
    rows = with_gaps(np.vstack([STUCK[:10], GOOD[:60]]), gaps)
    squares = np.nansum(((rows[:, None] - HISTORY) / HISTORY.std(axis=0)) ** 2, axis=2)
    distances, t2 = np.sort(squares)[:, :3].mean(axis=1), chart.t2(rows)
    assert_allclose(t2, np.maximum(plain.t2(rows), t2[0] / distances[0] * distances))


def test_all_scores_agree_on_both_alarms():
    chart = CalibratedHotelling(alpha=0.05, n_neighbors=5).fit(HISTORY)
    rows = np.vstack([STUCK[:20], GOOD])
    rows[20:30, 1] += 1
    t2, alarms, live = chart.t2(rows), chart.predict(rows) == -1, chart.monitor(rows)
    assert alarms[:30].all() and (live.contributions[20:30].argmax(axis=1) == 1).all()
    assert_array_equal(chart.p_values(rows) < 0.05, alarms)
    assert_array_equal(chart.decision_function(rows) < 0, alarms)
    assert_array_equal(live.labels == -1, alarms)
    assert_allclose(live.contributions.sum(axis=1), t2)
    assert_allclose(chart.t2(da.from_array(rows, chunks=200)).compute(), t2)
    assert_allclose([chart.t2([row])[0] for row in rows[::40]], t2[::40])
    expected = [naive.held_out_p_value(t2[30:], x) for x in t2[:40]]
    assert_allclose(chart.calibrate(rows[30:]).p_values(rows[:40]), expected)


@pytest.mark.slow
def test_both_alarms_share_one_alpha():
    rng, rates = np.random.default_rng(0), []
    for _ in range(30):
        X = make_process(1500, 6, random_state=rng)
        chart = CalibratedHotelling(alpha=0.01, n_neighbors=5).fit(X[:500])
        rates.append(alarm_rate(chart, X[500:]))
    # The limit is approximate: allow half of alpha, and three standard errors.
    assert abs(np.mean(rates) - 0.01) < 0.005 + 3 * stats.sem(rates)


@pytest.mark.parametrize(("value", "message"), [(0, "must be"), (301, "at most 300")])
def test_a_wrong_number_of_neighbors(value, message):
    with pytest.raises(InvalidParameterError, match=message):
        CalibratedHotelling(n_neighbors=value).fit(HISTORY)


TRENDS = {
    "hours": TIME / 60,
    "meter": np.random.default_rng(1).exponential(size=900).cumsum(),
    "wear": np.random.default_rng(1).normal(size=900) - TIME / 100,
}


@pytest.mark.parametrize("name", TRENDS)
@pytest.mark.parametrize("options", [{}, {"lags": 1, "n_neighbors": 5}])
@pytest.mark.slow
def test_a_trend_is_named_and_the_cures_work(name, options):
    log = pd.DataFrame(NOISE).add_prefix("s").assign(**{name: TRENDS[name]})
    chart = CalibratedHotelling(**options)
    with pytest.warns(GuaranteeWarning, match=f"trend in column '{name}'.*Drop.*diff"):
        chart.fit(log[:600])
    for cured in log.drop(columns=name), log.assign(**{name: log[name].diff()}):
        assert alarm_rate(chart.fit(cured[:600]), cured[600:]) <= FEW


@pytest.mark.parametrize(
    "X",
    [
        np.exp(NOISE),
        with_memory(NOISE, 0.9),
        (2 * NOISE).round(),
        np.column_stack([NOISE, TIME % 2]),
        NOISE / 10 + np.sin(TIME[:, None] / 5 + np.arange(5)),
    ],
    ids=["skewed", "slow", "coarse", "switch", "cycle"],
)
def test_a_steady_history_gets_neither_warning(X):
    assert CalibratedHotelling().fit(X).history_outliers_.mean() < 0.02
