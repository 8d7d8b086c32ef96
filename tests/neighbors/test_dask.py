"""Dask queries give lazy results, and Dask rows are indexed where they live."""

import copy
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, futures_of
from scipy import sparse

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsRegressor,
)
from sklearn_sketch.neighbors import _dask

from .cases import low_rank

X, QUERIES = low_rank(300, 24)[np.arange(300) % 250], low_rank(40, 24, seed=1)
LABELS = np.array(list("abc"))[np.arange(300) % 3]
LAZY_X = da.from_array(X, chunks=((120, 0, 2, 178), (10, 14)))
LAZY_QUERIES = da.from_array(QUERIES, chunks=((15, 0, 25), (20, 4)))


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(_dask, "JOINED_ROWS", 125)


def refuse_to_compute(*arguments, **options):
    raise AssertionError("something was computed")


def outputs_of(model, queries):
    return [
        *model.kneighbors(queries),
        model.predict(queries),
        model.predict_proba(queries),
        model.kneighbors_graph(queries, mode="distance"),
    ]


def assert_same_outputs(actual, expected):
    for ours, theirs in zip(dask.compute(*actual), expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert not (ours != theirs).sum()


@pytest.mark.parametrize("rows", [X, LAZY_X], ids=["rows in memory", "lazy rows"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_every_pairing_answers_as_in_memory(rows, metric):
    arguments = {
        "weights": "distance",
        "metric": metric,
        "delta": 0,
        "n_components": 12,
    }
    model = SketchNeighborsClassifier(**arguments).fit(rows, da.from_array(LABELS))
    plain = SketchNeighborsClassifier(**arguments).fit(X, LABELS)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy, again = outputs_of(model, LAZY_QUERIES), outputs_of(model, LAZY_QUERIES)
    assert [a.name for a in lazy] == [a.name for a in again]
    assert_same_outputs(lazy, outputs_of(plain, QUERIES))
    for queries in QUERIES, None:
        assert_same_outputs(outputs_of(model, queries), outputs_of(plain, queries))
    assert isinstance(model.predict(QUERIES), np.ndarray)
    assert model.score(LAZY_QUERIES, LABELS[:40]) == plain.score(QUERIES, LABELS[:40])


def test_radius_sparse_blocks_and_added_rows():
    blocks = LAZY_X[:122].rechunk((70, -1)).map_blocks(sparse.csr_matrix)
    model = (
        SketchNeighbors(radius=9)
        .fit(X[:50])
        .partial_fit(blocks[50:])
        .partial_fit(X[122:])
    )
    plain = SketchNeighbors(radius=9).fit(X)
    found = model.radius_neighbors(LAZY_QUERIES, return_distance=False).compute()
    assert list(map(set, found)) == list(map(set, plain.radius_neighbors(QUERIES)[1]))
    np.testing.assert_allclose(model.kneighbors()[0].compute(), plain.kneighbors()[0])


def test_frames_of_unknown_length():
    frame = pd.DataFrame(X).add_prefix("x").assign(y=X[:, 0])
    lazy = dd.from_pandas(frame, npartitions=3)
    model = SketchNeighborsRegressor().fit(lazy.drop(columns="y"), lazy["y"])
    expected = SketchNeighborsRegressor().fit(X, X[:, 0])
    np.testing.assert_array_equal(
        model.predict(lazy.drop(columns="y")).compute(), expected.predict(X)
    )
    assert model.score(lazy.drop(columns="y"), X[:, 0]) == expected.score(X, X[:, 0])


def test_storing_gathers_the_rows():
    model = SketchNeighbors().fit(LAZY_X)
    stored = pickle.dumps(model)
    assert b"dask" not in stored
    np.testing.assert_array_equal(
        pickle.loads(stored).kneighbors(X), model.kneighbors(X)
    )


def test_a_gap_is_named_by_its_row_in_the_whole():
    rows = da.from_array(
        np.where(np.arange(300)[:, None] == 205, np.nan, X), chunks=100
    )
    with pytest.raises(ValueError, match=r"NaN at row 205.*SimpleImputer"):
        SketchNeighbors().fit(rows)
    with pytest.raises(ValueError, match="NaN at row 205"):
        SketchNeighbors().fit(X).kneighbors(rows)[1].compute()


@pytest.mark.slow
def test_on_a_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    plain = SketchNeighborsClassifier().fit(X, LABELS)
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        rows = da.from_array(X, chunks=(75, -1)).persist()
        model = SketchNeighborsClassifier(delta=0, n_components=12).fit(rows, LABELS)
        # The estimator holds the blocks' indexes as results that stay on the workers.
        held = futures_of([shard.shard for shard in model._shards])
        assert len({f.key for f in held if "index_block" in str(f.key)}) == 4
        assert all(client.who_has(held).values())
        assert_same_outputs(outputs_of(model, LAZY_QUERIES), outputs_of(plain, QUERIES))
        assert_same_outputs([plain.predict(LAZY_QUERIES)], [model.predict(QUERIES)])


def test_models_that_differ_in_one_value_have_their_own_keys():
    edited = X.copy()
    edited[260, 1] += 1e-9
    models = [SketchNeighbors(2, random_state=0).fit(rows) for rows in (X, edited)]
    grown = copy.copy(models[0])
    models += [grown.partial_fit(X[10:11] + 1e-12), pickle.loads(pickle.dumps(grown))]
    queries = edited[260:261]
    lazy = [model.kneighbors(da.from_array(queries))[0] for model in models]
    np.testing.assert_array_equal(
        dask.compute(*lazy), [model.kneighbors(queries)[0] for model in models]
    )


def test_small_blocks_and_small_lazy_batches_are_joined():
    rows, expected = da.from_array(X, chunks=(10, -1)), SketchNeighbors().fit(X)
    grown = SketchNeighbors()
    for block in rows.blocks:
        grown.partial_fit(block)
    for model in SketchNeighbors().fit(rows), grown:
        assert len(model._shards) <= 5
        np.testing.assert_array_equal(model.kneighbors(X), expected.kneighbors(X))


def test_a_model_says_that_its_cluster_has_closed():
    options = {"protocol": "inproc", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **options):
        model = SketchNeighborsRegressor().fit(da.from_array(X), X[:, 0])
        kept, expected = copy.deepcopy(model), model.predict(QUERIES)
    for call, argument in [
        (model.predict, QUERIES),
        (model.kneighbors, LAZY_QUERIES),
        (model.kneighbors_graph, None),
        (pickle.dumps, model),
    ]:
        with pytest.raises(RuntimeError, match=r"cluster.*Call fit again"):
            call(argument)
    np.testing.assert_array_equal(kept.predict(QUERIES), expected)
