"""Size and accuracy of compress_mlp on the ORL faces, in SKLEARN_SKETCH_DATA."""

import pickle
from functools import partial

import numpy as np
from harness import best_time, format_time, load, print_header, print_row
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import compress_mlp
from sklearn_sketch.utils import mlp_min_dim

SIZES = (128, 256, 512, 1024)
N_SEEDS = 8


def main() -> None:
    if not (faces := load("orl")):
        return
    X, y = np.float32(faces["images"].reshape(400, -1)), faces["y"]
    original, bounds, stored = [], [], {}
    scores = np.empty((N_SEEDS, len(SIZES), 3))
    for seed in range(N_SEEDS):
        train, test, y_train, y_test = train_test_split(
            X, y, test_size=0.3, stratify=y, random_state=seed
        )
        train, test = map(StandardScaler().fit(train).transform, (train, test))
        mlp = MLPClassifier(100, random_state=seed).fit(train, y_train)
        original.append(mlp.score(test, y_test))
        bounds.append([mlp_min_dim(mlp, test, 1.0, bound=b) for b in ("sum", "max")])
        for i, k in enumerate(SIZES):
            for j, rows in enumerate([train, train[:40], None]):
                small = compress_mlp(mlp, k, X=rows, random_state=seed)
                scores[seed, i, j] = small.score(test, y_test)
            stored[k] = len(pickle.dumps(small))

    whole, weights = len(pickle.dumps(mlp)), sum(layer.nbytes for layer in mlp.coefs_)
    print(f"Original: accuracy {np.mean(original):.3f}, pickle {whole / 1e3:.0f} kB,")
    print(f"weights {weights / 1e3:.0f} kB.")
    print("Median mlp_min_dim for eps=1, by sum and max:", np.median(bounds, axis=0))
    print_header(
        f"100 hidden units, mean of {N_SEEDS} seeds",
        ["Components", "kB", "Times smaller", "280 rows", "40 rows", "No X"],
    )
    for k, means in zip(SIZES, scores.mean(axis=0), strict=True):
        size = f"{stored[k] / 1e3:.0f}", f"{whole / stored[k]:.0f}"
        print_row(k, *size, *(f"{mean:.3f}" for mean in means))

    compress = partial(compress_mlp, mlp, 512, X=train)
    print_header("Time at 512 components", ["Call", "Time"])
    for name, call in (
        ("compress_mlp", compress),
        ("predict 280 rows, original", partial(mlp.predict, train)),
        ("predict 280 rows, compressed", partial(compress().predict, train)),
    ):
        print_row(name, format_time(best_time(call)))


if __name__ == "__main__":
    main()
