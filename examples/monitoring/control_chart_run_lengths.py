"""
The published run lengths
=========================

Rows for each alarm with a fresh projection for each row, as published by
E. Skubalska-Rafajłowicz and as found here on simulated data: 100 features, 20 history
rows, 7 components and alpha = 0.005. The covariance is diagonal, with 1 + 99 rho first
and 1 - rho after. The source prints shifts ten times too small for the sizes that it
states; they are corrected here.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sklearn_sketch import ProjectedHotelling

RHOS = 0.6, 0.4, 0.1
# Name, shifted features, shift, and the published run length for each rho.
TABLE = [
    ("none", slice(0), 0, (208.3, 217.4, 217.4)),
    ("m1", slice(0, 1), 109.9, (1.00, 1.00, 1.00)),
    ("m2", slice(0, 1), 54.95, (1.30, 1.11, 1.02)),
    ("m3", slice(None), 0.899, (6.78, 12.35, 20.81)),
    ("m4", slice(1, 4), 6.324, (3.97, 6.99, 12.27)),
    ("m5", slice(1, 3), 6.324, (7.23, 13.14, 22.52)),
    ("m6", slice(1, 2), 6.324, (21.87, 37.11, 56.95)),
]
N_HISTORIES, N_ROWS = 200, 100

shifts = np.zeros((len(TABLE), 100))
for shift, (_, features, size, _) in zip(shifts, TABLE, strict=True):
    shift[features] = size

# %%
# A run length is one over the alarm rate. Histories are independent, so the scatter of
# their rates gives its standard error.
rng = np.random.default_rng(0)
rates = np.empty((N_HISTORIES, len(TABLE), len(RHOS)))
for history_number, column in np.ndindex(N_HISTORIES, len(RHOS)):
    rho = RHOS[column]
    spreads = np.sqrt(np.r_[1 + 99 * rho, np.full(99, 1 - rho)])
    history, new = np.split(rng.normal(size=(20 + N_ROWS, 100)) * spreads, [20])
    chart = ProjectedHotelling(7, projection="fresh", random_state=rng).fit(history)
    for row, shift in enumerate(shifts):
        rates[history_number, row, column] = np.mean(chart.predict(new + shift) == -1)
found = 1 / rates.mean(axis=0)
errors = stats.sem(rates) * found**2

# %%
# The published values have a Monte Carlo error too: with no shift the truth is 200.
print("     " + "".join(f"{f'rho = {rho}':>29}" for rho in RHOS))
print("shift" + f"{'published':>13}{'found here':>16}" * len(RHOS))
for row, (name, *_, published) in enumerate(TABLE):
    cells = zip(published, found[row], errors[row], strict=True)
    print(f"{name:5}" + "".join(f"{p:13.2f}{f:9.2f} ±{e:5.2f}" for p, f, e in cells))
published = np.array([row[-1] for row in TABLE])
gaps = found / published - 1
print(f"Gap: median {np.median(abs(gaps)):.1%}, largest {abs(gaps).max():.1%}")

# %%
_, ax = plt.subplots(layout="constrained")
ax.axline((1, 1), (200, 200), color="0.7")
for column, rho in enumerate(RHOS):
    points = published[:, column], found[:, column]
    ax.errorbar(*points, 2 * errors[:, column], fmt="o", label=f"rho = {rho}")
ax.set(
    title="Rows for each alarm",
    xlabel="Published",
    ylabel="Neighbors here, with two standard errors",
    xscale="log",
    yscale="log",
)
ax.legend()
plt.show()
