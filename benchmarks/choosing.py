"""Every projection against PCA and TruncatedSVD, on real data in SKLEARN_SKETCH_DATA.

Arguments pick data sets.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from harness import best_time, format_time, load, print_header, print_row, print_setup
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

import sklearn_sketch as sk

K, N_SEEDS = 64, 10
SEEDED = (
    sk.GaussianSketch,
    sk.AchlioptasSketch,
    sk.HadamardSketch,
    sk.SparseSignSketch,
    PCA,
    TruncatedSVD,
)


def halves(data: dict[str, Any]) -> list:
    """Return training rows, test rows, and the labels of each."""
    if "X_train" in data:
        train, test = np.float32(data["X_train"]), np.float32(data["X_test"])
        return [train, test, data["y_train"], data["y_test"]]
    y = data["y"]
    if "indptr" in data:
        X = TfidfTransformer().fit_transform(data["X"])
    else:
        X = np.float32(data["images"].reshape(len(y), -1))
    return train_test_split(X, y, test_size=0.5, stratify=y, random_state=0)


def reduce(method: Any, train: Any, test: Any) -> tuple:
    return method.fit_transform(train), method.transform(test)


def compare(name: str) -> None:
    if not (data := load(name)):
        return
    train, test, y_train, y_test = halves(data)

    def accuracy(known: Any, unknown: Any) -> float:
        return KNeighborsClassifier(1).fit(known, y_train).score(unknown, y_test)

    draws = {
        cls.__name__: [cls(K, random_state=seed) for seed in range(N_SEEDS)]
        for cls in SEEDED
    }
    for basis in "dct", "dft", "haar":
        draws[f"SpectralSketch, {basis}"] = [sk.SpectralSketch(K, basis=basis)]
    print_header(
        f"{name}, {train.shape} and {test.shape} to {K}; 1-NN on all features "
        f"{accuracy(train, test):.3f}",
        ["Method", "Fit and transform", "Mean distortion", "1-NN"],
    )
    for name, methods in draws.items():
        sketches = [reduce(method, train, test) for method in methods]
        error = np.mean([sk.metrics.distortion(test, s).mean for _, s in sketches])
        score = np.mean([accuracy(*pair) for pair in sketches])
        seconds = best_time(partial(reduce, methods[0], train, test), 0.05)
        print_row(name, format_time(seconds), f"{error:.2f}", f"{score:.2f}")


def main() -> None:
    print_setup()
    for name in sys.argv[1:] or ["ucr_pigcvp", "orl", "news20_basehock"]:
        compare(name)


if __name__ == "__main__":
    main()
