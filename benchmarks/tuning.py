"""Time the whole job of tuning k-NN, fit included, against scikit-learn's defaults.

    python benchmarks/tuning.py [--whole] [grid] [grid_with_p] [one_fit]

scikit-learn's grid with p = 1 takes about half an hour. Its fits cost the same for
every count and fold, so by default a part of them is timed and scaled up. With
``--whole``, all are run.
"""

import sys
import time
from functools import cache

import numpy as np
from harness import PAUSE, format_time, load, print_header, print_row, run_sections
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from sklearn_sketch import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsClassifierCV,
)

GRID = {"n_neighbors": [1, 3, 5, 7, 9], "weights": ["uniform", "distance"]}
N_ROWS, N_FOLDS, N_QUERIES = 20_000, 5, 2000
METRICS = {1: "manhattan", 2: "euclidean"}
# The timed part of their grid: one count, and so many folds for each p.
PART_COUNT, PART_FOLDS = 5, {1: 1, 2: N_FOLDS}
IS_WHOLE = "--whole" in sys.argv

# A test score for each p, count, weight and fold.
Scores = dict[tuple[int, int, str, int], float]


@cache
def fashion() -> dict[str, np.ndarray] | None:
    return load("fashion_mnist")


def run_search(search: BaseEstimator) -> tuple[float, Scores]:
    """Fit a search on the first rows, and return its time and its scores."""
    X, y = np.float64(fashion()["X_train"][:N_ROWS]), fashion()["y_train"][:N_ROWS]
    time.sleep(PAUSE)
    start = time.perf_counter()
    results = search.fit(X, y).cv_results_
    seconds, scores = time.perf_counter() - start, {}
    for i, params in enumerate(results["params"]):
        p = params.get("p", 1 if params.get("metric") == METRICS[1] else 2)
        for fold in range(search.n_splits_):
            key = p, params["n_neighbors"], params["weights"], fold
            scores[key] = results[f"split{fold}_test_score"][i]
    return seconds, scores


@cache
def peer(p: int) -> tuple[float, Scores]:
    """Return the time of scikit-learn's grid for one p, and the scores that it gave."""
    y = fashion()["y_train"][:N_ROWS]
    grid, folds = GRID | {"p": [p]}, list(StratifiedKFold(N_FOLDS).split(y, y))
    if not IS_WHOLE:
        grid, folds = grid | {"n_neighbors": [PART_COUNT]}, folds[: PART_FOLDS[p]]
    search = GridSearchCV(KNeighborsClassifier(), grid, cv=folds, refit=IS_WHOLE)
    seconds, scores = run_search(search)
    n_fits = len(GRID["n_neighbors"]) * len(GRID["weights"]) * N_FOLDS
    if len(scores) < n_fits:
        print(
            f"\nscikit-learn, p = {p}: {len(scores)} of its {n_fits} fits took "
            f"{format_time(seconds)}, which is scaled up below."
        )
    return seconds * n_fits / len(scores), scores


def compare_grids(powers: list[int]) -> None:
    if fashion() is None:
        return
    peer_seconds = sum(peer(p)[0] for p in powers)
    expected = {key: score for p in powers for key, score in peer(p)[1].items()}
    print_header(
        f"Five counts x two weights, p in {powers}, five folds, {N_ROWS} Fashion rows",
        ["Search", "Time", "Speed-up", "Scores equal to theirs", "Largest difference"],
    )
    print_row("GridSearchCV, KNeighborsClassifier", f"{peer_seconds:.0f} s", 1, "", "")
    searches = {
        "GridSearchCV, SketchNeighborsClassifier": GridSearchCV(
            SketchNeighborsClassifier(random_state=0), GRID | {"p": powers}, cv=N_FOLDS
        ),
        "SketchNeighborsClassifierCV": SketchNeighborsClassifierCV(
            **GRID, metric=[METRICS[p] for p in powers], cv=N_FOLDS, random_state=0
        ),
    }
    for name, search in searches.items():
        seconds, scores = run_search(search)
        # Pixels are integers, so distances can tie, and the libraries part ties apart.
        gaps = np.array([abs(scores[key] - expected[key]) for key in expected])
        print_row(
            name,
            format_time(seconds),
            f"{peer_seconds / seconds:.1f}",
            f"{np.sum(gaps == 0)} of {len(gaps)}",
            f"{gaps.max() * N_ROWS / N_FOLDS:.0f} of {N_ROWS // N_FOLDS} rows",
        )


def grid() -> None:
    compare_grids([2])


def grid_with_p() -> None:
    compare_grids([1, 2])


def one_fit() -> None:
    if (data := fashion()) is None:
        return
    X, queries = np.float64(data["X_train"]), np.float64(data["X_test"][:N_QUERIES])
    models = NearestNeighbors(n_neighbors=5), SketchNeighbors(5, random_state=0)
    times, distances = np.empty((3, len(models))), {}
    for turn, i in np.ndindex(times.shape):
        time.sleep(PAUSE)
        start = time.perf_counter()
        distances[i] = models[i].fit(X).kneighbors(queries)[0]
        times[turn, i] = time.perf_counter() - start
    theirs, ours = times.min(axis=0)
    is_same = np.isclose(distances[1], distances[0], rtol=1e-9, atol=0).all(axis=1)
    print_header(
        f"fit and five neighbours of {N_QUERIES} queries, {len(X)} Fashion rows",
        ["NearestNeighbors", "SketchNeighbors", "Speed-up", "Same distances"],
    )
    same = f"{is_same.sum()} of {N_QUERIES}"
    print_row(format_time(theirs), format_time(ours), f"{theirs / ours:.1f}", same)


if __name__ == "__main__":
    if IS_WHOLE:
        sys.argv.remove("--whole")
    run_sections(grid, grid_with_p, one_fit)
