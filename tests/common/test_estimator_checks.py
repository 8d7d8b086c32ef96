"""scikit-learn's own checks, on every estimator that takes rows."""

import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from sklearn_sketch import (
    AchlioptasSketch,
    BlockSketch,
    CalibratedHotelling,
    MultiscaleSketch,
    ProjectedHotelling,
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsClassifierCV,
    SketchNeighborsRegressor,
    SketchNeighborsRegressorCV,
    SparseSignSketch,
    SpectralSketch,
    StreamCCA,
    SubsequenceIndex,
    SubsequencePool,
    SubsequenceSketch,
)

from ..projection.cases import CLASSES, VARIANTS, sized
from ..public import public_objects

# The checks' data are tiny, repetitive and sorted, which our estimators point out.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# One of each class, with the settings that such data need. The checks want an alarm
# among 300 clean rows, and have a y of one column.
ONE_OF_EACH = [
    *(cls(2) for cls in CLASSES),
    SpectralSketch(),
    BlockSketch(),
    SketchNeighbors(),
    SketchNeighborsClassifier(),
    SketchNeighborsClassifierCV((1, 3)),
    SketchNeighborsRegressor(),
    SketchNeighborsRegressorCV((2, 3), weights="uniform", cv=2),
    MultiscaleSketch(128),
    SubsequenceSketch(),
    ProjectedHotelling(alpha=0.05),
    CalibratedHotelling(alpha=0.05),
    StreamCCA(1),
]
OTHER_SETTINGS = [
    *(cls() for cls in CLASSES),
    *(sized(variant, 2) for variant in VARIANTS[len(CLASSES) :]),
    SparseSignSketch(2, dense_output=False),
    AchlioptasSketch(2, dense_output=False, compute_inverse_components=True),
    SpectralSketch(basis="dft"),
    SpectralSketch(basis="haar"),
    BlockSketch(normalize=True),
    BlockSketch(output="norms"),
    # On data this small, "auto" chooses the plain search.
    SketchNeighbors(n_components=2, delta=0),
    SketchNeighborsClassifier(1, metric="cosine", weights="distance"),
    MultiscaleSketch(),
    SubsequenceSketch(3, pooling="max", method="fft"),
    # On data this narrow, "auto" gives the classical chart in every mode.
    *(
        ProjectedHotelling(alpha=0.05, projection=mode)
        for mode in ["fresh", "averaged"]
    ),
    *(
        ProjectedHotelling(1, alpha=0.2, projection=mode)
        for mode in ["fixed", "fresh", "averaged"]
    ),
    CalibratedHotelling(1, alpha=0.2, projection="fresh"),
    StreamCCA(1, solver="sampled", ridge=0.1),
    StreamCCA(1, solver="iterative", window=1000, jump=0.01),
    StreamCCA(1, lags="auto"),
]


def expected_failures(estimator):
    reason = "With lags, a row's result depends on the rows before it, as was asked."
    checks = "check_methods_sample_order_invariance", "check_methods_subset_invariance"
    return dict.fromkeys(checks, reason) if getattr(estimator, "lags", 0) else {}


def test_every_estimator_of_rows_is_checked():
    estimators = {public for public in public_objects() if hasattr(public, "fit")}
    of_one_series = {SubsequenceIndex, SubsequencePool}
    assert set(map(type, ONE_OF_EACH)) == estimators - of_one_series


@estimator_checks.parametrize_with_checks(
    ONE_OF_EACH + OTHER_SETTINGS, expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ONE_OF_EACH, ids=repr)
def test_column_names(estimator):
    check = estimator_checks.check_dataframe_column_names_consistency
    check(type(estimator).__name__, clone(estimator))


@pytest.mark.parametrize(
    "transformer",
    [
        *(cls() for cls in CLASSES),
        *(estimator for estimator in ONE_OF_EACH if hasattr(estimator, "transform")),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
    ],
)
def test_names_and_frames_out(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, clone(transformer))
