"""
Two baskets of stocks
=====================

Are banks and oil producers moving together, how strongly, and through which stocks?
:class:`~sklearn_sketch.StreamCCA` answers over a sliding window of daily returns.

The returns are simulated. Both baskets follow the market throughout. During 2022 and
2023, a second factor also lifts two stocks of each basket, and lowers two others.
"""

# %%
# Simulate the returns
# --------------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_sketch import StreamCCA
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.plot import CorrelationDisplay

rng = np.random.default_rng(0)
days = pd.bdate_range("2018-01-01", "2025-12-31")
market, rates = rng.normal(0, 0.01, (2, len(days), 1))
rates[~days.year.isin([2022, 2023])] = 0


def basket(name: str, size: int, exposed: list[int]) -> pd.DataFrame:
    noise = rng.normal(0, 0.01, (len(days), size))
    names = [f"{name} {number}" for number in range(size)]
    returns = pd.DataFrame(market * rng.uniform(0.6, 1.2, size) + noise, days, names)
    returns.iloc[:, exposed] += rates * [1, 1, -1, -1]
    return returns


banks, oil = basket("Bank", 12, [2, 5, 7, 10]), basket("Oil", 10, [0, 3, 4, 8])

# %%
# Replay the record
# -----------------
# The window is a year of trading days, and there is a result for each week. Pass
# ``progress=True`` to watch a long replay.
#
# The first correlation is near 0.9 throughout. The second rises while the extra factor
# is in the window, and its loadings then pick out the eight stocks. The third is noise:
# 22 stocks over 250 days reach about 0.3 by chance.
cca = StreamCCA(3, window=250, alpha=0.01)
result = rolling_correlations(cca, banks, oil, step=5, p_values=True)
CorrelationDisplay.from_result(result, component=1, at="2023-06-30")

# %%
# Tell coupling from chance
# -------------------------
# A pair counts if it and all the stronger ones are significant. The test assumes
# independent rows. For real returns or log prices, set ``lags="auto"``.
n_pairs = np.cumprod(result.p_values <= cca.alpha, axis=1).sum(axis=1)
_, ax = plt.subplots(figsize=(10, 2.5), layout="constrained")
ax.step(result.times, n_pairs, where="post")
ax.axvspan(*pd.to_datetime(["2022", "2024"]), color="0.9", label="Second factor active")
ax.set(xlabel="End of the window", ylabel="Significant pairs", yticks=range(4))
ax.legend()

# %%
# Go live
# -------
# A live feed calls ``partial_fit`` with each day's returns. Nothing is solved until a
# result is read.
for day in days[days < "2023-07-01"][-250:]:
    cca.partial_fit(banks.loc[[day]], oil.loc[[day]])
print("Correlations:", cca.correlations_.round(2))
print("Significant pairs:", cca.n_significant_, "from", cca.n_solves_, "solve")
loadings = pd.Series(cca.x_loadings_[:, 1], banks.columns)
print("Behind the second pair:", *loadings.abs().nlargest(4).index, sep="\n  ")

plt.show()
