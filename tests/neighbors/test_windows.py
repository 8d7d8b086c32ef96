"""The search on arrays, over a series' windows: views, gaps and exclusion zones."""

import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_sketch._search import SearchLimits, SearchRows, build_index, search

from . import naive


def split(found):
    edges = found.counts.cumsum()[:-1]
    return zip(
        np.split(found.row_ids, edges), np.split(found.distances, edges), strict=True
    )


@pytest.mark.parametrize("n_components", [12, 30, None])
@pytest.mark.parametrize("normalization", ["none", "standardize"])
@pytest.mark.parametrize("n_channels", [1, 3])
def test_separate_hits_among_windows(backend, n_channels, normalization, n_components):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, n_channels)).cumsum(axis=0) + 1e4
    x[700:760], x[300:303] = 5.0, np.nan
    windows = sliding_window_view(x, 40, axis=0)
    starts = np.flatnonzero(np.isfinite(windows).all(axis=(1, 2)))
    queries = windows[[10, 900, 705]] + [[[0]], [[1]], [[0]]] * rng.normal(size=40)
    rows = SearchRows(windows, normalization)
    index = build_index(rows, 0, delta=0.3, n_components=n_components, row_ids=starts)

    flatten = (
        naive.standardize
        if normalization != "none"
        else lambda w: w.reshape(len(w), -1)
    )
    truth = np.full((3, len(windows)), math.inf)
    truth[:, starts] = naive.distances(flatten(windows[starts]), flatten(queries))
    truth = truth.round(10)  # All windows tie for the constant query, if normalised.
    radius = np.median(truth) / 2
    for goal in (
        SearchLimits(4, exclusion_zone=20),
        SearchLimits(99, exclusion_zone=50),
        SearchLimits(3),
        SearchLimits(0, radius, 7),
    ):
        found = search(
            index, rows, SearchRows(queries, normalization), goal, exact=True
        )
        for expected, (hits, distances) in zip(truth, split(found), strict=True):
            within = np.where(expected <= goal.radius, expected, math.inf)
            k = goal.n_neighbors or math.inf
            assert hits.tolist() == naive.separate_hits(within, k, goal.exclusion_zone)
            np.testing.assert_allclose(distances, expected[hits], atol=1e-9)


def test_max_components_limits_the_table():
    x = np.random.default_rng(0).normal(size=3000)
    rows = SearchRows(sliding_window_view(x, 500))
    index = build_index(rows, 0, delta=0.001, max_components=48)
    assert index["n_components"] <= 48
    assert search(index, rows, rows[7:8], SearchLimits(1)).row_ids.tolist() == [7]
