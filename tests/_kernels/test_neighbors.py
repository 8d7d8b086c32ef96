"""The neighbour search kernels: their twins, their bounds, and bad arguments."""

import os

import numpy as np
import pytest

from sklearn_sketch import _kernels
from sklearn_sketch._kernels import interface as layout
from sklearn_sketch._kernels import numpy_backend
from sklearn_sketch._search import (
    SearchLimits,
    SearchRows,
    build_index,
    index,
    plain,
    scan,
    search,
)
from sklearn_sketch._search.job import UNLIMITED
from sklearn_sketch._search.sketch_map import Layout

DTYPES = ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "?"]
KERNELS = [(name, True) for name in _kernels.available()[1:]]
# These have an instruction for dot products on some processors: ARM's, and VNNI.
KERNELS += [(name, False) for name, _ in KERNELS[-1:] if name != "avx2"]


@pytest.fixture(params=KERNELS, ids=lambda p: p[0] + " without dot" * (not p[1]))
def compiled(request):
    name, has_dot = request.param
    with _kernels.using(name):
        _kernels.active().allow_dot_instruction(has_dot)
        yield _kernels.active()
        _kernels.active().allow_dot_instruction(True)


@pytest.mark.skipif("QUERY_CODE" not in os.environ, reason="the processor is unknown")
def test_the_dot_instruction_is_used_where_an_emulated_processor_has_it():
    assert _kernels.active().largest_query_code() == int(os.environ["QUERY_CODE"])


@pytest.mark.parametrize("normalization", ["none", "unit", "standardize"])
def test_read_rows(compiled, normalization):
    rng = np.random.default_rng(0)
    for dtype, width in zip(DTYPES, [70, 33, 1, 5, 64, 31] * 2, strict=True):
        values = rng.uniform(0, 100, (9, 2, 2 * width)).astype(dtype)
        values[3] = 0
        views = [values[:, 1, width:], values[::-1, 0, ::-2]]
        for view in views + [values] * (normalization != "unit"):
            arguments = (layout.RowSource(view, normalization), np.array([8, 3, 0, 5]))
            arguments += (rng.normal(size=view[0].size), 0.5)
            ours, theirs = ([np.empty((4, view[0].size)), np.empty(4)] for _ in "ab")
            compiled.read_rows(*arguments, *ours)
            numpy_backend.read_rows(*arguments, *theirs)
            for a, b in zip(ours, theirs, strict=True):
                np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12)


def test_every_float16_is_read_exactly(compiled):
    values = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(-1, 64)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(
            SearchRows(values).read(np.arange(1024)), np.float64(values)
        )


@pytest.mark.parametrize(
    ("n_features", "n_columns", "n_leading", "n_early"),
    [(1, 0, 1, 0), (37, 0, 0, 0), (65, 16, 3, 4), (200, 80, 16, 32), (3000, 112, 0, 8)],
)
def test_the_errors_cover_all_rounding(
    compiled, n_features, n_columns, n_leading, n_early
):
    rng = np.random.default_rng(0)
    # Terms of one sign make the rounding errors of a sum add up.
    X = rng.random((31, n_features)) * np.logspace(-30, 9, 31)[:, None]
    matrix, center = rng.random((n_features, n_columns)), np.zeros(n_features)
    exact = X @ matrix if n_columns else X
    source, ids = layout.RowSource(X, "none"), np.arange(31)
    n_coded, norm = exact.shape[1] - n_leading, np.linalg.norm(matrix) or 1
    for kernels in compiled, numpy_backend:
        codes = np.empty((31, n_coded + -n_coded % 4), np.int8)
        floats = np.empty((31, layout.FIRST_LEADING + n_leading), np.float32)
        kernels.encode_rows(
            source, ids, center, 1, np.float32(matrix), norm, n_early, 64, codes, floats
        )
        steps = np.float64(floats[:, :2]).repeat([n_early, n_coded - n_early], axis=1)
        coded = codes[:, :n_coded] * steps
        lost = np.linalg.norm(
            np.c_[floats[:, layout.FIRST_LEADING :], coded] - exact, axis=1
        )
        errors = floats[:, layout.CODE_ERROR]
        assert (lost <= errors).all() and abs(codes).max(initial=0) <= 64
        assert (errors <= 0.02 * np.linalg.norm(exact, axis=1) + 1e-14).all()
        assert (floats[:, 2:4].sum(axis=1) <= (coded**2).sum(axis=1) + 1e-37).all()
        if n_columns:
            out, norms = np.empty((31, n_columns), np.float32), np.empty(31)
            kernels.project_rows(source, ids, center, 1, np.float32(matrix), out, norms)
            sizes = np.outer(np.sqrt(norms), np.linalg.norm(matrix, axis=0))
            assert (
                abs(out - exact) <= numpy_backend.product_error_rate(n_features) * sizes
            ).all()


def test_order_rows_splits_as_its_twin(compiled):
    floats = np.zeros((333, layout.FIRST_LEADING + 2), np.float32)
    floats[:, -1] = np.random.default_rng(0).permutation(333) - 100
    for kernels in compiled, numpy_backend:
        order = np.empty(333, np.int64)
        kernels.order_rows(floats, order)
        np.testing.assert_array_equal(
            (floats[order, -1] + 100) // 64, np.arange(333) // 64
        )


LIMITS = [
    SearchLimits(1),
    SearchLimits(9),
    SearchLimits(700),
    SearchLimits(0, 3.0),
    SearchLimits(3, exclusion_zone=40),
]


def assert_same_as_twins(table, rows, queries):
    for limits in LIMITS:
        found = search(table, rows, queries, limits, exact=True)
        with _kernels.using("numpy"):
            expected = search(table, rows, queries, limits, exact=True)
        np.testing.assert_array_equal(found.counts, expected.counts)
        np.testing.assert_array_equal(found.row_ids, expected.row_ids)
        np.testing.assert_allclose(found.distances, expected.distances, rtol=1e-12)


@pytest.mark.parametrize(
    ("sizes", "n_rows"),
    [
        ((9, 4, 0, 0), 1),
        ((8, 0, 8, 0), 1100),
        ((24, 7, 0, 20), 1025),
        ((30, 9, 16, 8), 700),
        ((9, 30, 0, 0), 200),
    ],
)
def test_scan_codes(compiled, sizes, n_rows, monkeypatch):
    monkeypatch.setattr(
        index, "plan_sketch", lambda *a, **k: (Layout(*sizes), np.eye(50))
    )
    monkeypatch.setattr(index, "bounds_can_help", lambda *_: True)
    monkeypatch.setattr(scan, "_budget", lambda *_: UNLIMITED)
    rng = np.random.default_rng(0)
    X = np.float32(rng.normal(size=(n_rows + 15, 50)) * 3 * 0.8 ** np.arange(50))
    X[20:21], X[10:13] = 1e25, X[-2]
    rows = SearchRows(X[:n_rows])
    assert_same_as_twins(build_index(rows, 0, delta=0.4), rows, SearchRows(X[n_rows:]))


@pytest.mark.parametrize("by_products", [True, False])
@pytest.mark.parametrize("normalization", ["none", "unit", "standardize"])
def test_searches_without_codes(compiled, normalization, by_products, monkeypatch):
    monkeypatch.setattr(index, "bounds_can_help", lambda *_: False)
    for module in index, plain:
        monkeypatch.setattr(module, "products_can_help", lambda *_: by_products)
    monkeypatch.setattr(plain, "affordable_rows", lambda *_: UNLIMITED)
    X = np.random.default_rng(0).normal(size=(210, 21)) / 2
    X[[5, 205]], X[30:33] = 0, X[-2]
    rows = SearchRows(X, normalization)
    assert_same_as_twins(build_index(rows[:199], 0, delta=0), rows[:199], rows[199:])


@pytest.mark.parametrize("normalization", ["none", "unit", "standardize"])
def test_a_pair_has_the_same_bits_alone_and_among_all_pairs(
    compiled, normalization, monkeypatch
):
    monkeypatch.setattr(index, "bounds_can_help", lambda *_: True)
    monkeypatch.setattr(index, "rounding_hides_neighbors", lambda *_: False)
    rng = np.random.default_rng(0)
    widths = [1, 3, 8, 15, 100, 256, 263, 600]
    for width, dtype in zip(widths, ["f8", "f4", "i2"] * 3, strict=False):
        X = (1000 * rng.normal(size=(44, width))).astype(dtype)
        X[3], X[4] = 0, X[40] + 1
        rows, queries = (SearchRows(a, normalization) for a in np.split(X, [37]))
        built, hits = build_index(rows, 0, delta=0), []
        for budget in 0, UNLIMITED:
            monkeypatch.setattr(scan, "_budget", lambda *_, budget=budget: budget)
            hits.append(search(built, rows, queries, SearchLimits(37)))
        np.testing.assert_array_equal(hits[0].distances, hits[1].distances)
        np.testing.assert_array_equal(hits[0].row_ids, hits[1].row_ids)


# Lists of 16 and more are trimmed now and then, and shorter ones after each hit.
@pytest.mark.parametrize("k", [15, 16, 17, 100, 700])
def test_hits_are_sorted_however_their_distances_are_spread(compiled, k):
    rng = np.random.default_rng(0)
    for values in (
        rng.random(700),
        rng.integers(3, size=700),
        rng.integers(30, size=700) + 1e-9 * rng.integers(3, size=700),
        np.arange(700)[::-1],
        10.0 ** rng.integers(-300, 300, 700),
        np.r_[rng.random(699) * 1e-320, 1],
        np.r_[rng.integers(9, size=699) * 1e307, -1.7e308],
    ):
        rows = SearchRows(np.float64(values)[:, None])
        start = 0 if values.min() >= 0 else 1e308
        with np.errstate(over="ignore"):
            distances = abs(values - start)
        hits = search(
            build_index(rows, 0, delta=0),
            rows,
            SearchRows(np.full((1, 1), start, float)),
            SearchLimits(k),
        )
        expected = distances.argsort(kind="stable")[:k]
        np.testing.assert_array_equal(hits.row_ids, expected)


def test_bad_arguments_are_refused(compiled):
    rows = SearchRows(np.random.default_rng(0).normal(size=(70, 20)))
    built = build_index(rows, 0, delta=0, max_components=20)
    table = layout.CodeTable(*(built[name] for name in layout.CodeTable._fields))
    counts = [np.full(2, 99) for _ in "abc"]
    job = layout.SearchJob(
        rows.source(),
        rows[:2].source(),
        1,
        0,
        1.0,
        np.full(2, np.inf),
        *counts,
        np.empty(2),
    )
    codes, floats = np.zeros((2, 20), np.int8), np.zeros((2, 5), np.float32)
    n_passed = np.empty(len(layout.SCAN_STAGES), np.int64)
    compiled.scan_codes(job, table, codes, floats, 1.0, n_passed)
    for arguments in [
        (job._replace(limits=np.ones(1)), table, codes, floats),
        (job._replace(row_ids=np.arange(1)), table, codes, floats),
        (job._replace(n_neighbors=-1), table, codes, floats),
        (
            job._replace(queries=SearchRows(np.ones((2, 19))).source()),
            table,
            codes,
            floats,
        ),
        (
            job._replace(rows=SearchRows(rows.values.astype(">f8")).source()),
            table,
            codes,
            floats,
        ),
        (job, table._replace(row_ids=table.row_ids[:70]), codes, floats),
        (job, table._replace(boxes=table.boxes[:0]), codes, floats),
        (job, table._replace(floats=table.floats[:1]), codes, floats),
        (job, table._replace(n_early=24), codes, floats),
        (job, table, codes[:, :16].copy(), floats),
        (job, table, np.full_like(codes, -128), floats),
        (job, table, codes, np.zeros((2, 4), np.float32)),
    ]:
        with pytest.raises(ValueError):
            compiled.scan_codes(*arguments, 1.0, n_passed)
    with pytest.raises(ValueError, match="do not fit"):
        compiled.scan_codes(job, table, codes, floats, 1.0, n_passed[:1])
    with pytest.raises(ValueError, match="does not exist"):
        compiled.measure_pairs(job, np.array([70]))
    with pytest.raises(ValueError, match="does not exist"):
        rows.read(np.array([70]))
