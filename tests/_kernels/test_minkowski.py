"""The Minkowski search kernels: their twins, their bounds, and bad arguments."""

import numpy as np
import pytest

from sklearn_sketch import _kernels
from sklearn_sketch._kernels import numpy_backend
from sklearn_sketch._kernels.interface import Grid, SearchJob
from sklearn_sketch._search import SearchRows, minkowski

from .._search.minkowski_cases import all_distances, make_rows
from .._search.test_minkowski import assert_nothing_is_missed, searcher


@pytest.fixture(params=_kernels.available()[1:])
def compiled(request):
    with _kernels.using(request.param):
        yield _kernels.active()


def outputs(n_rows, n_words, n_groups):
    codes, errors = np.ones((n_rows, n_words), "u8"), np.ones((n_rows, 2), "f4")
    return codes, errors, np.ones((n_rows, n_groups + 1))


@pytest.mark.parametrize(
    ("n_features", "n_words", "p"),
    [(1, 1, np.inf), (13, 2, 2.5), (75, 12, 1), (66_000, 8250, 1)],
)
def test_round_rows(compiled, n_features, n_words, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4, n_features))
    X[1, 0], X[2, -1] = 1e308, -1e9
    grid = Grid(rng.uniform(-3, -2, n_features), 50.1, p)
    ours, theirs = (outputs(4, n_words, min(16, n_features)) for _ in "ab")
    compiled.round_rows(SearchRows(X).source(), grid, *ours)
    numpy_backend.round_rows(SearchRows(X).source(), grid, *theirs)
    np.testing.assert_array_equal(ours[0], theirs[0])
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-6)
    np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-9, atol=1e-9)
    positions = np.clip(X - grid.offsets, 0, 255 / grid.scale) * grid.scale
    fine = ours[0][:, -n_features // 8 :].view(np.uint8)[:, :n_features]
    assert (np.linalg.norm(positions - fine, p, axis=1) <= ours[1][:, 1]).all()


def test_cells_are_split_along_the_widest_group(compiled):
    sums = np.random.default_rng(0).random((2, 300)) * [[1], [1e3]] + [[0], [1e12]]
    for kernels in compiled, numpy_backend:
        order = np.arange(300, dtype=np.int64)
        kernels.split_cells(sums, order, 64)
        ranks = sums[1].argsort().argsort()
        np.testing.assert_array_equal(ranks[order] // 64, np.arange(300) // 64)


@pytest.mark.parametrize("p", [1, 1.5, 7, np.inf])
@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("heavy tails", (1100, 3)),
        ("few values", (200, 19)),
        ("plain", (300, 45)),
        ("queries outside", (300, 130)),
    ],
    ids=["tree", "narrow", "waiting", "eager"],
)
def test_scan_grid(compiled, kind, shape, p):
    X, queries = make_rows(kind, *shape)
    assert_nothing_is_missed(X, queries, p, 3)
    found = searcher(X, queries, p)(40)
    with _kernels.using("numpy"):
        expected = searcher(X, queries, p)(40)
    np.testing.assert_allclose(found.distances, expected.distances, rtol=1e-13)


@pytest.mark.parametrize("p", [1, np.inf])
def test_the_codes_rule_out_all_that_they_can(compiled, monkeypatch, p):
    monkeypatch.setattr(
        minkowski, "_choose_grid", lambda *_: Grid(np.zeros(2400), 1.0, p)
    )
    # Opposite ends of the grid in every column would overflow any sum in 16 bits.
    X = np.random.default_rng(0).choice([0.0, 255.0], (70, 2400))
    X[1] = 255 - X[0]
    if p == np.inf:
        X[1:] = X[0]
        X[np.arange(1, 70), np.arange(1, 70) * 33] = 128
    rows, radius = SearchRows(X), all_distances(X[1:2], X[:1], p)[0, 0]
    index = minkowski.build_index(rows, p)
    index["boxes"][:, :16], index["boxes"][:, 16:] = -np.inf, np.inf
    for share in 0.97, 1:
        job, arguments = make_job(index, rows, rows[:1], share * radius)
        compiled.scan_grid(job, *arguments)
        n_within = (all_distances(X, X[:1], p) <= share * radius).sum()
        assert job.counts[0] == n_within == 1000 - job.budgets[0]


def make_job(index, rows, queries, radius):
    n = len(queries)
    job = SearchJob(
        *(rows.source(), queries.source(), 0, 0, index["gain"], np.full(n, radius)),
        *(np.full(n, 1000), np.full(n, 0), np.full(99, 0), np.empty(99), index["p"]),
    )
    grid = Grid(index["offsets"], index["gain"], index["p"])
    table = (index[name] for name in ("codes", "errors", "boxes", "row_ids"))
    return job, [grid, *table, np.zeros(2, np.int64)]


def test_bad_arguments_are_refused(compiled):
    rows = SearchRows(make_rows("plain", 70, 20)[0])
    job, good = make_job(minkowski.build_index(rows, 1), rows, rows[:2], 1.0)
    grid, codes, errors, boxes, row_ids, n_compared = good
    for place, bad in [
        (0, grid._replace(offsets=grid.offsets[1:])),
        (0, grid._replace(p=3.0)),
        (0, None),
        (1, codes[:8]),
        (1, codes[:, :2].copy()),
        (2, errors[:, :70].copy()),
        (2, errors[:1]),
        (3, boxes[:0]),
        (3, np.zeros((1, 34, 16))),
        (4, row_ids[:70]),
        (5, n_compared[:1]),
    ]:
        with pytest.raises(ValueError):
            compiled.scan_grid(job, *good[:place], bad, *good[place + 1 :])
    row_ids[:] = 70
    compiled.scan_grid(job, *good)
    assert not job.counts.any()

    for shape in (69, 3, 16), (70, 2, 16), (70, 5, 16), (70, 3, 17), (70, 3, 0):
        with pytest.raises(ValueError):
            compiled.round_rows(rows.source(), grid, *outputs(*shape))
    for order, cell_rows in ([0, 5], 1), ([-1, 0], 1), ([0, 1], 0):
        with pytest.raises(ValueError):
            compiled.split_cells(np.ones((2, 5)), np.array(order), cell_rows)
