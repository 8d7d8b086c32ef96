from unittest import mock

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from sklearn_sketch import SubsequenceIndex
from sklearn_sketch.datasets import make_heartbeats
from sklearn_sketch.exceptions import GuaranteeWarning, TooLargeError
from sklearn_sketch.timeseries import _subsequence_index

from . import naive
from .cases import each_trouble, untidy

each_form = pytest.mark.parametrize("normalize", [False, True])


def exact_searches(index, *args, **options):
    """Search by the sketches alone, and by the pass that takes over from them."""
    for patience in np.inf, 0:
        with mock.patch.object(_subsequence_index, "_PASS_COST", patience):
            yield index.kneighbors(*args, exact=True, **options)


def assert_exact(index, x, queries):
    truth = list(profiles(x, queries, index.normalize))
    for hits in exact_searches(index.fit(x), queries, 3):
        for *found, profile in zip(*hits, truth, strict=True):
            assert_greedy(*found, profile, index.window // 2, index.normalize)


def profiles(x, queries, normalize):
    rows = naive.windows(x, queries.shape[1], 1, normalize)
    for query in queries:
        yield naive.distances(rows, naive.windows(query, len(query), 1, normalize)[0])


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
    index = SubsequenceIndex(8, window=window, normalize=normalize, random_state=0)
    assert_exact(index, x, queries)


@each_trouble
@each_form
def test_a_short_search_finds_a_copy_anywhere_in_an_untidy_series(trouble, normalize):
    x = untidy(trouble, 6000)
    queries = sliding_window_view(x, 40)[[100, 2300, 3500, 5000]]
    index = SubsequenceIndex(8, window=40, normalize=normalize, random_state=0).fit(x)
    assert (index.kneighbors(queries, n_candidates=8)[0] == 0).all()


@each_form
def test_a_window_long_enough_for_the_fft(normalize):
    x = untidy("spikes", 2500)
    queries = sliding_window_view(x, 400)[[300, 1500]][:, ::-1]
    index = SubsequenceIndex(window=400, normalize=normalize, random_state=0)
    assert_exact(index, x, queries)


def test_a_short_search_may_miss_but_its_hits_are_true_and_separate():
    rng = np.random.default_rng(0)
    x, queries = rng.normal(size=3000), rng.normal(size=(5, 50))
    index = SubsequenceIndex(2, window=50, random_state=0).fit(x)
    with pytest.warns(GuaranteeWarning, match="Pass exact=True"):
        distances, starts = index.kneighbors(queries, 4, n_candidates=2)
    for row, profile in enumerate(profiles(x, queries, False)):
        np.testing.assert_allclose(distances[row], profile[starts[row]])
    assert (np.diff(distances) >= 0).all() and (np.diff(np.sort(starts)) > 25).all()
    assert (distances > index.kneighbors(queries, 4, exact=True)[0]).any()


def test_an_exact_search_measures_few_windows(monkeypatch):
    x, counts = make_heartbeats(60_000, random_state=0)[0], []
    index = SubsequenceIndex(window=256, normalize=True, random_state=0).fit(x[:50_000])
    measure = index._measure
    monkeypatch.setattr(
        index, "_measure", lambda *a: counts.append(len(a[-1])) or measure(*a)
    )
    index.kneighbors(x[50_000:55_120].reshape(20, 256), exact=True)
    assert 0 < sum(counts) < 0.05 * 20 * index.n_windows_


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


def test_ecg_queries_from_another_part(load):
    ecg = (load("ecg_mitbih208")["adc"] - 1024.0) / 200
    x, queries = ecg[:86_400], sliding_window_view(ecg[86_400:], 256)[::107]
    windows = stats.zscore(sliding_window_view(x, 256), axis=1)
    products = stats.zscore(queries, axis=1) @ windows.T
    least, nearest = np.sqrt(512 - 2 * products.max(axis=1)), products.argmax(axis=1)
    index = SubsequenceIndex(window=256, normalize=True, random_state=0).fit(x)
    assert np.mean(index.kneighbors(queries)[1][:, 0] == nearest) >= 0.99
    distances, starts = index.kneighbors(queries, exact=True)
    np.testing.assert_array_equal(starts[:, 0], nearest)
    np.testing.assert_allclose(distances[:, 0], least, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: i.kneighbors(np.ones((2, 9))), "windows of 8 samples"),
        (lambda i: i.kneighbors(np.ones((8, 2))), "swapped"),
        (lambda i: i.kneighbors([[1] * 7 + [np.nan]]), "NaN at row 0, column 7"),
        (lambda i: i.kneighbors(np.ones(8), 44), "from 1 to 43"),
        (lambda i: i.kneighbors(np.ones(8), exclusion_zone=0.5), "exclusion_zone"),
        (lambda i: i.fit(np.ones((5, 50))), "one series"),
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
