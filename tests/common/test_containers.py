"""Every public entry point gives, from every container, what a clean array gives."""

import inspect
from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.neural_network import MLPRegressor

import sklearn_sketch as sk
from sklearn_sketch import metrics, plot, timeseries
from sklearn_sketch._input.labels import column_names
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.utils import mlp_min_dim

from ..public import public_objects
from .containers import CONTAINERS, FRAMES, named, tensor, to_arrow, to_polars

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Whole numbers this small are exact in every dtype, bfloat16 included.
RNG = np.random.default_rng(0)
X, Y = RNG.integers(-99, 99, (60, 12)) * 1.0, RNG.integers(-99, 99, (60, 3)) * 1.0
SERIES = np.tile(RNG.integers(-70, 70, 12), 20) + RNG.integers(-20, 20, 240) * 1.0
LABELS = np.arange(60) % 3
SEED = {"random_state": 0}


@cache
def network():
    return MLPRegressor(hidden_layer_sizes=4, max_iter=3, **SEED).fit(X, LABELS)


def projection(cls, **parameters):
    def run(hold):
        sketch = cls(3, **parameters).fit(hold(X))
        sketches = sketch.transform(hold(X)), sketch.fit_transform(hold(X))
        return *sketches, sketch.inverse_transform(hold(Y))

    return run


def chart(cls):
    def run(hold):
        fitted = cls(3, **SEED).fit(hold(X))
        return fitted.t2(hold(X[:9] // 2)), fitted.contributions(hold(X[:9] // 2))

    return run


def neighbors(hold):
    index = sk.SketchNeighbors(2, **SEED).fit(hold(X[:40])).partial_fit(hold(X[40:]))
    return index.kneighbors(hold(X[:9] // 2))


def classifier(hold, cls=sk.SketchNeighborsClassifier):
    labels = hold(LABELS * 1.0)
    # Labels may be text, and scikit-learn refuses numbers that are held as objects.
    if (
        "odd" in (column_names(labels) or ())
        or str(getattr(labels, "dtype", "")) == "object"
    ):
        labels = LABELS
    fitted = cls(3, **SEED).fit(hold(X), labels)
    return [fitted.predict_proba(hold(X // 2))]


def stream(hold):
    cca = sk.StreamCCA().fit(hold(X[:40]), hold(Y[:40]))
    cca.partial_fit(hold(X[40:]), hold(Y[40:]))
    return cca.correlations_, cca.transform(hold(X)), cca.score(hold(X), hold(Y))


def windows(hold):
    sketch = sk.SubsequenceSketch(2, window=4, **SEED).fit(hold(X))
    return sketch.transform(hold(X)), sketch.sketch_series(hold(SERIES))


def window_search(hold):
    index = sk.SubsequenceIndex(window=12, **SEED).fit(hold(SERIES))
    return index.kneighbors(hold(X[:9]), 2)


def batches(hold):
    sketch = sk.HadamardSketch(3, **SEED).fit(hold(X))
    if dask.is_dask_collection(hold(X)):
        with pytest.raises(ValueError, match=r"transform\(X\)"):
            sk.transform_batches(sketch, hold(X))
        return [sk.transform_batches(sketch, [hold(X[:30]), hold(X[30:])])]
    return [sk.transform_batches(sketch, hold(X), batch_size=25)]


def chart_display(hold):
    fitted = sk.ProjectedHotelling(3, **SEED).fit(hold(X))
    display = plot.ControlChartDisplay.from_estimator(fitted, hold(X), at=5)
    return display.t2, display.contributions


def correlation_display(hold):
    cca = sk.StreamCCA(window=40)
    display = plot.CorrelationDisplay.from_estimator(cca, hold(X), hold(Y), step=10)
    return [display.correlations]


def distortion_display(hold):
    sketch = sk.HadamardSketch(3, **SEED).fit(hold(X))
    return [plot.DistortionDisplay.from_estimator(sketch, hold(X)).ratios]


ENTRY_POINTS = {
    **{
        cls: projection(cls, **SEED)
        for cls in (
            sk.GaussianSketch,
            sk.AchlioptasSketch,
            sk.HadamardSketch,
            sk.SparseSignSketch,
        )
    },
    sk.SpectralSketch: projection(sk.SpectralSketch),
    sk.BlockSketch: projection(sk.BlockSketch, image_shape=(3, 4), **SEED),
    sk.SketchNeighbors: neighbors,
    sk.SketchNeighborsClassifier: classifier,
    sk.SketchNeighborsRegressor: lambda hold: [
        sk.SketchNeighborsRegressor(3, **SEED)
        .fit(hold(X), hold(Y))
        .predict(hold(X // 2))
    ],
    sk.SketchNeighborsClassifierCV: lambda hold: classifier(
        hold, sk.SketchNeighborsClassifierCV
    ),
    sk.SketchNeighborsRegressorCV: lambda hold: [
        sk.SketchNeighborsRegressorCV(3, weights="distance", cv=2, **SEED)
        .fit(hold(X), hold(Y))
        .cv_results_["mean_test_score"]
    ],
    sk.ProjectedHotelling: chart(sk.ProjectedHotelling),
    sk.CalibratedHotelling: chart(sk.CalibratedHotelling),
    sk.StreamCCA: stream,
    sk.SubsequenceSketch: windows,
    sk.SubsequenceIndex: window_search,
    sk.SubsequencePool: lambda hold: [
        sk.SubsequencePool(2, min_window=8, max_window=32, **SEED)
        .fit(hold(SERIES))
        .sketch(3, 20)
    ],
    sk.MultiscaleSketch: lambda hold: [
        sk.MultiscaleSketch(64, **SEED).fit(hold(X)).transform(hold(X))
    ],
    sk.transform_batches: batches,
    sk.compress_mlp: lambda hold: [
        sk.compress_mlp(network(), 5, X=hold(X), **SEED).predict(X)
    ],
    mlp_min_dim: lambda hold: [mlp_min_dim(network(), hold(X), 50)],
    rolling_correlations: lambda hold: [
        rolling_correlations(
            sk.StreamCCA(window=40), hold(X), hold(Y), step=10
        ).correlations
    ],
    **{
        find: lambda hold, find=find: [find(hold(SERIES), 2, 40, **SEED).period]
        for find in (timeseries.relaxed_period, timeseries.average_trend)
    },
    **{
        measure: lambda hold, measure=measure: [measure(hold(X), hold(Y)).errors]
        for measure in (
            metrics.distortion,
            metrics.absolute_relative_error,
            metrics.inner_product_error,
        )
    },
    metrics.neighbor_recall: lambda hold: [metrics.neighbor_recall(hold(X), hold(Y))],
    metrics.restricted_isometry: lambda hold: [
        metrics.restricted_isometry(hold(X), 2).lower
    ],
    plot.ControlChartDisplay: chart_display,
    plot.CorrelationDisplay: correlation_display,
    plot.DistortionDisplay: distortion_display,
}
each_entry_point = pytest.mark.parametrize(
    "public", ENTRY_POINTS, ids=lambda public: public.__name__
)


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


def answers(public, hold):
    results = dask.compute(*ENTRY_POINTS[public](hold))
    return [r.toarray() if sparse.issparse(r) else np.asarray(r) for r in results]


@cache
def clean_answers(public, dtype):
    return answers(public, lambda array: array.astype(dtype))


def assert_same(found, expected, is_single):
    for result, wanted in zip(found, expected, strict=True):
        # The order of a sum may differ, and a few steps magnify that a hundredfold.
        tolerance = (1e-4 if is_single else 1e-10) * np.nanmax(abs(wanted))
        np.testing.assert_allclose(result, wanted, 0, tolerance)
        assert result.dtype == wanted.dtype


def test_every_public_name_that_takes_data_is_listed():

    def takes_data(public):
        if inspect.isfunction(public):
            return {"X", "x", "sketch"} & set(inspect.signature(public).parameters)
        return hasattr(public, "fit") or hasattr(public, "from_estimator")

    assert set(filter(takes_data, public_objects())) == set(ENTRY_POINTS)


@each_entry_point
@pytest.mark.parametrize("container", CONTAINERS)
def test_a_container_gives_what_an_array_gives(public, container, tmp_path):
    is_single = container.endswith("float32")
    found = answers(public, lambda array: CONTAINERS[container](array, tmp_path))
    assert_same(found, clean_answers(public, "f4" if is_single else "f8"), is_single)


@each_entry_point
def test_tensors_under_array_api_dispatch(public, monkeypatch):
    pytest.importorskip("torch")
    expected = clean_answers(public, "f8")
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with config_context(array_api_dispatch=True):
        assert_same(answers(public, tensor), expected, False)


NOT_NUMBERS = {
    "dates": lambda n: pd.date_range("2026", periods=n),
    "text": lambda n: ["1.5"] * n,
    "categories": lambda n: pd.Categorical([1] * n),
}
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": to_polars,
    "pyarrow": to_arrow,
    "Dask": lambda frame: dask.dataframe.from_pandas(frame, 2),
}


@each_entry_point
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_column_that_is_not_numeric_is_refused_by_name(public, library):
    for kind, column in NOT_NUMBERS.items():
        if (library, kind) == ("polars", "categories"):
            column = lambda n: pd.Categorical(["1"] * n)  # noqa: E731  (polars has no others)

        def hold(array, column=column):
            frame = pd.DataFrame(named(array))
            frame = frame.iloc[:, :-1] if array.ndim > 1 else frame
            return LIBRARIES[library](frame.assign(odd=column(len(frame))))

        with pytest.raises(ValueError, match=r"columns \['odd'\] are not numeric"):
            answers(public, hold)


# These take gaps by design; their own tests say what they do with them.
WITH_GAPS = {
    sk.CalibratedHotelling,
    sk.SubsequenceIndex,
    sk.SubsequencePool,
    rolling_correlations,
    plot.CorrelationDisplay,
    timeseries.relaxed_period,
    timeseries.average_trend,
}
refusing_gaps = pytest.mark.parametrize(
    "public",
    [public for public in ENTRY_POINTS if public not in WITH_GAPS],
    ids=lambda public: public.__name__,
)


def with_gap(array):
    array = array.copy()
    if array.ndim == 2 and array.shape[1] == X.shape[1]:
        array[5, 2] = np.nan
    return array


@refusing_gaps
def test_a_gap_is_named_by_its_labels(public):
    def hold(array):
        frame = named(with_gap(array))
        return frame.set_axis([f"day {i}" for i in range(len(frame))])

    with pytest.raises(
        ValueError, match=r"NaN at row 5 \('day 5'\), column 2 \('x2'\)"
    ):
        answers(public, hold)


@refusing_gaps
@pytest.mark.parametrize(
    "container",
    ["masked", "Dask, masked", "h5py", "pandas, nullable", "pandas, Arrow float32"]
    + [
        name
        for name in FRAMES
        if name.startswith(("po", "py", "Dask")) and "32" in name
    ],
)
def test_a_null_or_a_masked_value_is_not_used(public, container, tmp_path):
    def hold(array):
        if container in ("masked", "Dask, masked"):
            array = np.ma.masked_invalid(with_gap(array))
            array.data[array.mask] = 0
            return array if container == "masked" else dask.array.from_array(array, 7)
        return CONTAINERS[container](with_gap(array), tmp_path)

    with pytest.raises(ValueError, match="NaN at row 5"):
        answers(public, hold)
