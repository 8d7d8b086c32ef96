"""False alarms and detection of CalibratedHotelling, at alpha = 1%."""

import numpy as np
import pytest
from scipy import stats

from sklearn_sketch import CalibratedHotelling
from sklearn_sketch.datasets import make_process

from .cases import alarm_rate, with_gaps, with_memory

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(dominates? the limit|too short for|separate modes|or a trend)"
)


def fit(history, **options):
    return CalibratedHotelling(alpha=0.01, **options).fit(history)


def student(X, rng):
    return X / np.sqrt(rng.chisquare(5, (len(X), 1)) / 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alter", "options"),
    [
        (lambda X, rng: X, {}),
        (student, {}),
        (lambda X, rng: with_memory(X, 0.5), {}),
        (lambda X, rng: with_memory(X, 0.9), {"lags": "auto"}),
        (lambda X, rng: X.cumsum(axis=0), {"lags": "auto"}),
        (lambda X, rng: X, {"smoothing": 0.3}),
        (lambda X, rng: np.vstack([with_gaps(X[:300], 0.1, rng), X[300:]]), {}),
    ],
    ids=["Gaussian", "t", "AR(0.5)", "AR(0.9)", "walk", "smoothed", "gaps"],
)
def test_false_alarms_are_near_alpha(alter, options):
    rng, rates = np.random.default_rng(0), []
    for _ in range(20):
        X = alter(make_process(1300, 10, random_state=rng), rng)
        rates.append(alarm_rate(fit(X[:300], **options), X[300:]))
    # The limit is approximate: allow half of alpha, and three standard errors.
    assert abs(np.mean(rates) - 0.01) < 0.005 + 3 * stats.sem(rates)


def test_smoothing_shows_a_small_lasting_shift():
    history, new = np.split(make_process(900, 10, random_state=0), [500])
    new[:, 3] += 1.5
    assert alarm_rate(fit(history), new) < 0.3
    assert alarm_rate(fit(history, smoothing=0.2), new) > 0.9


def test_the_plant(load):
    plant = load("tennessee_eastman")
    chart = fit(plant["train"])
    for gaps, least in (0, 0.77), (0.05, 0.73):
        normal, *faults = with_gaps(plant["test"], gaps)
        assert alarm_rate(chart, normal) <= 0.02
        assert np.mean([alarm_rate(chart, run[160:]) for run in faults]) >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("smoothing", "most", "f1"), [(1, 0.04, 0.6), (0.3, 0.09, 0.72)]
)
def test_the_pump(load, smoothing, most, f1):
    pump, alarms, faulty = load("skab"), [], []
    for run in np.unique(pump["run"]):
        history, new = np.split(pump["X"][pump["run"] == run], [400])
        alarms += list(
            fit(history, lags="auto", smoothing=smoothing).predict(new) == -1
        )
        faulty += list(pump["anomaly"][pump["run"] == run][400:] > 0)
    alarms, faulty = np.array(alarms), np.array(faulty)
    assert alarms[~faulty].mean() <= most
    assert 2 * np.sum(alarms & faulty) / (alarms.sum() + faulty.sum()) >= f1


def test_gasoline_with_a_clean_and_a_dirty_history(load):
    octane = load("nir_octane")
    spectra, adulterated = octane["X"], octane["outlier"].astype(bool)
    clean = spectra[~adulterated][:25]
    assert alarm_rate(fit(clean), spectra[adulterated]) == 1
    with pytest.warns(UserWarning, match="row 7 has"):
        fit(np.insert(clean, 7, spectra[adulterated][0], axis=0))


def test_the_water_network(load):
    water = load("batadal")
    alarms = fit(water["train"]).predict(water["test"]) == -1
    assert alarms[water["attack"] == 0].mean() <= 0.02
    assert alarms[water["attack"] > 0].mean() >= 0.5


@pytest.mark.slow
def test_the_servers(load):
    servers, rates = load("asd_servers"), []
    for machine in range(12):
        chart = fit(servers["train"][servers["train_machine"] == machine])
        own = servers["test_machine"] == machine
        alarms, faulty = (
            chart.predict(servers["test"][own]) < 0,
            servers["anomaly"][own],
        )
        rates.append([alarms[faulty == 0].mean(), alarms[faulty > 0].mean()])
    false, caught = np.mean(rates, axis=0)
    assert false <= 0.02 and caught >= 0.28
