"""The approximate solvers and the jump factor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import _stream, rolling_correlations
from sklearn_sketch.datasets import make_coupled_streams

from . import naive
from .cases import autocorrelated, each_window, feed, streams

FLOORS = {"sampled": 0.85, "iterative": 0.99}


def follow(X, y, window, step, **options):
    cca = StreamCCA(3, window=window, random_state=0, **options)
    return rolling_correlations(cca, X, y, step=step).correlations


def assert_precise(X, y, window, step, **options):
    exact = follow(X, y, window, step, **options)
    for solver, floor in FLOORS.items():
        found = follow(X, y, window, step, solver=solver, **options)
        assert naive.precision(found, exact).min() >= floor
        assert (found <= exact + 1e-10).all() and (np.diff(found) <= 0).all()


@pytest.mark.parametrize("ridge", [0, 0.3])
@pytest.mark.parametrize("correlations", [[], [0.9, 0.8, 0.7]])
def test_precision(correlations, ridge):
    X, y = make_coupled_streams(
        1300, 128, 128, correlations=correlations, random_state=0
    )
    assert_precise(X, y, 1024, 16, ridge=ridge)


@pytest.mark.slow
def test_precision_on_stocks(load):
    returns = np.nan_to_num(np.diff(np.log(load("stocks_ftse100")["prices"]), axis=0))
    assert_precise(returns[:, :32], returns[:, 32:], 500, 40)


@pytest.mark.slow
@autocorrelated
def test_precision_on_sorted_digits(load):
    views = load("mfeat")
    assert_precise(views["fou"], views["kar"], 600, 25)


@pytest.mark.parametrize("collinear", [False, True])
def test_iterative_seldom_factorises(monkeypatch, collinear):
    X, y = streams(1200, 40, 60)
    if collinear:
        X[:, 9], y[:, 9] = X[:, 0] - X[:, 1], 4.2
    calls, whiten = [], _stream.whiten_streams
    monkeypatch.setattr(
        _stream, "whiten_streams", lambda *a: calls.append(0) or whiten(*a)
    )
    found = follow(X, y, 800, 10, solver="iterative")
    assert len(calls) == 3 and len(found) == 41
    assert naive.precision(found, follow(X, y, 800, 10)).min() > 0.99


def test_iterative_finds_a_coupling_that_appears_elsewhere():
    X, y = make_coupled_streams(1100, 100, 100, correlations=[0.7] * 9, random_state=0)
    X[1030:, 90] = y[1030:, 80] = 10 * X[1030:, 90]
    exact, found = (follow(X, y, 1000, 5, solver=s) for s in ("exact", "iterative"))
    assert exact[-1, 0] > exact[0, 0] + 0.02
    assert naive.precision(found, exact).min() > 0.99


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_iterative_loadings_and_scores_belong_to_the_present_window(ridge):
    X, y = streams(820, 40, 60)
    X *= np.logspace(-90, 90, 40)
    cca = StreamCCA(window=800, solver="iterative", ridge=ridge).fit(X[:800], y[:800])
    scores = cca.partial_fit(X[800:], y[800:]).transform(X[20:])
    assert_allclose(scores.std(axis=0, ddof=1), 1)
    expected = np.corrcoef(X[20:].T, scores.T)[:40, 40:]
    assert_allclose(cca.x_loadings_, expected, atol=1e-10)


def test_sampled_depends_on_its_seed_and_draws():
    X, y = make_coupled_streams(800, 100, 100, correlations=[], random_state=0)

    def fit(seed, n_draws):
        cca = StreamCCA(3, solver="sampled", n_draws=n_draws, random_state=seed)
        return cca.fit(X, y).correlations_

    assert_array_equal(fit(0, 30), fit(0, 30))
    assert (fit(0, 30) != fit(1, 30)).all()
    assert fit(0, 3).sum() < fit(0, 300).sum()


@pytest.mark.parametrize("solver", FLOORS)
def test_p_values_do_not_depend_on_the_solver(solver):
    X, y = make_coupled_streams(820, 60, 70, correlations=[], random_state=0)
    cca = StreamCCA(solver=solver, random_state=0).fit(X[:800], y[:800])
    cca.partial_fit(X[800:], y[800:])
    assert_allclose(cca.p_values_, StreamCCA().fit(X, y).p_values_, rtol=1e-8)


@pytest.mark.slow
def test_jump_skips_solves_and_stays_precise():
    drift = np.linspace([0.9, 0.7, 0.4], [0.4, 0.7, 0.9], 4000)
    X, y = make_coupled_streams(4000, 12, 14, correlations=drift, random_state=0)
    result = rolling_correlations(StreamCCA(3, window=2000, jump=0.02), X, y, step=4)
    assert 10 < result.estimator.n_solves_ < 200
    assert naive.precision(result.correlations, follow(X, y, 2000, 4)).min() > 0.97


@each_window
def test_jump_has_no_units(window):
    X, y = streams(800)
    cca = StreamCCA(window=window, jump=0.1)
    plain = rolling_correlations(cca, X, y, step=3)
    other = rolling_correlations(cca, X * np.logspace(-9, 9, 5), y + 1e4, step=3)
    assert 5 < plain.estimator.n_solves_ == other.estimator.n_solves_ < 100
    assert_allclose(other.correlations, plain.correlations)


def test_jump_solves_when_the_window_has_turned_over():
    X, y = streams(400)
    cca = StreamCCA(window=100, jump=1e6).fit(X[:100], y[:100])
    first, p_values = cca.correlations_, cca.p_values_
    for _ in feed(cca, X, y, 1, 100, 199):
        assert_array_equal([cca.correlations_, cca.p_values_], [first, p_values])
    cca.partial_fit(X[199:200], y[199:200])
    naive.assert_same_results(cca, naive.cca(X[100:200], y[100:200], 2))
    assert cca.n_solves_ == 2


@pytest.mark.parametrize("event", ["spike", "waking", "parting"])
def test_jump_notices_one_odd_row_enter_and_leave(event):
    X, y = streams(620)
    if event == "waking":
        X[:, 4] = 0
    if event == "parting":
        # Only a score sees this: no feature strays from its usual range.
        X[:, 4] = X[:, 0] + 1e-3 * y[:, 6]
    X[310, 4] += {"spike": 100, "waking": 1e-3, "parting": 0.1}[event]
    cca = StreamCCA(window=300, jump=0.5).fit(X[:300], y[:300])
    for stop in feed(cca, X, y, 1, 300):
        found = cca.correlations_
        if stop == 311 or (stop == 611 and event != "parting"):
            rows = slice(stop - 300, stop)
            assert_allclose(found, naive.cca(X[rows], y[rows], 2).correlations_)
    assert cca.n_solves_ < 12
