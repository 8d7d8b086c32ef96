"""
Classify series that are not aligned
====================================

A nearest-neighbour classifier compares sample with sample, so it fails when the shape
that matters can occur anywhere. Pooling the sketches of all windows gives features
that say which shapes occur, and not where.

The data are simulated: four-second strips of an ECG-like signal, to be labelled by
whether they hold an ectopic beat.
"""

# %%
# Cut a recording into strips
# ---------------------------
import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_sketch import SubsequenceSketch
from sklearn_sketch.datasets import make_heartbeats

n_strips, length = 300, 1440
x, peaks, is_ectopic = make_heartbeats(
    n_strips * length, ectopic_rate=0.13, noise=0.1, random_state=0
)
X = x.reshape(n_strips, length)
y = np.isin(np.arange(n_strips), peaks[is_ectopic] // length)
X_train, X_test, y_train, y_test = train_test_split(
    X, y, test_size=0.6, stratify=y, random_state=0
)

# %%
# Tune on the training strips
# ---------------------------
sketch = SubsequenceSketch(16, random_state=0)
pipeline = Pipeline([("sketch", sketch), ("knn", KNeighborsClassifier(1))])
grid = {"sketch__window": [16, 64, 256], "sketch__pooling": [None, "max", "positive"]}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)

raw = KNeighborsClassifier(1).fit(X_train, y_train)
print(f"Raw samples: {raw.score(X_test, y_test):.2f}")
print(f"Sketched:    {search.score(X_test, y_test):.2f} with {search.best_params_}")

# %%
# Some strips, and what the search found
# --------------------------------------
fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for label, name in enumerate(["Normal", "With an ectopic beat"]):
    strips = X_train[y_train == label][:2] + 2.5 * (np.c_[0:2] + 2 * label)
    lines = left.plot(np.arange(length) / 360, strips.T, f"C{label}", linewidth=0.6)
    lines[0].set_label(name)
left.set(title="Simulated strips", xlabel="Seconds", yticks=[], ylim=(-1, 11))
left.legend(ncols=2, loc="upper center")

windows, poolings = grid.values()
scores = search.cv_results_["mean_test_score"].reshape(len(poolings), len(windows))
for pooling, row, color in zip(poolings, scores, ["C7", "C2", "C4"], strict=True):
    right.plot(row, "o-", color=color, label=repr(pooling))
right.set_xticks(range(len(windows)), windows)
right.set(title="Cross-validated accuracy", xlabel="Window")
right.legend(title="pooling", loc=(0.72, 0.58))
plt.show()
