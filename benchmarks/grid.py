"""Each projection against scikit-learn's, over widths, rows, dtypes and containers.

Prints the time of scikit-learn's `transform` over ours for every cell, lists the cells
that we lose, and with --picture draws the grid. It takes about five minutes; the
options choose a part of it.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from harness import PAUSE, print_header, print_row, print_setup
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
    _kernels,
)

WIDTHS = [32, 100, 256, 300, 1024, 1536, 6000, 16384, 65536]
MANY_VALUES = 2**24
PEERS = {
    HadamardSketch: GaussianRandomProjection,
    AchlioptasSketch: GaussianRandomProjection,
    GaussianSketch: GaussianRandomProjection,
    SparseSignSketch: SparseRandomProjection,
}
# The least ratio that counts as level; two equal BLAS products differ by noise.
LEVEL = {GaussianRandomProjection: 0.9, SparseRandomProjection: 1.0}
INPUTS: dict[str, Callable[[np.ndarray], Any]] = {
    "float32": lambda X: X,
    "float64": lambda X: X.astype(np.float64),
    "uint8": lambda X: (255 * X).astype(np.uint8),
    "column-major": np.asfortranarray,
    "pandas": lambda X: pd.DataFrame(X).add_prefix("x"),
    "polars": pl.DataFrame,
}
ROWS = ["1", "100", "many"]

Cell = tuple[str, str, str, str, int]
"""The instruction set, sketch, input, rows and width."""


def n_components(width: int) -> int:
    return min(width // 4, 512)


def shortest(call: Callable[[], object], seconds: float = 0.015) -> float:
    """Return the best of at least two calls, which together fill `seconds`."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def time_calls(calls: dict[Any, Callable[[], object]], sets: list[str]) -> dict:
    """Time the peers, and ours on each instruction set, in two turns.

    Idle BLAS threads spin for a while, and sleeping ones are slow to wake. So those
    that use BLAS come last, in both orders, and are followed by a pause.
    """
    ours = [(name, sketch) for sketch in PEERS for name in sets]
    by_blas = [key for key in ours if key[1] in (AchlioptasSketch, GaussianSketch)]
    others = [(None, SparseRandomProjection), *(k for k in ours if k not in by_blas)]
    by_blas.append((None, GaussianRandomProjection))
    times: dict = {}
    for name, cls in others + others[::-1] + by_blas + by_blas[::-1]:
        with _kernels.using(name or ""):
            seconds = shortest(calls[cls])
        times[name, cls] = min(seconds, times.get((name, cls), seconds))
    time.sleep(PAUSE)
    return times


def measure(width: int, inputs: list[str], sets: list[str]) -> dict[Cell, float]:
    shape = MANY_VALUES // width, width
    values = np.random.default_rng(0).random(shape, np.float32)
    ratios = {}
    for kind in inputs:
        first = INPUTS[kind](values[:100])
        fitted = {
            cls: cls(n_components(width), random_state=0).fit(first)
            for cls in {*PEERS, *PEERS.values()}
        }
        for rows in ROWS:
            X = INPUTS[kind](values if rows == "many" else values[: int(rows)])
            calls = {cls: partial(model.transform, X) for cls, model in fitted.items()}
            times = time_calls(calls, sets)
            for sketch, peer in PEERS.items():
                for name in sets:
                    theirs, ours = times[None, peer], times[name, sketch]
                    ratios[name, sketch.__name__, kind, rows, width] = theirs / ours
    return ratios


def along(ratios: dict[Cell, float], axis: int) -> list:
    return list(dict.fromkeys(cell[axis] for cell in ratios))


def report(ratios: dict[Cell, float]) -> None:
    sets, widths = along(ratios, 0), sorted(along(ratios, 4))
    losses = []
    for sketch, peer in PEERS.items():
        name = sketch.__name__
        title = f"{peer.__name__} / {name}, on {' / '.join(sets)}"
        print_header(title, ["Input", "Rows", *map(str, widths)])
        for kind in along(ratios, 2):
            for rows in ROWS:
                line = [[(s, name, kind, rows, w) for s in sets] for w in widths]
                texts = [
                    " / ".join(f"{ratios[c]:.3g}" for c in cells) for cells in line
                ]
                print_row(kind, rows, *texts)
                losses += [
                    c for cells in line for c in cells if ratios[c] < LEVEL[peer]
                ]
    title = f"Losses: {len(losses)} of {len(ratios)} cells"
    print_header(title, ["Kernels", "Sketch", "Input", "Rows", "Width", "Ratio"])
    for cell in losses:
        print_row(*cell, f"{ratios[cell]:.2f}")


def draw(ratios: dict[Cell, float], path: Path) -> None:
    """Draw the cells of the first instruction set, one panel for each sketch."""
    import matplotlib.pyplot as plt

    kernels, widths = along(ratios, 0)[0], sorted(along(ratios, 4))
    lines = [(kind, rows) for kind in along(ratios, 2) for rows in ROWS]
    figure, axes = plt.subplots(
        2, 2, figsize=(10, 10), layout="constrained", sharey=True
    )
    for ax, (sketch, peer) in zip(axes.flat, PEERS.items(), strict=True):
        name = sketch.__name__
        table = np.array(
            [
                [ratios[kernels, name, *line, width] for width in widths]
                for line in lines
            ]
        )
        ax.imshow(np.log2(table), cmap="RdBu", vmin=-4, vmax=4, aspect="auto")
        for (y, x), ratio in np.ndenumerate(table):
            text = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}"
            color = "white" if ratio > 5 else "black"
            ax.text(x, y, text, ha="center", va="center", color=color, size=8)
        for y in range(len(ROWS), len(lines), len(ROWS)):
            ax.axhline(y - 0.5, color="white", linewidth=2)
        ax.set_title(f"{name} against {peer.__name__}", size=10)
        ax.set_xticks(range(len(widths)), map(str, widths), size=8)
        labels = [f"{kind}, {rows} row{'s' * (rows != '1')}" for kind, rows in lines]
        ax.set_yticks(range(len(lines)), labels, size=8)
        ax.set_xlabel("Features")
    figure.suptitle(
        "How many times as fast as scikit-learn (blue is a win, red a loss)"
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    sets = [name for name in ("avx512", "avx2") if name in _kernels.available()]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--widths", nargs="*", type=int, default=WIDTHS)
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    parser.add_argument("--kernels", nargs="+", default=sets or [_kernels.current()])
    parser.add_argument("--keep", type=Path, help="a JSON file that gathers the parts")
    parser.add_argument("--picture", type=Path, help="a PNG file to write")
    options = parser.parse_args()
    print_setup()
    ratios: dict[Cell, float] = {}
    if options.keep and options.keep.exists():
        ratios = {tuple(cell): r for *cell, r in json.loads(options.keep.read_text())}
    for width in options.widths:
        ratios |= measure(width, options.inputs, options.kernels)
        if options.keep:
            options.keep.write_text(json.dumps([[*c, r] for c, r in ratios.items()]))
    report(ratios)
    if options.picture:
        draw(ratios, options.picture)


if __name__ == "__main__":
    main()
