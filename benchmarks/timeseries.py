"""Speed, memory and accuracy of the time series sketches and of the periods.

Run ``python benchmarks/timeseries.py [section ...]``; the default is every section.
The peers need aeon, and the section `periods` needs statsmodels for its series.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from time import perf_counter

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
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import RidgeClassifierCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import MultiscaleSketch, SubsequencePool, SubsequenceSketch
from sklearn_sketch.timeseries import average_trend, relaxed_period
from sklearn_sketch.utils import jl_eps

N_SAMPLES, N_COMPONENTS = 500_000, 32
ARCHIVE_SETS = [
    "adiac",
    "beef",
    "chinatown",
    "epilepsy",
    "ering",
    "gunpoint",
    "italy_power",
    "japanese_vowels",
    "pigcvp",
    "plaid",
]
# The first few calls can pay several times over for fresh pages of memory.
SECONDS = 0.8


def walk(n_samples: int = N_SAMPLES, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=n_samples).cumsum()


def sketcher(
    window: int, k: int = N_COMPONENTS, **options: object
) -> SubsequenceSketch:
    sketch = SubsequenceSketch(k, window=window, random_state=0, **options)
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


def pool_speed() -> None:
    print_header("Pool", ["samples", "call", "time"])
    for n_samples in 10_000, 100_000:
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
        for name, call in calls.items():
            print_row(n_samples, name, format_time(best_time(call, 0.1, repeats=1)))


def periods() -> None:
    from statsmodels import datasets

    co2 = datasets.co2.load_pandas().data["co2"]
    sunspots = datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    elnino = datasets.elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
    cases = [
        ("co2, weekly", co2, 2, 210),
        ("co2, monthly", co2.resample("MS").mean(), 2, 48),
        ("elnino", elnino, 2, 48),
        ("sunspots", sunspots, 2, 44),
    ]
    if data := load("nyc_taxi"):
        cases.append(("taxis", data["x"], 10, 2000))
    noise = np.random.default_rng(0).normal(size=100_000)
    cases.append(("simulated", np.resize(noise[:5000], 100_000) + noise, 10, 20_000))
    columns = ["series", "samples", "range", "average_trend", "relaxed_period", "time"]
    columns += ["no range", "its time"]
    print_header("Periods found with 5 seeds", columns)
    for name, x, low, high in cases:
        found = [
            sorted({find(x, low, high, random_state=seed).period for seed in range(5)})
            for find in (average_trend, relaxed_period)
        ]
        time = best_time(partial(average_trend, x, low, high), 0.1, repeats=1)
        unaided = best_time(partial(average_trend, x), 0.1, repeats=1)
        cells = *found, format_time(time), average_trend(x).period, format_time(unaided)
        print_row(name, len(x), f"{low} to {high}", *cells)


def long_periods() -> None:
    print_header("A million samples, no range", ["series", "period", "time"])
    noise = np.random.default_rng(0).normal(size=10**6)
    cycle = np.resize(noise[:1440], len(noise))
    for name, x in (
        ("a cycle of 1440 on a walk", cycle + noise.cumsum()),
        ("noise", noise),
    ):
        start = perf_counter()
        print_row(name, period_or_none(x), format_time(perf_counter() - start))


def period_or_none(x: np.ndarray, longest: int | None = None) -> int | None:
    """Return the period, unless it comes with a warning. Costs play no part in it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = average_trend(x, 2, longest, n_components=1, n_candidates=1)
    return None if caught else found.period


def highest_autocorrelation(x: np.ndarray, longest: int | None = None) -> int:
    steps = np.diff(x) - np.diff(x).mean()
    products = signal.correlate(steps, steps)[len(steps) - 1 :]
    return 2 + int(products[2 : (longest or len(x) // 2) + 1].argmax())


def known_periods() -> None:
    columns = ["data", "method", "up to 4 periods", "no range"]
    print_header("Right / silently wrong / declined", columns)
    methods = {"average_trend": period_or_none, "baseline": highest_autocorrelation}
    for name in "periods_m3", "periods_cran":
        if not (data := load(name)):
            continue
        series, truth = np.split(data["values"], data["offsets"][1:-1]), data["period"]
        limits = np.minimum(4 * truth, np.diff(data["offsets"]) // 2).tolist()
        for method, find in methods.items():
            cells = []
            for found in list(map(find, series, limits)), list(map(find, series)):
                right, declined = np.sum(truth == found), found.count(None)
                cells.append(f"{right} / {len(found) - right - declined} / {declined}")
            print_row(name, method, *cells)


def false_periods() -> None:
    columns = ["series", "with a range", "no range"]
    print_header("Periods without a warning, in 500 series that have none", columns)
    for name, shape in ("white noise", np.asarray), ("random walk", np.cumsum):
        counts = np.zeros(2, int)
        for seed in range(500):
            rng = np.random.default_rng(seed)
            x = shape(rng.normal(size=rng.integers(50, 1000)))
            limits = rng.integers(10, len(x) // 2), None
            counts += [period_or_none(x, longest) is not None for longest in limits]
        print_row(name, *counts)


def archive_sets() -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    for name in ARCHIVE_SETS:
        if data := load(f"ucr_{name}"):
            yield name, data


def zero_padded(X: np.ndarray) -> np.ndarray:
    """Return the series as aeon's MiniRocket needs them: of one length, in 3-D."""
    return np.nan_to_num(X.reshape(len(X), -1, X.shape[-1]))


def minirocket(n_features: int = 10_000, seed: int = 0) -> BaseEstimator:
    from aeon.transformations.collection.convolution_based import MiniRocket

    return MiniRocket(n_features, n_jobs=-1, random_state=seed)


def accuracy() -> None:
    # The last is the classifier of aeon's MiniRocketClassifier.
    classifiers = {
        "1-NN": KNeighborsClassifier(1),
        "scaled 1-NN": make_pipeline(StandardScaler(), KNeighborsClassifier(1)),
        "ridge": RidgeClassifierCV(),
        "scaled ridge": make_pipeline(
            StandardScaler(with_mean=False), RidgeClassifierCV(np.logspace(-3, 3, 10))
        ),
    }
    columns = [f"{who}, {name}" for who in ("ours", "peer") for name in classifiers]
    print_header("Test accuracy, mean of 5 seeds", ["data", "raw, 1-NN", *columns])
    table = []
    for name, data in archive_sets():
        given = data["X_train"], data["X_test"]
        padded = [zero_padded(X) for X in given]

        def score(
            classifier: BaseEstimator, features: list, data: dict = data
        ) -> float:
            train, test = (X.reshape(len(X), -1).astype(float) for X in features)
            fitted = clone(classifier).fit(train, data["y_train"])
            return 100 * fitted.score(test, data["y_test"])

        by_seed = []
        for seed in range(5):
            ours = MultiscaleSketch(random_state=seed).fit(given[0])
            peer = minirocket(seed=seed).fit(padded[0])
            both = [*map(ours.transform, given)], [*map(peer.transform, padded)]
            by_seed.append([score(c, f) for f in both for c in classifiers.values()])
        table.append([score(classifiers["1-NN"], padded), *np.mean(by_seed, axis=0)])
        print_row(name, *(f"{value:.1f}" for value in table[-1]))
    if table:
        print_row("mean", *(f"{value:.1f}" for value in np.mean(table, axis=0)))


def recipe() -> None:
    """Score the guide's most accurate recipe, with the seeds of `accuracy`."""
    print_header(
        "10,240 scaled features and ridge, mean of 5 seeds", ["data", "accuracy"]
    )
    means = []
    for name, data in archive_sets():
        scores = []
        for seed in range(5):
            model = make_pipeline(
                MultiscaleSketch(10_240, random_state=seed),
                StandardScaler(),
                RidgeClassifierCV(np.logspace(-3, 3, 10)),
            ).fit(data["X_train"], data["y_train"])
            scores.append(100 * model.score(data["X_test"], data["y_test"]))
        means.append(np.mean(scores))
        print_row(name, f"{means[-1]:.1f}")
    if means:
        print_row("mean", f"{np.mean(means):.1f}")


def speed() -> None:
    """Time both on the same zero-padded test series, so that both do the same work."""
    columns = ["data", "ours", "MiniRocket", "speed-up", "at 4096 features", "our fit"]
    print_header("Transform of the test split", columns)
    table = []
    for name, data in archive_sets():
        train, test = zero_padded(data["X_train"]), zero_padded(data["X_test"])
        ours = MultiscaleSketch(random_state=0)
        times = []
        for transformer in ours, minirocket(), minirocket(ours.n_components):
            transformer.fit(train).transform(test[:2])
            times.append(best_time(partial(transformer.transform, test), 0.4, 2))
        table.append(times)
        ratios = (f"{time / times[0]:.1f}" for time in times[1:])
        fit = best_time(partial(ours.fit, train), 0.05)
        print_row(name, *map(format_time, times[:2]), *ratios, format_time(fit))
    if table:
        totals, ratios = np.sum(table, axis=0), [np.divide(t[1:], t[0]) for t in table]
        overall = (f"{total / totals[0]:.1f}" for total in totals[1:])
        print_row("total", *map(format_time, totals[:2]), *overall, "")
        means = (f"{mean:.1f}" for mean in stats.gmean(ratios))
        print_row("geometric mean", "", "", *means, "")


def float32() -> None:
    windows(np.float32)
    columns = ["samples", "components", "window", "sketch_series", "speed-up"]
    print_header("Other shapes in float32, against oaconvolve", columns)
    for n_samples, k in (20_000, 16), (N_SAMPLES, 4), (N_SAMPLES, 1):
        x = walk(n_samples).astype(np.float32)
        for window in 32, 1024:
            sketch = sketcher(window, k)
            own = best_time(partial(sketch.sketch_series, x))
            peer = time_oaconvolve(x, sketch.components_.astype(np.float32))
            print_row(n_samples, k, window, format_time(own), f"{peer / own:.1f}")


if __name__ == "__main__":
    run_sections(
        accuracy,
        recipe,
        speed,
        periods,
        known_periods,
        long_periods,
        false_periods,
        windows,
        float32,
        crossover,
        scaling,
        pool,
        pool_speed,
    )
