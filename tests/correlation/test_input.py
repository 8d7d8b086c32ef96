"""Kinds of input, bad input, and scikit-learn's conventions."""

import pickle
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.exceptions import InvalidParameterError, TooLargeError
from sklearn_sketch.plot import CorrelationDisplay

from . import naive
from .cases import each_window, feed, streams

X, y = streams(700)


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


def frames(make=pd.DataFrame):
    return make(dict(zip("abcde", X.T, strict=True))), make(
        dict(zip("tuvwxyz", y.T, strict=True))
    )


def test_one_column_in_a_pipeline_is_least_squares():
    target = y[:, 0]
    model = make_pipeline(StreamCCA(1), LinearRegression()).fit(X, target)
    plain = LinearRegression().fit(X, target)
    assert_allclose(model.predict(X), plain.predict(X))
    assert_allclose(model[0].correlations_ ** 2, plain.score(X, target))
    assert StreamCCA().fit_transform(X, y).shape == (700, 2)


@each_window
@pytest.mark.parametrize("batch", [1, 700])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix, np.float32])
def test_sparse_and_float32(window, batch, kind):
    a, b = (np.float32(np.where(s > 1, s, 0)) for s in (X, y))
    cca = StreamCCA(window=window)
    assert list(feed(cca, kind(a), kind(b), batch))[-1] == 700
    fresh = StreamCCA(window=window).fit(np.float64(a), np.float64(b))
    naive.assert_same_results(cca, fresh)
    scores = cca.transform(kind(a), kind(b))
    assert scores[0].dtype == scores[1].dtype == np.float32
    assert_allclose(scores, fresh.transform(a, b), atol=1e-6)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_frames(make):
    a, b = frames(make)
    cca = StreamCCA().partial_fit(a[:1], b[:1]).partial_fit(a[1:], b[1:])
    assert list(cca.y_feature_names_in_) == list("tuvwxyz")
    for call in cca.partial_fit, cca.transform:
        with pytest.raises(ValueError, match="column 0 is 'z', not 't'"):
            call(a, b[list("zyxwvut")])
        # scikit-learn 1.6 does not read the column names of polars 2.
        if make is pd.DataFrame or hasattr(cca, "feature_names_in_"):
            with pytest.raises(ValueError, match="same order"):
                call(a[list("edcba")], b)
    naive.assert_same_results(cca, naive.cca(X, y, 2))
    assert not hasattr(cca.fit(a, y), "y_feature_names_in_")
    assert StreamCCA(1).fit(a, b["t"]).y_weights_.shape == (1, 1)


@each_window
def test_a_memmap_is_read_by_chunk(tmp_path, window):
    rows = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.int16, (200_000, 40))
    rows[:] = np.random.default_rng(0).integers(-30_000, 30_000, rows.shape, np.int16)
    tracemalloc.start()
    cca = StreamCCA(window=window).fit(rows[:, :30], rows[:, 30:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes
    last = rows[-(window or len(rows)) :].astype(float)
    expected = naive.ridge_correlations(last[:, :30], last[:, 30:], 0)
    assert_allclose(cca.correlations_, expected[:2])


def spoilt(array, value):
    array = array.copy()
    array[650, 2] = value
    return array


@each_window
@pytest.mark.parametrize("method", ["fit", "partial_fit", "transform"])
@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (spoilt(X, np.nan), y, "X contains NaN at row 650, column 2"),
        (X, sparse.coo_array(spoilt(y, np.inf)), "y contains infinity at row 650"),
        (X, spoilt(y, -1e200), "y holds values beyond"),
        (X, y[:-1], "inconsistent numbers of samples: X has 700 rows, and y has 699"),
        (X[0], y[0], "Reshape your data"),
        (X[:0], y[:0], "0 sample"),
        (X, y[:, :, None], "dim 3, but y must"),
        (X, np.full(700, "up"), "y must hold real numbers"),
    ],
)
def test_a_refused_batch_changes_nothing(window, method, a, b, message):
    cca = StreamCCA(window=window).fit(X, y)
    before = pickle.dumps(cca)
    with pytest.raises(ValueError, match=message):
        getattr(cca, method)(a, b)
    assert pickle.dumps(cca) == before


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (X[:, :4], y, "X has 4 features"),
        (X, y[:, :4], "y has 4 features"),
        (X[:1], y[0], r"y.reshape\(1, -1\)"),
        (X.T, y.T, "axes look swapped"),
        (X, None, "Pass the second stream"),
    ],
)
def test_wrong_widths(a, b, message):
    cca = StreamCCA().partial_fit(X, y)
    before = pickle.dumps(cca)
    with pytest.raises(ValueError, match=message):
        cca.partial_fit(a, b)
    assert pickle.dumps(cca) == before


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"solver": "iterativ"}, InvalidParameterError, "Did you mean 'iterative'"),
        ({"n_components": 6}, InvalidParameterError, "Set n_components=5"),
        ({"window": 1}, InvalidParameterError, "window must be"),
        ({"ridge": -1}, InvalidParameterError, "ridge must be"),
        ({"jump": np.nan}, InvalidParameterError, "jump must be"),
        ({"alpha": 5}, InvalidParameterError, "alpha must be"),
        ({"n_draws": 1}, InvalidParameterError, "n_draws must be"),
        ({"window": 10**13}, TooLargeError, "window=None"),
        ({"solver": "sampled", "n_draws": 10**8}, TooLargeError, "Lower n_draws"),
    ],
)
def test_bad_parameters(options, error, message):
    cca = StreamCCA(**options)
    with pytest.raises(error, match=message):
        cca.partial_fit(X, y)
    assert vars(cca) == vars(StreamCCA(**options))
    with pytest.raises(NotFittedError):
        _ = cca.correlations_


def test_absurd_width():
    with pytest.raises(TooLargeError, match="SparseSignSketch"):
        StreamCCA().fit(sparse.csr_array((700, 2**24)), y)


def unknown_length(array, chunks):
    """Pad with rows that a lazy mask drops again, which empties the first block."""
    padded = da.from_array(np.r_[np.full_like(array[:90], np.nan), array], chunks)
    return padded[da.arange(len(padded), chunks=chunks[0]) >= 90]


LAZY = {
    "ragged": lambda a, b: (da.from_array(a, (64, 2)), da.from_array(b, (101, 3))),
    "only X": lambda a, b: (da.from_array(a, (200, 5)), b),
    "only y": lambda a, b: (sparse.csr_array(a), da.from_array(b, (200, 7))),
    "unknown": lambda a, b: (unknown_length(a, (90, 3)), unknown_length(b, (250, 7))),
    "sparse": lambda a, b: (
        da.from_array(a, (150, 3)).map_blocks(sparse.csr_matrix),
        da.from_array(b, (99, 7)).map_blocks(sparse.coo_array),
    ),
}


@each_window
@pytest.mark.parametrize("kind", LAZY)
def test_dask_equals_memory(window, kind):
    a, b = np.c_[X + 1e9, np.full(700, 0.1)], y
    cca = StreamCCA(window=window).fit(*LAZY[kind](a, b))
    fresh = StreamCCA(window=window).fit(a, b)
    naive.assert_same_results(cca, fresh, atol=1e-12)
    scores = cca.transform(*LAZY[kind](a, b))
    assert any(isinstance(part, da.Array) for part in scores)
    assert_allclose(dask.compute(*scores), fresh.transform(a, b), atol=1e-10)
    cca.partial_fit(a[:9], b[:9]).partial_fit(*LAZY[kind](a[:99], b[:99]))
    fresh.partial_fit(np.r_[a[:9], a[:99]], np.r_[b[:9], b[:99]])
    naive.assert_same_results(cca, fresh, atol=1e-12)
    assert cca.n_samples_seen_ == 808


@pytest.mark.parametrize(("window", "n_blocks"), [(None, 7), (250, 3)])
def test_dask_reads_each_block_that_counts_once(window, n_blocks):
    read = []
    lazy = da.from_array(X, (100, 5)).map_blocks(
        lambda block: read.append(0) or block, meta=X[:0]
    )
    StreamCCA(1, window=window).fit(lazy, da.from_array(y[:, 0], 33))
    assert len(read) == n_blocks


def correlation_of_scores(cca, a, b):
    u, v = (np.asarray(scores)[:, 0] for scores in cca.transform(a, b))
    return np.corrcoef(u, v)[0, 1]


TAKES_TWO_STREAMS = {
    "fit": lambda cca, a, b: cca.fit(a, b).correlations_[0],
    "partial_fit": lambda cca, a, b: cca.partial_fit(a, b).correlations_[0],
    "transform": correlation_of_scores,
    "score": StreamCCA.score,
    "rolling": lambda *args: rolling_correlations(*args, step=700).correlations[-1, 0],
    "display": lambda *args: CorrelationDisplay.from_estimator(
        *args, step=700, ax=Figure().add_subplot()
    ).correlations[-1, 0],
}


@pytest.mark.parametrize("entry", TAKES_TWO_STREAMS)
def test_two_parts_of_a_shuffled_dask_frame_stay_paired(entry):
    a, b = frames()
    table = a.join(b).assign(site=np.arange(700) % 3)
    lazy = dd.from_pandas(table, npartitions=6).shuffle("site", shuffle_method="disk")
    cca = StreamCCA(1).fit(a, b)
    expected = cca.correlations_[0]
    with dask.config.set(scheduler="threads", num_workers=4):
        found = TAKES_TWO_STREAMS[entry](cca, lazy[list(a)], lazy[list(b)])
    assert found == pytest.approx(expected)


@each_window
def test_dask_refusals(window):
    cca = StreamCCA(window=window).fit(X, y)
    before = pickle.dumps(cca)
    with pytest.raises(
        ValueError, match=r"X contains NaN at row 650.*from both X and y"
    ):
        cca.partial_fit(da.from_array(spoilt(X, np.nan), 100), y)
    with pytest.raises(ValueError, match="700 rows, and y has 699"):
        cca.partial_fit(unknown_length(X, (90, 5)), y[1:])
    assert pickle.dumps(cca) == before
