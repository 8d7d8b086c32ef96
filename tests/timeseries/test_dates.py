"""Dated series and sets of recordings give the results of the clean arrays."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sklearn_sketch import (
    MultiscaleSketch,
    SubsequenceIndex,
    SubsequencePool,
    SubsequenceSketch,
)
from sklearn_sketch.timeseries import average_trend

from .cases import walks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOURS = pd.date_range("2024", periods=300, freq="h")
CLEAN = pd.Series(walks([300])[0], HOURS)
LOG = CLEAN.drop(HOURS[100:130])
WITH_NAN = LOG.asfreq("h").to_numpy()
ORDERS = {
    "forward": LOG,
    "newest first": LOG[::-1],
    "shuffled": LOG.sample(frac=1, random_state=0),
}
WINDOW = 20
SKETCH = SubsequenceSketch(3, window=WINDOW, random_state=0)


def index_of(x):
    return SubsequenceIndex(window=WINDOW, random_state=0).fit(x)


@pytest.mark.parametrize("order", ORDERS)
def test_a_search_finds_what_it_does_in_the_clean_series(order):
    given, across = ORDERS[order], LOG.to_numpy()[90:110]
    index, clean = index_of(given), index_of(WITH_NAN)
    assert index.n_windows_ == clean.n_windows_
    for method, limit in ("kneighbors", 4), ("radius_neighbors", 9.0):
        (distances,), (starts,) = getattr(index, method)(across, limit, exact=True)
        (expected,), (places,) = getattr(clean, method)(across, limit, exact=True)
        np.testing.assert_allclose(distances, expected)
        oldest = starts + (WINDOW - 1) * (order == "newest first")
        assert len(places) and given.index[oldest].equals(HOURS[places])


def test_a_slice_of_newest_first_rows_finds_itself_or_is_reported():
    given = ORDERS["newest first"]
    index = index_of(given)
    assert index.kneighbors(given[40:60]) == (0, 40)
    assert index.kneighbors([given[40:60], LOG[:20]])[1].tolist() == [[40], [250]]
    with pytest.warns(UserWarning, match="time reversed"):
        index.kneighbors(given.to_numpy()[40:60])


def test_gaps_that_take_most_windows_are_reported_but_holidays_take_none():
    with pytest.warns(UserWarning, match="Only .* windows can be found"):
        index_of(CLEAN.between_time("1:00", "22:00"))
    days = pd.bdate_range("2024", periods=330)[np.arange(330) % 11 > 0]
    assert index_of(CLEAN.set_axis(days)).n_windows_ == 281


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (CLEAN.between_time("9:00", "17:00"), "read as consecutive"),
        (CLEAN.set_axis(HOURS.where(np.arange(300) != 7)), "NaT"),
    ],
    ids=["office hours", "NaT"],
)
def test_dates_that_leave_no_window_are_given_up(x, message):
    pool = SubsequencePool(3, min_window=4, max_window=WINDOW, random_state=0)
    for result in (
        lambda x: index_of(x).kneighbors(CLEAN[:WINDOW], 3),
        lambda x: pool.fit(x).sketch(np.arange(50), WINDOW),
        SKETCH.sketch_series,
    ):
        with pytest.warns(UserWarning, match=message):
            np.testing.assert_allclose(result(x), result(x.to_numpy()))


def test_recordings_with_offset_dates_are_not_woven_together():
    index = index_of(pd.concat([CLEAN, -CLEAN.shift(freq="1s")]))
    assert index.n_windows_ == 2 * 281
    assert index.kneighbors(-CLEAN[7:27]) == (0, 307)


def test_recordings_with_the_same_dates_are_not_woven_together():
    with pytest.warns(UserWarning, match="times in the index of x repeat"):
        index = index_of(pd.concat([CLEAN, -CLEAN]))
    assert index.n_windows_ == 2 * 281
    assert index.kneighbors(-CLEAN[7:27]) == (0, 307)


@pytest.mark.parametrize("lengths", [(50, 9, 70), (60, 60, 60)])
@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_match_names_its_recording(lengths, channels):
    recordings = [x.T for x in walks(lengths, channels)]
    index, query = index_of(recordings), recordings[2][30:50]
    assert index.n_windows_ == sum(max(n - WINDOW + 1, 0) for n in lengths)
    (distances,), (numbers,), (starts,) = index.kneighbors(query, 3)
    assert (numbers[0], starts[0]) == (2, 30)
    hits = [recordings[n][s : s + WINDOW] for n, s in zip(numbers, starts, strict=True)]
    np.testing.assert_allclose(distances, [np.linalg.norm(x - query) for x in hits])
    assert [hit[0].tolist() for hit in index.radius_neighbors(query, 0)] == [
        [0],
        [2],
        [30],
    ]


def test_listed_recordings_have_dates_of_their_own_and_the_same_channels():
    assert index_of([-CLEAN, LOG[::-1]]).kneighbors(LOG[:20]) == (0, 1, 250)
    frame = pd.DataFrame({"a": CLEAN, "b": -CLEAN})
    with pytest.raises(ValueError, match=r"x\[1\] has other channels"):
        index_of([frame, frame[["b", "a"]]])
    assert index_of(frame.to_numpy().tolist()).n_channels_ == 2


@pytest.mark.parametrize("dated", [False, True])
def test_no_window_joins_two_recordings_of_a_long_frame(dated):
    x = CLEAN if dated else CLEAN.reset_index(drop=True)
    panel = pd.concat({"a": x, "b": -x[::-1]})
    assert index_of(panel).n_windows_ == 2 * 281
    assert index_of(panel).kneighbors(-x[:20]) == (0, 580)
    assert np.isnan(SKETCH.sketch_series(panel)[:, 0]).sum() == WINDOW - 1


@pytest.mark.parametrize("stride", [1, 7])
@pytest.mark.parametrize("order", ["forward", "newest first"])
@pytest.mark.parametrize("lazy", [False, True])
def test_each_sketch_is_that_of_its_rows_oldest_first(order, stride, lazy):
    given, sketch = ORDERS[order], clone(SKETCH).set_params(stride=stride)
    windows = [given[i : i + WINDOW].sort_index() for i in range(0, 251, stride)]
    matrix = clone(sketch).fit(np.zeros((1, WINDOW))).components_
    expected = np.array(windows) @ matrix.T
    expected[[len(x.asfreq("h")) > WINDOW for x in windows]] = np.nan
    if lazy:
        given = pytest.importorskip("dask.dataframe").from_pandas(given, 2, sort=False)
    np.testing.assert_allclose(sketch.sketch_series(given), expected)


def test_shuffled_rows_are_sketched_in_order_of_time():
    found = SKETCH.sketch_series(ORDERS["shuffled"])
    np.testing.assert_array_equal(found, SKETCH.sketch_series(LOG))


@pytest.mark.parametrize("order", ORDERS)
def test_the_pool_takes_positions_in_the_given_rows(order):
    given, starts = ORDERS[order], np.arange(240)
    pool = SubsequencePool(3, min_window=9, max_window=30, random_state=0)
    oldest = given.index[starts + 29 * (order == "newest first")]
    places = HOURS.get_indexer(oldest)
    clean = clone(pool).fit(np.append(WITH_NAN, [np.nan] * 30))
    pool.fit(given)
    np.testing.assert_allclose(pool.sketch(starts, 30), clean.sketch(places, 30))
    expected = clean.distance(places[0], places, 30)
    np.testing.assert_allclose(pool.distance(0, starts, 30), expected, atol=1e-9)


@pytest.fixture(
    params=[MultiscaleSketch(512), SubsequenceSketch(4, window=8, pooling="max")],
    ids=["multiscale", "pooled"],
)
def sketch(request):
    return clone(request.param).set_params(random_state=0)


def long_frame(recordings, times):
    frames = [pd.DataFrame(x.T, times[: x.shape[1]]) for x in recordings]
    panel = pd.concat(frames, keys=list("abc"), names=["instance", "time"])
    return panel.add_prefix("sensor ")


@pytest.mark.parametrize("n_channels", [1, 3, 12])
@pytest.mark.parametrize(
    "times", [HOURS, np.arange(300) / 10], ids=["dates", "numbers"]
)
def test_a_long_frame_is_a_set_of_recordings(sketch, n_channels, times):
    recordings = walks([40, 25, 33], (n_channels,))
    expected, panel = sketch.fit_transform(recordings), long_frame(recordings, times)
    for given in panel, panel.sample(frac=1, random_state=0), panel.swaplevel():
        np.testing.assert_allclose(sketch.transform(given), expected)
        np.testing.assert_allclose(sketch.fit_transform(given), expected)
    np.testing.assert_allclose(sketch.transform(panel.iloc[::-1, ::-1]), expected[::-1])
    labelled = sketch.set_output(transform="pandas").transform(panel)
    assert labelled.index.tolist() == list("abc")
    with pytest.warns(UserWarning, match="skip time stamps, first series 1"):
        sketch.transform(panel.drop(panel.index[50]))


def test_a_wide_frame_with_a_multiindex_still_has_a_series_in_each_row(sketch):
    table = np.array(walks([50] * 12))
    for inner in pd.Index([1, 2, 3], name="trial"), HOURS[:3].rename("date"):
        frame = pd.DataFrame(table, pd.MultiIndex.from_product([range(4), inner]))
        np.testing.assert_allclose(
            sketch.fit_transform(frame), sketch.fit_transform(table)
        )


def test_the_series_of_a_set_are_put_in_order_of_time(sketch):
    table = np.array(walks([50] * 4))
    expected, wide = (
        sketch.fit_transform(table),
        pd.DataFrame(table, columns=HOURS[:50]),
    )
    for given in wide.iloc[:, ::-1], [row[::-1] for _, row in wide.iterrows()]:
        np.testing.assert_allclose(sketch.fit_transform(given), expected)
    with pytest.warns(UserWarning, match="skip time stamps, first series 1"):
        sketch.transform([CLEAN, LOG])


def test_the_typical_cycle_is_a_slice_of_newest_first_rows():
    x = CLEAN / 9 + np.resize(walks([12])[0], 300)
    forward, backward = average_trend(x), average_trend(x[::-1])
    block = x[::-1][backward.start : backward.start + 12]
    assert block.sort_index().equals(x[forward.start : forward.start + 12])


@pytest.mark.parametrize("day", ["2024-03-24", "2024-10-20"])
@pytest.mark.parametrize("form", ["zone", "local", "text"])
@pytest.mark.parametrize("follows", ["clock", "sun"])
def test_a_day_has_24_hours_across_a_clock_change(day, form, follows):
    times = pd.date_range(day, periods=400, freq="h", tz="Europe/Berlin")
    hours = (times if follows == "clock" else times.tz_convert("UTC")).hour
    labels = {
        "zone": times,
        "local": times.tz_localize(None),
        "text": times.astype(str),
    }
    x = pd.Series(np.random.default_rng(0).normal(size=24)[hours], labels[form])
    found = average_trend(x)
    assert (found.period, found.cost) == (24, 0)


def test_a_pickle_keeps_the_recordings_and_their_order():
    index = pickle.loads(pickle.dumps(index_of([-CLEAN, LOG[::-1]])))
    assert index.kneighbors(LOG[:20]) == (0, 1, 250)
