"""Timing, memory and report helpers that the benchmarks share."""

import os
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_sketch import show_config

# Idle BLAS threads spin for about this long, and would slow the next contender.
PAUSE = 0.25


def print_setup() -> None:
    """Print what a reader needs to interpret the figures."""
    show_config()
    for name in "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE":
        if name in os.environ:
            print(f"warning: {name} is set, and may keep the peers from their best")


def run_sections(*sections: Callable[[], None]) -> None:
    """Run the sections named on the command line, or all."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No section {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    print_setup()
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def load(name: str) -> dict[str, Any] | None:
    """Read a real data set, or say why not. A sparse one gets its matrix as "X"."""
    if not (folder := os.environ.get("SKLEARN_SKETCH_DATA")):
        print(f"\nSkipped {name}: SKLEARN_SKETCH_DATA is not set.")
        return None
    if not (path := Path(folder, f"{name}.npz")).exists():
        print(f"\nSkipped {name}: there is no {path}.")
        return None
    with np.load(path) as file:
        data = dict(file)
    if "indptr" in data:
        parts = np.float32(data["data"]), data["indices"], data["indptr"]
        data["X"] = sparse.csr_matrix(parts, shape=tuple(data["shape"]))
    return data


def best_time(
    call: Callable[[], object], seconds: float = 0.5, repeats: int = 3
) -> float:
    """Return the shortest of `repeats` or more calls, which together fill `seconds`.

    A call of over two seconds is timed only twice.
    """
    time.sleep(PAUSE)
    times: list[float] = []
    while len(times) < repeats or sum(times) < seconds:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if len(times) == 2 and min(times) > 2:
            break
    return min(times)


def in_turns(
    *calls: Callable[[], object], turns: int = 4, seconds: float = 0.1
) -> list[float]:
    """Return each call's `best_time`. Taking turns evens out a noisy moment."""
    times = [[best_time(call, seconds) for call in calls] for _ in range(turns)]
    return np.min(times, axis=0).tolist()


def peak_memory(call: Callable[[], object]) -> float:
    """Return the peak of Python's and NumPy's allocations beyond the result, in MB."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(0, peak - getattr(result, "nbytes", 0)) / 1e6


def format_time(seconds: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def print_header(title: str, columns: Sequence[str]) -> None:
    """Start a Markdown table."""
    print(f"\n## {title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
