"""The period itself, with no range given: not a divisor, a multiple, or chance."""

import warnings

import numpy as np
import pytest
from scipy import stats

from sklearn_sketch.timeseries import average_trend, relaxed_period
from sklearn_sketch.timeseries._periods import block_costs
from sklearn_sketch.timeseries._periods.repetition import mismatches
from sklearn_sketch.timeseries._periods.significance import CycleFit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def wave(period, size):
    return np.sin(2 * np.pi * np.arange(size) / period)


@pytest.mark.parametrize("find", [relaxed_period, average_trend])
@pytest.mark.parametrize(("period", "size"), [(2, 30), (7, 60), (52, 500), (400, 1700)])
def test_no_range_is_needed(find, period, size):
    found = find(np.resize(3 * noise(period, 1), size) + noise(size) / 9)
    assert found.period == period
    assert found.periods.tolist() == list(range(2, size // 2 + 1))
    assert found.costs[period - 2] == found.cost and found.is_exact[period - 2]


def test_without_a_range_nothing_is_sketched_and_exact_costs_are_rationed(monkeypatch):
    monkeypatch.delattr(block_costs, "SubsequencePool")
    monkeypatch.setattr("sklearn_sketch.timeseries._trends._EXACT_SAMPLES", 3000)
    found = average_trend(wave(24, 1000) + noise(1000) / 9)
    assert found.period == 24 and found.is_exact.sum() <= 3 + 1
    with pytest.raises(ValueError, match="min_period=2 needs at least 4"):
        average_trend([1, 2, 3])


@pytest.mark.parametrize("has_gaps", [False, True])
def test_mismatches_equal_a_loop(has_gaps):
    x, periods = noise(150), np.arange(1, 76)
    x[[3, 70, 71] if has_gaps else []] = np.nan
    steps = [[x[lag:] - x[:-lag] for lag in range(p, 150, p)] for p in periods]
    expected = [np.nanmean(np.concatenate(parts) ** 2) for parts in steps]
    np.testing.assert_allclose(mismatches(x, periods)[0], expected)


def test_against_a_part_the_gain_is_that_of_nested_least_squares():
    fit = CycleFit(wave(6, 100) + noise(100), 12)
    x, times = fit.x, np.arange(len(fit.x))
    left = [np.linalg.lstsq(np.eye(p)[times % p], x, None)[1][0] for p in (4, 12)]
    assert fit.gain(3) == pytest.approx((left[0] - left[1], 8))


@pytest.mark.parametrize("half", [2, 6, 12])
def test_halves_that_differ_a_little_make_one_period(half):
    size = 40 * half
    alike = 9 * (-1.0) ** np.arange(size) + 5 * wave(half, size)
    x = alike + 2 * wave(2 * half, size) + noise(size) + np.arange(size)
    assert average_trend(x).period == 2 * half
    assert average_trend(alike + np.arange(size)).period == half


@pytest.mark.parametrize("spread", [0, 0.2])
@pytest.mark.parametrize("periods", [(24, 35), (10, 17), (30, 43)])
def test_two_unrelated_waves_give_one_of_them(periods, spread):
    x = wave(periods[0], 280) + wave(periods[1], 280) + spread * noise(280)
    assert average_trend(x, 2, 70).period in periods


@pytest.mark.parametrize("n_years", [3, 4.5, 6])
@pytest.mark.parametrize("height", [1, 4])
def test_a_week_within_a_year_gives_no_other_number_of_weeks(n_years, height):
    size = int(365 * n_years)
    x = np.resize(noise(7, 1), size) + height * wave(365.25, size) + noise(size) / 4
    assert average_trend(x).period in (7, 364, 365)


@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize("jump", [3, 50])
def test_a_jump_in_level_is_part_of_the_trend(jump, spread):
    x = wave(50, 400) + spread * noise(400)
    found = average_trend(x + jump * (np.arange(400) > 170))
    assert found.period == 50
    assert found.cost == pytest.approx(average_trend(x).cost, rel=0.1, abs=1e-9)


@pytest.mark.parametrize("n_cycles", [3, 4, 6])
@pytest.mark.parametrize("period", [4, 30])
def test_the_edges_of_a_cycle_are_no_jumps_in_level(period, n_cycles):
    sawtooth = np.arange(period * n_cycles) % period
    assert average_trend(sawtooth).period == period
    assert average_trend(sawtooth / period + noise(len(sawtooth)) / 20).period == period
    assert average_trend(sawtooth < period / 2).period == period


@pytest.mark.slow
def test_a_multiple_rarely_wins_when_cycles_vary_in_height():
    n_wrong = 0
    for seed in range(60):
        x = np.kron(1 + noise(12, seed) / 4, noise(20, seed)) + noise(240, seed) / 9
        n_wrong += average_trend(x).period != 20
    assert n_wrong <= stats.binom.isf(1e-3, 60, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "right", "wrong"), [("m3", 405, 42), ("cran", 74, 3)])
def test_series_of_known_period(load, name, right, wrong):
    data, outcomes = load(f"periods_{name}"), []
    series = np.split(data["values"], data["offsets"][1:-1])
    for x, period in zip(series, data["period"].tolist(), strict=True):
        longest = min(4 * period, len(x) // 2)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = average_trend(x, 2, longest, n_components=1, n_candidates=1)
        outcomes += [] if caught else [found.period == period]
    assert outcomes.count(True) >= right and outcomes.count(False) <= wrong
