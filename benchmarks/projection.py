"""The four random projections against scikit-learn's, at equal size.

Sections: headline, shapes, kernels, tables. With no argument, all run.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import fht_cpu
import numpy as np
from harness import (
    best_time,
    format_time,
    peak_memory,
    print_header,
    print_row,
    run_sections,
)
from scipy import sparse
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
    _kernels,
)

K = 1024
COUNTERPARTS = {
    "Gaussian": (GaussianSketch, GaussianRandomProjection),
    "Hadamard": (HadamardSketch, GaussianRandomProjection),
    "Achlioptas": (AchlioptasSketch, partial(SparseRandomProjection, density=1 / 3)),
    "Achlioptas, auto density": (
        partial(AchlioptasSketch, density="auto"),
        SparseRandomProjection,
    ),
    "SparseSign": (SparseSignSketch, SparseRandomProjection),
}


def dense_rows(n: int = 4000, d: int = 16384) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, d), dtype=np.float32)


def sparse_rows(n: int = 20_000, d: int = 131_072, per_row: int = 100) -> Any:
    rng = np.random.default_rng(0)
    columns = [np.sort(rng.choice(d, per_row, replace=False)) for _ in range(n)]
    indptr = np.arange(n + 1, dtype=np.int32) * per_row
    values = rng.random(n * per_row, dtype=np.float32)
    indices = np.concatenate(columns).astype(np.int32)
    return sparse.csr_matrix((values, indices, indptr), shape=(n, d))


def transform(estimator: Any, X: Any) -> Callable[[], Any]:
    return partial(estimator.set_params(random_state=0).fit(X).transform, X)


def fht_rounds(X: np.ndarray, block: int, rows_at_once: int) -> Callable[[], Any]:
    """Two rounds on fht-cpu. With a block of 4096 they are the rounds that we run."""
    rng = np.random.default_rng(0)
    signs = rng.choice(np.float32([-1, 1]), (2, X.shape[1]))
    picks = np.sort(rng.choice(block, K, replace=False))
    buffer = np.empty((rows_at_once, X.shape[1]), np.float32)

    def run() -> np.ndarray:
        out = np.empty((len(X), K), np.float32)
        for start in range(0, len(X), rows_at_once):
            rows = slice(start, start + rows_at_once)
            work = np.multiply(X[rows], signs[0], out=buffer[: len(X[rows])])
            fht_cpu.fht(work.reshape(-1, block))
            if block == X.shape[1]:
                work *= signs[1]
            else:
                blocks = work.reshape(len(work), -1, block)
                work = np.einsum("nbj,bj->nj", blocks, signs[1].reshape(-1, block))
            np.take(fht_cpu.fht(work), picks, axis=1, out=out[rows], mode="clip")
        return out

    return run


def compare(
    what: str, ours: Callable[[], Any], peer: str, seconds: float, target: float
) -> None:
    mine = best_time(ours)
    print_row(
        what,
        format_time(mine),
        f"{peak_memory(ours):.1f}",
        peer,
        format_time(seconds),
        f"{float(f'{seconds / mine:.3g}'):g}",
        f"{target:.3g}" + ("" if seconds / mine >= target else " (missed)"),
    )


def headline() -> None:
    columns = ["Ours", "Time", "Extra MB", "Peer", "Time", "Peer / ours", "Target"]
    print_header("Dense: 4000 x 16384 to 1024, float32", columns)
    _dense(dense_rows())
    print_header("Sparse: 20000 x 131072, 100 values a row, to 1024, float32", columns)
    _sparse(sparse_rows())


def _dense(X: np.ndarray) -> None:
    name, peer = "GaussianRandomProjection", GaussianRandomProjection(K)
    gaussian = best_time(transform(peer, X))
    hadamard = transform(HadamardSketch(K), X)
    compare("Hadamard", hadamard, name, gaussian, 20)
    compare("Hadamard", hadamard, "one read, X @ v", best_time(lambda: X @ X[0]), 1 / 3)
    for block, label in (4096, "the same rounds"), (16384, "two full rounds"):
        best = min(best_time(fht_rounds(X, block, n), 0.2) for n in (8, 32, 128, 4000))
        compare("Hadamard", hadamard, f"fht-cpu, {label}", best, 3)
    row = transform(HadamardSketch(K), X[:1])
    compare("Hadamard, one row", row, name, best_time(transform(peer, X[:1])), 20)
    compare("SparseSign", transform(SparseSignSketch(K), X), name, gaussian, 4)
    compare("Gaussian", transform(GaussianSketch(K), X), name, gaussian, 0.9)
    fit = partial(GaussianSketch(K).fit, X)
    compare("Gaussian, fit", fit, name, best_time(partial(peer.fit, X)), 3)

    matrix = dense_rows(X.shape[1], K)
    blas = best_time(lambda: X @ matrix)
    signs = transform(AchlioptasSketch(K, density=1), X)
    compare("Achlioptas, density 1", signs, "bare BLAS product", blas, 2)
    achlioptas = transform(AchlioptasSketch(K), X)
    compare("Achlioptas", achlioptas, "bare BLAS product", blas, 1.3)
    third = best_time(transform(SparseRandomProjection(K, density=1 / 3), X))
    compare("Achlioptas", achlioptas, "SparseRandomProjection(density=1/3)", third, 15)

    def job(sketch: Any) -> np.ndarray:
        model = make_pipeline(sketch, KNeighborsClassifier(1))
        return model.fit(X[:3000], np.arange(3000) % 10).predict(X[3000:])

    whole, theirs = partial(job, HadamardSketch(K)), best_time(partial(job, peer))
    compare("Hadamard and 1-NN, fit 3000, predict 1000", whole, name, theirs, 8)
    wide = X.astype(np.float64)
    double = transform(HadamardSketch(K), wide)
    compare("Hadamard, float64", double, name, best_time(transform(peer, wide)), 10)


def _sparse(X: Any) -> None:
    name = "SparseRandomProjection(dense_output=True)"
    peer, ours = SparseRandomProjection(K, dense_output=True), SparseSignSketch(K)
    compare("SparseSign", transform(ours, X), name, best_time(transform(peer, X)), 2)
    theirs = best_time(partial(peer.fit_transform, X))
    compare(
        "SparseSign, fit_transform", partial(ours.fit_transform, X), name, theirs, 5
    )
    peer, ours = GaussianRandomProjection(K).fit(X), GaussianSketch(K).fit(X)
    for what, rows, target in ("Gaussian", X, 4), ("Gaussian, one row", X[:1], 100):
        theirs = best_time(partial(peer.transform, rows))
        mine = partial(ours.transform, rows)
        compare(what, mine, "GaussianRandomProjection", theirs, target)


def speed_up(ours: Callable[[], Any], peer: Callable[[], Any]) -> float:
    """Time short calls in alternate turns, which evens out a noisy moment."""
    turns = [[best_time(call, 0.04) for call in (ours, peer)] for _ in range(2)]
    mine, theirs = np.min(turns, axis=0)
    return theirs / mine


def shapes() -> None:
    """Small and awkward shapes, on the best kernels and on AVX2."""
    sets = [name for name in ("avx512", "avx2") if name in _kernels.available()]
    sets = sets or [_kernels.current()]
    title = f"transform: counterpart / ours, on {' / '.join(sets)}"
    print_header(title, ["Rows x features to components", *COUNTERPARTS])
    for d in 784, 10304, 16385:
        for n, k in (10, 64), (10, 512), (500, 64), (500, 512):
            X, cells = dense_rows(n, d), []
            for ours, theirs in COUNTERPARTS.values():
                peer, mine = transform(theirs(k), X), transform(ours(k), X)
                ratios = []
                for name in sets:
                    with _kernels.using(name):
                        ratios.append(speed_up(mine, peer))
                cells.append(" / ".join(f"{ratio:.3g}" for ratio in ratios))
            print_row(f"{n} x {d} to {k}", *cells)


def kernels() -> None:
    """The headline workloads on each instruction set and on the NumPy twins."""
    names = _kernels.available()[::-1]
    print_header("transform by kernels", ["Sketch", "Input", *names])
    workloads = {"dense": dense_rows(), "dense, 16385 wide": dense_rows(d=16385)}
    workloads |= {
        "dense uint8": np.uint8(abs(workloads["dense"])),
        "sparse": sparse_rows(),
    }
    for sketch, inputs in (
        (HadamardSketch(K), ["dense", "dense, 16385 wide", "dense uint8"]),
        (AchlioptasSketch(K), ["dense"]),
        (AchlioptasSketch(K, density=1), ["dense"]),
        (SparseSignSketch(K), ["dense", "sparse"]),
        (GaussianSketch(K), ["sparse"]),
    ):
        for label in inputs:
            call, times = transform(sketch, workloads[label]), []
            for name in names:
                with _kernels.using(name):
                    times.append(format_time(best_time(call, 0.2, 2)))
            print_row(str(sketch).split("(")[0] + _density(sketch), label, *times)


def _density(sketch: Any) -> str:
    return f", density {sketch.density:.2g}" if hasattr(sketch, "density") else ""


def tables() -> None:
    """Whether AchlioptasSketch chooses well between its tables and BLAS."""
    cases = [(density, dtype) for density in (1, 1 / 3) for dtype in ("f4", "f8")]
    columns = [f"density {density:.2g}, {np.dtype(t)}" for density, t in cases]
    print_header("GaussianSketch (BLAS) / AchlioptasSketch", ["Shape", *columns])

    for d, k in (
        (784, 64),
        (784, 512),
        (16384, 64),
        (16384, 1024),
    ):
        for n in 1, 10, 500:
            cells = []
            for density, dtype in cases:
                X = dense_rows(n, d).astype(dtype)
                ours = transform(AchlioptasSketch(k, density=density), X)
                cells.append(f"{speed_up(ours, transform(GaussianSketch(k), X)):.2f}")
            print_row(f"{n} x {d} to {k}", *cells)


if __name__ == "__main__":
    run_sections(headline, shapes, kernels, tables)
