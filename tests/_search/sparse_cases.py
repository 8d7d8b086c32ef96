"""Seeded sparse rows of many kinds, and their distances by brute force."""

import numpy as np
from scipy import sparse

from sklearn_sketch._search import SearchRows, inverted

METRICS = {"cosine": ("unit", 2), "euclidean": ("none", 2), "manhattan": ("none", 1)}

VALUES = {
    "ones": lambda rng, n: np.ones(n, bool),
    "counts": lambda rng, n: rng.geometric(0.6, n).astype(np.uint8),
    "signs": lambda rng, n: rng.integers(-2, 3, n),
    "weights": lambda rng, n: rng.uniform(0.1, 1, n).astype(np.float32),
    "normal": lambda rng, n: rng.normal(size=n),
    "spread": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-6, 7, n),
}


def documents(rng, n_rows, n_words, mean_length, values="weights"):
    """Rows whose columns follow Zipf's law. Some are empty, and some are copies.

    The indices are unsorted and repeat, and zeros may be stored.
    """
    indptr = np.append(0, rng.geometric(1 / (mean_length + 1), n_rows) - 1).cumsum()
    ranks = (n_words + 1) ** rng.random(indptr[-1])
    columns = rng.permutation(n_words)[ranks.astype(int) - 1]
    X = sparse.csr_array(
        (VALUES[values](rng, len(columns)), columns, indptr), (n_rows, n_words)
    )
    return X[np.where(rng.random(n_rows) < 0.1, 3, np.arange(n_rows))]


def widen(X, width):
    """Spread the columns of X over a larger width."""
    indices = X.indices.astype(np.int64) * (width // X.shape[1])
    return sparse.csr_array((X.data, indices, X.indptr), (X.shape[0], width))


def search(X, queries, metric, limits, **options):
    normalization, p = METRICS[metric]
    rows, asked = (SearchRows.from_sparse(A, normalization) for A in (X, queries))
    index = inverted.build_index(rows, p=p)
    return inverted.search(index, rows, asked, limits, **options)


def all_distances(X, queries, metric):
    """Subtract every query from every row. For "cosine" both have length 1 first."""
    X, queries = (
        sparse.csr_array((A.data.astype(float), A.indices, A.indptr), A.shape).toarray()
        for A in (X, queries)
    )
    if metric == "cosine":
        X, queries = (
            A / np.linalg.norm(A, axis=1, keepdims=True).clip(1e-300)
            for A in (X, queries)
        )
    p = METRICS[metric][1]
    distances = np.array([np.linalg.norm(X - query, p, axis=1) for query in queries])
    if metric == "cosine":
        distances[~queries.any(axis=1)] = distances[:, ~X.any(axis=1)] = 2**0.5
    return distances
