"""Speed, memory and accuracy of the time series estimators.

Run ``python benchmarks/timeseries.py [section ...]``; the default is every section.
"""

import warnings
from functools import partial

import numpy as np
from harness import (
    best_time,
    format_time,
    load,
    peak_memory,
    print_header,
    print_row,
    run_sections,
)
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_sketch import SubsequenceIndex, SubsequencePool, SubsequenceSketch
from sklearn_sketch.datasets import make_heartbeats
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.timeseries import relaxed_period
from sklearn_sketch.utils import jl_eps

N_SAMPLES, N_COMPONENTS, QUERY_LENGTH = 500_000, 32, 256
# The first few calls can pay several times over for fresh pages of memory.
SECONDS = 1.2


def walk(n_samples: int = N_SAMPLES, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=n_samples).cumsum()


def sketcher(window: int, **options: object) -> SubsequenceSketch:
    sketch = SubsequenceSketch(N_COMPONENTS, window=window, random_state=0, **options)
    return sketch.fit(np.zeros((1, window)))


def time_oaconvolve(x: np.ndarray, matrix: np.ndarray) -> float:
    with fft.set_workers(-1):
        return best_time(
            lambda: signal.oaconvolve(x[None], matrix[:, ::-1], "full", axes=1), SECONDS
        )


def time_product(x: np.ndarray, matrix: np.ndarray, copy: bool) -> float:
    """Time the product, 128 MB of windows at a time, on the view or on copies.

    Long windows would take many seconds, so four steps are timed and scaled up.
    """
    every = sliding_window_view(x, matrix.shape[1])
    step = 2**27 // every[0].nbytes
    windows = every[: 4 * step]

    def multiply() -> None:
        out = np.empty((len(windows), len(matrix)), x.dtype)
        for i in range(0, len(windows), step):
            part = windows[i : i + step]
            np.matmul(part.copy() if copy else part, matrix.T, out=out[i : i + step])

    return best_time(multiply, SECONDS, repeats=2) * len(every) / len(windows)


def windows(dtype: type = np.float64) -> None:
    x = walk().astype(dtype)
    peers = ["oaconvolve", "product on the view", "product on a copy"]
    columns = ["window", "sketch_series", *peers, "speed-up", "normalized", "memory"]
    print_header(f"All windows, {x.dtype}", columns)
    for window in 32, 128, 1024, 4096:
        sketch = sketcher(window)
        matrix = sketch.components_.astype(dtype)
        call = partial(sketch.sketch_series, x)
        times = [best_time(call, SECONDS), time_oaconvolve(x, matrix)]
        times += [time_product(x, matrix, copy) for copy in (False, True)]
        normalized = partial(sketcher(window, normalize=True).sketch_series, x)
        print_row(
            window,
            *map(format_time, times),
            f"{min(times[1:]) / times[0]:.1f}",
            format_time(best_time(normalized, SECONDS)),
            f"{peak_memory(call):.0f} MB",
        )
    fill = best_time(partial(np.ones, (len(x), N_COMPONENTS), dtype))
    print(f"\nnp.ones of the result's size: {format_time(fill)}")


def crossover() -> None:
    x = walk(N_SAMPLES // 2)
    print_header("Crossover, 250,000 samples", ["window", "stride", "direct", "fft"])
    for window, stride in (128, 1), (192, 1), (256, 1), (512, 1), (512, 4), (1024, 4):
        sketches = (
            sketcher(window, stride=stride, method=m) for m in ("direct", "fft")
        )
        times = (best_time(partial(s.sketch_series, x), 0.2) for s in sketches)
        print_row(window, stride, *map(format_time, times))


def scaling() -> None:
    x = walk(4 * N_SAMPLES)
    spiky = x.copy()
    spiky[::50_000] = 1e12
    gappy = np.where(spiky == x, x, np.nan)
    print_header("Length and untidiness", ["series", "window", "time", "memory"])
    for name, series, window in [
        ("200,000 samples", x[:200_000], 128),
        ("2,000,000 samples", x, 128),
        ("200,000 samples", x[:200_000], 1024),
        ("2,000,000 samples", x, 1024),
        ("2,000,000 with 40 gaps", gappy, 1024),
        ("2,000,000 with 40 spikes of 1e12", spiky, 1024),
    ]:
        call = partial(sketcher(window).sketch_series, series)
        print_row(
            name, window, format_time(best_time(call)), f"{peak_memory(call):.0f} MB"
        )


def compare_with_mass(name: str, x: np.ndarray, other: np.ndarray, n: int) -> None:
    import stumpy

    places = np.random.default_rng(0).choice(len(other) - QUERY_LENGTH, n, False)
    queries = sliding_window_view(other, QUERY_LENGTH)[places]
    _, mean, deviation, flat = stumpy.core.preprocess(x, QUERY_LENGTH)
    mass = partial(stumpy.mass, T=x, M_T=mean, Σ_T=deviation, T_subseq_isconstant=flat)
    mass(queries[0])
    truth = np.array([mass(query).argmin() for query in queries])
    peer = best_time(lambda: [mass(q).argmin() for q in queries], repeats=2) / n
    index = SubsequenceIndex(window=QUERY_LENGTH, normalize=True, random_state=0)
    build = best_time(partial(index.fit, x))
    for exact in False, True:
        search = partial(index.kneighbors, queries, exact=exact)
        own = best_time(search, SECONDS, repeats=1) / n
        print_row(
            name,
            n,
            exact,
            f"{np.mean(search()[1][:, 0] == truth):.1%}",
            *map(format_time, (own * n, peer * n)),
            f"{peer / own:.1f}",
            format_time(build),
            int(np.ceil(build / (peer - own))) if own < peer else "never",
        )


def search_header(title: str) -> None:
    columns = ["series", "queries", "exact", "found", "index", "mass", "speed-up"]
    print_header(title, [*columns, "build", "queries to pay off"])


def search() -> None:
    search_header("Search, 500,000 samples")
    beats = make_heartbeats(N_SAMPLES + 50_000, random_state=0)[0]
    compare_with_mass("heartbeats", beats[:N_SAMPLES], beats[N_SAMPLES:], 100)
    compare_with_mass("random walk", walk(), walk(seed=1), 100)
    with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
        compare_with_mass("white noise", np.diff(walk()), np.diff(walk(seed=1)), 10)


def recall() -> None:
    if data := load("ecg_mitbih208"):
        search_header("Search, 86,400 samples of ECG")
        x = (data["adc"] - 1024.0) / 200
        compare_with_mass("ECG", x[:86_400], x[86_400:], 1000)


def pool() -> None:
    if not (data := load("ecg_mitbih208")):
        return
    x, rng, k = data["adc"].astype(float), np.random.default_rng(0), 64
    lengths = rng.integers(16, 1025, 1000)
    a, b = rng.integers(len(x) - 1024, size=(2, 1000))
    pairs = zip(a, b, lengths, strict=True)
    true = [np.sum((x[i : i + n] - x[j : j + n]) ** 2) for i, j, n in pairs]
    eps = jl_eps(2, n_components=k, delta=0.05 / 1000)
    columns = [
        "method",
        "mean",
        "standard error",
        "least",
        "most",
        "band",
        "seeds in it",
    ]
    print_header("Sketched over true squared distances on the ECG", columns)
    for method, top in ("exact", 1 + eps), ("overlap", 2 * (1 + eps)):
        pool = SubsequencePool(k, min_window=16, max_window=1024, method=method)
        pools = (clone(pool).set_params(random_state=s).fit(x) for s in range(20))
        ratios = np.array([p.distance(a, b, lengths) ** 2 / true for p in pools])
        figures = ratios.mean(), stats.sem(ratios.mean(1)), ratios.min(), ratios.max()
        inside = ((ratios >= 1 - eps) & (ratios <= top)).all(axis=1).sum()
        band = f"{1 - eps:.2f} to {top:.2f}"
        print_row(method, *(f"{v:.2f}" for v in figures), band, f"{inside} of 20")


def periods() -> None:
    print_header("Pool and period", ["samples", "call", "time"])
    for n_samples, longest in (10_000, 500), (100_000, 20_000):
        x, rng = walk(n_samples), np.random.default_rng(0)
        starts = rng.integers(n_samples - 4096, size=(2, 100_000))
        lengths = rng.integers(16, 4097, size=100_000)
        calls = {}
        for method in "exact", "overlap":
            pool = SubsequencePool(min_window=16, max_window=4096, method=method).fit(x)
            calls[f"fit, {method}, {pool.nbytes_ / 1e6:.0f} MB"] = partial(pool.fit, x)
            calls[f"100,000 distances, {method}"] = partial(
                pool.distance, *starts, lengths
            )
        find = partial(relaxed_period, x, 10, longest)
        calls[f"relaxed_period to {longest}"] = find
        calls["the same, all exact"] = partial(find, n_candidates=longest)
        for name, call in calls.items():
            print_row(n_samples, name, format_time(best_time(call, 0.1, repeats=1)))


def classification() -> None:
    print_header("1-NN accuracy", ["data", "raw", "sketched, 5 seeds", "first choice"])
    grid = {
        "sketch__window": [16, 32, 64],
        "sketch__normalize": [False, True],
    }
    for name, n_folds in ("ucr_gunpoint", 5), ("ucr_pigcvp", 2):
        if not (data := load(name)):
            continue
        train, test = ((data[f"X_{s}"], data[f"y_{s}"]) for s in ("train", "test"))
        knn, scores, choices = KNeighborsClassifier(1), [], []
        for seed in range(5):
            sketch = SubsequenceSketch(128, pooling="max", random_state=seed)
            pipeline = Pipeline([("sketch", sketch), ("knn", knn)])
            tuned = GridSearchCV(pipeline, grid, cv=StratifiedKFold(n_folds))
            scores.append(f"{tuned.fit(*train).score(*test):.3f}")
            choices.append(list(tuned.best_params_.values()))
        raw = knn.fit(*train).score(*test)
        print_row(name, f"{raw:.3f}", ", ".join(scores), choices[0])


def float32() -> None:
    windows(np.float32)


if __name__ == "__main__":
    run_sections(
        windows,
        float32,
        crossover,
        scaling,
        search,
        recall,
        pool,
        periods,
        classification,
    )
