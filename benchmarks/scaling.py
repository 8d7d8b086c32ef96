"""Data larger than memory, growth with size, and the delay after Ctrl-C.

Sections: memmap (writes 8.7 GB to the temporary folder), growth, interrupt.
"""

import signal
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from harness import (
    best_time,
    format_time,
    peak_memory,
    print_header,
    print_row,
    run_sections,
)
from numpy.lib.format import open_memmap
from scipy import sparse

from sklearn_sketch import (
    AchlioptasSketch,
    BlockSketch,
    GaussianSketch,
    HadamardSketch,
    MultiscaleSketch,
    ProjectedHotelling,
    SketchNeighbors,
    SparseSignSketch,
    SpectralSketch,
    StreamCCA,
    SubsequenceIndex,
    SubsequencePool,
    SubsequenceSketch,
    transform_batches,
)

PROJECTIONS = [HadamardSketch, SparseSignSketch, AchlioptasSketch, GaussianSketch]


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape, dtype=np.float32)


def private_memory() -> float:
    """Resident MB, less the file pages that the system may drop at any time."""
    info = psutil.Process().memory_info()
    return (info.rss - getattr(info, "shared", 0)) / 1e6


def watch(call: Callable[[], Any]) -> tuple[str, str, str]:
    """Return a call's time, the process's peak private memory, and its rise."""
    seen, done = [private_memory()], threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            seen.append(private_memory())

    thread = threading.Thread(target=sample)
    thread.start()
    start = time.perf_counter()
    call()
    seconds = time.perf_counter() - start
    done.set()
    thread.join()
    return format_time(seconds), f"{max(seen):.0f}", f"{max(seen) - seen[0]:.0f}"


def memmap() -> None:
    n, d = 125_000, 16384
    print_header(
        f"HadamardSketch on a {n} x {d} float32 file, {n * d * 4 / 1e9:.1f} GB",
        ["Call", "Time", "Peak private MB of the process", "Of which the call's"],
    )
    with tempfile.TemporaryDirectory() as folder:
        X = open_memmap(Path(folder, "X.npy"), "w+", np.float32, (n, d))
        X.reshape(-1, 100, d)[:] = noise(100, d)
        X.flush()
        X = np.load(Path(folder, "X.npy"), mmap_mode="r")
        out = open_memmap(Path(folder, "out.npy"), "w+", np.float32, (n, 1024))
        stream = partial(transform_batches, HadamardSketch(1024).fit(X), X, out=out)
        in_memory = partial(HadamardSketch(256).fit_transform, X)
        print_row("fit_transform to 256, in memory (128 MB)", *watch(in_memory))
        print_row("transform_batches to 1024, to a file", *watch(stream))


def transformer(estimator: Any, *shape: int) -> Callable[[], Any]:
    return partial(estimator.fit_transform, noise(*shape))


def chart(n: int, d: int) -> Callable[[], Any]:
    X = noise(n, d)
    return lambda: ProjectedHotelling(20, random_state=0).fit(X[:60]).t2(X)


def streams(n: int, d: int) -> Callable[[], Any]:
    X = noise(n, 2 * d)
    return partial(StreamCCA().fit, X[:, :d], X[:, d:])


def growth() -> None:
    # Name, what grows, the growth of time and of memory allowed, a job of scale s.
    jobs: list[tuple[str, str, str, Callable[[int], Any]]] = []
    for cls, allowed in (
        (HadamardSketch, "10, 10"),
        (SparseSignSketch, "10, 1"),
        (AchlioptasSketch, "10, 10"),
        (GaussianSketch, "10, 10"),
        (SpectralSketch, "12.6, 10"),
    ):
        make = partial(transformer, cls(128))
        jobs += [
            (cls.__name__, "rows", "10, 1", lambda s, f=make: f(2000 * s, 8192)),
            (cls.__name__, "features", allowed, lambda s, f=make: f(2000, 8192 * s)),
        ]
    pooled = partial(transformer, SubsequenceSketch(window=64, pooling="max"))
    series = SubsequenceSketch(window=256).fit(noise(1, 1000)).sketch_series
    pool = SubsequencePool(min_window=64, max_window=256)
    index = SubsequenceIndex(window=256)
    jobs += [
        ("ProjectedHotelling", "rows", "10, 1", lambda s: chart(2000 * s, 5000)),
        ("ProjectedHotelling", "features", "10, 10", lambda s: chart(2000, 5000 * s)),
        ("StreamCCA", "rows", "10, 1", lambda s: streams(50_000 * s, 50)),
        ("StreamCCA", "features", "100, 100", lambda s: streams(20_000, 50 * s)),
        ("SubsequenceSketch", "rows", "10, 1", lambda s: pooled(500 * s, 1000)),
        (
            "SubsequenceSketch",
            "length",
            "10, 1",
            lambda s: partial(series, noise(500_000 * s)),
        ),
        (
            "SubsequencePool",
            "length",
            "10, 10",
            lambda s: partial(pool.fit, noise(100_000 * s)),
        ),
        (
            "SubsequenceIndex",
            "length",
            "10, 10",
            lambda s: partial(index.fit, noise(200_000 * s)),
        ),
    ]
    print_header(
        "Ten times the data: fit and apply",
        [
            "Estimator",
            "Grows",
            "Time",
            "Ratio",
            "MB beyond the output",
            "Allowed ratios",
        ],
    )
    for name, grows, allowed, job in jobs:
        calls = job(1), job(10)
        small, large = (best_time(call, 0.2) for call in calls)
        print_row(
            name,
            grows,
            f"{format_time(small)} to {format_time(large)}",
            f"{large / small:.1f}",
            " to ".join(f"{peak_memory(call):.1f}" for call in calls),
            allowed,
        )


def interrupt() -> None:
    # Overlapping views: billions of values from a few megabytes.
    X = np.lib.stride_tricks.sliding_window_view(noise(2**20), 16384)
    index = SubsequenceIndex(window=1024).fit(noise(2**20))
    jobs = {
        **{
            cls.__name__: partial(cls(256).fit(X[:2]).transform, X)
            for cls in [*PROJECTIONS, SpectralSketch]
        },
        "BlockSketch": partial(
            BlockSketch(image_shape=(128, 128)).fit(X[:2]).transform, X
        ),
        "ProjectedHotelling": partial(ProjectedHotelling().fit(X[:50]).t2, X),
        "StreamCCA": partial(StreamCCA().fit, X[:, :500], X[:, 9000:9500]),
        "SubsequenceSketch": partial(
            SubsequenceSketch(window=64, pooling="max").fit(X[:2]).transform, X
        ),
        "MultiscaleSketch": partial(
            MultiscaleSketch().fit(X[:2]).transform, X[:50_000]
        ),
        **{
            f"SketchNeighbors, {metric}": partial(
                SketchNeighbors(metric=metric).fit(X[:3000]).kneighbors, X
            )
            for metric in ("euclidean", "manhattan", "canberra")
        },
        "SketchNeighbors, sparse": SketchNeighbors()
        .fit(sparse.csr_array(np.maximum(X[:50_000, :300], 0)))
        .kneighbors,
        "SubsequenceIndex": partial(index.kneighbors, noise(5000, 1024), exact=True),
    }
    print_header(
        "Delay after Ctrl-C, sent 0.5 s into a long call", ["Estimator", "Delay"]
    )
    for name, job in jobs.items():
        timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
        start = time.perf_counter()
        timer.start()
        try:
            job()
            timer.cancel()
            print_row(name, "finished first")
        except KeyboardInterrupt:
            print_row(name, format_time(time.perf_counter() - start - 0.5))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run_sections(memmap, growth, interrupt)
