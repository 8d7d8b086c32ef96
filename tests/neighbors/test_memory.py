"""A result that cannot fit is refused in time, and one that fits is never refused."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch._core import memory
from sklearn_sketch._search import pairwise
from sklearn_sketch.exceptions import TooLargeError
from sklearn_sketch.neighbors import _queries

MEMORY, N_ROWS = 2**22, 200
X = np.random.default_rng(0).normal(size=(N_ROWS, 2))
Y = np.arange(N_ROWS) % 100
# The indexed engines have buffers of a fixed size, as large as this small machine.
METRIC = {"metric": "canberra"}
FINDER = SketchNeighbors(N_ROWS - 1, radius=100, **METRIC).fit(X)
VOTER = SketchNeighborsClassifier(1, **METRIC).fit(X, Y)
AVERAGER = SketchNeighborsRegressor(1, **METRIC).fit(X, np.ones((N_ROWS, 99)))

# Each call, and the bytes of its result for one query.
CALLS = {
    "kneighbors": (FINDER.kneighbors, 16 * N_ROWS),
    "indices": (lambda Q: FINDER.kneighbors(Q, return_distance=False), 8 * N_ROWS),
    "kneighbors_graph": (FINDER.kneighbors_graph, 12 * N_ROWS),
    "transform": (FINDER.transform, 12 * N_ROWS),
    "radius_neighbors": (FINDER.radius_neighbors, 16 * N_ROWS + 240),
    "radius_neighbors_graph": (FINDER.radius_neighbors_graph, 12 * N_ROWS),
    "predict_proba": (VOTER.predict_proba, 8 * 100),
    "predict": (AVERAGER.predict, 8 * 99),
}


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: MEMORY)
    monkeypatch.setattr(_queries, "BATCH_BYTES", MEMORY / 16)
    monkeypatch.setattr(pairwise, "_TABLE_ENTRIES", 2**13)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("share", [0.8, 1.5])
def test_only_a_result_beyond_memory_is_refused(call, share):
    function, row_bytes = CALLS[call]
    queries = np.zeros((int(share * MEMORY / row_bytes), 2))
    is_refused = pytest.raises(TooLargeError, match="ask in batches")
    with is_refused if share > 1 else nullcontext():
        tracemalloc.start()
        try:
            function(queries)
        finally:
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
    # From 2.5 on, NumPy traces an array twice while it grows, though it is not copied.
    assert peak < MEMORY * (2 if call == "radius_neighbors_graph" else 1)


@pytest.mark.parametrize("kind", [SketchNeighborsClassifier, SketchNeighborsRegressor])
def test_neighbours_that_are_not_returned_need_no_room(kind):
    queries = np.zeros((MEMORY // N_ROWS // 8, 2))
    assert kind(N_ROWS, **METRIC).fit(X, Y * 0).predict(queries).shape == (
        len(queries),
    )
