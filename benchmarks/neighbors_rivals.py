"""Time the neighbour search against approximate indexes, at a high recall.

Run ``python benchmarks/neighbors_rivals.py [section ...]`` as neighbors.py is run. The
rivals' builds take minutes, so name the sections that you want.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from harness import (
    PAUSE,
    best_time,
    format_time,
    load,
    print_header,
    print_row,
    run_sections,
)
from neighbors import N_QUERIES, ours, ratio, real_sets, recall

TARGET_RECALL = 0.999
Search = Callable[[np.ndarray, int, int], np.ndarray]
"""Given queries, a number of neighbours and an effort from 1 up, returns their rows."""


def time_once(call: Callable[[], object]) -> tuple[object, float]:
    time.sleep(PAUSE)
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def true_neighbors(X: np.ndarray, queries: np.ndarray, k: int = 1) -> np.ndarray:
    return ours(k, delta=0).fit(X).kneighbors(queries, return_distance=False)


def build_symphonyqg(X: np.ndarray) -> Search:
    from rabitqlib import SymqgIndex

    index = SymqgIndex(X.shape[1], seed=0)
    index.add(X, num_threads=0)
    return lambda queries, k, effort: index.search(
        queries, k=k, ef_search=k + 8 * effort, num_threads=0
    )[0]


def build_lorann(X: np.ndarray) -> Search:
    import lorann

    n_clusters = 256
    index = lorann.LorannIndex(
        X, n_clusters, global_dim=192, quantization_bits=8, distance=lorann.L2
    )
    index.build()
    return lambda queries, k, effort: index.search(
        queries, k, min(n_clusters, 4 * effort), 2 * k + 20 * effort
    )


def quantized() -> None:
    """Against SymphonyQG and LoRANN, each at its least effort with recall 0.999."""
    columns = ["data", "rival", "our fit", "its build", "neighbours", "our recall"]
    print_header(
        f"{N_QUERIES} queries at recall {TARGET_RECALL}",
        [*columns, "our queries", "its queries", "its recall"],
    )
    for name, X, queries in real_sets(with_patches=False):
        true = true_neighbors(X, queries, 100)
        for rival, build in ("SymphonyQG", build_symphonyqg), ("LoRANN", build_lorann):
            search, building = time_once(partial(build, X))
            for k in 1, 10, 100:
                model, fit = time_once(partial(ours(k).fit, X))
                for effort in 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64:
                    reached = recall(
                        X, queries, search(queries, k, effort), true[:, :k]
                    )
                    if reached >= TARGET_RECALL:
                        break
                mine = best_time(partial(model.kneighbors, queries), 0)
                theirs = best_time(partial(search, queries, k, effort), 0)
                own = recall(X, queries, model.kneighbors(queries)[1], true[:, :k])
                print_row(
                    *(name, rival, format_time(fit), ratio(building, fit), k),
                    *(f"{own:.4f}", format_time(mine), ratio(theirs, mine)),
                    f"{reached:.4f}",
                )


HNSW_COLUMNS = [
    "data",
    "our recall",
    "our fit",
    "HNSW's build",
    "our queries",
    "HNSW's",
    "efSearch",
    "its recall",
]


def hnsw() -> None:
    """Against FAISS's graph index, at its first efSearch with recall 0.995."""
    print_header("FAISS HNSW, M = 16", HNSW_COLUMNS)
    for case in real_sets():
        hnsw_row(*case)


def hnsw_row(name: str, X: np.ndarray, queries: np.ndarray) -> None:
    import faiss

    model, true = ours(), true_neighbors(X, queries)
    fit = best_time(lambda: model.fit(X))
    mine = best_time(lambda: model.kneighbors(queries), 1)
    graph = faiss.IndexHNSWFlat(X.shape[1], 16)
    _, build = time_once(lambda: graph.add(X))
    for effort in 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024:
        graph.hnsw.efSearch = effort
        if (found := recall(X, queries, graph.search(queries, 1)[1], true)) >= 0.995:
            break
    print_row(
        name,
        f"{recall(X, queries, model.kneighbors(queries)[1], true):.4f}",
        format_time(fit),
        ratio(build, fit),
        format_time(mine),
        ratio(best_time(lambda: graph.search(queries, 1)), mine),
        effort,
        f"{found:.4f}",
    )


def large() -> None:
    """600,000 rows: Fashion-MNIST at ten shifts, and blends of embeddings."""
    print_header("600,000 rows against FAISS HNSW, M = 16", HNSW_COLUMNS)
    rng = np.random.default_rng(0)
    if data := load("fashion_mnist"):
        images = data["X_train"].reshape(-1, 28, 28)
        shifts = [*((i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)), (2, 0)]
        X = np.concatenate(
            [np.roll(images, s, (1, 2)) for s in shifts], dtype=np.float32
        )
        hnsw_row(
            "shifted fashion_mnist",
            X.reshape(len(X), -1),
            np.float32(data["X_test"][:N_QUERIES]),
        )
    if data := load("wordnet_minilm"):
        X = np.float32(data["X_train"]).repeat(15, axis=0)
        for rows in np.split(X, 60):
            rows += 0.5 * data["X_train"][rng.integers(40_000, size=len(rows))]
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        hnsw_row(
            "blends of wordnet_minilm", rng.permutation(X), np.float32(data["X_test"])
        )


def graph() -> None:
    """Every row's 15 neighbours, fit included, against a warmed pynndescent."""
    from pynndescent import NNDescent

    print_header(
        "The graph of 15 neighbours",
        ["data", "ours", "recall", "pynndescent", "its recall"],
    )

    def row(name: str, X: np.ndarray) -> None:
        NNDescent(X[:5000].copy(), n_neighbors=16, n_jobs=-1)  # Compile its code first.
        true = true_neighbors(X, X[:N_QUERIES], 16)
        found, mine = time_once(lambda: ours(16).fit(X).kneighbors(X)[1])
        peer, theirs = time_once(
            lambda: NNDescent(X, n_neighbors=16, n_jobs=-1).neighbor_graph[0]
        )
        # The first of the 16 is the row itself.
        recalls = [
            recall(X, X[:N_QUERIES], f[:N_QUERIES, 1:], true) for f in (found, peer)
        ]
        print_row(
            name,
            format_time(mine),
            f"{recalls[0]:.4f}",
            ratio(theirs, mine),
            f"{recalls[1]:.4f}",
        )

    for name, X, _ in real_sets():
        row(name, X)


if __name__ == "__main__":
    run_sections(quantized, hnsw, graph, large)
