"""A stream's results equal a fresh fit on its window, whatever came before."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import _cross_products, _window

from . import naive
from .cases import each_solver, each_window, feed, short_windows, streams

pytestmark = short_windows


def assert_follows(X, y, window, batch, weights=True, **options):
    cca = StreamCCA(window=window, random_state=0, **options)
    for stop in feed(cca, X, y, batch):
        rows = slice(max(0, stop - (window or stop)), stop)
        if stop >= 50:
            expected = naive.cca(X[rows], y[rows], 2)
            naive.assert_same_results(cca, expected, weights=weights)
    assert cca.n_samples_seen_ == len(X)


@each_window
@pytest.mark.parametrize("batch", [7, 149, 150, 256, 300, 301, 700])
def test_any_batch(window, batch):
    assert_follows(*streams(1500), window, batch)


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 1000])
def test_a_million_rows_in_mixed_batches(window):
    X, y = streams(1_000_000, 4, 4)
    X += 1e9 + np.linspace(0, 1e3, len(X))[:, None] * [1, 0, 0, 0]
    rng = np.random.default_rng(0)
    if window:
        y[rng.integers(998_900, size=200), rng.integers(4, size=200)] = 1e15
    cca, start = StreamCCA(window=window), 0
    while start < len(X):
        stop = start + int(10_000 ** rng.random())
        cca.partial_fit(X[start:stop], y[start:stop])
        assert rng.random() < 0.5 or np.isfinite(cca.correlations_).all()
        start = stop
    rows = slice(-(window or len(X)), None)
    naive.assert_same_results(cca, naive.cca(X[rows], y[rows], 2), atol=1e-11)
    naive.assert_same_results(cca, StreamCCA().fit(X[rows], y[rows]), atol=1e-11)


@each_solver
@pytest.mark.parametrize("size", [1e3, 1e9, 1e130])
@pytest.mark.parametrize("columns", [[0], [2, 7], range(12)])
@pytest.mark.parametrize("row", [0, 110])
def test_right_as_soon_as_an_extreme_row_has_left(solver, size, columns, row):
    rows = np.hstack(streams(220))
    rows[row, columns] = size
    X, y = rows[:, :5], rows[:, 5:]
    cca = StreamCCA(window=100, solver=solver, random_state=0)
    cca.fit(X[: row + 95], y[: row + 95])
    for stop in feed(cca, X, y, 1, row + 95, row + 104):
        assert np.isfinite(cca.x_weights_).all()
        if stop > row + 100:
            window = slice(stop - 100, stop)
            naive.assert_same_results(cca, naive.cca(X[window], y[window], 2))


def level_shift(X, y):
    X[300:, 1] += 1e12


def fading(X, y):
    y[:, 0] *= 0.8 ** np.arange(len(y))


def sticking(X, y):
    X[200:450, 0] = 0.1
    y[250:500, 2] = 1e7 / 3


def collinear_for_a_while(X, y):
    X[200:450, 1] = 2 * X[200:450, 0] - X[200:450, 3]


def large_offsets(X, y):
    X += 1e13
    y -= 1e10


@pytest.mark.parametrize("solver", ["exact", "iterative"])
@pytest.mark.parametrize(
    "spoil", [level_shift, fading, sticking, collinear_for_a_while, large_offsets]
)
@pytest.mark.slow
def test_hard_streams(solver, spoil):
    X, y = streams(700)
    spoil(X, y)
    # Until it factorises again, "iterative" may give other weights with equal scores.
    unique = solver == "exact" or spoil is not collinear_for_a_while
    assert_follows(X, y, 100, 7, weights=unique, solver=solver)


def test_work_for_each_row_does_not_grow_with_the_window(monkeypatch):
    summed, add = [], _cross_products._add_products
    monkeypatch.setattr(
        _cross_products, "_add_products", lambda *a: summed.append(len(a[1])) or add(*a)
    )
    X, y = streams(30_000)
    for window in 600, 6000:
        summed.clear()
        cca = StreamCCA(window=window)
        assert all(cca.correlations_[0] > 0.5 for _ in feed(cca, X, y, 100))
        # Once in, once out, and in two fresh sums.
        assert len(X) < sum(summed) < 4.5 * len(X)


def test_all_history_takes_constant_memory():
    X, y = streams(50_000)
    sizes = [len(pickle.dumps(StreamCCA().fit(X[:n], y[:n]))) for n in (1000, 50_000)]
    assert sizes[1] < sizes[0] + 20 < 5000


@each_solver
def test_signs_stay_steady(solver):
    X, y = streams(3000)
    # Two loadings of opposite sign take turns at being the largest.
    X[:, [1, 3]] *= -1
    cca = StreamCCA(window=400, solver=solver, random_state=0).fit(X[:400], y[:400])
    weights = [np.r_[cca.x_weights_, cca.y_weights_] for _ in feed(cca, X, y, 20, 400)]
    assert (np.einsum("tij,tij->tj", weights[1:], weights[:-1]) > 0).all()


def test_solves_wait_until_a_result_is_read():
    X, y = streams()
    cca = StreamCCA().fit(X[:500], y[:500])
    assert [cca.n_solves_ for _ in feed(cca, X, y, 100, 500)] == [1] * 5
    cca.correlations_[:] = 0
    assert cca.correlations_.all() and cca.n_significant_ == 2 and cca.n_solves_ == 2
    assert cca.fit(X, y).n_solves_ == 1 and cca.n_samples_seen_ == 1000


@each_solver
@each_window
@pytest.mark.parametrize("jump", [0, 0.1])
def test_a_stored_stream_resumes(tmp_path, solver, window, jump):
    X, y = streams(900, 30, 40)
    cca = StreamCCA(window=window, solver=solver, jump=jump).fit(X[:400], y[:400])
    assert all(cca.correlations_.all() for _ in feed(cca, X, y, 5, 400, 420))
    cca.partial_fit(X[420:423], y[420:423])
    assert b"correlation._" not in pickle.dumps(cca.__getstate__())
    joblib.dump(cca, tmp_path / "cca")
    twins = [
        pickle.loads(pickle.dumps(cca)),
        joblib.load(tmp_path / "cca", mmap_mode="r"),
        copy.copy(cca),
    ]
    for start in range(423, 900, 30):
        for twin in cca, *twins:
            twin.partial_fit(X[start : start + 30], y[start : start + 30])
        for twin in twins:
            assert_allclose(twin.x_weights_, cca.x_weights_, rtol=0, atol=1e-12)
            assert_allclose(twin.p_values_, cca.p_values_, rtol=1e-9)
            assert twin.n_solves_ == cca.n_solves_


@each_window
@pytest.mark.parametrize("step", ["dense", "_add_products"])
def test_an_interrupt_changes_nothing(monkeypatch, window, step):
    X, y = streams()
    cca = StreamCCA(window=window).fit(X[:400], y[:400])
    module = _window if step == "dense" else _cross_products
    original, calls = getattr(module, step), []

    def interrupted(*arguments):
        calls.append(original(*arguments))
        if step != "dense" or len(calls) == 2:
            raise KeyboardInterrupt
        return calls[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, step, interrupted)
        cca.partial_fit(X[400:450], y[400:450]).transform(X)
    assert cca.n_samples_seen_ == (400 if step == "dense" else 450)
    cca.partial_fit(X[cca.n_samples_seen_ : 460], y[cca.n_samples_seen_ : 460])
    naive.assert_same_results(cca, StreamCCA(window=window).fit(X[:460], y[:460]))


@pytest.mark.parametrize("window", [None, 4000])
@pytest.mark.slow
def test_threads_write_and_read(window):
    X, y = streams(4000)
    cca = StreamCCA(window=window)

    def work(start):
        cca.partial_fit(X[start : start + 20], y[start : start + 20])
        with pytest.raises(ValueError, match="NaN"):
            cca.partial_fit(X[:1] * np.nan, y[:1])
        return pickle.loads(pickle.dumps(cca)).correlations_, cca.p_values_

    with ThreadPoolExecutor(6) as pool:
        assert np.isfinite(list(pool.map(work, range(0, 4000, 20)))).all()
        assert cca.n_samples_seen_ == 4000
        naive.assert_same_results(cca, naive.cca(X, y, 2))
        before = cca.partial_fit(X, y).n_solves_
        answers = list(pool.map(lambda _: cca.x_weights_, range(12)))
    assert cca.n_solves_ == before + 1
    assert_array_equal(answers, [answers[0]] * 12)


def test_parameters_take_effect_at_the_next_batch():
    X, y = streams()
    cca = StreamCCA(window=300, jump=1.0).partial_fit(X[:999], y[:999])
    cca.set_params(n_components=3, ridge=0.5, solver="iterative", window=10)
    naive.assert_same_results(cca, naive.cca(X[699:999], y[699:999], 2))
    with pytest.raises(ValueError, match=r"window was 300.*call fit"):
        cca.partial_fit(X[999:], y[999:])
    cca.set_params(window=300).partial_fit(X[999:], y[999:])
    expected = naive.ridge_correlations(X[700:], y[700:], 0.5)[:3]
    assert_allclose(cca.correlations_, expected)
