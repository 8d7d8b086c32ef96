"""Time the dense Euclidean search against scikit-learn, and measure its costs.

Run ``python benchmarks/neighbors.py [section ...]`` on an idle machine, with
SKLEARN_SKETCH_DATA naming the folder of real data. A neighbour counts as found if it is
no farther than the true one, because some rows repeat. neighbors_rivals.py has the
approximate indexes.
"""

import pickle
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from harness import (
    PAUSE,
    best_time,
    format_time,
    load,
    print_header,
    print_row,
    run_sections,
)
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.datasets import load_digits, make_blobs
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from sklearn_sketch import SketchNeighbors, _kernels
from sklearn_sketch._search import (
    Index,
    SearchLimits,
    SearchRows,
    build_index,
    scan,
    search,
)
from sklearn_sketch._search import costs as assumed
from sklearn_sketch._search.job import UNLIMITED
from sklearn_sketch._search.work import count_work

N_QUERIES = 2000
Case = tuple[str, np.ndarray, np.ndarray]


def real_sets(with_patches: bool = True) -> Iterator[Case]:
    """Yield the name, training rows and queries of each data set, in float32."""
    for name in "fashion_mnist", "wordnet_minilm":
        if data := load(name):
            yield (
                name,
                np.float32(data["X_train"]),
                np.float32(data["X_test"][:N_QUERIES]),
            )
    if with_patches and (data := load("yaleb_10x64")):
        rng = np.random.default_rng(0)
        images = rng.permutation(data["images"])
        yield (
            "face patches",
            cut_patches(images[:540], 30_000, 64, rng),
            cut_patches(images[540:], N_QUERIES, 64, rng),
        )


def cut_patches(
    images: np.ndarray, n: int, side: int, rng: np.random.Generator
) -> np.ndarray:
    windows = sliding_window_view(images, (side, side), axis=(1, 2))
    chosen = tuple(rng.integers(size, size=n) for size in windows.shape[:3])
    return np.float32(windows[chosen].reshape(n, -1))


def ours(k: int = 1, **options: object) -> SketchNeighbors:
    return SketchNeighbors(k, random_state=0, **options)


def recall(
    X: np.ndarray, queries: np.ndarray, found: np.ndarray, true: np.ndarray
) -> float:
    """Return the share of found neighbours no farther than the last true one."""

    def distances(column: np.ndarray) -> np.ndarray:
        return np.linalg.norm(X[column] - queries, axis=1)

    limits = distances(true[:, -1]) * (1 + 1e-5)
    return float(np.mean([distances(column) <= limits for column in found.T]))


def ratio(theirs: float, mine: float) -> str:
    return f"{format_time(theirs)}, {theirs / mine:.1f}×"  # noqa: RUF001


def run_job(model: object, X: np.ndarray, queries: np.ndarray) -> object:
    """Fit, and ask by count unless the model has a radius of its own."""
    model.fit(X)
    return (model.kneighbors if model.radius == 1 else model.radius_neighbors)(queries)


def time_job(
    X: np.ndarray,
    queries: np.ndarray,
    repeats: int,
    pause: float = PAUSE,
    **options: object,
) -> list[float]:
    """Return our least time for `run_job`, and that of scikit-learn's defaults."""
    least = []
    for model in (
        SketchNeighbors(random_state=0, **options),
        NearestNeighbors(**options),
    ):
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            run_job(model, X, queries)
            times.append(time.perf_counter() - start)
        least.append(min(times))
    time.sleep(pause)
    return least


def print_jobs(title: str, cases: Iterator[tuple], repeats: int) -> None:
    """Print the times of whole jobs, and the work of one of our queries."""
    stages = "rows_past_boxes", "rows_past_leading", "rows_past_early_codes"
    print_header(
        f"{title}: fit and query, and how many times as long scikit-learn takes",
        [
            *("data", "rows", "features", "queries", "asked", "ours", "scikit-learn"),
            *(name.replace("_", " ") for name in (*stages, "rows_measured")),
        ],
    )
    for name, X, queries, options in cases:
        with count_work() as work:
            mine, theirs = time_job(X, queries, repeats, **options)
        n_asked = repeats * len(queries)
        print_row(
            *(name, *X.shape, len(queries)),
            ", ".join(f"{key}={value}" for key, value in options.items()),
            *(format_time(mine), ratio(theirs, mine)),
            *(work[name] // n_asked for name in (*stages, "rows_measured")),
        )


def jobs() -> None:
    """Whole jobs on real data in float64."""

    def cases() -> Iterator[tuple]:
        for name, X, queries in real_sets(with_patches=False):
            yield name, np.float64(X), np.float64(queries), {"n_neighbors": 5}
            fold = np.float64(X[:16_000]), np.float64(X[16_000:20_000])
            yield f"a fold of {name}", *fold, {"n_neighbors": 5}
            if name == "fashion_mnist":
                X = np.float64(PCA(50, random_state=0).fit_transform(X[:30_000]))
                time.sleep(PAUSE)
                yield f"{name} after PCA", X, X, {"n_neighbors": 91}

    print_jobs("Real data", cases(), repeats=2)


def unfavourable() -> None:
    """Whole jobs where bounds rule out little, or there is little to rule out."""
    rng, five = np.random.default_rng(0), {"n_neighbors": 5}

    def split(rows: np.ndarray, n_queries: int) -> list[np.ndarray]:
        rows = np.float64(rng.permutation(rows)).reshape(len(rows), -1)
        return [rows[n_queries:], rows[:n_queries]]

    def cases() -> Iterator[tuple]:
        for name, key in ("orl", "images"), ("arcene", "X"):
            if data := load(name):
                yield name, *split(data[key], len(data[key]) // 2), five
        yield "digits", *split(load_digits().data, 450), five
        for name, spread in ("far-apart clusters", 1), ("tight clusters", 1e-3):
            X = make_blobs(21_000, 200, centers=4, cluster_std=spread, random_state=0)[
                0
            ]
            yield name, *split(X, 1000), five
        yield "5 values", *split(rng.integers(5, size=(32_000, 1)), 2000), five
        X, queries = split(rng.integers(3, size=(32_000, 2)), 2000)
        yield "3 values", X, queries, five
        yield "3 values, queries between", X, queries + 0.3, five
        X = np.eye(100)[rng.integers(100, size=11_000)]
        yield "one-hot", *split(X, 1000), {"n_neighbors": 150}
        X = rng.normal(size=(11_000, 100))
        yield "noise, 40% within", *split(X, 1000), {"radius": 13.85}
        yield "noise", *split(rng.normal(size=(20_010, 128)), 10), five

    print_jobs("Hard cases", cases(), repeats=3)


def sweep() -> None:
    """Whole jobs of 300 queries over sizes and kinds of data; the worst are listed."""
    rng, results = np.random.default_rng(0), []
    for n_rows, width in product(
        (100, 1000, 10_000, 100_000), (2, 20, 200, 2000, 20_000)
    ):
        if n_rows * width > 2e7:
            continue
        noise = rng.standard_normal((n_rows + 300, width))
        for kind, rows in (
            ("noise", noise),
            ("curves", noise.cumsum(axis=1)),
            ("binary", np.float64(noise > 1)),
        ):
            for k in 1, 10, 100:
                mine, theirs = time_job(rows[300:], rows[:300], 2, 0.03, n_neighbors=k)
                if max(mine, theirs) >= 0.01:
                    results.append(
                        (theirs / mine, kind, n_rows, width, k, mine, theirs)
                    )
    ratios = [cell[0] for cell in results]
    print_header(
        f"The worst of {len(ratios)} jobs that take 10 ms. The median ratio is "
        f"{np.median(ratios):.1f}, and {np.less(ratios, 0.8).sum()} are below 0.8",
        ["data", "rows", "features", "neighbours", "ours", "scikit-learn"],
    )
    for _, *cell, mine, theirs in sorted(results)[:16]:
        print_row(*cell, format_time(mine), ratio(theirs, mine))


def queries() -> None:
    """Queries alone in float32, against scikit-learn's brute force."""
    print_header(
        f"{N_QUERIES} queries, and how many times as long scikit-learn takes",
        [
            *("data", "neighbours", "components", "recall", "ours", "scikit-learn"),
            *("one query alone", "index / rows"),
        ],
    )
    for name, X, asked in real_sets():
        peer = NearestNeighbors(algorithm="brute").fit(X)
        # Its time hardly depends on the number of neighbours.
        start = time.perf_counter()
        true = peer.kneighbors(asked, 10)[1]
        theirs = time.perf_counter() - start
        for k in 1, 10:
            model = ours(k).fit(X)
            mine = best_time(partial(model.kneighbors, asked), 0)
            singles = partial(ask_one_by_one, model, asked[:100])
            print_row(
                *(name, k, model.n_components_),
                f"{recall(X, asked, model.kneighbors(asked)[1], true[:, :k]):.4f}",
                *(format_time(mine), ratio(theirs, mine)),
                format_time(best_time(singles, 0) / 100),
                f"{len(pickle.dumps(model, 5)) / X.nbytes - 1:.3f}",
            )


def ask_one_by_one(model: SketchNeighbors, queries: np.ndarray) -> None:
    for query in queries:
        model.kneighbors(query[None])


def scan_for_many(
    index: Index, rows: SearchRows, asked: SearchRows, radii: np.ndarray
) -> None:
    scan.scan_batch(
        index, rows, asked, SearchLimits(64), radii.copy(), False, UNLIMITED
    )


def costs() -> None:
    """Measure the constants of sklearn_sketch/_search/costs.py, on one thread.

    Each pair of constants is a line through the times at two widths.
    """
    rng, n_rows, n_queries, widths = np.random.default_rng(0), 2**15, 120, (32, 512)

    def nanoseconds(call: Callable[[], object], n_steps: int) -> float:
        return 1e9 * best_time(call, 0) / n_steps

    scanning, lone, paired = [], [], []
    for width in widths:
        X = rng.standard_normal((n_rows, width))
        rows, one = SearchRows(X), SearchLimits(1)
        index, asked = (
            build_index(rows, 0, delta=0, n_components=None),
            rows[:n_queries],
        )
        # A radius of 0 leaves nothing to measure.
        scan_only = partial(search, index, rows, asked, SearchLimits(0, 0), n_jobs=1)
        scanning.append(nanoseconds(scan_only, n_rows * n_queries))
        everything = np.arange(n_rows)
        all_pairs = partial(search, index, rows, asked, one, among=everything, n_jobs=1)
        paired.append(nanoseconds(all_pairs, n_rows * n_queries))
        radii = np.full(n_queries, np.inf)
        measure = partial(scan_for_many, index, rows, asked, radii)
        with count_work() as work:
            measure()
        spent = nanoseconds(measure, 1) - scanning[-1] * n_rows * n_queries
        lone.append(spent / work["rows_measured"])
    matrix, out = np.ones((width, 128), np.float32), np.empty((n_rows, 128), np.float32)
    project = partial(
        _kernels.active().project_rows,
        *(
            rows.source(),
            everything,
            np.zeros(width),
            1.0,
            matrix,
            out,
            np.empty(n_rows),
        ),
    )
    measured = {"PROJECT_NS": nanoseconds(project, n_rows * matrix.size)}
    for names, times in (
        (("CODE_NS", "STAGE_NS"), scanning),
        (("LONE_FEATURE_NS", "LONE_ROW_NS"), lone),
        (("PAIR_FEATURE_NS", "PAIR_NS"), paired),
    ):
        measured.update(zip(names, np.polyfit(widths, times, 1), strict=True))
    print_header("Nanoseconds on one core", ["constant", "measured", "in costs.py"])
    for name, value in measured.items():
        print_row(name, f"{value:.3g}", getattr(assumed, name))


if __name__ == "__main__":
    run_sections(jobs, unfavourable, sweep, queries, costs)
