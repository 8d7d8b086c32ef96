"""Replaying recorded streams, drawing them, and simulating them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.datasets import make_coupled_streams
from sklearn_sketch.plot import CorrelationDisplay

from . import naive
from .cases import each_window, streams

X, y = streams(700)
DAYS = pd.date_range("2020-01-01", periods=700)
FRAMES = pd.DataFrame(X, DAYS, list("abcde")), pd.DataFrame(y, DAYS, list("tuvwxyz"))


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@each_window
def test_each_result_is_a_fit_on_the_rows_so_far(window):
    cca = StreamCCA(window=window)
    result = rolling_correlations(cca, sparse.csr_array(X), y, step=150, p_values=True)
    assert_array_equal(result.rows + 1, [*range(window or 24, 700, 150), 700])
    for time, row in enumerate(result.rows):
        fresh = StreamCCA(window=window).fit(X[: row + 1], y[: row + 1])
        assert_allclose(result.correlations[time], fresh.correlations_)
        assert_allclose(result.p_values[time], fresh.p_values_, rtol=1e-8)
        assert_allclose(abs(result.x_loadings[time]), abs(fresh.x_loadings_))
        assert_allclose(abs(result.y_loadings[time]), abs(fresh.y_loadings_))
    assert not hasattr(cca, "correlations_")


def test_frames_progress_and_the_automatic_step(capsys):
    cca = StreamCCA(window=300)
    result = rolling_correlations(cca, *FRAMES, min_samples=200, progress=True)
    assert "700/700" in capsys.readouterr().err
    assert result.times.equals(DAYS[199::2]) and result.p_values is None
    assert result.estimator.partial_fit(*FRAMES).n_samples_seen_ == 1400


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, y, 300), {}, "estimator must be a StreamCCA"),
        ((StreamCCA(window=701), X, y), {}, "700 rows, but the first result needs 701"),
        ((StreamCCA(), X, y[1:]), {}, "700 rows, and y has 699"),
        ((StreamCCA(), X, y), {"step": 0}, "step must be"),
        ((StreamCCA(), X * [1, 1, np.nan, 1, 1], y), {}, "Column 2 of X has the most"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rolling_correlations(*arguments, **options)


def test_display_of_frames():
    display = CorrelationDisplay.from_estimator(
        StreamCCA(window=300),
        *FRAMES,
        step=100,
        component=1,
        at="2021-03",
        max_features=2,
    )
    expected = naive.cca(X[100:400], y[100:400], 2)
    assert_array_equal(display.lines_[0].get_xdata(), DAYS[299::100])
    assert_allclose(
        [ln.get_ydata()[1] for ln in display.lines_], expected.correlations_
    )
    assert display.x_loadings_ax_.get_title() == "Component 1\nat 2021-02-03"
    assert {t.get_text() for t in display.x_loadings_ax_.get_yticklabels()} == {
        "c",
        "d",
    }
    assert {t.get_text() for t in display.y_loadings_ax_.get_yticklabels()} == {
        "v",
        "w",
    }
    widths = [abs(bar.get_width()) for bar in display.y_bars_]
    assert_allclose(widths, np.sort(abs(expected.y_loadings_[:, 1]))[-2:])
    for options in {"at": "2019"}, {"at": "soon"}, {"at": 5}, {"component": 2}:
        with pytest.raises(ValueError, match=r"No row is at|must be an integer"):
            display.plot(**options)


def test_display_of_arrays_on_given_axes():
    result = rolling_correlations(StreamCCA(1, window=300), X, y[:, 0], step=200)
    _, ax = plt.subplots()
    display = CorrelationDisplay.from_result(result, ax=ax, color="red")
    assert display.ax_ is ax and display.x_bars_ is None
    assert display.lines_[0].get_color() == "red"
    assert_array_equal(display.lines_[0].get_xdata(), [299, 499, 699])
    display.plot(plt.subplots(ncols=3)[1])
    assert [t.get_text() for t in display.y_loadings_ax_.get_yticklabels()] == ["y0"]


def test_display_of_gaps_and_dollar_signs():
    a = FRAMES[0].rename(columns={"a": "$ per $\\bad"})
    a.iloc[[150, 350, 699], 1] = np.nan
    display = CorrelationDisplay.from_estimator(
        StreamCCA(window=100), a, FRAMES[1], step=100
    )
    display.figure_.canvas.draw()
    line = display.lines_[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [1, 3, 6]
    assert np.flatnonzero(line.get_markevery()).tolist() == [0, 2]
    assert display.x_loadings_ax_.get_title().endswith(f"{DAYS[599]:%F}")


def test_generator_has_the_stated_correlations():
    n = 20_000
    rho = np.repeat([[0.9, 0.5], [1.0, 0.0]], n, axis=0)
    a, b = make_coupled_streams(
        2 * n, 6, 7, correlations=rho, n_carriers=3, random_state=0
    )
    for half in slice(0, n), slice(n, None):
        # Above the largest correlation of independent streams, 2 * sqrt(7 / n).
        found = naive.cca(a[half], b[half], 2).correlations_
        assert_allclose(found, rho[half][0], atol=0.04)
    assert_allclose(b.var(axis=0), [2] * 6 + [1], rtol=4 / n**0.5)
    assert_array_equal(streams(seed=3)[0], streams(seed=3)[0])
    for bad in [1.1], [[0.5]] * 3, [0.5] * 6:
        with pytest.raises(ValueError, match="correlations"):
            make_coupled_streams(correlations=bad)
