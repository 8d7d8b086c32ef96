"""
Recognising faces from block sketches
=====================================

Each image is cut into blocks, and each block is projected to a few numbers. The tables
set the accuracy found here beside that published by Skubalska-Rafajłowicz (2017) for
the Extended Yale B faces.

Name a folder with a subfolder of aligned images for each person::

    python examples/face_recognition.py path/to/faces

Without one, the faces are simulated, and the two sets of figures are not comparable.
"""

# %%
# Read the faces
# --------------
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image, UnidentifiedImageError
from sklearn.decomposition import KernelPCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sketch import BlockSketch
from sklearn_sketch.datasets import make_faces


def read_people(folder: Path) -> list[np.ndarray]:
    """Return each subfolder's images in grey, at the 192 x 168 pixels of Yale B."""
    people = []
    for person in sorted(folder.glob("*/")):
        shots = []
        for path in sorted(filter(Path.is_file, person.glob("*"))):
            with suppress(UnidentifiedImageError), Image.open(path) as image:
                shots.append(np.asarray(image.convert("F").resize((168, 192))))
        if len(shots) > 1:
            people.append(np.array(shots))
        else:
            print(f"Skipped {person}: it holds fewer than 2 images.")
    if len(people) < 3:
        sys.exit(f"{folder} must hold a subfolder of images for 3 or more people.")
    return people


if len(sys.argv) > 1:
    people, n_draws = read_people(Path(sys.argv[1])), 8
    print(f"Read {sum(map(len, people))} images of {len(people)} people.")
else:
    people, n_draws = np.split(make_faces(10, 64, random_state=0)[0], 10), 2
    print("No folder was named, so these faces are SIMULATED.")
half = min(32, min(map(len, people)) // 2)
print(f"Accuracy on {half} test images a face, mean of {n_draws} draws (published).")


# %%
# One experiment
# --------------
# A draw picks the people, their training and test images, and the projection.
def split(draw: int, n_people: int, n_train: int) -> tuple:
    """Return training images, test images, and the labels of each."""
    rng, labels = np.random.default_rng(draw), np.arange(n_people)
    chosen = rng.choice(len(people), n_people, replace=False)
    shots = [(p, rng.permutation(len(people[p]))[: 2 * half]) for p in chosen]
    train = np.concatenate([people[p][order[:n_train]] for p, order in shots])
    test = np.concatenate([people[p][order[half:]] for p, order in shots])
    return train, test, labels.repeat(n_train), labels.repeat(half)


@cache
def principal_components(draw: int, n_people: int, n_train: int) -> tuple:
    train, test = (
        part.reshape(len(part), -1).astype(float)
        for part in split(draw, n_people, n_train)[:2]
    )
    # With a linear kernel this is PCA, and quick where pixels outnumber images.
    pca = KernelPCA(kernel="linear")
    return pca.fit_transform(train), pca.transform(test)


@cache
def accuracy(
    n_people: int,
    n_train: int,
    *,
    k: int = 10,
    pca: bool = False,
    logistic: bool = False,
    **options: object,
) -> float | None:
    """Return the mean test accuracy, or None if there are too few images."""
    if n_people > len(people) or n_train > half or (pca and k >= n_people * n_train):
        return None
    scores = []
    for draw in range(n_draws):
        train, test, y_train, y_test = split(draw, n_people, n_train)
        if pca:
            train, test = (
                part[:, :k] for part in principal_components(draw, n_people, n_train)
            )
        else:
            sketch = BlockSketch(k, random_state=draw, **options)
            train, test = sketch.fit_transform(train), sketch.transform(test)
        model = KNeighborsClassifier(1)
        if logistic:
            model = make_pipeline(StandardScaler(), LogisticRegression())
        scores.append(model.fit(train, y_train).score(test, y_test))
    return np.mean(scores)


def show(title: str, columns: list, rows: list) -> None:
    """Print a table; a row is a label, our figures and the published ones."""
    print(f"\n{title:<36}" + "".join(f"{column:<15}" for column in columns))
    for label, found, published in rows:
        cells = [
            ("-" if ours is None else f"{ours:.3f}")
            + (f" ({theirs:.3f})" if theirs else "")
            for ours, theirs in zip(found, published, strict=True)
        ]
        print(f"{label:<36}" + "".join(f"{cell:<15}" for cell in cells))


# %%
# By training size and grid
# -------------------------
# Blocks of 32 pixels make a grid 5 across and 6 down, and blocks of 16 one of 10 by 12.
sizes = [1, 4, 14, 32]
settings = [
    ("3 faces, 1-NN, 5 x 6", 3, {}, [0.704, 0.756, 0.847, 0.792]),
    ("3 faces, logistic, 5 x 6", 3, {"logistic": True}, [None, 0.733, 0.84, 0.854]),
    ("3 faces, 1-NN, 10 x 12", 3, {"block_shape": 16}, [0.746, 0.841, 0.887, 0.854]),
    ("3 faces, 1-NN, PCA to 10", 3, {"pca": True}, [None, 0.694, 0.667, 0.740]),
    ("5 faces, 1-NN, 5 x 6", 5, {}, [0.689, 0.743, 0.803, 0.806]),
    ("5 faces, logistic, 5 x 6", 5, {"logistic": True}, [None, None, None, 0.925]),
]
rows = [
    (label, [accuracy(n_people, n, **options) for n in sizes], published)
    for label, n_people, options, published in settings
]
show("Training images a face", sizes, rows)

# %%
# By number of components
# -----------------------
if half < 32:
    print(f"\nFrom here on {half} training images a face; the published had 32.")
ks = [1, 2, 3, 4, 6, 8]
found = [accuracy(3, half, k=k) for k in ks]
published = [0.690, 0.742, 0.746, 0.823, 0.844, 0.792]
show("Components a block", ks, [("3 faces, 1-NN, 5 x 6", found, published)])

ks = [10, 30, 50, 90]
published = {3: [0.740, 0.708, None, 0.792], 5: [0.606, 0.656, 0.694, None]}
rows = [
    (f"{n} faces, 1-NN", [accuracy(n, half, k=k, pca=True) for k in ks], published[n])
    for n in published
]
show("Principal components", ks, rows)

# %%
# Taking out the light
# --------------------
# Light changes slowly across a face, so centring and scaling each block removes most of
# it. This step is not in the published method.
counts = [3, 5, 10]
rows = [
    ("1-NN, 5 x 6", [accuracy(n, half) for n in counts], [0.792, 0.806, None]),
    (
        "1-NN, 5 x 6, normalize=True",
        [accuracy(n, half, normalize=True) for n in counts],
        [None] * 3,
    ),
]
show("Faces", counts, rows)

# %%
# Tuning
# ------
# A grid search takes the images as they are, of shape (n_images, height, width).
train, test, y_train, y_test = split(0, min(5, len(people)), half)
if half > 1:
    search = GridSearchCV(
        make_pipeline(BlockSketch(random_state=0), KNeighborsClassifier(1)),
        {
            "blocksketch__block_shape": [16, 32, 64],
            "blocksketch__normalize": [False, True],
        },
        cv=min(3, half),
    ).fit(train, y_train)
    print(f"\nBest: {search.best_params_}")
    print(f"Its test accuracy: {search.score(test, y_test):.3f}")

# %%
# The faces and their coarse pictures
# -----------------------------------
shown = test[np.linspace(0, len(test) - 1, 8).astype(int)]
norms = BlockSketch(block_shape=16, output="norms", random_state=0)
coarse = norms.inverse_transform(norms.fit_transform(shown))
figure, axes = plt.subplots(2, 8, figsize=(10, 3.2), layout="constrained")
for ax, image in zip(axes.flat, [*shown, *coarse], strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=shown.max())
    ax.set(xticks=[], yticks=[])
axes[0, 0].set_ylabel("image")
axes[1, 0].set_ylabel('output="norms"')
figure.suptitle(sys.argv[1] if len(sys.argv) > 1 else "Simulated faces")
plt.show()
