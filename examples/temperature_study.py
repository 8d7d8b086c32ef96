"""
How small can the sketch of a year be?
======================================

H. S. Silva (2014) sketched 19 years of monthly temperatures from Belo Horizonte, and
asked how well the sketches keep the distances between years, their order, and a
year's mean. This example repeats the study with 1000 draws for each size.

Twelve numbers are too few to gain from a random projection: its error depends on the
size of the sketch, not on that of the data. The error of a distance would be the same
for a year of readings taken every second.
"""

# %%
# Draw the sketches
# -----------------
# Components are independent, so one wide sketch holds all the draws. It also takes a
# row of ones, and a row whose inner product with a year is that year's mean.
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import pdist, squareform
from sklearn.exceptions import DataDimensionalityWarning

from sklearn_sketch import SubsequenceSketch
from sklearn_sketch.datasets import load_temperatures

temperatures = load_temperatures()
years, n_draws, sizes = temperatures.data, 1000, np.arange(1, 13)
rows = np.vstack([years, np.ones(12), np.full(12, 1 / 12)])

wide = SubsequenceSketch(n_draws * sizes.max(), window=12, random_state=0)
with warnings.catch_warnings(action="ignore", category=DataDimensionalityWarning):
    columns = wide.fit_transform(rows)


def draws(size: int) -> np.ndarray:
    """Return sketches of shape (n_draws, n_rows, size)."""
    chosen = np.stack(np.split(columns[:, : n_draws * size], n_draws, axis=1))
    return chosen * np.sqrt(wide.n_components_ / size)


# %%
# Distances and rankings
# ----------------------
# Each year ranks the other 18 by distance. The study counts a ranking as wrong if it
# differs from the true one in three or more places.
def rankings(distances: np.ndarray) -> np.ndarray:
    return np.argsort(squareform(distances), axis=1)[:, 1:]


true = pdist(years)
true_order = rankings(true)
errors, correlations, same_nearest, wrong = [], [], [], []
for size in sizes:
    sketched = np.array([pdist(draw[: len(years)]) for draw in draws(size)])
    order = np.array([rankings(distances) for distances in sketched])
    # Years in calendar order, each with its place in the ranking.
    shifts = np.argsort(order) - np.argsort(true_order)
    errors.append(100 * np.mean(abs(sketched - true) / true, axis=1))
    correlations.append(1 - 6 * np.mean(shifts**2) / (18**2 - 1))
    same_nearest.append(np.mean(order[:, :, 0] == true_order[:, 0]))
    wrong.append(np.mean((order != true_order).sum(axis=2) >= 3))

print("size  distance error  Spearman  same nearest  wrong rankings")
for size, error, *shares in zip(
    sizes, errors, correlations, same_nearest, wrong, strict=True
):
    line = "{:4d}  {:13.1f}%  {:8.2f}  {:12.0%}  {:14.1%}"
    print(line.format(size, error.mean(), *shares))

# %%
# The mean of 1987
# ----------------
# The estimate is unbiased, but its error is in proportion to the length of the year's
# vector. Taking away a known rough level first, here 22 degrees, shortens that vector.
plain, centred = [], []
for size in sizes:
    year, ones, averager = draws(size)[:, [1, -2, -1]].transpose(1, 0, 2)
    plain.append(np.sum(year * averager, axis=1))
    centred.append(22 + np.sum((year - 22 * ones) * averager, axis=1))

print(f"True mean of 1987: {years[1].mean():.2f}")
for name, estimates in ("plain", plain[5]), ("less 22 first", centred[5]):
    print(f"Size 6, {name}: {estimates.mean():.2f}, deviation {estimates.std():.2f}")


# %%
# The curves
# ----------
# Bands hold 90% of the draws.
def plot_band(ax: plt.Axes, values: list, label: str | None = None) -> None:
    ax.plot(sizes, np.mean(values, axis=1), marker="o", label=label)
    ax.fill_between(sizes, *np.quantile(values, [0.05, 0.95], axis=1), alpha=0.25)


fig, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
plot_band(axes[0], errors)
axes[0].set(title="Distances between years", ylabel="Relative error (%)", ylim=0)
axes[1].plot(sizes, correlations, marker="o", label="Spearman correlation")
axes[1].plot(sizes, same_nearest, marker="o", label="Same nearest year")
axes[1].plot(sizes, 1 - np.array(wrong), marker="o", label="Under 3 places wrong")
axes[1].set(title="Agreement of rankings", ylim=(-0.03, 1.05))
plot_band(axes[2], plain, "Plain")
plot_band(axes[2], centred, "Less 22 °C first")
axes[2].axhline(years[1].mean(), color="black", linestyle=":", label="True")
axes[2].set(title="Mean of 1987", ylabel="°C")
for ax in axes:
    ax.set_xlabel("Components")
axes[1].legend(loc="upper left")
axes[2].legend()
plt.show()
