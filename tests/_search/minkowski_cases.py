"""Rows that are hard for a grid, and a slow search that needs none."""

import numpy as np

N_QUERIES = 6


def make_rows(kind, n_rows, n_features, seed=0):
    """Return rows and queries. Neighbouring columns are alike, as in a spectrum."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows + N_QUERIES, n_features))
    X += (
        2
        * rng.normal(size=(len(X), n_features // 16 + 1)).repeat(16, 1)[:, :n_features]
    )
    X = KINDS[kind](X, rng)
    return X[N_QUERIES:], X[:N_QUERIES]


def _shift_queries(X, rng):
    X[:N_QUERIES] += rng.choice([-30, 0, 30], X[:N_QUERIES].shape)
    return X


KINDS = {
    "plain": lambda X, rng: X,
    "outliers": lambda X, rng: X * np.where(rng.random(X.shape) < 0.01, 1e12, 1),
    "heavy tails": lambda X, rng: X / rng.normal(size=X.shape),
    "constant columns": lambda X, rng: np.where(np.arange(X.shape[1]) % 3, 0.1, X),
    "all equal": lambda X, rng: np.full_like(X, 0.1),
    "mixed units": lambda X, rng: X * 10 ** rng.uniform(-6, 6, X.shape[1]),
    "far float32": lambda X, rng: np.float32(X + 1e6),
    "far float64": lambda X, rng: X + 1e15,
    "far clusters": lambda X, rng: X + 1e11 * rng.integers(3, size=(len(X), 1)),
    "huge": lambda X, rng: X * 1e303,
    "tiny": lambda X, rng: X * 1e-303,
    "subnormal": lambda X, rng: X * 1e-322,
    "queries outside": _shift_queries,
    "binary": lambda X, rng: X > 0,
    "few values": lambda X, rng: np.int8(X),
    "repeated rows": lambda X, rng: X[rng.integers(3, 12, size=len(X)) % len(X)],
}


def all_distances(X, queries, p):
    """Return every distance, scaled on the way so that no power overflows."""
    sizes = abs(np.float64(queries)[:, None] - np.float64(X))
    if p == 1:
        return sizes.sum(axis=2)
    largest = sizes.max(axis=2)
    if p == np.inf:
        return largest
    with np.errstate(under="ignore"):
        shares = sizes / np.where(largest > 0, largest, 1)[..., None]
        return largest * (shares**p).sum(axis=2) ** (1 / p)
