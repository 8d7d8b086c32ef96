"""The search of sparse rows against sparse_dot_topn and scikit-learn, on two threads.

    python benchmarks/text.py [headline] [questions] [kinds] [radii] [single]

Needs the `bench` extra, `wordnet_glosses` in SKLEARN_SKETCH_DATA, and Debian's package
wamerican-huge. Answers are compared with the peer's.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import PAUSE, format_time, load, print_header, print_row, run_sections
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer, TfidfVectorizer
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize
from sparse_dot_topn import sp_matmul_topn
from threadpoolctl import threadpool_limits

from sklearn_sketch import SketchNeighbors
from sklearn_sketch._search.work import count_work

N_THREADS = 2
WORD_LIST = Path("/usr/share/dict/american-english-huge")


@cache
def texts() -> dict[str, sparse.csr_matrix]:
    """TF-IDF rows in float32 and in random order. The last ones serve as queries."""
    found = {}
    if glosses := load("wordnet_glosses"):
        found["Definitions"] = TfidfTransformer().fit_transform(glosses["X"])
    if WORD_LIST.exists():
        words = WORD_LIST.read_text(encoding="utf-8").split()
        grams = TfidfVectorizer(
            analyzer="char_wb", ngram_range=(3, 3), dtype=np.float32
        )
        order = np.random.default_rng(0).permutation(len(words))
        found["3-grams"] = grams.fit_transform(words)[order]
    else:
        print(f"\nSkipped the 3-grams: there is no {WORD_LIST}.")
    return found


def race(*calls: Callable[[], Any], turns: int) -> tuple[list[float], list[Any]]:
    """Call each in turn, equally often. Return their best times and their results."""
    seconds, results = np.empty((turns, len(calls))), [None] * len(calls)
    for turn, side in np.ndindex(seconds.shape):
        time.sleep(PAUSE)
        start = time.perf_counter()
        results[side] = calls[side]()
        seconds[turn, side] = time.perf_counter() - start
    return seconds.min(axis=0).tolist(), results


def top_products(
    queries: sparse.csr_matrix, by_column: sparse.csr_matrix, n: int, above: float = 0
) -> sparse.csr_matrix:
    return sp_matmul_topn(queries, by_column, n, above, sort=True, n_threads=N_THREADS)


def check_cosines(distances: np.ndarray, products: sparse.csr_matrix) -> None:
    """sparse_dot_topn leaves out the rows that share nothing with a query."""
    is_listed = np.arange(distances.shape[1]) < np.diff(products.indptr)[:, None]
    np.testing.assert_allclose(1 - distances[is_listed], products.data, atol=1e-5)
    np.testing.assert_allclose(distances[~is_listed], 1)


def against(seconds: float, ours: float) -> str:
    return f"{format_time(seconds)} ({seconds / ours:.1f}×)"  # noqa: RUF001


def headline() -> None:
    print_header(
        "Five cosine neighbours of 2000 queries; sparse_dot_topn's fit is a transpose",
        ["Rows", "Our fit", "Its fit", "Our search", "Its search", "Fit and search"],
    )
    for name, rows in texts().items():
        X, queries = rows[:-2000], rows[-2000:]
        model = SketchNeighbors(5, metric="cosine", n_jobs=N_THREADS)
        fits, (_, by_column) = race(partial(model.fit, X), X.T.tocsr, turns=3)
        (ours, theirs), (found, products) = race(
            partial(model.kneighbors, queries),
            partial(top_products, queries, by_column, 5),
            turns=5,
        )
        check_cosines(found[0], products)
        print_row(
            f"{name}, {X.shape[0]:,}",
            *map(format_time, [*fits, ours]),
            against(theirs, ours),
            f"{(fits[1] + theirs) / (fits[0] + ours):.1f}×",  # noqa: RUF001
        )


def questions() -> None:
    print_header(
        "Other questions, for 2000 queries by the cosine",
        ["Rows", "Question", "Ours", "sparse_dot_topn", "Postings read", "Measured"],
    )
    for name, rows in texts().items():
        X, queries = rows[:-2000], rows[-2000:]
        model = SketchNeighbors(metric="cosine", n_jobs=N_THREADS).fit(X)
        by_column = X.T.tocsr()
        n_postings = np.diff(by_column.indptr)[queries.indices].sum()
        for question in 1, 20, 100, 0.1, 0.3, 0.6:
            is_count = isinstance(question, int)
            if is_count:
                label, ask = f"{question} nearest", model.kneighbors
                theirs = partial(top_products, queries, by_column, question)
            else:
                label, ask = f"Radius {question}", model.radius_neighbors
            with count_work() as work:
                distances, _ = ask(queries, question)
            if not is_count:
                # The peer needs a count too, and is told the least that loses no hit.
                most = max(map(len, distances))
                theirs = partial(top_products, queries, by_column, most, 1 - question)
            seconds, (_, products) = race(
                partial(ask, queries, question), theirs, turns=2
            )
            if is_count:
                check_cosines(distances, products)
            else:  # Its float32 moves a few rows across the radius.
                np.testing.assert_allclose(sum(map(len, distances)), products.nnz, 1e-2)
            print_row(
                name,
                label,
                format_time(seconds[0]),
                against(seconds[1], seconds[0]),
                f"{work['postings_read'] / n_postings:.1%}",
                work["rows_measured"] // 2000,
            )


def other_rows() -> Iterator[tuple[str, sparse.csr_matrix]]:
    rng = np.random.default_rng(0)

    def with_columns(columns: np.ndarray, values: np.ndarray) -> sparse.csr_matrix:
        indptr = np.arange(0, columns.size + 1, columns.shape[1])
        return sparse.csr_matrix((values.ravel(), np.sort(columns).ravel(), indptr))

    for name, rows in texts().items():
        # scikit-learn's Manhattan search is wrong if the indices are not sorted.
        yield name, rows[:30_000].sorted_indices()
    if news := load("news20_basehock"):
        yield "Word counts of long posts", news["X"]
    columns = rng.choice(2**22, (20_000, 8), replace=False)
    yield "No common word", normalize(with_columns(columns, rng.random(columns.shape)))
    columns = rng.integers(5, size=(20_000, 10)) + np.arange(0, 50, 5)
    yield "Ten categories, one-hot", with_columns(columns, np.ones(columns.shape))
    half = rng.normal(size=(5000, 100)) * (rng.random((5000, 100)) < 0.5)
    yield "Half of 100 columns stored", sparse.csr_matrix(half)
    yield "All of 200 columns stored", sparse.csr_matrix(rng.random((3000, 200)))


def kinds() -> None:
    metrics = "cosine", "euclidean", "manhattan"
    print_header(
        "scikit-learn's time, and over ours: fit, and five neighbours of 500 queries",
        ["Rows", *metrics],
    )

    def run(model: Any, rows: sparse.csr_matrix) -> np.ndarray:
        return model.fit(rows[:-500]).kneighbors(rows[-500:])[0]

    for name, rows in other_rows():
        cells = []
        for metric in metrics:
            # Only its cosine needs n_jobs for a second thread; the others use OpenMP.
            n_jobs = N_THREADS if metric == "cosine" else None
            (ours, theirs), distances = race(
                partial(run, SketchNeighbors(metric=metric, n_jobs=N_THREADS), rows),
                partial(run, NearestNeighbors(metric=metric, n_jobs=n_jobs), rows),
                turns=2,
            )
            np.testing.assert_allclose(*distances, rtol=1e-4, atol=1e-3)
            cells.append(against(theirs, ours))
        print_row(f"{name}, {rows.shape[0] - 500:,}", *cells)


def radii() -> None:
    print_header(
        "Fit, and all rows within a cosine radius of 500 queries",
        ["Rows", "Radius", "Rows found", "Ours", "scikit-learn"],
    )

    def run(kind: type, radius: float, rows: sparse.csr_matrix) -> int:
        model = kind(radius=radius, metric="cosine", n_jobs=N_THREADS).fit(rows[:-500])
        return sum(map(len, model.radius_neighbors(rows[-500:])[0]))

    sides = SketchNeighbors, NearestNeighbors
    for name, rows in texts().items():
        for radius in 0.8, 0.95, 0.99, 2:
            (ours, theirs), n_hits = race(
                *(partial(run, side, radius, rows[:30_000]) for side in sides), turns=2
            )
            np.testing.assert_allclose(*n_hits, rtol=1e-3)
            share = f"{n_hits[0] / (500 * 29_500):.2%}"
            print_row(name, radius, share, format_time(ours), against(theirs, ours))


def single() -> None:
    print_header(
        "Five cosine neighbours of one query in each call",
        ["Rows", "Ours", "sparse_dot_topn", "scikit-learn"],
    )

    def each(ask: Callable[[Any], Any], queries: list[sparse.csr_matrix]) -> list[Any]:
        return [ask(query) for query in queries]

    for name, rows in texts().items():
        X, queries = rows[:-20], list(rows[-20:])
        askers = (
            SketchNeighbors(5, metric="cosine", n_jobs=N_THREADS).fit(X).kneighbors,
            partial(sp_matmul_topn, B=X.T.tocsr(), top_n=5, sort=True),
            NearestNeighbors(metric="cosine").fit(X).kneighbors,
        )
        seconds, _ = race(*(partial(each, ask, queries) for ask in askers), turns=2)
        ours, *peers = np.divide(seconds, len(queries))
        print_row(name, format_time(ours), *(against(peer, ours) for peer in peers))


if __name__ == "__main__":
    with threadpool_limits(N_THREADS):
        run_sections(headline, questions, kinds, radii, single)
