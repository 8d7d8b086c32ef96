"""Manhattan, Chebyshev and other p-distances, against scikit-learn's defaults.

    python benchmarks/minkowski.py [queries] [sweep]

scikit-learn is slow here, so it answers only some of the queries, and its time for them
is scaled up to all. So is ours for p = 3. The answers are compared.
All rows are float64. tuning.py times a whole GridSearchCV with p = 1.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from harness import PAUSE, format_time, load, print_header, print_row, run_sections
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import SketchNeighbors
from sklearn_sketch._search.work import count_work

N_QUERIES = 2000
SHAPES = [(100_000, 2), (1000, 4), (100_000, 6), (30_000, 15), (10_000, 16)]
SHAPES += [(10_000, 100), (100, 20_000)]


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def fit_and_query(
    model: Any, X: np.ndarray, Q: np.ndarray, n_asked: int, pause: float = PAUSE
) -> tuple[float, float, np.ndarray]:
    """Return the better of two times of fit and of all queries, and some distances."""
    time.sleep(pause)
    fits, searches = [], []
    for _ in range(2):
        fits.append(timed(lambda: model.fit(X))[0])
        seconds, (distances, _) = timed(lambda: model.kneighbors(Q[:n_asked]))
        searches.append(seconds * len(Q) / n_asked)
    return min(fits), min(searches), distances


def real_sets() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if data := load("fashion_mnist"):
        scaler = StandardScaler()
        X = scaler.fit_transform(data["X_train"])
        yield "Fashion, standardised", X, scaler.transform(data["X_test"][:N_QUERIES])
    if data := load("wordnet_minilm"):
        yield "Embeddings", np.float64(data["X_train"]), np.float64(data["X_test"])


def queries() -> None:
    """Five neighbours of 2000 queries on real data."""
    columns = ["Data", "p", "Our fit", "Our queries", "scikit-learn's", "(timed on)"]
    columns += ["Ratio", "With fit", "Rows bounded", "Rows measured"]
    print_header(f"Five neighbours of {N_QUERIES} queries", columns)
    for name, X, Q in real_sets():
        for p, n_ours, n_theirs in (1, 2000, 100), (np.inf, 2000, 50), (3, 200, 4):
            with count_work() as work:
                fit, ours, found = fit_and_query(SketchNeighbors(5, p=p), X, Q, n_ours)
            peer_fit, theirs, right = fit_and_query(
                NearestNeighbors(n_neighbors=5, p=p), X, Q, n_theirs
            )
            np.testing.assert_allclose(found[:n_theirs], right, rtol=1e-10)
            print_row(
                *(name, p, *map(format_time, (fit, ours, theirs)), n_theirs),
                f"{theirs / ours:.0f}x",
                f"{(peer_fit + theirs) / (fit + ours):.0f}x",
                *(work[n] // (2 * n_ours) for n in ("rows_bounded", "rows_measured")),
            )


def make_rows(kind: str, n_rows: int, n_features: int) -> tuple[np.ndarray, np.ndarray]:
    """Return rows and queries of a kind that is hard for a grid or a tree."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows + N_QUERIES // 4, n_features))
    if kind == "far clusters":
        X += 1e6 * rng.normal(size=(4, n_features))[rng.integers(4, size=len(X))]
    elif kind == "binary":
        X = np.float64(X > 1)
    elif kind == "mixed units":
        X *= 10 ** rng.uniform(-3, 3, n_features)
    elif kind == "heavy tails":
        X /= rng.normal(size=X.shape)
    elif kind == "repeated rows":
        X = X[rng.integers(10, size=len(X))]
    elif kind == "queries outside":
        X[n_rows:] += 20
    return X[:n_rows], X[n_rows:]


KINDS = ["normal", "far clusters", "binary", "mixed units", "heavy tails"]
KINDS += ["repeated rows", "queries outside"]


def sweep() -> None:
    """Fit and 500 queries, by shape, kind of data and p; 1, 10 or 100 neighbours."""
    title = "scikit-learn's time over ours, fit included, for p = 1 / 3 / ∞"
    print_header(title, ["Shape", *KINDS])
    counts, worst = itertools.cycle([1, 10, 100, 10]), (math.inf, "")
    for shape in SHAPES:
        cells = []
        for kind in KINDS:
            X, Q = make_rows(kind, *shape)
            ratios = []
            for p in 1, 3, np.inf:
                k = min(next(counts), len(X) // 4)
                # Powers cost some twenty times as much as differences.
                n_asked = min(len(Q), int((5e6 if p == 3 else 1e8) / X.size) + 4)
                n_ours = min(len(Q), 10 * n_asked) if p == 3 else len(Q)
                *ours, found = fit_and_query(
                    SketchNeighbors(k, p=p), X, Q, n_ours, 0.02
                )
                peer = NearestNeighbors(n_neighbors=k, p=p)
                *theirs, right = fit_and_query(peer, X, Q, n_asked, 0)
                np.testing.assert_allclose(found[:n_asked], right, rtol=1e-10)
                ratio, is_short = sum(theirs) / sum(ours), sum(theirs) < 0.01
                ratios.append(f"({ratio:.1f})" if is_short else f"{ratio:.1f}")
                if not is_short:
                    worst = min(worst, (ratio, f"{shape}, {kind}, p={p}, k={k}"))
            cells.append(" / ".join(ratios))
        print_row("{} x {}".format(*shape), *cells)
    print("\nIn brackets where scikit-learn takes under 10 ms.")
    print("The worst of the others is {:.2f}x, for {}.".format(*worst))


if __name__ == "__main__":
    run_sections(queries, sweep)
