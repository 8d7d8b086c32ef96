"""Time fit and query by every metric, against scikit-learn's defaults.

Run ``python benchmarks/metrics.py``, or name sections: wide, narrow, other, overhead,
batches.
"""

import time
import warnings
from functools import partial

import numpy as np
from harness import PAUSE, format_time, in_turns, print_header, print_row, run_sections
from scipy import sparse
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import VALID_METRICS, NearestNeighbors

from sklearn_sketch import SketchNeighbors

BOOLEAN = "dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"
OTHER_NAMES = "l1", "l2", "cityblock", "minkowski", "precomputed", "sokalmichener"
METRICS = [name for name in VALID_METRICS["brute"] if name not in OTHER_NAMES]
METRICS += ["p=0.5", "p=3", "weighted p=1", "function"]
# scikit-learn needs minutes for these at the full size.
SHARE_OF_QUERIES = {
    "function": 0.02,
    "mahalanobis": 0.1,
    "p=0.5": 0.1,
    "p=3": 0.1,
    "weighted p=1": 0.1,
}
REPEATS = 3


def length(a: np.ndarray, b: np.ndarray) -> float:
    return np.linalg.norm(a - b)


def case(metric: str, n_rows: int, n_queries: int, n_features: int) -> tuple:
    """Return the arguments of a metric, and rows of the kind that it is meant for."""
    rng = np.random.default_rng(0)
    n_queries = int(n_queries * SHARE_OF_QUERIES.get(metric, 1))
    shape = n_rows + n_queries, 2 if metric == "haversine" else n_features
    X, arguments = rng.random(shape), {"metric": metric}
    if metric in BOOLEAN:
        X = X < 0.4
    elif metric == "hamming":
        X = np.floor(4 * X)
    elif metric == "nan_euclidean":
        X[:, 1:][rng.random(shape)[:, 1:] < 0.1] = np.nan
    elif metric == "seuclidean":
        arguments["metric_params"] = {"V": X.var(axis=0)}
    elif metric == "mahalanobis":
        arguments["metric_params"] = {"VI": np.linalg.inv(np.cov(X.T))}
    elif metric == "function":
        arguments = {"metric": length}
    elif "p=" in metric:
        weights = {"w": rng.random(n_features)} if "weighted" in metric else None
        arguments = {"p": float(metric.split("=")[1]), "metric_params": weights}
    return arguments, X[:n_rows], X[n_rows:]


def compare(arguments: dict, X: np.ndarray, queries: np.ndarray) -> str:
    """Return scikit-learn's time over ours, and its time; mark other distances."""
    seconds, found = [], []
    for kind in NearestNeighbors, SketchNeighbors:
        time.sleep(PAUSE / 2)
        times = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            distances, _ = kind(**arguments).fit(X).kneighbors(queries)
            times.append(time.perf_counter() - start)
        seconds.append(min(times))
        found.append(distances)
    mark = "" if np.allclose(*found, atol=1e-6, equal_nan=True) else " *"
    return f"{seconds[0] / seconds[1]:.1f} ({format_time(seconds[0])}){mark}"


def every_metric(title: str, shapes: list[tuple[int, int, int]]) -> None:
    names = [
        f"{rows} rows of {width}, {queries} queries" for rows, queries, width in shapes
    ]
    print_header(f"{title}: scikit-learn's time over ours (its time)", ["", *names])
    for metric in METRICS:
        print_row(metric, *(compare(*case(metric, *shape)) for shape in shapes))
    print("\n* The distances differ. The tests compare ours with the brute force.")


def wide() -> None:
    every_metric("Uniform rows", [(5000, 500, 20), (3000, 200, 200)])


def narrow() -> None:
    every_metric("Few features", [(20_000, 2000, 3), (5000, 500, 8)])


def other() -> None:
    print_header("Other input", ["", "scikit-learn's time over ours (its time)"])
    _, X, queries = case("euclidean", 3000, 3000, 10)
    tables = pairwise_distances(X), pairwise_distances(queries, X)
    print_row("precomputed, 3000²", compare({"metric": "precomputed"}, *tables))
    _, X, queries = case("euclidean", 50_000, 50_000, 3)
    finder = SketchNeighbors(30).fit(X)
    graphs = finder.transform(X), finder.transform(queries)
    print_row("precomputed graph", compare({"metric": "precomputed"}, *graphs))
    X = sparse.random(5500, 2000, 0.01, "csr", random_state=0)
    for metric in "euclidean", "cosine", "manhattan":
        print_row(f"sparse {metric}", compare({"metric": metric}, X[500:], X[:500]))


def overhead() -> None:
    print_header("One query", ["Metric", "scikit-learn", "Ours"])
    for metric in "euclidean", "cosine", "manhattan", "canberra":
        arguments, X, query = case(metric, 1000, 1, 20)
        kinds = NearestNeighbors, SketchNeighbors
        calls = [partial(kind(**arguments).fit(X).kneighbors, query) for kind in kinds]
        print_row(metric, *map(format_time, in_turns(*calls, turns=1)))


def batches() -> None:
    """Search the same rows, once they have come whole or in small pieces."""
    import dask.array as da

    rng = np.random.default_rng(0)
    X = rng.normal(size=(52_000, 200)).cumsum(axis=1)
    X, queries = X[2000:], X[:2000]
    print_header("50,000 curves", ["Given as", "To fit", "2000 queries", "One query"])
    for name, pieces in {
        "One array": [X],
        "500 batches": np.split(X, 500),
        "One Dask block": [da.from_array(X, chunks=-1)],
        "100 Dask blocks": [da.from_array(X, chunks=(500, -1))],
    }.items():
        model, start = SketchNeighbors(random_state=0), time.perf_counter()
        for piece in pieces:
            model.partial_fit(piece)
        seconds = [time.perf_counter() - start]
        calls = (partial(model.kneighbors, asked) for asked in (queries, queries[:1]))
        print_row(name, *map(format_time, seconds + in_turns(*calls, turns=1)))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Mind that for 0 < p < 1")
    run_sections(wide, narrow, other, overhead, batches)
