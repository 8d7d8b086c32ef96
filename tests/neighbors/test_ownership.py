"""A fitted estimator owns its rows, or borrows and watches them."""

import copy
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch._core import chunked_rows
from sklearn_sketch._input import ownership

from .cases import low_rank

X = low_rank(120, 9)
Y = np.arange(120) % 7
PREDICTORS = [SketchNeighborsClassifier, SketchNeighborsRegressor]
every_estimator = pytest.mark.parametrize("kind", [SketchNeighbors, *PREDICTORS])
both_fits = pytest.mark.parametrize("method", ["fit", "partial_fit"])


def assert_finds_itself(model, rows=X):
    distances, indices = model.kneighbors(rows, 1)
    assert not distances.any()
    assert indices.ravel().tolist() == list(range(len(rows)))


@pytest.fixture
def all_arrays_are_large(monkeypatch):
    monkeypatch.setattr(ownership, "LARGEST_COPY_BYTES", 0)


def mapped(path, order="C"):
    np.save(path / "rows.npy", np.asarray(X, order=order))
    return np.load(path / "rows.npy", mmap_mode="r+")


@every_estimator
@both_fits
def test_a_small_array_is_copied(kind, method):
    rows = X.copy()
    model = getattr(kind(), method)(rows, Y)
    rows[:] = 0
    assert_finds_itself(model)


@every_estimator
@both_fits
@pytest.mark.parametrize("hold", [np.asarray, lambda a: pd.DataFrame(a, copy=False)])
@pytest.mark.usefixtures("all_arrays_are_large")
def test_memory_of_another_owner_is_copied(kind, method, hold):
    memory = bytearray(X.tobytes())
    model = getattr(kind(), method)(hold(np.ndarray(X.shape, buffer=memory)), Y)
    memory[:] = bytes(len(memory))
    assert_finds_itself(model)


@every_estimator
@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.usefixtures("all_arrays_are_large")
def test_an_edit_to_any_column_of_borrowed_rows_is_noticed(kind, on_disk, tmp_path):
    rows = mapped(tmp_path) if on_disk else X.copy()
    model = kind().fit(rows, Y)
    for column in rows.T:
        column *= 2
        for call in model.kneighbors, copy.copy(model).kneighbors_graph:
            with pytest.raises(ValueError, match="changed since fit"):
                call(X)
        column /= 2
    assert_finds_itself(model)


@every_estimator
@both_fits
def test_a_mixed_frame_is_copied_once(kind, method, monkeypatch):
    monkeypatch.setattr(chunked_rows, "BATCH_BYTES", 2**20)
    frame = pd.DataFrame(np.ones((40_000, 60))).add_prefix("x").assign(count=1)
    model, y = kind(metric="hamming"), np.zeros(len(frame))
    tracemalloc.start()
    getattr(model, method)(frame, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.6 * 8 * frame.size


@every_estimator
@pytest.mark.parametrize("order", ["C", "F"])
def test_successive_slices_of_a_memory_map_are_joined(kind, order, tmp_path):
    rows, model = mapped(tmp_path, order), kind()
    for start in range(0, 120, 4):
        model.partial_fit(rows[start : start + 4], Y[start : start + 4])
    assert len(model._shards) <= np.log2(30)
    assert all(np.shares_memory(shard["rows"], rows) for shard in model._shards)
    assert_finds_itself(model)


def test_other_slices_of_a_memory_map_keep_their_order(tmp_path):
    rows, model = mapped(tmp_path), SketchNeighbors()
    parts = [rows[40:60], rows[:20], rows[20:40:2], X[100:], rows[99:59:-1]]
    for part in parts:
        model.partial_fit(part)
    assert_finds_itself(model, np.vstack(parts))


@pytest.mark.parametrize("kind", PREDICTORS)
@both_fits
def test_the_rows_of_a_shuffled_frame_keep_their_targets(kind, method):
    table = pd.DataFrame(X).add_prefix("x")
    lazy = dd.from_pandas(table.assign(y=Y, group=Y % 3), npartitions=4)
    with dask.config.set(scheduler="synchronous"):
        frame = lazy.shuffle("group")
        rows, y = frame[list(table)], frame["y"]
        model = getattr(kind(1), method)(rows, y)
        np.testing.assert_array_equal(model.predict(table), Y)
        assert model.score(rows, y, sample_weight=y + 1) == 1


def test_the_graph_of_a_shuffled_frame_has_one_order():
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(g=Y), npartitions=6)
    with dask.config.set(scheduler="synchronous"):
        graph = SketchNeighbors(1, mode="connectivity").fit_transform(
            frame.shuffle("g")
        )
        assert graph.compute().diagonal().all()


@every_estimator
@pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
def test_lazy_rows_that_come_back_different_are_refused(kind, hold):
    rng = np.random.default_rng(0)

    def with_one_random_value():
        rows = X.copy()
        rows[3, 4] = rng.random()
        return hold(rows)

    task = dask.delayed(with_one_random_value)()
    model = kind().fit(da.from_delayed(task, X.shape, meta=hold(X[:0])), Y)
    with pytest.raises(ValueError, match=r"changed since fit.*persist"):
        model.kneighbors(X)
