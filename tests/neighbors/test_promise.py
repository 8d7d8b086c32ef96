"""A true neighbour is missed with probability delta at most; "auto" is sensible."""

import numpy as np
import pytest
from scipy import stats

from sklearn_sketch import SketchNeighbors
from sklearn_sketch._search import index, job, scan

from . import naive
from .cases import low_rank

N_SEEDS = 60
# A correct search fails one of these tests with about this probability.
RISK = 1e-5


@pytest.fixture(autouse=True)
def never_give_up_the_codes(monkeypatch):
    """Hard queries would go to the exact search, which would hide misses."""
    monkeypatch.setattr(scan, "_budget", lambda *_: job.UNLIMITED)


def hard_case(kind):
    """Rows and queries whose true neighbours have close rivals, so misses show."""
    rng = np.random.default_rng(0)
    if kind == "one-hot":
        queries = np.zeros((100, 300))
        queries[np.arange(100), np.arange(100)] = 1e-3
        return np.eye(300), queries
    centres = rng.normal(size=(100, 300)) * (0.2 if kind == "clustered" else 0)
    offsets = rng.normal(size=(100, 4, 300))
    offsets /= np.linalg.norm(offsets, axis=2, keepdims=True)
    queries = centres + 1e-3 * rng.normal(size=centres.shape)
    return (centres[:, None] + offsets).reshape(-1, 300), queries


def miss_rate(kind, delta):
    """The mean share of misses over seeds, and a margin from its standard error."""
    X, queries = hard_case(kind)
    everything = naive.distances(X, queries)
    true_indices = everything.argmin(axis=1)
    rates = []
    for seed in range(N_SEEDS):
        model = SketchNeighbors(1, delta=delta, n_components=16, random_state=seed)
        distances, indices = (a[:, 0] for a in model.fit(X).kneighbors(queries))
        np.testing.assert_allclose(
            distances, everything[np.arange(100), indices], rtol=1e-12
        )
        rates.append(np.mean(indices != true_indices))
    return np.mean(rates), stats.t.isf(RISK, N_SEEDS - 1) * stats.sem(rates)


@pytest.mark.parametrize("delta", [0.1, 0.01])
@pytest.mark.parametrize("kind", ["one-hot", "clustered", "sphere"])
@pytest.mark.slow
def test_misses_are_no_more_frequent_than_delta(kind, delta):
    rate, margin = miss_rate(kind, delta)
    assert rate <= delta + margin
    # These cases come close to the bound, so the line above is able to fail.
    assert rate > delta / 10


def test_that_test_catches_a_quantile_that_is_too_low(monkeypatch):
    true_limit = index.random_share_limit
    monkeypatch.setattr(index, "random_share_limit", lambda *a: 0.8 * true_limit(*a))
    rate, margin = miss_rate("sphere", 0.1)
    assert rate > 0.1 + margin


def test_the_radius_search_misses_at_the_rate_delta_on_its_edge():
    X, _ = hard_case("sphere")
    rates = []
    for seed in range(N_SEEDS):
        model = SketchNeighbors(delta=0.1, n_components=16, random_state=seed).fit(X)
        (found,) = model.radius_neighbors(np.zeros((1, 300)), 1 + 1e-9, False)
        rates.append(1 - len(found) / len(X))
    assert (
        0.05 < np.mean(rates) <= 0.1 + stats.t.isf(RISK, N_SEEDS - 1) * stats.sem(rates)
    )


@pytest.mark.parametrize(
    ("make", "algorithm"),
    [
        (lambda rng: low_rank(5000, 300), "sketch"),
        (lambda rng: low_rank(500, 300), "exact"),
        (lambda rng: rng.normal(size=(5000, 300)), "exact"),
        (lambda rng: rng.normal(size=(5000, 8)), "exact"),
        (lambda rng: rng.normal(size=(100, 20_000)), "exact"),
        (lambda rng: np.zeros((5000, 40)), "exact"),
    ],
)
def test_auto_sketches_only_where_that_pays(make, algorithm):
    X = make(np.random.default_rng(0))
    model = SketchNeighbors(1, random_state=0).fit(X)
    assert model.algorithm_ == algorithm
    assert (model.n_components_ < X.shape[1]) == (algorithm == "sketch")
    assert not model.kneighbors(X[::-97])[0].any()


@pytest.mark.parametrize("name", ["fashion_mnist", "wordnet_minilm"])
def test_real_data_get_their_neighbours_from_a_small_index(load, name):
    data = load(name)
    X, queries = data["X_train"], data["X_test"][:200]
    model = SketchNeighbors(3, random_state=0).fit(X)
    assert model.algorithm_ == "sketch"
    (shard,) = model.__getstate__()["_shards"]
    arrays = shard["index"]["table"].values()
    assert sum(np.asarray(array).nbytes for array in arrays) <= 4 * X.size / 5
    exact = SketchNeighbors(3, algorithm="brute").fit(X).kneighbors(queries)[1]
    is_found = (model.kneighbors(queries)[1][:, None] == exact[:, :, None]).any(axis=2)
    assert (~is_found).sum() <= stats.binom.isf(RISK, exact.size, 0.001)


def test_a_second_scan_of_hard_queries_returns_all_their_neighbours(monkeypatch):
    monkeypatch.setattr(scan, "_budget", lambda _, n, __: 1 if n == 100 else 10**6)
    X, queries = low_rank(500, 60), low_rank(100, 60, seed=1)
    queries[0] = X[0]
    model = SketchNeighbors(1, delta=0.99, n_components=4, random_state=0).fit(X)
    distances, indices = model.kneighbors(queries)
    expected = np.linalg.norm(X[indices[:, 0]] - queries, axis=1)
    np.testing.assert_allclose(distances[:, 0], expected)
