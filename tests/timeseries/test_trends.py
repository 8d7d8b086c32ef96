import numpy as np
import pytest

from sklearn_sketch.timeseries import average_trend, relaxed_period

from . import naive

each_function = pytest.mark.parametrize("find", [relaxed_period, average_trend])


def cycles(period=37, n_samples=1500):
    rng = np.random.default_rng(0)
    return (
        np.resize(rng.normal(size=period), n_samples) + rng.normal(size=n_samples) / 9
    )


@pytest.mark.parametrize("seed", range(12))
def test_exact_costs_equal_a_loop(seed):
    rng = np.random.default_rng(seed)
    x = (20 * rng.random(rng.integers(40, 90))).astype(["d", "f", "B"][seed % 3])
    if seed % 3 == 0:
        x[[3, 30]] = np.nan
    periods, values = range(5, 21), x.astype(float)
    relaxed, trend = relaxed_period(x, 5, 20), average_trend(x, 5, 20)
    expected = [naive.block_cost(values, period, 0) for period in periods]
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
def test_estimates_approach_the_exact_costs(find):
    x, k = cycles(n_samples=400), 2000
    exact = find(x, 3, 60)
    estimated = find(x, 3, 60, n_components=k, n_candidates=1, random_state=0)
    assert exact.is_exact.all() and estimated.is_exact.sum() == 1
    assert estimated.cost == exact.cost
    np.testing.assert_allclose(estimated.costs, exact.costs, rtol=5 * (2 / k) ** 0.5)


@each_function
@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (0, 1e200)])
def test_offset_scale_and_gaps_do_not_move_the_period(find, offset, scale):
    x = cycles() * scale + offset
    x[[5, 700]], x[900:960] = np.inf, np.nan
    assert find(x, 2, 70, n_candidates=3, random_state=0).period == 37


@each_function
def test_the_shortest_of_equal_periods_wins(find):
    x = np.sin(2 * np.pi * np.arange(3000) / 7)
    assert find(x, 2, 1000, n_candidates=2, random_state=0).period == 7
    assert find(np.full(300, 0.1), 4, 150, random_state=0).period == 4


@pytest.mark.parametrize("seed", range(10))
def test_taxi_rides_repeat_every_week(load, seed):
    result = relaxed_period(load("nyc_taxi")["x"], 10, 499, random_state=seed)
    assert result.period == 336
    assert result.costs[336 - 10] == result.cost


@each_function
def test_mistakes(find):
    with pytest.raises(ValueError, match="max_period=60 needs at least 120"):
        find(np.ones(100), 2, 60)
    with pytest.raises(ValueError, match="max_period must be an integer of at least 9"):
        find(np.ones(100), 9, 3)
    with pytest.raises(ValueError, match="only NaN"):
        find(np.full(100, np.nan), 2, 9)
    with pytest.raises(ValueError, match="No length has a finite cost"):
        find(np.r_[1, np.full(99, np.nan)], 2, 9)
