"""Each shortcut against the literal algorithm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from sklearn_sketch import ProjectedHotelling
from sklearn_sketch._core.random import make_key, normal
from sklearn_sketch.datasets import make_process
from sklearn_sketch.monitoring import _statistics

from . import naive
from .cases import each_mode

each_mean = pytest.mark.parametrize("known", [False, True])
each_shape = pytest.mark.parametrize("shape", [(15, 40), (60, 12)])


def process(n, d, n_new=10):
    return np.split(make_process(n + n_new, d, random_state=0) + 0.3, [n])


@each_mean
@each_shape
def test_fixed_is_hotelling_on_the_projection(shape, known):
    history, new = process(*shape)
    chart = ProjectedHotelling(5, assume_centered=known, random_state=3).fit(history)
    projection = normal(make_key(3, "hotelling"), shape[1], 5).T
    assert_allclose(chart.t2(new), naive.t2(history, new, projection, known))
    mean, matrix = naive.form(history, projection, known)
    assert_allclose(
        chart.contributions(new), naive.blame(new - mean, matrix), atol=1e-9
    )
    assert_allclose(np.square(chart.transform(new)).sum(axis=1), chart.t2(new))
    assert chart.history_t2_.sum() == pytest.approx(5 * (shape[0] - (not known)))


@each_mode
def test_transform_whitens_the_same_projection_in_every_mode(mode):
    history, new = process(15, 40)
    chart = ProjectedHotelling(5, projection=mode, random_state=3).fit(history)
    projection = normal(make_key(3, "hotelling"), 40, 5)
    root = linalg.cholesky(np.cov((history @ projection).T))
    expected = (new - history.mean(axis=0)) @ projection @ linalg.inv(root)
    assert_allclose(chart.transform(new), expected)


@each_mode
def test_a_long_history_gives_the_classical_chart_in_any_units(mode):
    history, new = process(500, 6)
    expected, units = naive.t2(history, new, np.eye(6)), np.logspace(-4, 4, 6)
    chart = ProjectedHotelling(projection=mode).fit(history * units)
    assert (chart.n_components_, chart.projection_) == (6, "fixed")
    assert_allclose(chart.t2(new * units), expected, rtol=1e-6)


@each_mean
@pytest.mark.parametrize("covariance", ["compound", "1/i^2"])
def test_fresh_has_the_law_of_the_literal_algorithm(covariance, known):
    X = make_process(13, 30, covariance=covariance, random_state=0) + 0.1
    history, rng = X[:12], np.random.default_rng(0)
    # Copies of one row, just far enough apart for a draw each: only the draw varies.
    rows = X[12] * (1 + 1e-5 * rng.normal(size=(2000, 30)))
    chart = ProjectedHotelling(
        4, projection="fresh", assume_centered=known, random_state=0
    )
    shortcut = chart.fit(history).t2(rows)
    literal = naive.fresh_t2(history, rows, 4, rng, known)
    assert stats.ks_2samp(shortcut, literal).pvalue > 1e-3
    assert stats.ks_2samp(1.2 * shortcut, literal).pvalue < 1e-3


def test_fresh_solvers_agree(monkeypatch):
    history, new = process(15, 40)
    chart = ProjectedHotelling(5, projection="fresh").fit(history)
    by_gram = chart.contributions(new)
    monkeypatch.setattr(_statistics, "_GRAM_CONDITION", 0)
    assert_allclose(chart.contributions(new), by_gram)


@each_mode
def test_one_sensor_a_billion_times_louder_loses_no_digits(mode):
    history, new = process(20, 40)
    scores = []
    for gain in 1e5, 1e9:
        units = np.r_[gain, np.ones(39)]
        chart = ProjectedHotelling(5, projection=mode, random_state=0)
        # Zeroing that sensor keeps the rows, and so their fresh draws, the same.
        scores.append(chart.fit(history * units).t2(new * (units == 1)))
    assert_allclose(*scores, rtol=1e-3)


@each_mean
@each_shape
def test_averaged_is_the_mean_over_projections(shape, known):
    history, new = process(*shape)
    rng = np.random.default_rng(0)
    draws = np.array(
        [naive.t2(history, new, R, known) for R in rng.normal(size=(2000, 4, shape[1]))]
    )
    chart = ProjectedHotelling(4, projection="averaged", assume_centered=known)
    # The chart's own 2048 draws err by no more than these 2000.
    error = 2**0.5 * stats.sem(draws)
    assert (abs(chart.fit(history).t2(new) - draws.mean(axis=0)) < 4 * error).all()


def test_averaged_ignores_the_seed():
    history, new = process(15, 40)
    first, second = (
        ProjectedHotelling(projection="averaged", random_state=seed).fit(history)
        for seed in (0, 1)
    )
    assert_array_equal(first.decision_function(new), second.decision_function(new))


def test_fresh_draw_is_keyed_on_the_seed_and_the_float32_values():
    history, new = process(15, 40)
    new = new.astype(np.float32).astype(float)
    new[:, 0] = 0.0
    chart = ProjectedHotelling(projection="fresh", random_state=0).fit(history)
    t2 = chart.t2(new)
    assert_allclose([chart.t2(row[None])[0] for row in new], t2)
    assert_allclose(chart.t2(np.where(new == 0, -0.0, new * (1 + 1e-12))), t2)
    assert np.median(abs(np.log(chart.t2(new * (1 + 1e-6)) / t2))) > 0.05
    reseeded = chart.set_params(random_state=1).fit(history).t2(new)
    assert np.median(abs(np.log(reseeded / t2))) > 0.05


def test_fresh_does_not_depend_on_the_signs_that_lapack_picks():
    history, new = process(15, 40)
    chart = ProjectedHotelling(projection="fresh", random_state=0)
    assert_allclose(chart.fit(history).t2(new), chart.fit(history[::-1]).t2(new))


@each_mode
@each_shape
def test_contributions_sum_to_t2_and_name_the_sensor(shape, mode):
    history, new = process(*shape)
    new[:, 7] += 50
    chart = ProjectedHotelling(6, projection=mode, random_state=0).fit(history)
    rows = np.vstack([new, history, chart.mean_])
    shares = chart.contributions(rows)
    assert_allclose(shares.sum(axis=1), chart.t2(rows))
    assert (shares[: len(new)].argmax(axis=1) == 7).all()


@each_mode
def test_scores_agree(mode):
    history, new = process(20, 40, n_new=400)
    new *= np.linspace(0, 4, 400)[:, None]
    chart = ProjectedHotelling(projection=mode, alpha=0.02, random_state=0).fit(history)
    t2, p_values = chart.t2(new), chart.p_values(new)
    alarms = t2 > chart.control_limit_
    assert 0 < alarms.sum() < 400
    assert_array_equal(chart.predict(new), np.where(alarms, -1, 1))
    assert_array_equal(p_values < 0.02, alarms)
    assert (np.diff(p_values[t2.argsort()]) <= 0).all()
    assert_array_equal(chart.score_samples(new), -t2)
    assert_allclose(chart.decision_function(new), chart.control_limit_ - t2)
