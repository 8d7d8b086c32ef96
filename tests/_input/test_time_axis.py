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


def test_messages_name_the_argument():
    with pytest.raises(ValueError, match=r"X\[X\.index\.notna"):
        read(HOURS.insert(3, pd.NaT))
    with pytest.warns(UserWarning, match="MultiIndex of X repeat"):
        read(pd.MultiIndex.from_product([["a", "b"], HOURS]))
    with pytest.warns(UserWarning, match="index of X looks like dates"):
        read(HOURS.strftime("day %d/%m/%Y"))
