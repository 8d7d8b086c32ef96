import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_sketch import CalibratedHotelling, ProjectedHotelling
from sklearn_sketch.datasets import make_process
from sklearn_sketch.plot import ControlChartDisplay

HISTORY, NEW = np.split(make_process(50, 30, random_state=0), [20])
NEW[25:, 4] += 50
DAYS = pd.date_range("2024-03-01", periods=30, name="Day")


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def chart():
    return ProjectedHotelling(random_state=0).fit(HISTORY)


def frame(X, index=None):
    return pd.DataFrame(X, index=index).add_prefix("valve")


def top_name(display):
    return display.contributions_ax_.get_yticklabels()[-1].get_text()


@pytest.mark.parametrize("convert", [np.array, list, sparse.coo_matrix, da.from_array])
def test_artists_hold_the_scores(chart, convert):
    display = ControlChartDisplay.from_estimator(chart, convert(NEW), c="k", lw=3)
    t2 = chart.t2(NEW)
    assert_allclose(display.line_.get_ydata(), t2)
    assert (display.line_.get_color(), display.line_.get_linewidth()) == ("k", 3)
    assert_allclose(display.limit_line_.get_ydata(), chart.control_limit_)
    assert_array_equal(display.alarms_.get_xdata(), *np.nonzero(chart.predict(NEW) < 0))
    shares = np.sort(chart.contributions(NEW)[t2.argmax()])[-10:]
    assert_allclose([bar.get_width() for bar in display.bars_], shares)
    assert top_name(display) == "x4"


@pytest.mark.parametrize("steps", [[], [StandardScaler()]])
def test_dates_and_names_of_a_frame(steps):
    pipeline = make_pipeline(*steps, ProjectedHotelling(random_state=0))
    display = ControlChartDisplay.from_estimator(
        pipeline.fit(frame(HISTORY)), frame(NEW, DAYS), at="2024-03-27"
    )
    assert_array_equal(display.line_.get_xdata(), DAYS.to_numpy())
    assert (display.row, top_name(display)) == (26, "valve4")
    assert display.contributions_ax_.get_title() == "Alarm at 2024-03-27"
    assert display.ax_.get_xlabel() == "Day"


def test_a_step_without_names():
    pipeline = make_pipeline(FunctionTransformer(), ProjectedHotelling(random_state=0))
    display = ControlChartDisplay.from_estimator(pipeline.fit(HISTORY), NEW)
    assert top_name(display) == "x4"


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (DAYS.tz_localize("Asia/Tokyo"), "2024-03-02 00:00:00+09:00"),
        (DAYS.to_period(), "2024-03-02"),
        (DAYS.to_numpy(), "2024-03-02"),
        (pd.Series(DAYS, index=range(100, 130)), "2024-03-02"),
        ([f"lot {i}" for i in range(30)], "lot 1"),
        (pd.MultiIndex.from_product([list("abc"), range(10)]), "'a'"),
        (range(100, 130), "101"),
    ],
)
def test_other_indexes(chart, index, name):
    display = ControlChartDisplay.from_estimator(chart, NEW, index=index, at=-29)
    display.figure_.canvas.draw()
    title = display.contributions_ax_.get_title()
    assert title.startswith("No alarm at") and name in title
    assert len(display.ax_.get_xticks()) < 12


def test_own_axes_and_own_scores(chart):
    _, ax = plt.subplots()
    display = ControlChartDisplay.from_estimator(chart, NEW, ax=ax, yscale="linear")
    assert display.ax_ is ax and display.bars_ is None and ax.get_yscale() == "linear"
    _, axes = plt.subplots(2)
    assert len(display.plot(axes, max_features=3).bars_) == len(axes[1].patches) == 3
    phase_one = ControlChartDisplay(chart.history_t2_, chart.history_limit_).plot()
    assert phase_one.figure_.axes == [phase_one.ax_]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 30}, "from -30 to 29"),
        ({"at": "2011-01-01", "index": DAYS}, "No row is at or before"),
        ({"index": DAYS[:5]}, "one label for each of the 30 rows"),
        ({"at": "2024-03-02", "index": DAYS[:5]}, "one label for each"),
        ({"yscale": "lineer"}, "Did you mean 'linear'"),
        ({"estimator": StandardScaler()}, "must be a ProjectedHotelling"),
    ],
)
def test_mistakes_leave_no_figure(chart, options, message):
    with pytest.raises(ValueError, match=message):
        ControlChartDisplay.from_estimator(**{"estimator": chart, "X": NEW, **options})
    assert not plt.get_fignums()


@pytest.mark.parametrize("options", [{}, {"lags": 2}, {"lags": 2, "smoothing": 0.6}])
@pytest.mark.parametrize("row", [0, 3, 90])
def test_a_calibrated_chart_explains_a_row_with_its_past(options, row):
    history, new = np.split(make_process(300, 5, random_state=0), [200])
    new[89, 1] = np.nan
    chart = CalibratedHotelling(**options).fit(history)
    display = ControlChartDisplay.from_estimator(chart, new, at=row)
    assert_allclose(display.line_.get_ydata(), chart.t2(new))
    assert_allclose(display.contributions, chart.contributions(new)[row], atol=1e-12)


def test_dollars_in_a_name_and_a_fill_value_can_be_drawn():
    history, new = (frame(X).add_suffix("_$_per_$") for X in (HISTORY, NEW.copy()))
    new.iloc[3, 7] = 1e308
    display = ControlChartDisplay.from_estimator(ProjectedHotelling().fit(history), new)
    display.figure_.canvas.draw()
    assert top_name(display) == r"valve7_\$_per_\$"
    assert display.row == 3 and 3 in display.alarms_.get_xdata()


def test_a_polars_frame_with_dates_and_nulls():
    pl = pytest.importorskip("polars")
    X = make_process(130, 3, random_state=0) * [1e-3, 1, 1e5]
    X[126, 0] += 0.05
    X[[5, 126], 1] = np.nan
    readings = pl.DataFrame(X, ["leak", "flow", "pressure"], nan_to_null=True)
    display = ControlChartDisplay.from_estimator(
        CalibratedHotelling().fit(readings[:100]),
        readings[100:],
        index=pl.Series("Day", DAYS.date),
    )
    assert display.contributions_ax_.get_title() == "Alarm at 2024-03-27"
    assert top_name(display) == "leak"


def test_the_name_of_a_column_is_no_index():
    rows = np.random.default_rng(0).normal(size=(40, 3))
    with pytest.raises(ValueError, match=r"index=X\['date'\]"):
        ControlChartDisplay.from_estimator(
            ProjectedHotelling().fit(rows), rows, index="date"
        )


@pytest.mark.parametrize("is_lazy", [False, True])
def test_newest_rows_first_are_drawn_and_explained_in_order_of_time(is_lazy):
    hours = pd.date_range("2024-03-01", periods=260, freq="h")
    log = frame(make_process(260, 5, random_state=0), hours).drop(hours[220:240])
    chart, new = CalibratedHotelling(lags=2, smoothing=0.5).fit(log[:200]), log[200:]
    given = dd.from_pandas(new[::-1], 2, sort=False) if is_lazy else new[::-1]
    display = ControlChartDisplay.from_estimator(chart, given, at=hours[243])
    assert_allclose(display.line_.get_ydata(), chart.t2(new))
    assert_allclose(display.contributions, chart.contributions(new)[23])
    assert display.index[display.row] == hours[243]


def test_dates_out_of_order_that_the_chart_never_gets_are_told():
    chart = CalibratedHotelling(lags=1).fit(make_process(100, 30, random_state=0))
    with pytest.warns(UserWarning, match="out of order.*Sort X"):
        ControlChartDisplay.from_estimator(chart, NEW, index=DAYS[::-1])


def test_an_alarm_on_the_distance_is_marked():
    X = make_process(220, 4, random_state=0) + 40 * (np.arange(220)[:, None] % 2)
    X[210] += 20
    chart = CalibratedHotelling(n_neighbors=5).fit(X[:200])
    display = ControlChartDisplay.from_estimator(chart, X[200:])
    assert display.row == 10
    assert_array_equal(
        display.alarms_.get_xdata(), *np.nonzero(chart.predict(X[200:]) < 0)
    )
