"""Rows that come in parts or lie on disk, memory, progress and interrupts."""

import copy
import pickle
import threading
import tracemalloc
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch._search import SearchLimits, measures, pairwise, scan
from sklearn_sketch.neighbors import _queries

from .cases import assert_true_neighbors, low_rank

X, QUERIES = low_rank(400, 30), low_rank(25, 30, seed=1)


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_parts_of_any_kind_answer_as_one(metric, tmp_path):
    rows = np.vstack([X, X[:50]]).round()
    np.save(tmp_path / "rows.npy", rows[200:300])
    model = SketchNeighbors(6, metric=metric, radius=0.5 if metric == "cosine" else 12)
    whole = SketchNeighbors(**model.get_params()).fit(rows)
    for part in (
        *(rows[:1], np.float32(rows[1:150]), np.int16(rows[150:200])),
        np.load(tmp_path / "rows.npy", mmap_mode="r"),
        *(sparse.csr_array(rows[300:330]), sparse.csr_array(rows[330:400]), rows[400:]),
    ):
        model.partial_fit(part)
    assert_true_neighbors(model.kneighbors(QUERIES), rows, QUERIES, metric)
    np.testing.assert_allclose(model.kneighbors()[0], whole.kneighbors()[0], atol=1e-12)
    ours, theirs = (m.radius_neighbors_graph(QUERIES) for m in (model, whole))
    assert ours.nnz and not (ours != theirs).nnz


def test_rows_added_one_by_one_from_one_buffer():
    model, buffer = SketchNeighborsRegressor(3), np.empty((1, 30))
    for row in X[:130]:
        buffer[0] = row
        model.partial_fit(buffer, row[:1])
    whole = SketchNeighborsRegressor(3).fit(X[:130], X[:130, 0])
    np.testing.assert_array_equal(model.predict(QUERIES), whole.predict(QUERIES))
    assert len(model.__getstate__()["_shards"]) <= np.log2(130)


def test_the_sketch_is_chosen_anew_as_rows_come():
    rows, model = low_rank(6000, 300), SketchNeighbors(1, random_state=0)
    assert model.partial_fit(rows[:10]).algorithm_ == "exact"
    assert model.partial_fit(rows[10:]).algorithm_ == "sketch"


def test_later_batches_bring_new_classes():
    y = np.array(["m", "zebra", "b", "a"]).repeat(100)
    model = SketchNeighborsClassifier().partial_fit(
        X[:100], ["m"] * 100, classes=["a", "m"]
    )
    assert model.classes_.tolist() == ["a", "m"]
    model.partial_fit(X[100:], y[100:])
    whole = SketchNeighborsClassifier().fit(X, y)
    np.testing.assert_array_equal(model.classes_, whole.classes_)
    np.testing.assert_array_equal(
        model.predict_proba(QUERIES), whole.predict_proba(QUERIES)
    )


def test_a_memory_map_stays_on_disk(tmp_path):
    np.save(tmp_path / "rows.npy", np.tile(np.float32(low_rank(3000, 700)), (14, 1)))
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r")
    model, peak = peak_bytes(
        lambda: SketchNeighbors(2, random_state=0).partial_fit(rows)
    )
    assert peak < rows.nbytes / 2
    (_, indices), peak = peak_bytes(lambda: model.kneighbors(rows[:300]))
    assert peak < rows.nbytes / 2
    np.testing.assert_array_equal(indices, np.arange(300)[:, None] + [0, 3000])


def test_queries_in_many_batches(monkeypatch):
    model = SketchNeighbors(radius=12).fit(X)
    distances, indices = model.kneighbors()
    graph, lists = model.transform(X), model.radius_neighbors()[1]
    monkeypatch.setattr(_queries, "BATCH_BYTES", 2**16)
    np.testing.assert_array_equal(model.kneighbors(), (distances, indices))
    np.testing.assert_array_equal(model.transform(X).data, graph.data)
    assert list(map(list, model.radius_neighbors()[1])) == list(map(list, lists))
    with pytest.raises(ValueError, match="NaN at row 399"):
        model.kneighbors(np.vstack([X[1:], X[:1] * np.nan]))


@pytest.mark.parametrize("rows", [X, sparse.csr_array(X)])
def test_progress_counts_every_row(rows, capsys):
    model = SketchNeighbors(progress=True).fit(rows)
    assert "400/400" in capsys.readouterr().err
    model.kneighbors(QUERIES)
    assert "25/25" in capsys.readouterr().err


def test_an_interrupt_stops_the_remaining_batches(monkeypatch):
    model, calls = SketchNeighbors(n_jobs=2).fit(X), []

    def interrupted(*arguments):
        calls.append(1)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scan, "scan_batch", interrupted)
        model.kneighbors(np.tile(X, (20, 1)))
    assert len(calls) <= 2
    assert_true_neighbors(model.kneighbors(QUERIES), X, QUERIES)


@pytest.mark.parametrize("rows", [X, sparse.csr_array(X)])
def test_arrays_that_arrive_unaligned_from_another_process(rows):
    model, buffers = SketchNeighbors(delta=0, n_components=8).fit(rows), []
    stored = pickle.dumps(model, 5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(b"x" + bytes(b.raw())))[1:] for b in buffers]
    received = pickle.loads(stored, buffers=shifted)
    assert_true_neighbors(received.kneighbors(QUERIES), X, QUERIES)


@pytest.mark.parametrize("kind", [SketchNeighborsClassifier, SketchNeighborsRegressor])
def test_adding_a_row_does_not_copy_the_targets(kind):
    rows, y = low_rank(50_000, 2), np.arange(50_000) % 5000
    model = kind(1, metric="nan_euclidean").fit(rows, y).partial_fit(rows[:1], y[:1])
    for row in range(9):
        _, peak = peak_bytes(partial(model.partial_fit, rows[[row]] + 99, y[[row]]))
        assert peak < y.nbytes / 4
    twin = copy.copy(model)
    model.partial_fit([[-99, 0]], [1])
    twin.partial_fit([[-99, 0]], [2])
    assert [m.predict([[-99, 0]]).item() for m in (model, twin)] == [1, 2]
    np.testing.assert_array_equal(model.predict(rows[:9] + 99), y[:9])


def test_an_interrupt_stops_the_tables_of_other_threads(monkeypatch):
    has_begun, is_stopped, n_tables = threading.Event(), threading.Event(), []

    def table(queries, rows, *_):
        if threading.current_thread() is threading.main_thread():
            has_begun.wait(10)
            raise KeyboardInterrupt
        has_begun.set()
        n_tables.append(is_stopped.wait(10))
        return np.zeros((len(queries), len(rows)))

    monkeypatch.setattr(pairwise, "threading", Mock(Event=lambda: is_stopped))
    slow = measures.Measure(table, pair_ns=1e7)
    with pytest.raises(KeyboardInterrupt):
        pairwise.search(slow, X, QUERIES, SearchLimits(1), 2, lambda n_queries: None)
    assert n_tables == [True]
