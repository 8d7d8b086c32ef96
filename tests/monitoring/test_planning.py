import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_sketch import ProjectedHotelling
from sklearn_sketch.exceptions import InvalidParameterError
from sklearn_sketch.monitoring import (
    average_run_length,
    best_n_components,
    control_limit,
    detection_power,
)

from . import naive


def test_reference_limits():
    limit = control_limit(n_components=7, n_samples=20, alpha=0.005)
    assert limit == pytest.approx(56.4285, abs=5e-5)
    limits = [
        control_limit(n_components=10, n_samples=30, alpha=0.01, phase=phase)
        for phase in (2, 1)
    ]
    assert_allclose(limits, [50.47, 18.05], atol=5e-3)


@pytest.mark.parametrize(("k", "n"), [(1, 3), (7, 20), (18, 20), (50, 100_000)])
def test_limits_are_the_textbook_quantiles(k, n):
    def limit(**options):
        return control_limit(n_components=k, n_samples=n, alpha=0.01, **options)

    f, beta = stats.f.isf, stats.beta.isf
    assert_allclose(limit(), k * (n * n - 1) / (n * (n - k)) * f(0.01, k, n - k))
    assert_allclose(
        limit(assume_centered=True), k * n / (n - k + 1) * f(0.01, k, n - k + 1)
    )
    assert_allclose(
        limit(phase=1), (n - 1) ** 2 / n * beta(0.01, k / 2, (n - k - 1) / 2)
    )
    assert_allclose(
        limit(phase=1, assume_centered=True), n * beta(0.01, k / 2, (n - k) / 2)
    )


def test_reference_sizes_and_power():
    shifts, setting = [1000, 300, 200, 100], {"n_samples": 20, "n_features": 100}
    sizes = best_n_components(shifts, **setting)
    assert sizes.tolist() == [8, 7, 7, 6]
    power = detection_power(shifts, n_components=sizes, **setting)
    assert_allclose(power, [0.829, 0.299, 0.169, 0.059], atol=5e-4)
    assert_allclose(
        average_run_length([0, *shifts], n_components=[7, *sizes], **setting),
        [200, *1 / power],
    )


@pytest.mark.parametrize("case", [(50, 2, 8, 30), (300, 7, 20, 100), (9, 30, 90, 40)])
def test_closed_form_is_the_mixture_of_noncentral_laws(case):
    shift, k, n, d = case
    power = detection_power(shift, n_components=k, n_samples=n, n_features=d)
    assert power == pytest.approx(naive.power(*case, alpha=0.005), rel=1e-6)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.filterwarnings("ignore:The sensors' spreads differ")
@pytest.mark.slow
def test_power_is_what_the_chart_achieves(known):
    rng, spreads = np.random.default_rng(0), 1 / np.arange(1, 31)
    rates = []
    for _ in range(200):
        chart = ProjectedHotelling(3, assume_centered=known, random_state=rng)
        chart.fit(rng.normal(size=(8, 30)) * spreads)
        noise, shifts = rng.normal(size=(2, 100, 30)) * spreads
        rates.append(np.mean(chart.predict(noise + shifts * (600 / 30) ** 0.5) == -1))
    expected = detection_power(
        600, n_components=3, n_samples=8, n_features=30, assume_centered=known
    )
    assert abs(np.mean(rates) - expected) < 4 * stats.sem(rates)


def test_best_size_where_power_rounds_to_one():
    # The chance of a miss underflows on long histories; the best share barely moves.
    lengths = np.array([3000, 6000, 10_000, 10**6])
    sizes = best_n_components(2e4, n_samples=lengths, n_features=10**4)
    assert_allclose(sizes[:3] / lengths[:3], sizes[0] / 3000, rtol=0.02)
    assert sizes[-1] == 10**4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 20}, "from 1 to 19"),
        ({"n_features": 5}, "n_features=5.* from 1 to 5"),
        ({"alpha": 5}, "alpha must be"),
        ({"n_samples": 1}, "n_samples must be"),
        ({"shift_size": np.nan}, "shift_size must be"),
        ({"assume_centered": "yes"}, "True or False"),
    ],
)
def test_bad_arguments(options, message):
    good = {"shift_size": 1, "n_components": 7, "n_samples": 20, "n_features": 100}
    with pytest.raises(InvalidParameterError, match=message):
        detection_power(**{**good, **options})
