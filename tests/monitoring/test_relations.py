"""Sensors that are tied together: rounding, broken balances, and who gets the blame."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import CalibratedHotelling, ProjectedHotelling
from sklearn_sketch.datasets import make_process
from sklearn_sketch.exceptions import GuaranteeWarning

from . import naive
from .cases import alarm_rate, each_mode

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:One row dominates|Successive rows"
)

FREE = make_process(900, 5, covariance="identity", random_state=0)
# Of 300 good rows at alpha = 0.5%, more than this raise an alarm once in 5000 times.
FEW = 8 / 300


def with_total(noise=0.0):
    total = FREE[:, :3].sum(axis=1) + noise * np.random.default_rng(1).normal(size=900)
    return np.split(np.column_stack([FREE, total]), [600])


@each_mode
@pytest.mark.parametrize("noise", [0, 1e-5])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"lags": 1}])
def test_rounding_is_no_alarm_and_a_broken_balance_is(mode, noise, options):
    history, new = with_total(noise)
    chart = CalibratedHotelling(projection=mode, random_state=0, **options).fit(history)
    assert alarm_rate(chart, new.round(2)) <= FEW
    assert (chart.predict(new + 2 * np.eye(6)[5])[1:] == -1).all()


@pytest.mark.parametrize("noise", [0, 0.05])
def test_no_eigenvalue_of_the_correlations_counts_as_below_a_hundredth(noise):
    history, new = with_total(noise)
    values, vectors = np.linalg.eigh(np.corrcoef(history.T))
    new = new + 0.3 * np.eye(6)[0]
    standard = (new - history.mean(axis=0)) / history.std(axis=0, ddof=1)
    expected = (standard @ vectors) ** 2 @ (1 / np.maximum(values, 0.01))
    assert_allclose(CalibratedHotelling().fit(history).t2(new), expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", ["narrow", "constant"])
def test_rounding_beyond_the_resolution_is_named_and_the_cure_works(kind, dtype):
    history, new = (X.astype(dtype) for X in with_total())
    for X in history, new:
        X[:, 5] = X[:, 5] / 30 if kind == "narrow" else 0.123
    chart = CalibratedHotelling().fit(history)
    assert alarm_rate(chart, new) <= FEW
    with pytest.warns(GuaranteeWarning, match=r"history\.round\(1\)"):
        assert alarm_rate(chart, new.round(1)) > 0.2
    assert alarm_rate(chart.fit(history.round(1)), new.round(1)) <= FEW


def test_a_rounded_counter_is_no_alarm():
    X = np.column_stack([FREE, np.arange(900) / 7])
    assert alarm_rate(CalibratedHotelling(lags=1).fit(X[:600]), X[600:].round(2)) <= FEW


def test_shares_follow_what_a_correction_would_do():
    history, new = np.split(make_process(330, 6, random_state=0), [300])
    new[::2, 4] += 9
    expected = naive.blame(new - history.mean(axis=0), np.linalg.inv(np.cov(history.T)))
    assert_allclose(CalibratedHotelling().fit(history).contributions(new), expected)


@pytest.mark.parametrize("chart", [CalibratedHotelling(), ProjectedHotelling()])
def test_duplicates_share_the_blame(chart):
    twin = FREE[:, 0] + 1e-4 * np.random.default_rng(1).normal(size=900)
    history, new = np.split(np.column_stack([twin, FREE]), [600])
    chart.fit(history)
    for jump in [12, 0, 0, 0, 0, 0], [12, 12, 0, 0, 0, 0]:
        shares = chart.contributions(new + jump)
        assert_allclose(shares.sum(axis=1), chart.t2(new + jump))
        assert_allclose(shares[:, 0], shares[:, 1], rtol=0.1)
        assert (shares[:, :2].min(axis=1) > shares[:, 2:].max(axis=1)).all()


def test_a_missing_duplicate_is_not_blamed():
    history, new = np.split(np.column_stack([FREE[:, :1], FREE[:, :1], FREE]), [600])
    new = new + 12 * (np.arange(7) < 3)
    new[:, 0] = np.nan
    shares = CalibratedHotelling().fit(history).contributions(new)
    assert_allclose(shares[:, 0], 0, atol=1e-9)
    assert np.isin(shares.argmax(axis=1), [1, 2]).all()


@pytest.mark.parametrize("chart", [CalibratedHotelling(), ProjectedHotelling(52)])
def test_the_plant_sensor_that_jumps_is_named(load, chart):
    plant = load("tennessee_eastman")
    chart.fit(plant["train"])
    jumps = np.diag(10 * plant["train"].std(axis=0))
    rows = (plant["test"][0, ::40, None] + jumps).reshape(-1, 52)
    named = chart.contributions(rows).argmax(axis=1).reshape(-1, 52)
    assert np.mean(named == np.arange(52)) >= 0.9


def test_a_row_at_the_mean_blames_nobody():
    chart = ProjectedHotelling().fit(FREE)
    assert_array_equal(chart.contributions([chart.mean_]), 0)


def test_a_relation_tighter_than_the_resolution_is_watched_through_its_imbalance():
    history, new = with_total(1e-3)
    new = new + 0.02 * np.eye(6)[5]
    assert alarm_rate(CalibratedHotelling().fit(history), new) <= FEW
    history, new = (np.c_[X, X[:, 5] - X[:, :3].sum(axis=1)] for X in (history, new))
    assert alarm_rate(CalibratedHotelling().fit(history), new) == 1
