"""The test against shifts in time: its sums, its level, its power, and lost rows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import _p_values, _shifts, _state
from sklearn_sketch.correlation._wilks import wilks_tail
from sklearn_sketch.exceptions import GuaranteeWarning

from . import naive
from .cases import each_window, streams, with_memory

no_warning = pytest.mark.filterwarnings("error::UserWarning")


def rare_counts(rng, n_rows=500):
    return rng.poisson(0.01, (2, n_rows, 5))


def slow_mixtures(rng, n_rows=300):
    """Each pair of sensors has the same fast noise, and differs by a slow drift."""
    fast, slow = rng.normal(size=(2, 2, n_rows, 4))
    return np.concatenate([fast, fast + 0.01 * slow.cumsum(axis=1)], axis=2)


def count_rejected(draw, n_pairs, **options):
    rng = np.random.default_rng(0)
    fits = (StreamCCA(1, **options).fit(*draw(rng)) for _ in range(n_pairs))
    return sum(cca.n_significant_ for cca in fits)


def test_the_sums_are_those_of_rolled_rows():
    a, b = (_shifts._white(stream.T) for stream in streams(100))
    gaps = abs(np.subtract.outer(range(100), range(100)))
    is_distant = np.minimum(gaps, 100 - gaps) > 6

    def sums(shifts):
        terms = [(a.T @ a) * np.roll(b.T @ b, (-s, -s), (0, 1)) for s in shifts]
        return np.transpose([(t.sum(), t[is_distant].sum()) for t in terms])

    assert_allclose(_shifts._every_shift(a, b), sums([0, *range(7, 94)]))
    assert_allclose(_shifts._few_shifts(a, b, None), sums(range(0, 100, 4)))
    by_cycle = _shifts._few_shifts(a, b, (np.arange(100) + 3) % 10)
    assert_allclose(by_cycle, sums(range(0, 100, 10)))


@pytest.mark.parametrize(("draw", "lags"), [(rare_counts, 0), (slow_mixtures, "auto")])
@pytest.mark.slow
def test_unrelated_streams_that_mislead_wilks(draw, lags, monkeypatch):
    # A true rate of 5% passes 999 times in 1000.
    limit = stats.binom.isf(1e-3, 80, 0.05)
    assert count_rejected(draw, 80, lags=lags) <= limit
    monkeypatch.setattr(_p_values, "needs_shifts", lambda *_: False)
    assert count_rejected(draw, 80, lags=lags) > limit


@pytest.mark.slow
def test_streams_too_wide_for_every_shift(monkeypatch):
    monkeypatch.setattr(_shifts, "_MAX_PRODUCTS", 0)
    rejected = count_rejected(slow_mixtures, 60, lags=2)
    assert rejected <= stats.binom.isf(1e-3, 60, 0.1)
    assert StreamCCA(lags=2).fit(*streams()).p_values_[0] < 1e-12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X and y both follow a cycle")
@pytest.mark.parametrize("name", ["tennessee_eastman", "asd_servers"])
def test_unrelated_plants_and_servers(load, name):
    data = load(name)
    if name == "asd_servers":
        machines = data["train_machine"]
        runs = [data["train"][machines == i] for i in np.unique(machines)]
    else:
        runs = data["test"][[0, 3, 4, 9, 15, 19], 160:]

    def draw(rng):
        pair = (runs[i] for i in rng.choice(len(runs), 2, replace=False))
        return [run[10 * rng.integers(30) :][:500] for run in pair]

    # The promise is 10%; by Wilks's law it is 30% or more.
    assert count_rejected(draw, 100, lags="auto") <= stats.binom.isf(0.01, 100, 0.1)


def test_gaussian_rows_keep_the_exact_law_beside_rare_events():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 3)), rare_counts(rng)[0]
    statistic = -np.log1p(-(naive.cca(X, y, 3).correlations_ ** 2)).sum()
    expected = wilks_tail(statistic, 3, 5, 500)
    assert StreamCCA(1).fit(X, y).p_values_[0] == pytest.approx(expected)


def test_a_p_value_follows_the_number_of_coincidences():
    found = []
    for n_shared in 1, 3, 20:
        X, y = np.zeros((2, 2000, 1))
        rows = np.random.default_rng(0).permutation(2000)
        X[rows[:20]], y[rows[20 - n_shared : 40 - n_shared]] = 1, 1
        found.append(StreamCCA(1).fit(X, y).p_values_[0])
        # Fisher's exact test, less the error of a rank among 2000 shifts.
        assert found[-1] >= stats.hypergeom.sf(n_shared - 1, 2000, 20, 20) / 3
    assert found[0] > 0.05 > 0.01 > found[1] > 1e-9 > found[2]


def test_each_strong_pair_is_found_far_below_one_over_the_rows():
    X, y = map(with_memory, streams(2000))
    cca = StreamCCA(4, lags="auto").fit(X, y)
    assert (cca.p_values_[:2] < 1e-12).all() and cca.n_significant_ == 2


@each_window
@pytest.mark.parametrize("jump", [0, 1e6])
def test_p_values_are_those_of_the_last_solve_and_survive_a_pickle(window, jump):
    X, y = rare_counts(np.random.default_rng(0), 520)
    X[:, 0] += y[:, 0] + y[:, 1]
    cca = StreamCCA(1, window=window, jump=jump).fit(X[:500], y[:500])
    cca.partial_fit(X[500:], y[500:])
    rows = slice(500 if jump else 520)
    expected = StreamCCA(1, window=window).fit(X[rows], y[rows]).p_values_
    assert expected > 1e-20
    for twin in pickle.loads(pickle.dumps(cca)), cca:
        assert_allclose(twin.p_values_, expected, rtol=1e-6)


@no_warning
@pytest.mark.parametrize(("draw", "lags"), [(rare_counts, 0), (slow_mixtures, 2)])
def test_a_stream_that_has_dropped_rows_that_it_needs_warns_once(draw, lags):
    X, y = draw(np.random.default_rng(0), _state._MAX_KEPT_ROWS + 100)
    cca = StreamCCA(1, lags=lags).fit(X, y)
    with pytest.warns(GuaranteeWarning, match="latest 10000.*window=10100"):
        assert cca.p_values_[0] > 1e-3
    assert cca.partial_fit(X[:9], y[:9]).p_values_[0] > 1e-3
    assert StreamCCA(1, lags=lags, window=10100).fit(X, y).p_values_[0] > 1e-3


@no_warning
def test_a_long_sound_stream_keeps_the_power_of_all_its_rows():
    X, y = np.random.default_rng(0).normal(size=(2, 200_000, 1))
    y[:-20_000] += 0.02 * X[:-20_000]
    cca = StreamCCA(1, lags=1).fit(with_memory(X), with_memory(y))
    assert cca.p_values_[0] < 1e-6


def test_a_ridge_still_voids_the_p_values():
    cca = StreamCCA(1, lags=1, ridge=0.1).fit(*streams())
    assert_array_equal(cca.p_values_, np.nan)
