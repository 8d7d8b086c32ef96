import numpy as np
import pytest
from scipy import stats

from sklearn_sketch import SubsequencePool
from sklearn_sketch.exceptions import TooLargeError
from sklearn_sketch.utils import jl_eps

from . import naive
from .cases import assert_sketches, each_trouble, untidy

each_method = pytest.mark.parametrize("method", ["exact", "overlap"])


def fit(x, low, high, n_components=4, random_state=0, **options):
    return SubsequencePool(
        n_components,
        min_window=low,
        max_window=high,
        random_state=random_state,
        **options,
    ).fit(x)


def matrix_of(length, **options):
    """Read off the map for one length from a pool on a unit impulse."""
    pool = fit(np.eye(2 * length - 1)[length - 1], length, length, **options)
    return pool.sketch(np.arange(length)[::-1], length).T


@each_method
@pytest.mark.parametrize("seed", range(12))
def test_every_stretch_is_one_matrix_times_its_samples(method, seed):
    rng = np.random.default_rng(seed)
    low = int(rng.choice([1, 2, 16, 31, 50]))
    high = low + int(rng.choice([0, 1, 14, 30]))
    x = (9 * rng.random(high + rng.integers(20))).astype(["d", "f", "B"][seed % 3])
    pool = fit(x, low, high, method=method)
    for length in range(low, high + 1):
        result = pool.sketch(np.arange(len(x) - length + 1), length)
        assert result.dtype == ("f" if x.dtype == "f" else "d")
        assert_sketches(result, x, matrix_of(length, method=method))


@each_method
def test_entries_are_independent_and_only_the_overlap_counts_twice(method):
    k, weights = 20_000, np.ones(11)
    if method == "overlap":
        weights[3:8] = 2
    matrix = matrix_of(11, n_components=k, method=method) / np.sqrt(weights)
    # An entry of the Gram matrix has a standard deviation of at most sqrt(2 / k).
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(11), atol=5 * (2 / k) ** 0.5)


@each_trouble
@each_method
def test_untidy_series(trouble, method):
    x, length = untidy(trouble, 4000), 600
    pool, matrix = fit(x, 500, 700, method=method), matrix_of(length, method=method)
    starts = np.arange(0, len(x) - length + 1, 37)
    assert_sketches(pool.sketch(starts, length), x, matrix, 37)
    rows = naive.windows(x, length, 37)
    expected = naive.distances((rows[1:] - rows[:-1]) @ matrix.T, 0)
    result = pool.distance(starts[1:], starts[:-1], length)
    np.testing.assert_allclose(result, expected, rtol=1e-8)


def test_float32_distances_survive_an_offset():
    x = np.random.default_rng(0).integers(10, size=500)
    near, far = (fit((x + c).astype("f"), 100, 100) for c in (0, 10**7))
    starts = np.arange(400)
    np.testing.assert_allclose(
        far.distance(0, starts, 100), near.distance(0, starts, 100), rtol=1e-5
    )


def test_queries_broadcast():
    pool = fit(untidy("flat", 300), 5, 100)
    starts, lengths = np.array([0, 40, 200], np.uint8), [5, 64, 100]
    table = pool.distance(starts[:, None], starts, lengths)
    for i, j in np.ndindex(3, 3):
        a, b = pool.sketch([starts[i], starts[j]], lengths[j])
        assert table[i, j] == pytest.approx(np.linalg.norm(a - b))
    assert isinstance(pool.distance(0, 1, 5), float)
    assert pool.sketch([], 5).shape == (0, 4)


@pytest.fixture(scope="module")
def ecg(load):
    return load("ecg_mitbih208")["adc"].astype(float)


def ecg_ratios(ecg, n_samples, n_pairs, k, seed, method):
    rng = np.random.default_rng(seed)
    x = ecg[:n_samples]
    lengths = rng.integers(16, 513, n_pairs)
    a = rng.integers(n_samples // 2 - 512, size=n_pairs)
    b = rng.integers(n_samples // 2, n_samples - 512, size=n_pairs)
    true = [
        np.sum((x[i : i + n] - x[j : j + n]) ** 2)
        for i, j, n in zip(a, b, lengths, strict=True)
    ]
    return fit(x, 16, 512, k, seed, method=method).distance(a, b, lengths) ** 2 / true


@each_method
def test_ecg_distances_stay_in_their_band(ecg, method):
    ratios = ecg_ratios(ecg, 5000, 1000, 256, 0, method)
    eps = jl_eps(2, n_components=256, delta=1e-3 / 1000)
    assert ratios.min() >= 1 - eps
    assert ratios.max() <= (1 + eps) * (1 if method == "exact" else 2)


@pytest.mark.slow
def test_exact_ecg_distances_are_unbiased(ecg):
    means = [ecg_ratios(ecg, 1500, 100, 64, s, "exact").mean() for s in range(60)]
    # A mean of chi-squared ratios varies no more than one of them.
    assert abs(np.mean(means) - 1) < stats.norm.isf(1e-3 / 2) * (2 / 64 / 60) ** 0.5


def test_memory_is_worked_out_first():
    x = np.arange(10_000.0)
    pool = fit(x, 256, 256)
    assert pool.nbytes_ == 8 * (4 * (10_000 - 255) + 10_000)
    with pytest.raises(TooLargeError, match=r"max_memory=1 allows 1\.0 MiB"):
        pool.set_params(min_window=1, max_memory=1).fit(x)
    assert pool.sketch(0, 256).shape == (4,)
    with pytest.raises(TooLargeError, match="TiB"):
        fit(np.broadcast_to(0.0, 10**12), 8, 1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.sketch(0, 4), "from min_window=5 to max_window=20; got 4"),
        (lambda p: p.sketch([0, -1], 5), "start must be from 0 to 95.*got -1"),
        (lambda p: p.distance(0, 81, 20), "start_b must be from 0 to 80"),
        (lambda p: p.sketch(0.5, 5), "must hold integers"),
        (lambda p: p.distance([0, 1], [0, 1, 2], 5), "do not broadcast"),
        (lambda p: p.fit(np.ones(19)), "max_window=20 needs at least 20"),
        (lambda p: p.set_params(max_window=4).fit(np.ones(9)), "of at least 5"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit(np.arange(100), 5, 20))
