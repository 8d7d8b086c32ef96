"""The four random projections against scikit-learn's, at equal size.

Sections: headline, narrow, containers, kernels, routes. With no argument, all run.
grid.py covers many more shapes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import fht_cpu
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from harness import (
    best_time,
    format_time,
    in_turns,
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
from sklearn_sketch.projection._operators.achlioptas import Achlioptas

K = 1024
Call = Callable[[], Any]


def dense_rows(n: int = 4000, d: int = 16384) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, d), dtype=np.float32)


def sparse_rows(n: int = 20_000, d: int = 131_072, per_row: int = 100) -> Any:
    rng = np.random.default_rng(0)
    columns = [np.sort(rng.choice(d, per_row, replace=False)) for _ in range(n)]
    indptr = np.arange(n + 1, dtype=np.int32) * per_row
    values = rng.random(n * per_row, dtype=np.float32)
    indices = np.concatenate(columns).astype(np.int32)
    return sparse.csr_matrix((values, indices, indptr), shape=(n, d))


def transform(estimator: Any, X: Any) -> Call:
    return partial(estimator.set_params(random_state=0).fit(X).transform, X)


def fht_rounds(X: np.ndarray, block: int, rows_at_once: int) -> Call:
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
    what: str, ours: Call, peer: str, theirs: Call | float, target: float
) -> None:
    """Time ours in turns with the peer, or against the time of a slow one."""
    if callable(theirs):
        mine, seconds = in_turns(ours, theirs, turns=6, seconds=0.2)
    else:
        mine, seconds = best_time(ours), theirs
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
    by_gaussian = transform(peer, X)
    gaussian = best_time(by_gaussian)
    hadamard = transform(HadamardSketch(K), X)
    compare("Hadamard", hadamard, name, gaussian, 20)
    compare("Hadamard", hadamard, "one read, X @ v", lambda: X @ X[0], 1 / 3)
    for block, label in (4096, "the same rounds"), (16384, "two full rounds"):
        best = min((fht_rounds(X, block, n) for n in (8, 32, 128, 4000)), key=best_time)
        compare("Hadamard", hadamard, f"fht-cpu, {label}", best, 3)
    row = transform(HadamardSketch(K), X[:1])
    compare("Hadamard, one row", row, name, transform(peer, X[:1]), 20)
    compare("SparseSign", transform(SparseSignSketch(K), X), name, gaussian, 4)
    compare("Gaussian", transform(GaussianSketch(K), X), name, by_gaussian, 0.9)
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
    compare("SparseSign", transform(ours, X), name, transform(peer, X), 2)
    theirs = best_time(partial(peer.fit_transform, X))
    compare(
        "SparseSign, fit_transform", partial(ours.fit_transform, X), name, theirs, 5
    )
    peer, ours = GaussianRandomProjection(K).fit(X), GaussianSketch(K).fit(X)
    for what, rows, target in ("Gaussian", X, 4), ("Gaussian, one row", X[:1], 100):
        theirs = best_time(partial(peer.transform, rows))
        mine = partial(ours.transform, rows)
        compare(what, mine, "GaussianRandomProjection", theirs, target)


def narrow() -> None:
    """Tables and embeddings: 64 MB of float32 rows."""
    columns = ["Features to components", "Time", "GaussianRandomProjection / ours"]
    print_header("HadamardSketch on narrow rows", [*columns, "Ours / one read"])
    for d, k in (40, 10), (100, 25), (200, 50), (300, 64), (768, 128), (1536, 256):
        X = dense_rows(2**24 // d, d)
        ours, peer, read = in_turns(
            transform(HadamardSketch(k), X),
            transform(GaussianRandomProjection(k), X),
            partial(np.matmul, X, X[0]),
            turns=6,
        )
        print_row(
            f"{d} to {k}", format_time(ours), f"{peer / ours:.1f}", f"{ours / read:.1f}"
        )


def by_column(X: np.ndarray) -> dict[str, np.ndarray]:
    return {f"x{i}": column.copy() for i, column in enumerate(X.T)}


CONTAINERS: dict[str, Callable[[np.ndarray], Any]] = {
    "column-major array": np.asfortranarray,
    "pandas": lambda X: pd.DataFrame(X).add_prefix("x"),
    "pandas, an array for each column": lambda X: pd.DataFrame(
        by_column(X), copy=False
    ),
    "pandas, half int16": lambda X: pd.concat(
        [pd.DataFrame(half) for half in (X[:, ::2], np.int16(X[:, 1::2]))],
        axis=1,
        ignore_index=True,
    ),
    "polars": pl.DataFrame,
    "pyarrow": lambda X: pa.table(by_column(X)),
    "float16": np.float16,
    "int8": np.int8,
}


def containers() -> None:
    """The same values in each layout and dtype, and a single row of a frame."""
    for shape in (5000, 6000), (5120, 6144):
        title = f"HadamardSketch, {shape[0]} x {shape[1]} to 512"
        print_header(title, ["Input", "Time", "Over row-major float32", "Extra MB"])
        X = dense_rows(*shape)
        plain = transform(HadamardSketch(512), X)
        for name, hold in CONTAINERS.items():
            call = transform(HadamardSketch(512), hold(X))
            ours, base = in_turns(call, plain)
            print_row(
                name,
                format_time(ours),
                f"{ours / base:.1f}",
                f"{peak_memory(call):.1f}",
            )
    columns = ["Frame", "Time", "GaussianRandomProjection / ours"]
    print_header("HadamardSketch, one row of 6000 columns to 512", columns)
    for name in "pandas", "polars", "pyarrow":
        row = CONTAINERS[name](dense_rows(1, 6000))
        models = HadamardSketch(512), GaussianRandomProjection(512)
        ours, peer = in_turns(*(transform(model, row) for model in models))
        print_row(name, format_time(ours), f"{peer / ours:.1f}")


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
    peer = transform(SparseRandomProjection(K, dense_output=True), workloads["sparse"])
    print(
        f"\nSparseRandomProjection on the sparse rows: {format_time(best_time(peer))}"
    )


def _density(sketch: Any) -> str:
    return f", density {sketch.density:.2g}" if hasattr(sketch, "density") else ""


def forced(sketch: Any, X: np.ndarray, by_blas: bool) -> Call:
    """Return `transform`, held to BLAS or to the sketch's own kernel."""
    call, operator = transform(sketch, X), sketch._operator

    def by_matrix(X: np.ndarray, out: np.ndarray, most_components: int) -> bool:
        if by_blas:
            operator.fill_by_matrix(X, out)
        return by_blas

    operator.try_matrix = by_matrix
    if isinstance(operator, Achlioptas):
        operator._prefers_tables = lambda *_: not by_blas
    return call


def routes() -> None:
    """Both sides of each choice between a kernel and a BLAS product."""
    sketches = {
        "Hadamard": HadamardSketch,
        "SparseSign": SparseSignSketch,
        "Achlioptas, density 1": partial(AchlioptasSketch, density=1),
        "Achlioptas": AchlioptasSketch,
    }
    print_header("BLAS / kernel: above 1, the kernel is faster", ["Shape", *sketches])
    for n, d, k in (
        *((20_000, 256, k) for k in (8, 16, 32, 64, 128)),
        *((500, 16384, k) for k in (64, 128, 256, 512)),
        *((n, 16384, 512) for n in (1, 2, 4, 16)),
    ):
        X, cells = dense_rows(n, d), []
        for make in sketches.values():
            calls = (forced(make(k), X, by_blas) for by_blas in (True, False))
            blas, kernel = in_turns(*calls, turns=2)
            cells.append(f"{blas / kernel:.2f}")
        print_row(f"{n} x {d} to {k}", *cells)


if __name__ == "__main__":
    run_sections(headline, narrow, containers, kernels, routes)
