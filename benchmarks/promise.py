"""How often n_components="auto" breaks eps on real data: all rows, all pairs.

Reads the folder named by SKLEARN_SKETCH_DATA. Arguments pick data sets, or "faces".
"""

import sys
from typing import Any

import numpy as np
from harness import load, print_header, print_row
from scipy import sparse
from scipy.linalg.blas import dsyrk
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.random_projection import SparseRandomProjection
from sklearn.utils import gen_batches

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)

EPS = 0.3
SKETCHES = [GaussianSketch, AchlioptasSketch, HadamardSketch, SparseSignSketch]
SEEDS = {
    "orl": 200,
    "arcene": 200,
    "one-hot": 200,
    "narrow one-hot": 200,
    "twin spikes": 200,
    "news20_basehock": 100,
    "sms_spam": 40,
}


def rows_of(name: str) -> Any:
    if name == "one-hot":
        return sparse.eye(1000, 8192, format="csr", dtype=np.float32)
    if name == "narrow one-hot":
        return np.eye(1024, dtype=np.float32)
    if name == "twin spikes":  # the hardest rows for HadamardSketch's sum of blocks
        return sparse.hstack([sparse.eye(200, 4096, dtype=np.float32)] * 2, "csr")
    if not (data := load(name)):
        return None
    X = data["images"].reshape(400, -1) if name == "orl" else data["X"]
    return X.astype(np.float32)


def squared_distances(X: Any) -> np.ndarray:
    """The upper triangle, by the Gram matrix; exact for the integer data here."""
    X = X.astype(np.float64)
    gram = (
        (X @ X.T).toarray() if sparse.issparse(X) else dsyrk(1, X.T, trans=1, lower=1).T
    )
    squares = gram.diagonal().copy()
    for part in gen_batches(len(gram), 64):
        gram[part] = squares[part, None] + squares - 2 * gram[part]
    return gram


def promise(name: str) -> None:
    if (X := rows_of(name)) is None:
        return
    cells = []
    true = squared_distances(X)
    pairs = np.flatnonzero(np.triu(true > 0, 1))
    true = true.take(pairs)
    for cls in *SKETCHES, SparseRandomProjection:
        errors = []
        for seed in range(SEEDS[name] if cls in SKETCHES else 10):
            Y = cls(eps=EPS, random_state=seed).fit_transform(X)
            if sparse.issparse(Y):
                Y = Y.toarray()
            ratios = squared_distances(Y).take(pairs) / true
            errors.append(max(ratios.max() - 1, 1 - ratios.min()))
        broken = sum(error > EPS for error in errors)
        cells.append(f"{broken}/{len(errors)} ({Y.shape[1]}; {max(errors):.2f})")
    print_row(f"{name}, {X.shape[0]} x {X.shape[1]}", *cells)


def faces() -> None:
    if not (data := load("orl")):
        return
    X, y = rows_of("orl"), data["y"]

    def accuracy(rows: np.ndarray) -> float:
        folds = StratifiedKFold(5, shuffle=True, random_state=0)
        return cross_val_score(KNeighborsClassifier(1), rows, y, cv=folds).mean()

    print_header("1-NN on orl, 256 components, 20 seeds", ["Features", "Accuracy"])
    print_row("pixels", f"{accuracy(X):.3f}")
    for cls in SKETCHES:
        scores = [
            accuracy(cls(256, random_state=s).fit_transform(X)) for s in range(20)
        ]
        print_row(cls.__name__, f"{np.mean(scores):.3f}")


def main() -> None:
    names = sys.argv[1:] or [*SEEDS, "faces"]
    title = f"Seeds that broke eps={EPS} (components; worst distortion)"
    print_header(
        title, ["Data", *(c.__name__ for c in [*SKETCHES, SparseRandomProjection])]
    )
    for name in names:
        faces() if name == "faces" else promise(name)


if __name__ == "__main__":
    main()
