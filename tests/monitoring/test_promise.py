"""False alarms and power. Histories are independent, and give the standard errors."""

import numpy as np
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import ProjectedHotelling
from sklearn_sketch.datasets import make_process

from .cases import each_mode

pytestmark = pytest.mark.filterwarnings("ignore:.*(spreads differ|never moves)")

each_covariance = pytest.mark.parametrize(
    "covariance", ["identity", "compound", "1/i", "1/i^2", "spiked"]
)


def charts(n_histories, covariance, n_features=100, **options):
    """Yield a chart fitted on 20 rows, and 200 more rows of its process."""
    for seed in range(n_histories):
        X = make_process(220, n_features, covariance=covariance, random_state=seed)
        yield ProjectedHotelling(random_state=seed, **options).fit(X[:20]), X[20:]


def assert_mean(rates, expected):
    assert (abs(np.mean(rates, axis=0) - expected) < 4 * stats.sem(rates)).all()


def published_process(rho, rng, n_rows):
    spreads = np.sqrt(np.r_[1 + 99 * rho, np.full(99, 1 - rho)])
    return np.split(rng.normal(size=(20 + n_rows, 100)) * spreads, [20])


@pytest.mark.slow
@each_covariance
@pytest.mark.parametrize("mode", ["fixed", "fresh"])
def test_false_alarm_rate_is_alpha(mode, covariance):
    levels = np.array([0.005, 0.05, 0.5])
    rates = [
        (chart.p_values(new)[:, None] < levels).mean(axis=0)
        for chart, new in charts(150, covariance, projection=mode)
    ]
    assert_mean(rates, levels)


@pytest.mark.slow
@pytest.mark.parametrize("known", [False, True])
@each_mode
def test_both_phases_with_either_mean(mode, known):
    options = {"projection": mode, "alpha": 0.1, "assume_centered": known}
    rates = np.array(
        [
            [chart.history_outliers_.mean(), np.mean(chart.predict(new) == -1)]
            for chart, new in charts(
                40 if mode == "averaged" else 150, "1/i^2", **options
            )
        ]
    )
    assert_mean(rates, 0.1)


@pytest.mark.slow
@each_covariance
def test_averaged_stays_below_twice_alpha(covariance):
    rates = [
        np.mean(chart.predict(new) == -1)
        for chart, new in charts(150, covariance, projection="averaged")
    ]
    assert 0 < np.mean(rates) <= 2 * 0.005


@pytest.mark.slow
def test_averaged_allows_for_a_standardised_history():
    # Without the allowance, about half of these rows raise an alarm.
    rates = []
    for seed in range(20):
        X = make_process(220, 1000, covariance="identity", random_state=seed)
        X[:, 0] = 5
        chart = make_pipeline(
            StandardScaler(), ProjectedHotelling(projection="averaged")
        )
        rates.append(np.mean(chart.fit(X[:20]).predict(X[20:]) == -1))
    assert np.mean(rates) < 0.005 + 4 * stats.sem(rates)


@pytest.mark.slow
def test_averaged_is_three_times_as_sensitive_as_fresh():
    rng, rates = np.random.default_rng(0), {"fresh": 0, "averaged": 0}
    for _ in range(200):
        history, new = published_process(0.6, rng, 200)
        new[:, 1] += 6.324
        for mode in rates:
            chart = ProjectedHotelling(7, projection=mode, random_state=rng)
            rates[mode] += np.mean(chart.fit(history).predict(new) == -1)
    assert rates["averaged"] > 3 * rates["fresh"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rho", "features", "shift", "published"),
    [
        (0.6, slice(0, 1), 54.95, 1.30),
        (0.4, slice(None), 0.899, 12.35),
        (0.6, slice(1, 4), 6.324, 3.97),
        (0.1, slice(1, 2), 6.324, 56.95),
    ],
)
def test_published_run_lengths(rho, features, shift, published):
    rng, rates = np.random.default_rng(0), []
    for _ in range(40):
        history, new = published_process(rho, rng, 300)
        new[:, features] += shift
        chart = ProjectedHotelling(7, projection="fresh", random_state=rng)
        rates.append(np.mean(chart.fit(history).predict(new) == -1))
    assert_mean(rates, 1 / published)


@each_mode
def test_phase_one_finds_what_the_limit_for_new_rows_cannot(mode):
    history = make_process(20, 100, random_state=0)
    history[4, 9] += 100
    chart = ProjectedHotelling(projection=mode, random_state=0).fit(history)
    assert chart.history_outliers_[4] and chart.history_outliers_.sum() <= 2
    assert (chart.predict(history) == 1).all()
    np.testing.assert_allclose(chart.history_t2_, chart.t2(history))


@pytest.mark.slow
@each_mode
def test_tennessee_eastman(load, mode):
    plant = load("tennessee_eastman")
    history, runs = plant["train"][::12][:40], plant["test"]
    rows = [runs[0], *runs[[1, 2, 6, 8, 12, 13, 14], 160:]]
    rates = []
    for seed in range(10):  # A fixed projection's rate is alpha only over seeds.
        chart = ProjectedHotelling(alpha=0.01, projection=mode, random_state=seed)
        pipeline = make_pipeline(StandardScaler(), chart).fit(history)
        rates.append([np.mean(pipeline.predict(run) == -1) for run in rows])
    false_alarms, *faults = np.transpose(rates)
    assert false_alarms.mean() <= 0.05 and np.min(faults) >= 0.9


@each_mode
def test_adulterated_gasoline(load, mode):
    octane = load("nir_octane")
    spectra, adulterated = octane["X"], octane["outlier"].astype(bool)
    chart = ProjectedHotelling(projection=mode, random_state=0)
    chart.fit(spectra[~adulterated][:25])
    assert chart.predict(spectra[adulterated]).tolist() == [-1] * 6
