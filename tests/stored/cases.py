"""The estimators that are stored, the data they see, and the answers they give.

Stored files depend on every line here: add cases, but change none.
"""

import json

import numpy as np
from scipy import sparse
from sklearn.base import clone

from sklearn_sketch import (
    AchlioptasSketch,
    BlockSketch,
    CalibratedHotelling,
    GaussianSketch,
    HadamardSketch,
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

NEIGHBORS = SketchNeighbors, SketchNeighborsClassifier, SketchNeighborsRegressor
TUNED = SketchNeighborsClassifierCV, SketchNeighborsRegressorCV
CHARTS = ProjectedHotelling, CalibratedHotelling


def numbers(*shape, start=0):
    """Values in (-1, 1) from integer arithmetic, which no library can change."""
    i = np.arange(start, start + np.prod(shape), dtype=np.int64) + 1000
    return (i * i % 1_000_003 * i % 10_007 / 5003 - 1).reshape(shape)


def fitted(estimator, shape):
    estimator = clone(estimator)
    if isinstance(estimator, StreamCCA):
        rows = numbers(*shape)
        estimator.fit(rows[:30, :4], rows[:30, 4:])
        # These rows are stored before any solve has seen them.
        return estimator.partial_fit(rows[30:, :4], rows[30:, 4:])
    if isinstance(estimator, NEIGHBORS):
        rows, n = numbers(*shape).cumsum(axis=1), shape[0] - 9
        y = rows[:, :2]
        if isinstance(estimator, SketchNeighborsClassifier):
            y = np.where(rows[:, 0] > 0, "up", "down")
        if shape == SPARSE_ROWS:
            rows = sparse.csr_array(rows * (numbers(*shape, start=10**4) > 0.4))
        return estimator.fit(rows[:n], y[:n]).partial_fit(rows[n:], y[n:])
    if isinstance(estimator, TUNED):
        rows = numbers(*shape)
        is_classifier = isinstance(estimator, SketchNeighborsClassifierCV)
        return estimator.fit(rows, rows[:, 0] > 0 if is_classifier else rows[:, :2])
    if shape == RECORDINGS:
        return estimator.fit(np.split(numbers(*shape), [30]))
    if isinstance(estimator, CHARTS) and shape == WITH_VALVE:
        rows = numbers(*shape)
        rows[:, 0] = 0
        estimator.fit(rows)
    else:
        estimator.fit(numbers(*shape))
    if isinstance(estimator, CalibratedHotelling) and estimator.lags:
        estimator.calibrate(numbers(*shape, start=10**4))
        # These rows are the past of the next call.
        estimator.monitor(numbers(4, shape[1], start=2 * 10**4))
    return estimator


def answers_added_in_format_2(estimator, new):
    """Return the answers of an estimator or a setting that format 1 lacks, or None."""
    if isinstance(estimator, NEIGHBORS):
        queries = new.cumsum(axis=1)
        found = list(estimator.kneighbors(queries))
        if isinstance(estimator, SketchNeighborsClassifier):
            found += [
                estimator.predict_proba(queries),
                estimator.predict(queries) == "up",
            ]
        elif isinstance(estimator, SketchNeighborsRegressor):
            found.append(estimator.predict(queries))
        return found
    if isinstance(estimator, CalibratedHotelling):
        new[0, 1] = np.nan
        result = estimator.monitor(new)
        return [
            result.t2,
            result.p_values,
            result.contributions,
            estimator.control_limit_,
        ]
    if isinstance(estimator, StreamCCA) and estimator.lags:
        before, rows = estimator.correlations_, numbers(9, new.shape[1], start=10**5)
        estimator.partial_fit(rows[:, :4], rows[:, 4:])
        scores = estimator.transform(rows[:, :4], rows[:, 4:])
        return [before, estimator.correlations_, estimator.p_values_, *scores]
    if isinstance(estimator, SubsequenceIndex) and estimator.window != 8:
        queries = numbers(2, int(estimator.window), *new.shape[1:], start=10**5)
        return list(estimator.kneighbors(queries, 2))
    return None


def answers(estimator, shape):
    new = numbers(2, *shape[1:], start=10**5)
    if found := answers_added_in_format_2(estimator, new):
        return found
    if isinstance(estimator, TUNED):
        scores = estimator.cv_results_["mean_test_score"]
        return [estimator.predict(new) * 1.0, scores, estimator.best_index_]
    if isinstance(estimator, StreamCCA):
        before = estimator.correlations_
        estimator.partial_fit(new[:, :4], new[:, 4:])
        scores = estimator.transform(new[:, :4], new[:, 4:])
        return [before, estimator.correlations_, estimator.p_values_, *scores]
    if isinstance(estimator, SubsequencePool):
        return [estimator.sketch(3, 11), estimator.distance([0, 5], 20, 13)]
    if isinstance(estimator, SubsequenceIndex):
        return list(estimator.kneighbors(numbers(2, 8, start=10**5), 2))
    found = [estimator.transform(new)]
    if getattr(estimator, "compute_inverse_components", False):
        found.append(estimator.inverse_components_[:3])
    if isinstance(estimator, ProjectedHotelling):
        found += [estimator.t2(new), estimator.p_values(new), estimator.control_limit_]
    return found


SEED = {"random_state": 2026}
WITH_INVERSE = {"compute_inverse_components": True, **SEED}
ROWS, HISTORY, STREAMS, SERIES = (5, 100), (14, 20), (45, 9), (60,)
SPARSE_ROWS = (35, 11)  # The neighbours get these as a sparse matrix.
WITH_VALVE = (30, 5)  # The first sensor never moves in the history.

RECORDINGS = (71,)  # which are cut in two
CASES = {
    **{
        f"gaussian_{basis}": (GaussianSketch(7, basis=basis, **SEED), ROWS)
        for basis in ["iid", "unit", "orthogonal"]
    },
    "gaussian_widening": (GaussianSketch(7, basis="orthogonal", **SEED), (5, 3)),
    "gaussian_auto": (GaussianSketch(eps=0.9, **SEED), ROWS),
    "gaussian_pass_through": (GaussianSketch(**SEED), (5, 4)),
    "gaussian_verified": (GaussianSketch(20, eps=0.4, verify=True, **SEED), ROWS),
    "achlioptas": (AchlioptasSketch(7, **SEED), ROWS),
    "achlioptas_signs": (AchlioptasSketch(7, density=1, **SEED), ROWS),
    "achlioptas_sparse": (AchlioptasSketch(7, density="auto", **SEED), (5, 900)),
    **{
        f"hadamard_{n}": (HadamardSketch(7, n_rounds=n, **SEED), ROWS)
        for n in [1, 2, 3]
    },
    "hadamard_small_blocks": (HadamardSketch(7, **SEED), (5, 5000)),
    "hadamard_large_blocks": (HadamardSketch(513, **SEED), (2, 9000)),
    "sparse_sign": (SparseSignSketch(23, **SEED), ROWS),
    "sparse_sign_by_eps": (SparseSignSketch(50, eps=0.9, **SEED), ROWS),
    "count_sketch": (SparseSignSketch(7, n_nonzero=1, **SEED), ROWS),
    **{
        f"spectral_{b}": (SpectralSketch(6, basis=b), ROWS)
        for b in ["dct", "dft", "haar"]
    },
    "block": (BlockSketch(3, block_shape=(4, 3), **SEED), (3, 9, 7, 3)),
    "block_normalized": (
        BlockSketch(3, block_shape=4, normalize=True, **SEED),
        (3, 9, 8),
    ),
    "block_norms": (BlockSketch(3, block_shape=4, output="norms", **SEED), (3, 9, 8)),
    "subsequence": (SubsequenceSketch(3, **SEED), (3, 150)),
    "subsequence_max": (
        SubsequenceSketch(3, normalize=True, pooling="max", **SEED),
        (3, 2, 40),
    ),
    **{
        f"pool_{method}": (
            SubsequencePool(2, min_window=8, max_window=15, method=method, **SEED),
            SERIES,
        )
        for method in ["exact", "overlap"]
    },
    "index": (SubsequenceIndex(3, window=8, **SEED), SERIES),
    "index_normalized": (SubsequenceIndex(3, window=8, normalize=True, **SEED), SERIES),
    **{
        f"hotelling_{mode}": (ProjectedHotelling(4, projection=mode, **SEED), HISTORY)
        for mode in ["fixed", "fresh", "averaged"]
    },
    **{
        f"cca_{solver}": (StreamCCA(window=40, solver=solver, **SEED), STREAMS)
        for solver in ["exact", "sampled", "iterative"]
    },
    "cca_all_history": (StreamCCA(ridge=0.1, jump=0.5, **SEED), STREAMS),
    # From format 2 on.
    "gaussian_bound": (GaussianSketch(eps=0.9, bound="dasgupta-gupta", **SEED), ROWS),
    "neighbors_exact": (SketchNeighbors(2, **SEED), (40, 20)),
    "neighbors_sketch": (SketchNeighbors(2, n_components=32, **SEED), (150, 80)),
    "neighbors_classifier": (
        SketchNeighborsClassifier(3, metric="cosine", n_components=16, **SEED),
        (80, 40),
    ),
    **{  # from format 3 on
        f"neighbors_{name}": (SketchNeighbors(2, **arguments, **SEED), (30, 4))
        for name, arguments in {
            "manhattan": {"p": 1},
            "weighted": {"metric_params": {"w": [1, 2, 3, 4]}},
            "correlation": {"metric": "correlation"},
            "nan_euclidean": {"metric": "nan_euclidean"},
        }.items()
    },
    "neighbors_sparse": (SketchNeighbors(2, metric="cosine", **SEED), SPARSE_ROWS),
    "neighbors_sparse_manhattan": (SketchNeighbors(2, p=1, **SEED), SPARSE_ROWS),
    "neighbors_classifier_cv": (  # from format 3 on, as is the next
        SketchNeighborsClassifierCV((1, 4), metric=("euclidean", "cosine"), **SEED),
        (30, 4),
    ),
    "neighbors_regressor_cv": (
        SketchNeighborsRegressorCV((2, 3), cv=3, **SEED),
        (30, 4),
    ),
    "neighbors_regressor": (
        SketchNeighborsRegressor(3, weights="distance", **SEED),
        (40, 5),
    ),
    **{
        f"calibrated_{mode}": (
            CalibratedHotelling(4, projection=mode, **SEED),
            (30, 20),
        )
        for mode in ["fixed", "fresh", "averaged"]
    },
    "calibrated_lags": (CalibratedHotelling(lags=2, smoothing=0.3, **SEED), (60, 4)),
    "calibrated_valve": (CalibratedHotelling(alpha=0.1, **SEED), WITH_VALVE),
    "calibrated_neighbors": (CalibratedHotelling(n_neighbors=3, **SEED), (60, 4)),
    "hotelling_valve": (ProjectedHotelling(alpha=0.1, **SEED), WITH_VALVE),
    "cca_lags": (StreamCCA(window=40, lags=2, **SEED), STREAMS),
    "cca_lags_all_history": (StreamCCA(lags="auto", **SEED), (1100, 7)),
    "cca_period": (StreamCCA(lags=1, period=4, **SEED), (1100, 7)),
    "multiscale": (MultiscaleSketch(130, **SEED), (3, 150)),
    "multiscale_channels": (MultiscaleSketch(200, normalize=True, **SEED), (3, 4, 40)),
    "index_channels": (SubsequenceIndex(3, window=9, **SEED), (60, 2)),
    "index_long": (SubsequenceIndex(3, window=40, **SEED), (4200,)),
    "index_recordings": (SubsequenceIndex(3, window=8, **SEED), RECORDINGS),
    "gaussian_inverse": (GaussianSketch(7, **WITH_INVERSE), ROWS),
    "achlioptas_inverse": (
        AchlioptasSketch(7, dense_output=False, **WITH_INVERSE),
        ROWS,
    ),
}


# A model that is stored keeps all its answers. Fitted again, these give corrected ones.
_BLAME = {2: "contributions name the sensor whose correction would do most"}

CORRECTED_BY_A_REFIT = {
    "format_2/calibrated_averaged": _BLAME,
    "format_2/calibrated_fixed": _BLAME,
    "format_2/calibrated_fresh": _BLAME,
    "format_2/calibrated_lags": _BLAME,
    "format_2/calibrated_valve": _BLAME,
    "format_2/cca_lags": {2: "a coupling must also stand out among shifts in time"},
}
"""For each file, the places among its answers that differ, and why."""


def assert_known(estimator, path, *, is_refit=False):
    known = json.loads(path.with_suffix(".json").read_text())
    found = answers(estimator, CASES[path.stem][1])
    corrected = CORRECTED_BY_A_REFIT.get(f"{path.parent.name}/{path.stem}", {})
    for place, (result, expected) in enumerate(zip(found, known, strict=True)):
        if is_refit and place in corrected:
            assert not np.allclose(result, expected, rtol=1e-9), corrected[place]
        else:
            np.testing.assert_allclose(
                result, expected, rtol=1e-9, atol=1e-11, err_msg=str(path)
            )
