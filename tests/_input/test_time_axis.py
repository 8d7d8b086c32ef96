"""What the labels of rows tell of their order, their step and their breaks."""

import numpy as np
import pandas as pd
import pytest

from sklearn_sketch._input.time.axis import find_time_axis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
HOURS = pd.date_range("2024-01-01", periods=200, freq="h")
GRIDS = {
    "hours": HOURS,
    "text": HOURS.astype(str),
    "days in a zone": pd.date_range("2024", periods=200, tz="Europe/Paris"),
    "business days": pd.bdate_range("2024", periods=200),
    "month starts": pd.date_range("2000", periods=200, freq="MS"),
    "business month ends": pd.date_range("2000", periods=200, freq="BME"),
    "quarters": pd.date_range("1960", periods=200, freq="QE"),
    "periods": pd.period_range("2000", periods=200, freq="M"),
    "jitter": pd.to_timedelta(np.arange(200) + RNG.normal(size=200) / 30, unit="s"),
}
each_grid = pytest.mark.parametrize("grid", GRIDS.values(), ids=list(GRIDS))


def read(labels):
    return find_time_axis(labels, "X")


@pytest.mark.parametrize(
    "labels", [None, pd.RangeIndex(9, 0, -1), pd.Index(["b", "a"])]
)
def test_undated_rows_run_forward(labels):
    time = read(labels)
    assert time.times is None and time.order is None and not time.breaks.size


@each_grid
def test_a_whole_grid_has_no_breaks(grid):
    time = read(grid[np.arange(200)])
    assert time.order is None and time.is_even and not time.breaks.size


@each_grid
@pytest.mark.parametrize("order", ["forward", "newest first", "shuffled"])
def test_lost_rows_in_any_order(grid, order):
    kept = np.delete(np.arange(200), [7, *range(50, 90)])
    shuffled = np.random.default_rng(0).permutation(kept)
    rows = {"forward": kept, "newest first": kept[::-1], "shuffled": shuffled}[order]
    time = read(grid[rows])
    np.testing.assert_array_equal(time.positions, rows)
    np.testing.assert_array_equal(time.breaks, [7, 49])
    np.testing.assert_array_equal(time.in_given_order(kept), rows)
    assert (time.order is None) == (order == "forward")


def test_a_reversed_range_keeps_its_frequency_but_runs_backward():
    np.testing.assert_array_equal(read(HOURS[::-1]).order, np.arange(200)[::-1])


def test_rows_that_share_a_stamp_keep_their_direction():
    twice = HOURS[:3].repeat(2)
    assert read(twice).order is None and not read(twice).breaks.size
    np.testing.assert_array_equal(read(twice).positions, [0, 0, 1, 1, 2, 2])
    np.testing.assert_array_equal(read(twice[::-1]).order, [5, 4, 3, 2, 1, 0])


def test_each_shift_begins_with_a_break():
    shifts = pd.date_range("2024-01-01 09:00", periods=32, freq="bh")
    for labels in shifts, pd.DatetimeIndex(shifts.to_numpy()):
        np.testing.assert_array_equal(read(labels).breaks, [8, 16, 24])


def test_a_holiday_is_a_break_but_no_outage():
    time = read(GRIDS["business days"].delete([7, *range(50, 60)]))
    assert time.breaks.tolist() == [7, 49] and time.outages.tolist() == [49]
    assert read(HOURS.delete(7)).outages.tolist() == [7]


def test_months_are_counted_even_if_most_are_missing():
    rows = np.cumsum([0, 1, 2, 3, 5, 2, 7, 3, 2, 4])
    np.testing.assert_array_equal(read(GRIDS["month starts"][rows]).positions, rows)


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("form", ["zone", "local", "text", "local text"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/Berlin", "2024-10-26"),
        ("America/Denver", "2024-11-02"),
    ],
)
def test_time_runs_on_through_a_clock_change(zone, day, form, step):
    labels = pd.date_range(day, periods=200, freq=step, tz=zone)
    labels = labels.tz_localize(None) if "local" in form else labels
    labels = labels.astype(str) if "text" in form else labels
    for rows in np.arange(200), np.arange(200)[::-1]:
        time = read(labels[rows])
        assert not time.breaks.size
        np.testing.assert_array_equal(time.in_given_order(np.arange(200)), rows)


def test_an_hour_lost_on_another_sunday_is_a_break():
    assert read(HOURS.drop(pd.Timestamp("2024-01-07 02:00"))).breaks.tolist() == [146]


def test_uneven_stamps_break_only_at_a_long_wait():
    waits = np.random.default_rng(0).uniform(0.1, 3, 200)
    waits[120] = 100
    time = read(pd.to_timedelta(waits.cumsum(), unit="s"))
    assert not time.is_even and time.positions is None
    assert time.breaks.tolist() == [120]


@pytest.mark.parametrize("offset", ["0s", "1s", "30min", "150h", "-150h"])
@pytest.mark.parametrize("directions", [(1, 1), (-1, -1), (1, -1)])
def test_stacked_recordings_are_each_read_in_order(offset, directions):
    later = pd.Timedelta(offset)
    logs = HOURS[:: directions[0]], (HOURS + later)[:: directions[1]]
    time = read(logs[0].append(logs[1]))
    parts = [np.arange(200)[:: directions[0]], np.arange(200, 400)[:: directions[1]]]
    order = np.concatenate(parts[:: max(directions)])
    np.testing.assert_array_equal(time.in_order(np.arange(400)), order)
    assert time.is_even and time.breaks.tolist() == time.outages.tolist() == [200]
    shift = time.positions[parts[1]] - time.positions[parts[0]]
    assert (shift == round(later / pd.Timedelta("1h"))).all()


def test_a_level_tells_shuffled_recordings_apart():
    times = HOURS.append(HOURS + pd.Timedelta("1s"))
    rows = np.random.default_rng(0).permutation(400)
    time = read(pd.MultiIndex.from_arrays([np.repeat(["a", "b"], 200), times])[rows])
    np.testing.assert_array_equal(time.in_order(rows), np.arange(400))
    assert time.breaks.tolist() == [200]


@pytest.mark.parametrize(
    "rows",
    [
        np.r_[100:200, :100],
        np.r_[:50, 70:120, 50:70, 120:200],
        np.r_[:9, 10:80, 81:150, 9, 80, 150:200],
    ],
    ids=["files", "late block", "late rows"],
)
def test_rows_that_are_only_out_of_order_are_sorted(rows):
    time = read(HOURS[rows])
    np.testing.assert_array_equal(time.in_order(rows), np.arange(200))
    assert not time.breaks.size


@pytest.mark.parametrize(("start", "n_years"), [("1960", 60), ("1890", 130)])
@pytest.mark.parametrize("direction", [1, -1])
def test_years_in_two_digits_run_on(start, n_years, direction):
    months = pd.date_range(start, periods=12 * n_years, freq="MS", tz="UTC")[
        ::direction
    ]
    assert read(months.strftime("%m/%d/%y")).times.tolist() == months.tolist()


@pytest.mark.parametrize("week", ["1111110", "1111001"])
def test_any_working_week_is_a_calendar(week):
    days = pd.bdate_range("2024", periods=200, freq="C", weekmask=week)
    assert read(days.delete(70)).breaks.tolist() == [70]


def test_messages_name_the_argument():
    with pytest.warns(UserWarning, match=r"X\[X\.index\.notna"):
        assert read(HOURS.insert(3, pd.NaT)).times is None
    with pytest.warns(UserWarning, match="MultiIndex of X repeat"):
        read(pd.MultiIndex.from_product([["a", "b"], HOURS]))
    with pytest.warns(UserWarning, match="index of X looks like dates"):
        read(HOURS.strftime("day %d/%m/%Y"))


@pytest.mark.parametrize("on_one_grid", [False, True])
def test_a_stated_frequency_counts_alike_in_both_directions(on_one_grid):
    days = pd.bdate_range("2024", periods=60, freq="C", weekmask="1111110")
    axis = find_time_axis(days[::-1], "x", on_one_grid=on_one_grid)
    assert axis.positions.tolist() == axis.order.tolist() == list(range(59, -1, -1))
    assert not len(axis.breaks)
