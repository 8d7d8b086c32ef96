"""The inverted index's kernels against their twins, and against damaged arguments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sketch import _kernels
from sklearn_sketch._kernels.interface import InvertedJob, InvertedLists, SparseRows
from sklearn_sketch._search import SearchLimits, SearchRows, inverted

from .._search.sparse_cases import METRICS, documents, search

pytestmark = pytest.mark.skipif(
    len(_kernels.available()) == 1, reason="no compiled kernels"
)


def on_both_backends(call):
    for name in "compiled", "numpy":
        with _kernels.using(name):
            result = call()
        yield result


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("values", ["counts", "spread"])
def test_the_lists_are_those_of_the_twin(metric, values):
    normalization, p = METRICS[metric]
    X = documents(np.random.default_rng(0), 5000, 2000, 3, values).astype(float)
    X.data[:2] = 1e300, 1e-300
    rows = SearchRows.from_sparse(X, normalization)
    ours, twins = on_both_backends(lambda: inverted.build_index(rows, p=p))
    # A fused multiply-add may carry a tail over a step.
    assert_allclose(ours.pop("tails"), twins.pop("tails"), rtol=0, atol=1)
    np.testing.assert_equal(ours, twins)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("values", ["ones", "weights", "spread"])
@pytest.mark.parametrize("shape", [(3000, 500, 6), (150, 10, 20)])
def test_the_hits_are_those_of_the_twin(metric, values, shape):
    X = documents(np.random.default_rng(0), *shape, values).astype(float)
    X.data[:2] = 1e300, 1e-300
    for limits in SearchLimits(2), SearchLimits(70), SearchLimits(0, 1.2):
        ours, twins = on_both_backends(
            lambda limits=limits: search(X, X[:12], metric, limits, n_jobs=1)
        )
        assert_array_equal(ours.counts, twins.counts)
        assert_array_equal(ours.row_ids, twins.row_ids)
        assert_allclose(ours.distances, twins.distances, rtol=1e-14)


def sound_arguments():
    """Three rows, which are also the queries."""
    indices, indptr = np.array([0, 1, 1, 0, 2]), np.array([0, 2, 3, 5])
    rows = SparseRows(np.ones(5), indices, indptr, 3)
    lists = InvertedLists(**inverted.build_index(SearchRows(rows.tocsr())))
    job = InvertedJob(
        *(rows, np.array([2.0, 1, 2]), np.full(3, np.inf), 2, 1000),
        *(np.empty(3, np.int64), np.empty(6, np.int64), np.empty(6)),
        np.empty(3, np.int64),
    )
    return {"lists": lists, "rows": rows, "job": job}


def damage(name, field, change):
    arguments = sound_arguments()
    value = change(getattr(arguments[name], field))
    return arguments | {name: arguments[name]._replace(**{field: value})}


def shorten(array):
    return array[..., :-1].copy()


DAMAGE_TO_BOTH = [
    *(("lists", field, shorten) for field in InvertedLists._fields[1:]),
    *(("rows", field, shorten) for field in SparseRows._fields[:3]),
    ("lists", "p", lambda p: 3),
    ("lists", "places", np.int64),
    ("lists", "tails", lambda tails: tails[1:]),
    ("lists", "row_ids", lambda row_ids: row_ids + 1),
    ("lists", "row_ids", np.negative),
    ("lists", "starts", lambda starts: starts + 3),
    ("lists", "starts", np.negative),
    ("rows", "indptr", lambda indptr: indptr + 1),
    ("rows", "indptr", lambda indptr: indptr[::-1].copy()),
    ("rows", "indptr", lambda indptr: indptr[:0]),
]


@pytest.mark.parametrize(
    "case",
    [
        *DAMAGE_TO_BOTH,
        *(("job", field, shorten) for field in ("sizes", "limits", "counts")),
        *(("job", field, shorten) for field in ("row_ids", "distances", "work")),
        ("lists", "places", lambda places: places + np.uint32(1)),
        ("job", "n_neighbors", lambda n: -1),
        ("job", "n_neighbors", lambda n: 4),
        ("job", "queries", lambda rows: rows._replace(indptr=rows.indptr + 1)),
        ("job", "queries", lambda rows: rows._replace(indptr=rows.indptr - 1)),
        ("job", "queries", lambda rows: rows.values),
    ],
)
def test_a_search_refuses_damaged_arguments(case):
    with _kernels.using("compiled"):
        arguments = damage(*case)
        with pytest.raises(ValueError):
            _kernels.active().search_lists(*arguments.values())


@pytest.mark.parametrize(
    "case",
    [
        *DAMAGE_TO_BOTH,
        ("rows", "indices", lambda indices: indices + 1),
        ("rows", "indices", np.negative),
    ],
)
def test_filling_refuses_damaged_arguments(case):
    with _kernels.using("compiled"):
        lists, rows, _ = damage(*case).values()
        with pytest.raises(ValueError):
            _kernels.active().fill_lists(lists, rows, 0, 3, lists.starts[:3].copy())


def test_a_search_stops_before_an_answer_that_might_not_fit(backend):
    lists, rows, job = sound_arguments().values()
    job = job._replace(row_ids=job.row_ids[:5], distances=job.distances[:5])
    _kernels.active().search_lists(lists, rows, job)
    assert job.counts.tolist() == [2, 2, -1]
    assert job.row_ids[:4].tolist() == [0, 1, 1, 0]
