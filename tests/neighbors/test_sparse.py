"""Sparse rows give one answer, to the last bit, however they reach a model."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from sklearn_sketch import SketchNeighbors
from sklearn_sketch._search import SearchRows
from sklearn_sketch._search.work import count_work

from .._search.sparse_cases import METRICS, all_distances, documents, widen

NARROW = documents(np.random.default_rng(0), 110, 40, 5).astype(np.float64)
NARROW.sum_duplicates()
X, QUERIES = widen(NARROW[:100], 2**26), widen(NARROW[100:], 2**26)


def answers(model):
    found = [
        *model.kneighbors(QUERIES, 40),
        *model.kneighbors(),
        model.radius_neighbors_graph(QUERIES, 1.0, "distance"),
    ]
    found = [a.compute() if hasattr(a, "compute") else a for a in found]
    graph = found.pop()
    return [*found, graph.indptr, graph.indices, graph.data]


@pytest.mark.parametrize("metric", METRICS)
def test_one_fit_batches_and_pickles_agree(metric):
    model, in_batches = SketchNeighbors(metric=metric), SketchNeighbors(metric=metric)
    with count_work() as work:
        expected = answers(model.fit(X))
    assert work["postings_read"]
    truth = np.sort(all_distances(NARROW[:100], NARROW[100:], metric))[:, :40]
    truth = truth**2 / 2 if metric == "cosine" else truth
    np.testing.assert_allclose(expected[0], truth, atol=1e-14)

    for batch in np.split(np.arange(100), [30, 70, 92, 99]):
        in_batches.partial_fit(X[batch])
    np.testing.assert_equal(answers(in_batches), expected)
    np.testing.assert_equal(answers(pickle.loads(pickle.dumps(in_batches))), expected)


@pytest.mark.parametrize("metric", METRICS)
def test_dask_blocks_agree_with_one_fit(metric):
    da = pytest.importorskip("dask.array")
    blocks = da.from_array(
        sparse.csr_matrix(X), (45, -1), asarray=False, meta=sparse.csr_matrix((0, 0))
    )
    lazy, plain = (SketchNeighbors(metric=metric).fit(rows) for rows in (blocks, X))
    np.testing.assert_equal(answers(lazy), answers(plain))


@pytest.mark.parametrize("metric", METRICS)
def test_a_radius_of_zero_finds_every_copy(metric):
    rows = X[np.diff(X.indptr) > 3]
    rows = rows[np.unique(rows.sum(axis=1), return_index=True)[1]]
    n = rows.shape[0]
    model = SketchNeighbors(metric=metric, radius=0).fit(sparse.vstack([rows, rows]))
    copies = model.radius_neighbors(return_distance=False)
    assert list(map(list, copies)) == [[(row + n) % (2 * n)] for row in range(2 * n)]


def test_a_model_of_format_2_gets_an_index():
    model = SketchNeighbors(metric="cosine").fit(X)
    state, held = model.__getstate__(), SearchRows.from_sparse(X, "unit").values
    del state["_shards"], state["_metric"]
    rows = held.data, held.indices, held.indptr, held.shape
    part = {"rows": rows, "normalization": "unit", "index": {}, "watched": np.empty(0)}
    loaded = SketchNeighbors.__new__(SketchNeighbors)
    loaded.__setstate__(state | {"_parts": [part], "_format_version": 2})
    np.testing.assert_equal(answers(loaded), answers(model))
