"""Every lazy estimator on a real cluster of two worker processes."""

import os
import signal
from collections import Counter

import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, Event, LocalCluster, get_worker
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_sketch import (
    BlockSketch,
    GaussianSketch,
    HadamardSketch,
    ProjectedHotelling,
    SpectralSketch,
    StreamCCA,
    SubsequenceSketch,
)

from ..projection.cases import CLASSES

pytestmark = pytest.mark.slow

X = np.random.default_rng(0).normal(size=(240, 400))
TRANSFORMERS = [
    *(cls(9, random_state=0) for cls in CLASSES),
    SpectralSketch(9),
    BlockSketch(3, block_shape=(5, 5), image_shape=(20, 20), random_state=0),
    SubsequenceSketch(4, window=30, pooling="max", random_state=0),
]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=lambda t: type(t).__name__)
def test_transformers(client, transformer):
    expected = clone(transformer).fit_transform(X)
    lazy = da.from_array(X, (50, 150))
    inputs = [lazy, lazy[lazy[:, 0] < np.inf]]
    if transformer.__sklearn_tags__().input_tags.sparse:
        inputs.append(lazy.map_blocks(sparse.csr_matrix))
    for rows in inputs:
        result = clone(transformer).fit(rows).transform(rows)
        np.testing.assert_allclose(result.compute(), expected, atol=1e-10)


def test_a_long_series(client):
    sketch = SubsequenceSketch(4, window=50, stride=3, random_state=0).fit(X)
    result = sketch.sketch_series(da.from_array(X.ravel(), 7001))
    np.testing.assert_allclose(
        result.compute(), sketch.sketch_series(X.ravel()), atol=1e-10
    )


@pytest.mark.parametrize("projection", ["fixed", "fresh", "averaged"])
def test_scoring(client, projection):
    chart = ProjectedHotelling(projection=projection, random_state=0).fit(X[:30])
    np.testing.assert_allclose(chart.t2(da.from_array(X, 70)).compute(), chart.t2(X))


def test_correlation(client):
    lazy = da.from_array(X, (70, 4))
    result = StreamCCA().fit(lazy[:, :6], lazy[:, 6:15]).correlations_
    np.testing.assert_allclose(
        result, StreamCCA().fit(X[:, :6], X[:, 6:15]).correlations_
    )


def count_matrices():
    """Make this worker count the Gaussian matrices that it draws."""
    from sklearn_sketch.projection._operators.gaussian import Gaussian

    worker_counts = Gaussian.counts = Counter()
    draw = Gaussian.block

    def block(self, *arguments):
        worker_counts[self.key] += 1
        return draw(self, *arguments)

    Gaussian.block = block


def read_counts():
    from sklearn_sketch.projection._operators.gaussian import Gaussian

    return sum(Gaussian.counts.values())


def test_a_worker_draws_the_matrix_once_not_once_a_task(client):
    client.run(count_matrices)
    client.amm.stop()  # It may drop a worker's copy of the seed between tasks.
    GaussianSketch(50).fit_transform(da.ones((200, 400), chunks=(5, -1))).compute()
    assert 1 <= sum(client.run(read_counts).values()) <= 2


def test_grid_search_through_joblib(client):
    pixels, y = load_digits(return_X_y=True)
    pipeline = make_pipeline(HadamardSketch(random_state=0), KNeighborsClassifier(1))
    search = GridSearchCV(pipeline, {"hadamardsketch__n_components": [4, 32]}, cv=3)
    expected = clone(search).fit(pixels, y).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        search.set_params(n_jobs=2).fit(pixels, y)
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], expected)


def hold_one_block(block, block_id=None):
    """Keep a worker in the middle of the job until the test has killed it."""
    if block_id == (12, 0) and not Event("killed").is_set():
        get_worker().client.set_metadata("victim", os.getpid())
        Event("holding").set()
        Event("killed").wait(120)
    return block


def test_a_worker_killed_mid_run_changes_nothing(client):
    lazy = da.from_array(X, (10, -1)).map_blocks(hold_one_block, meta=X[:0])
    fitted = [clone(transformer).fit(X) for transformer in TRANSFORMERS]
    futures = client.compute([transformer.transform(lazy) for transformer in fitted])
    assert Event("holding").wait(120)
    victim = client.get_metadata("victim")
    assert victim in client.run(os.getpid).values()
    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
    Event("killed").set()
    for transformer, future in zip(fitted, futures, strict=True):
        np.testing.assert_allclose(
            future.result(120), transformer.transform(X), atol=1e-10
        )
    assert victim not in client.run(os.getpid).values()
