"""The numbers of SubsequenceSketch against a loop over the windows."""

import tracemalloc

import numpy as np
import pytest

from sklearn_sketch import SubsequenceSketch
from sklearn_sketch.timeseries._windows.window_map import WindowMap

from . import naive
from .cases import assert_sketches, each_trouble, untidy

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.DataDimensionalityWarning"
)
each_method = pytest.mark.parametrize("method", ["direct", "fft"])
each_form = pytest.mark.parametrize("normalize", [False, True])
DTYPES = [np.float64, np.float32, np.int16, np.uint8, ">f8", bool]


def fitted(n_components, window, **options):
    sketch = SubsequenceSketch(n_components, window=window, random_state=0, **options)
    return sketch.fit(np.zeros((1, window)))


@each_method
def test_published_examples(method):
    vectors = np.array([[-0.45, -0.09, 0.10, 0.87], [-0.19, 0.73, -0.61, 0.21]])
    result = WindowMap(vectors, 4, method=method).series(np.array([2, 1, 3, 1]))
    np.testing.assert_allclose(result, [[0.18, -1.27]])
    padded, flipped = np.array([0, 1, 10, 2, 4, 0]), np.array([[2.0, 7.0]])
    result = WindowMap(flipped, 2, method=method).series(padded)
    np.testing.assert_allclose(result[:, 0], [7, 72, 34, 32, 8])


@pytest.mark.parametrize("seed", range(60))
def test_series_of_any_length_window_stride_and_dtype(seed):
    rng = np.random.default_rng(seed)
    window = int(rng.choice([1, 2, 3, 15, 16, 33, 200, 700]))
    length = window + int(rng.choice([0, 1, 7, 63, rng.integers(1500)]))
    stride, normalize = int(rng.choice([1, 1, 2, 7, 900])), bool(seed // 6 % 2)
    x = (rng.integers(0, 9, 2 * length) * 1.3).astype(DTYPES[seed % 6])[::-2]
    k = int(rng.choice([1, 5, 37]))
    for method in "direct", "fft", "auto":
        sketch = fitted(k, window, stride=stride, normalize=normalize, method=method)
        result = sketch.sketch_series(x)
        assert result.dtype == (np.float32 if x.dtype == np.float32 else np.float64)
        assert_sketches(result, x, sketch.components_, stride, normalize)


@pytest.mark.parametrize("seed", range(36))
def test_features_of_any_shape(seed):
    rng = np.random.default_rng(seed)
    window, stride = int(rng.integers(1, 50)), [None, 1, 3][seed % 3]
    pooling, normalize = [None, "max", "positive"][seed // 3 % 3], bool(seed % 2)
    channels = [(), (1,), (3,)][rng.integers(3)]
    X = rng.normal(size=(rng.integers(1, 5), *channels, window + rng.integers(80)))
    X[0, ..., : window + 5] = 0
    X = np.asarray(X, DTYPES[seed // 18], order="CF"[rng.integers(2)])
    options = {"stride": stride, "normalize": normalize, "pooling": pooling}
    for method in "direct", "fft":
        sketch = SubsequenceSketch(
            35, window=window, method=method, random_state=seed, **options
        )
        result = sketch.fit_transform(X)
        step = stride or (1 if pooling else window)
        expected = naive.features(X, sketch.components_, step, normalize, pooling)
        assert result.dtype == X.dtype
        assert result.shape[1] == len(sketch.get_feature_names_out())
        np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-12)


@each_trouble
@each_form
@pytest.mark.parametrize(("window", "stride"), [(25, 1), (150, 3)])
def test_a_window_ignores_the_rest_of_an_untidy_series(
    trouble, normalize, window, stride
):
    x = untidy(trouble, 1200)
    for method in "direct", "fft":
        sketch = fitted(3, window, stride=stride, normalize=normalize, method=method)
        result = sketch.sketch_series(x)
        assert_sketches(result, x, sketch.components_, stride, normalize)


@each_method
@each_form
@pytest.mark.slow
def test_every_contrast_around_the_limit_of_the_fast_path(method, normalize):
    sketch = fitted(3, 1024, stride=16, normalize=normalize, method=method)
    for height in np.logspace(1, 9, 17):
        x = np.random.default_rng(0).normal(size=4096)
        x[1023] = height
        x[3000:] += height
        assert_sketches(sketch.sketch_series(x), x, sketch.components_, 16, normalize)


@each_method
@pytest.mark.slow
def test_tiles_and_threads_leave_no_seams(method):
    x = np.tile(untidy("spikes", 3001), 4)
    options = {"normalize": True, "method": method, "n_jobs": 3}
    sketch = fitted(100, 40, **options)
    result = sketch.sketch_series(x)
    assert_sketches(result, x, sketch.components_, normalize=True)
    pooled = {"max": result.max(axis=0), "positive": (result > 0).mean(axis=0)}
    for pooling, expected in pooled.items():
        sketch = SubsequenceSketch(
            100, window=40, pooling=pooling, random_state=0, **options
        )
        np.testing.assert_allclose(sketch.fit_transform([x, x]), [expected] * 2)


@each_method
@each_form
def test_a_row_ignores_the_other_rows(method, normalize):
    X = np.array([untidy(t, 200) for t in ("tiny", "sentinel", "flat", "offset")])
    sketch = SubsequenceSketch(
        3, window=17, stride=1, normalize=normalize, method=method, random_state=0
    )
    for x, row in zip(X, sketch.fit_transform(X), strict=True):
        assert_sketches(row.reshape(-1, 3), x, sketch.components_, 1, normalize)


@each_method
def test_a_series_that_is_all_gap_or_all_flat(method):
    sketch = fitted(3, 20, normalize=True, method=method)
    assert np.isnan(sketch.sketch_series(np.full(50, np.nan))).all()
    assert (sketch.sketch_series(np.full(50, 1e9 / 3)) == 0).all()


def test_masked_values_are_gaps():
    x = np.ma.masked_equal(np.arange(10), 5)
    gaps = np.isnan(fitted(2, 3).sketch_series(x)[:, 0])
    assert list(np.flatnonzero(gaps)) == [3, 4, 5]


@each_method
@pytest.mark.slow
def test_a_memmap_is_pooled_without_holding_it_or_its_windows(method, tmp_path):
    X = np.memmap(tmp_path / "x", np.int8, "w+", shape=(1, 4_000_000))
    X[0, 3_000_000] = 1
    sketch = SubsequenceSketch(2, window=16, pooling="max", method=method, n_jobs=1)
    tracemalloc.start()
    result = sketch.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * X.size / 3
    np.testing.assert_allclose(result[0], sketch.components_.max(axis=1).clip(0))


@pytest.mark.parametrize(
    ("k", "window", "stride", "length"),
    [(1, 8, 1, 24), (16, 33, 1, 3000), (37, 200, 7, 9000), (5, 9, 1, 70_000)],
)
def test_float32_by_single_precision_ffts(backend, k, window, stride, length):
    x = np.random.default_rng(0).normal(size=length).cumsum().astype(np.float32)
    sketch = fitted(k, window, stride=stride, n_jobs=2)
    result = sketch.sketch_series(x)
    # The last windows lie in another chunk than the first, and in a part of a block.
    first = max(0, len(result) - 5500)
    assert_sketches(result[first:], x[first * stride :], sketch.components_, stride)
    assert result.dtype == np.float32


@pytest.mark.parametrize(
    "trouble", ["zeros", "level shift", "tiny stretch", "spikes", "gaps", "offset"]
)
@pytest.mark.parametrize("scale", [1, 1e-22, 1e22])
def test_a_float32_window_ignores_the_rest_of_an_untidy_series(trouble, scale):
    x = (untidy(trouble, 2000) * scale).astype(np.float32)
    sketch = fitted(4, 25)
    assert_sketches(sketch.sketch_series(x), x, sketch.components_)


def test_every_contrast_around_the_limit_of_single_precision():
    sketch = fitted(4, 64)
    for height in np.logspace(0, 3, 13):
        x = np.random.default_rng(0).normal(size=800).astype(np.float32)
        x[300:500] += height
        assert_sketches(sketch.sketch_series(x), x, sketch.components_)


def test_a_series_in_a_file_is_read_by_batch(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    monkeypatch.setattr(
        "sklearn_sketch.timeseries._windows.long_series.BATCH_BYTES", 4000
    )
    x, sketch = untidy("gaps"), fitted(3, 20, stride=3)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        result = sketch.sketch_series(file.create_dataset("x", data=x))
    assert_sketches(result, x, sketch.components_, 3)
