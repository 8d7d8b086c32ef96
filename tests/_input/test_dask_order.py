"""Rows stay paired when they come from a shuffled Dask frame."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sklearn_sketch import SpectralSketch, metrics, plot
from sklearn_sketch._input import Form, read_input

TABLE = pd.DataFrame({"a": np.arange(600.0), "b": 1.0, "site": np.arange(600) % 7})
TABLE["same"] = TABLE["a"]
SITES = pd.DataFrame({"site": range(7)})
SHUFFLES = {
    "shuffle": lambda frame: frame.shuffle("site"),
    "merge": lambda frame: frame.merge(dd.from_pandas(SITES, 2), on="site"),
    "sort": lambda frame: frame.sort_values("site"),
    "set_index": lambda frame: frame.set_index("site"),
}


@pytest.fixture(params=SHUFFLES)
def frame(request):
    with dask.config.set(scheduler="threads", num_workers=4):
        yield SHUFFLES[request.param](dd.from_pandas(TABLE, npartitions=6))


@pytest.mark.parametrize("x_rows", ["lazy", "array"])
def test_columns_of_one_frame_stay_paired(frame, x_rows):
    with warnings.catch_warnings(action="error", category=UserWarning):
        data = read_input(
            frame[["a", "b"]], Form(x_rows), y=(frame["same"], Form(min_ndim=1))
        )
    for _ in range(2):
        assert np.array_equal(np.asarray(data.rows)[:, 0], data.aligned["y"].rows)


def test_rows_that_are_read_again_keep_their_order(frame):
    rows = read_input(frame[["a", "b"]], Form("lazy", is_reread=True)).rows
    assert all(np.array_equal(rows.compute(), rows.compute()) for _ in range(3))


def test_parts_that_were_shuffled_apart_warn_and_the_advice_works(frame):
    def read(frame):
        y = frame["same"].compute(), Form(min_ndim=1)
        return read_input(frame[["a", "b"]].to_dask_array(), y=y)

    with pytest.warns(UserWarning, match=r"paired wrongly.*persist"):
        read(frame)
    with warnings.catch_warnings(action="error", category=UserWarning):
        data = read(frame.persist())
    assert np.array_equal(data.rows[:, 0], data.aligned["y"].rows)


def test_a_frame_without_a_shuffle_is_not_computed():
    def fail(partition):
        raise AssertionError("computed")

    frame = dd.from_pandas(TABLE, 3).map_partitions(fail, meta=TABLE)
    lazy = Form("lazy", min_ndim=1, is_reread=True)
    assert read_input(frame[["a"]], lazy, y=(frame["b"], lazy)).is_lazy


@pytest.mark.parametrize(
    "measure",
    [metrics.distortion, metrics.absolute_relative_error, metrics.inner_product_error],
)
def test_a_metric_pairs_rows_with_their_own_sketches(frame, measure):
    errors = measure(frame[["a", "b"]], frame[["same", "b"]], max_pairs=999).errors
    assert not errors.any()


def test_recall_and_the_display_pair_rows_with_their_own_sketches(frame):
    assert metrics.neighbor_recall(frame[["a", "b"]], frame[["same", "b"]]) == 1
    rotation = SpectralSketch(2).fit(TABLE[["a", "b"]])
    display = plot.DistortionDisplay.from_estimator(rotation, frame[["a", "b"]])
    np.testing.assert_allclose(display.ratios, 1)
