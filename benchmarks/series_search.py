"""SubsequenceIndex against stumpy's mass: the nearest windows found, and the time.

Run ``python benchmarks/series_search.py [section ...]``; by default all sections run.
"""

import math
import pickle
from collections.abc import Callable
from functools import partial

import numpy as np
import stumpy
from harness import best_time, format_time, load, print_header, print_row, run_sections
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_sketch import SubsequenceIndex
from sklearn_sketch.datasets import make_heartbeats

N_SAMPLES, WINDOW = 500_000, 256
# Samples after the indexed ones, from which the queries are cut.
N_LATER = 50_000
# mass takes the same time for every query, so a few are enough to time it.
N_TIMED = 10


def simulate(name: str, n_samples: int = N_SAMPLES) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=n_samples + N_LATER)
    if name == "Heartbeats":
        return make_heartbeats(len(noise), random_state=0)[0]
    if name == "Noisy cycle":
        return np.sin(np.arange(len(noise)) * 2 * np.pi / 96) + 0.3 * noise
    return {"Random walk": noise.cumsum(), "White noise": noise}[name]


def cut_queries(later: np.ndarray, window: int, n_queries: int) -> np.ndarray:
    starts = np.random.default_rng(0).choice(len(later) - window, n_queries, False)
    return np.moveaxis(sliding_window_view(later, window, axis=0)[starts], -1, 1)


def prepare_mass(x: np.ndarray, window: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return mass for one channel, warmed and with the series' statistics at hand."""
    _, mean, deviation, flat = stumpy.core.preprocess(x, window)
    mass = partial(stumpy.mass, T=x, M_T=mean, Σ_T=deviation, T_subseq_isconstant=flat)
    mass(x[:window])
    return mass


def prepare_peer(x: np.ndarray, window: int) -> Callable[[np.ndarray], int]:
    """Return a function that finds a query's nearest window by mass."""
    if x.ndim == 1:
        mass = prepare_mass(x, window)
        return lambda query: mass(query).argmin()
    masses = [prepare_mass(channel.copy(), window) for channel in x.T]
    return lambda query: sum(
        mass(values) ** 2 for mass, values in zip(masses, query.T, strict=True)
    ).argmin()


def print_columns(title: str) -> None:
    ratios = ["Speed-up", "With exact", "One query alone"]
    columns = ["Series", "Samples", "Window", "Queries", "Neighbors", "A query", "mass"]
    print_header(title, [*columns, *ratios, "Fit", "Pays off after", "Bytes a sample"])


def compare(
    name: str, series: np.ndarray, n_samples: int, window: int, n_queries: int
) -> None:
    x, queries = series[:n_samples], cut_queries(series[n_samples:], window, n_queries)
    nearest = prepare_peer(x, window)
    truth = [nearest(query) for query in queries]
    peer = best_time(lambda: list(map(nearest, queries[:N_TIMED])), 0.2, 2) / N_TIMED
    index = SubsequenceIndex(window=window, normalize=True, random_state=0)
    fit = best_time(partial(index.fit, x), 0.2, 2)
    default, exact = (
        best_time(partial(index.kneighbors, queries, exact=exact), 0.2, 2) / n_queries
        for exact in (False, True)
    )
    alone = best_time(lambda: list(map(index.kneighbors, queries[:N_TIMED])), 0.2, 2)
    found = (
        np.mean(index.kneighbors(queries, exact=exact)[1][:, 0] == truth)
        for exact in (False, True)
    )
    print_row(
        name,
        n_samples,
        window,
        n_queries,
        "{:.1%}, exact {:.1%}".format(*found),
        *map(format_time, (default, peer)),
        *(f"{peer / own:.3g}" for own in (default, exact, alone / N_TIMED)),
        format_time(fit),
        math.ceil(fit / (peer - default)) if default < peer else "never",
        round(len(pickle.dumps(index)) / n_samples),
    )


def smooth() -> None:
    print_columns("Smooth series")
    for name in "Heartbeats", "Random walk":
        compare(name, simulate(name), N_SAMPLES, WINDOW, 100)
    if ecg := load("ecg_mitbih208"):
        compare("ECG", (ecg["adc"] - 1024.0) / 200, 86_400, WINDOW, 1000)


def noisy() -> None:
    print_columns("Noisy series")
    for name in "Noisy cycle", "White noise":
        compare(name, simulate(name, 100_000), 100_000, WINDOW, 1000)


def long_windows() -> None:
    print_columns("Long windows")
    for name, window in [
        ("Random walk", 4096),
        ("Noisy cycle", 1024),
        ("White noise", 1024),
        ("White noise", 4096),
    ]:
        compare(name, simulate(name, 100_000), 100_000, window, 100)


def channels() -> None:
    print_columns("Several channels, against a sum of mass over them")
    walks = np.random.default_rng(0).normal(size=(100_000 + N_LATER, 3)).cumsum(axis=0)
    compare("3 random walks", walks, 100_000, 128, 100)
    if pump := load("skab"):
        compare(
            "Water pump, 8 sensors", np.float64(pump["anomaly_free"]), 8000, 60, 100
        )


def radius() -> None:
    if not (ecg := load("ecg_mitbih208")):
        return
    print_header(
        "All matches of 20 queries in the ECG, against stumpy's match",
        ["Correlation", "Matches", "Same", "A query", "match", "Speed-up"],
    )
    series = (ecg["adc"] - 1024.0) / 200
    x, queries = series[:86_400], cut_queries(series[86_400:], WINDOW, 20)
    index = SubsequenceIndex(window=WINDOW, normalize=True, random_state=0).fit(x)
    _, mean, deviation, flat = stumpy.core.preprocess(x, WINDOW)
    match = partial(
        stumpy.match, T=x, M_T=mean, Σ_T=deviation, T_subseq_isconstant=flat
    )
    for correlation in 0.95, 0.8:
        distance = math.sqrt(2 * WINDOW * (1 - correlation))
        # stumpy's exclusion zone is a quarter of the window.
        ours = partial(
            index.radius_neighbors, queries, distance, exclusion_zone=WINDOW // 4
        )

        def theirs(distance: float = distance) -> list[np.ndarray]:
            return [match(query, max_distance=distance) for query in queries]

        found = [set(starts) for starts in ours()[1]]
        truth = [set(hits.reshape(-1, 2)[:, 1]) for hits in theirs()]
        total = sum(map(len, truth))
        same = sum(len(a & b) for a, b in zip(found, truth, strict=True))
        own, peer = (best_time(call, 0.2, 2) / len(queries) for call in (ours, theirs))
        times = format_time(own), format_time(peer), f"{peer / own:.3g}"
        print_row(correlation, total, f"{same / total:.1%}", *times)


if __name__ == "__main__":
    run_sections(smooth, noisy, long_windows, channels, radius)
