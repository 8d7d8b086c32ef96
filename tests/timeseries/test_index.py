import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from sklearn_sketch import SubsequenceIndex, _kernels
from sklearn_sketch._kernels.interface import FIRST_LEADING
from sklearn_sketch._search.work import count_work
from sklearn_sketch.datasets import make_heartbeats
from sklearn_sketch.exceptions import TooLargeError
from sklearn_sketch.timeseries import _subsequence_index

from ..stored.cases import CASES, fitted, numbers
from . import naive
from .cases import each_trouble, untidy

each_form = pytest.mark.parametrize("normalize", [False, True])


def budget_of(n_windows):
    """Set how many windows a query may measure before a convolution takes over."""
    return mock.patch.object(
        _subsequence_index, "windows_worth_a_pass", return_value=n_windows
    )


def exact_searches(index, *args, method="kneighbors", **options):
    """Search by the sketches alone, and by the convolution that can take over."""
    for budget in 2**60, 0:
        with budget_of(budget):
            yield getattr(index, method)(*args, exact=True, **options)


def assert_exact(index, x, queries):
    truth = list(profiles(x, queries, index.normalize))
    for hits in exact_searches(index.fit(x), queries, 3):
        for *found, profile in zip(*hits, truth, strict=True):
            assert_greedy(*found, profile, index.window // 2, index.normalize)


def profiles(x, queries, normalize):
    def windows(series):
        channels = series.reshape(len(series), -1).T
        length = queries.shape[1]
        return np.hstack([naive.windows(c, length, 1, normalize) for c in channels])

    rows = windows(x)
    for query in queries:
        yield naive.distances(rows, windows(query)[0])


def nearest_shapes(x, queries):
    """Return the start of each query's nearest z-normalised window."""
    windows = stats.zscore(sliding_window_view(x, queries.shape[1]), axis=1)
    return (stats.zscore(queries, axis=1) @ windows.T).argmax(axis=1)


def assert_greedy(distances, starts, profile, zone, normalize):
    """Each hit is the best that the earlier ones leave, whichever way ties fall."""
    profile = np.where(np.isnan(profile), np.inf, profile)
    close = {"rel": 1e-9, "abs": 1e-12 if normalize else 0}
    for distance, start in zip(distances, starts, strict=True):
        assert distance == pytest.approx(profile[start], **close)
        assert distance == pytest.approx(profile.min(), **close)
        profile[max(0, start - zone) : start + zone + 1] = np.inf


@pytest.mark.filterwarnings("ignore:The series holds fewer")
@pytest.mark.parametrize("seed", range(40))
def test_exact_search_equals_a_loop(seed):
    rng = np.random.default_rng(seed)
    window, normalize = int(rng.choice([3, 8, 33, 70])), bool(seed % 2)
    x = rng.normal(size=window + int(rng.choice([0, 5, 63, 64, 900])))
    x = (x.cumsum() if seed % 3 else x).astype("f" if seed % 5 == 0 else "d")
    queries = rng.normal(size=(3, window)).cumsum(axis=1)
    n_hits, zone = min(5, len(x) - window + 1), int(rng.choice([0, 1, 10, 200]))
    k = int(rng.choice([1, 4, 100]))
    index = SubsequenceIndex(k, window=window, normalize=normalize, random_state=seed)
    found, again = exact_searches(index.fit(x), queries, n_hits, exclusion_zone=zone)
    np.testing.assert_allclose(found, again)
    assert found[0].dtype == x.dtype
    for distances, starts, profile in zip(
        *found, profiles(x, queries, normalize), strict=True
    ):
        expected = naive.hits(profile, n_hits, zone)
        assert list(starts) == expected + [-1] * (n_hits - len(expected))
        np.testing.assert_allclose(distances[starts >= 0], profile[expected], 1e-6)
        assert np.isinf(distances[starts < 0]).all()


@each_trouble
@each_form
def test_untidy_series(trouble, normalize):
    x, window = untidy(trouble), 32
    places = [20, 480, 600, 735, 900, 1200]
    queries = sliding_window_view(x, window)[places]
    queries = queries[np.isfinite(queries).all(axis=1)]
    queries = np.vstack([queries, queries[:, ::-1]])
    index = SubsequenceIndex(2, window=window, normalize=normalize, random_state=0)
    assert_exact(index, x, queries)


@each_trouble
@each_form
def test_the_default_search_finds_a_copy_anywhere_in_an_untidy_series(
    trouble, normalize
):
    x = untidy(trouble, 6000)
    queries = sliding_window_view(x, 40)[[100, 2300, 3500, 5000]]
    index = SubsequenceIndex(8, window=40, normalize=normalize, random_state=0).fit(x)
    assert (index.kneighbors(queries)[0] == 0).all()


@each_form
def test_a_window_long_enough_for_the_fft(normalize):
    x = untidy("spikes", 2500)
    queries = sliding_window_view(x, 400)[[300, 1500]][:, ::-1]
    index = SubsequenceIndex(window=400, normalize=normalize, random_state=0)
    assert_exact(index, x, queries)


@each_form
@pytest.mark.parametrize("n_components", [2, 32])
def test_channels_and_radius_equal_a_loop(backend, normalize, n_components):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 3)).cumsum(axis=0) * [1, 30, 0.1] + [0, 1e6, 5]
    x[100, 0], x[300, 2], x[400:440, 1] = np.nan, np.inf, 1e6
    queries = np.array([x[i : i + 20] for i in (5, 200, 410)]) + rng.normal(
        size=(20, 3)
    )
    index = SubsequenceIndex(
        n_components, window=20, normalize=normalize, random_state=0
    )
    assert_exact(index, x, queries)
    assert (index.n_channels_, index.n_windows_) == (3, 441)
    gram = index.components_ @ index.components_.T
    np.testing.assert_allclose(gram, np.eye(n_components), atol=1e-12)
    truth = list(profiles(x, queries, normalize))
    for share, zone in (0.1, None), (0.3, 0), (0, 3), (1, 50):
        radius = {0: 0, 1: np.inf}.get(share, np.nanquantile(truth, share) + 1e-7)
        for hits in exact_searches(
            index, queries, radius, method="radius_neighbors", exclusion_zone=zone
        ):
            for distances, starts, profile in zip(*hits, truth, strict=True):
                within = np.where(profile <= radius, profile, np.inf)
                expected = naive.hits(within, np.inf, 10 if zone is None else zone)
                assert starts.tolist() == expected
                np.testing.assert_allclose(distances, profile[expected])


def test_a_radius_includes_its_end_and_ties_go_to_the_earlier_window():
    index = SubsequenceIndex(window=2).fit(np.float32([0, 0, 3, 4, 9] * 3))
    for distances, starts in exact_searches(
        index, [[0, 0], [0, 0]], 5, method="radius_neighbors", exclusion_zone=0
    ):
        assert starts.shape == (2,) and distances[0].dtype == np.float32
        assert starts[1].tolist() == [0, 5, 10, 1, 6, 11, 2, 7, 12]


def test_frames_of_channels():
    frame = pd.DataFrame(untidy("gaps").reshape(-1, 3), columns=list("abc"))
    index = SubsequenceIndex(window=30).fit(frame)
    for queries in frame[40:70], [frame[40:70]], frame[40:70].to_numpy():
        assert index.kneighbors(queries)[1] == [[40]]
    with pytest.raises(ValueError, match="same order"):
        index.kneighbors([frame[40:70][["b", "a", "c"]]])
    with pytest.raises(ValueError, match="swapaxes"):
        index.kneighbors(frame[40:70].to_numpy().T)
    with pytest.raises(ValueError, match=r"at row 10 \(100\), column 0 \('a'\)"):
        index.kneighbors(frame[90:120])
    assert index.fit(frame[["a"]]).kneighbors(frame["a"][40:70])[1] == [[40]]
    assert not hasattr(index, "feature_names_in_")
    with pytest.warns(UserWarning, match="3 instants of 50 channels.*x.T"):
        SubsequenceIndex(window=2).fit(np.ones((3, 50)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("cycle", "window"), [(0, 64), (3, 192), (0, 400), (3, 400)])
@pytest.mark.slow
def test_the_default_search_finds_the_nearest_in_noise(cycle, window):
    n_queries, time = 100, np.arange(12_000)
    x = cycle * np.sin(time * np.pi / 48) + np.random.default_rng(0).normal(size=12_000)
    past, queries = x[:8000], sliding_window_view(x[8000:], window)[::31][:n_queries]
    index = SubsequenceIndex(window=window, normalize=True, random_state=0).fit(past)
    starts = index.kneighbors(queries)[1]
    n_missed = np.sum(starts[:, 0] != nearest_shapes(past, queries))
    assert n_missed <= stats.binom.isf(1e-3, n_queries, 0.001)
    np.testing.assert_array_equal(index.kneighbors(queries, n_candidates=2)[1], starts)


def test_exact_misses_nothing_where_the_random_bounds_fail(monkeypatch):
    monkeypatch.setattr(_subsequence_index, "_DELTA", 0.9)
    x = np.random.default_rng(0).normal(size=8000)
    past, queries = x[:5000], x[5000:].reshape(-1, 100)
    index = SubsequenceIndex(8, window=100, normalize=True, random_state=0).fit(past)
    nearest = nearest_shapes(past, queries)
    with budget_of(2**60):
        assert (index.kneighbors(queries)[1][:, 0] != nearest).any()
        assert (index.kneighbors(queries, exact=True)[1][:, 0] == nearest).all()


@each_form
def test_the_sketches_rule_out_most_windows_of_a_smooth_series(normalize):
    x = make_heartbeats(40_000, random_state=0)[0]
    index = SubsequenceIndex(window=256, normalize=normalize, random_state=0)
    index.fit(x[:30_000])
    with (
        budget_of(index.n_windows_ // 10),
        mock.patch.object(_subsequence_index, "search_by_profiles") as convolution,
    ):
        index.kneighbors(x[30_000:35_120].reshape(20, 256))
    convolution.assert_not_called()


@pytest.mark.parametrize("name", ["index", "index_normalized"])
def test_an_index_of_format_1_loads_whole(name):
    path = Path(__file__).parents[1] / "stored" / "format_1" / f"{name}.pickle"
    old, new = pickle.loads(path.read_bytes()), fitted(*CASES[name])
    np.testing.assert_allclose(old.components_, new.components_, atol=1e-12)
    assert old.explained_variance_ratio_ == pytest.approx(new.explained_variance_ratio_)
    queries = numbers(5, 8, start=999)
    for index in old, pickle.loads(pickle.dumps(old)):
        np.testing.assert_allclose(
            index.kneighbors(queries, 3), new.kneighbors(queries, 3)
        )
        found, expected = (i.radius_neighbors(queries, 3)[1] for i in (index, new))
        assert list(map(list, found)) == list(map(list, expected))


def test_flat_windows_follow_the_rule():
    x = np.r_[np.full(16, 7.0), np.arange(16.0) + 8]
    index = SubsequenceIndex(window=16, normalize=True).fit(x)
    distances, starts = index.kneighbors(np.full(16, -2.0), 2)
    np.testing.assert_allclose(distances, [[0, 4]])
    assert starts[0, 0] == 0


def test_too_few_places_warn():
    index = SubsequenceIndex(window=4).fit([0, 1, 2, 3, 4, np.nan, 6])
    assert index.n_windows_ == 2
    with pytest.warns(UserWarning, match="fewer than n_neighbors=2"):
        assert index.kneighbors([1, 2, 3, 4], 2)[1].tolist() == [[1, -1]]


@pytest.mark.slow
def test_ecg_queries_from_another_part(load):
    ecg = (load("ecg_mitbih208")["adc"] - 1024.0) / 200
    x, queries = ecg[:86_400], sliding_window_view(ecg[86_400:], 256)[::107]
    nearest = nearest_shapes(x, queries)
    index = SubsequenceIndex(window=256, normalize=True, random_state=0).fit(x)
    assert np.mean(index.kneighbors(queries)[1][:, 0] == nearest) >= 0.99
    np.testing.assert_array_equal(
        index.kneighbors(queries, exact=True)[1][:, 0], nearest
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: i.kneighbors(np.ones((2, 9))), "windows of 8 samples"),
        (lambda i: i.kneighbors(np.ones((8, 2))), "swapped"),
        (lambda i: i.kneighbors([[1] * 7 + [np.nan]]), "NaN at row 0, column 7"),
        (lambda i: i.kneighbors(np.ones(8), 44), "from 1 to 43"),
        (lambda i: i.kneighbors(np.ones(8), exclusion_zone=0.5), "exclusion_zone"),
        (lambda i: i.kneighbors(np.ones(8), n_candidates=0), "n_candidates"),
        (lambda i: i.radius_neighbors(np.ones(8), -1), "radius"),
        (lambda i: i.fit(np.ones((5, 50))), "pass x.T"),
        (lambda i: i.fit(np.ones((50, 5, 2))), "one series"),
        (lambda i: i.fit([1, 2, np.nan] * 9), "Every window"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    index = SubsequenceIndex(window=8).fit(np.arange(50))
    with pytest.raises(ValueError, match=message):
        call(index)
    assert index.kneighbors(np.arange(5, 13))[1] == 5


def test_an_absurd_size_is_refused():
    with pytest.raises(TooLargeError, match="in parts"):
        SubsequenceIndex(window=64).fit(np.broadcast_to(0.0, 10**12))


@pytest.mark.skipif(_kernels.current() == "numpy", reason="the twins skip the stages")
def test_noisy_sensors_get_a_sketch_that_rules_most_windows_out(load):
    pump = np.float64(load("skab")["anomaly_free"])
    index = SubsequenceIndex(window=60, normalize=True, random_state=0).fit(pump[:8000])
    with count_work() as work, budget_of(8000):
        for start in range(8000, 9000, 100):
            index.kneighbors(pump[start : start + 60])
    assert work["rows_measured"] / 10 < 8000 / 4


def test_an_exact_search_keeps_the_whole_strength_of_the_smooth_coordinates():
    walk = np.random.default_rng(0).normal(size=32_000).cumsum()
    index = SubsequenceIndex(window=1024, normalize=True, random_state=0)
    table = index.fit(walk[:30_000])._index
    n_leading = table["floats"].shape[1] - FIRST_LEADING
    assert table["share_limit"] < 1
    assert n_leading + table["n_early"] == index.n_components_
