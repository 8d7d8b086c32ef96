"""Scores of history rows by charts that never saw them, and a law for such scores."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._distance import Neighborhood
from ._model import RESOLUTION, Model, NothingToFitError, Settings, fit_model

# The history is cut into this many blocks, which are held out in turn.
_N_BLOCKS = 10
# T² and the distance are scaled to have one limit at this level. It is not alpha, so
# that p-values do not depend on that.
_MATCHED_LEVEL = 0.005
# Coarse sensors can put every row on top of others. Rounding must then be no alarm.
_LEAST_DISTANCE = RESOLUTION**2


class HeldOutLaw(NamedTuple):
    """The law of a good row's T², from a sample of them.

    It works on square roots, whose tail is close to exponential. Up to a threshold a
    p-value is a rank. Above it, it is the chance under an exponential tail whose mean
    is itself estimated from the excesses over the threshold.
    """

    roots: np.ndarray
    """Square roots of the sample, in increasing order."""

    @classmethod
    def from_t2(cls, t2: np.ndarray) -> "HeldOutLaw":
        """Take the scores that are not NaN."""
        return cls(np.sort(np.sqrt(t2[~np.isnan(t2)])))

    def tail(self, t2: np.ndarray) -> np.ndarray:
        """Return the chance that a good row has a larger T²."""
        n, (n_excesses, threshold, total) = len(self.roots), self._excesses()
        roots = np.sqrt(t2)
        by_rank = (1 + n - np.searchsorted(self.roots, roots)) / (n + 1)
        decay = (1 + np.maximum(roots - threshold, 0) / total) ** -n_excesses
        return np.where(roots > threshold, (n_excesses + 1) / (n + 1) * decay, by_rank)

    def limit(self, alpha: float) -> float:
        """Return the T² above which `tail` is below `alpha`."""
        n, (n_excesses, threshold, total) = len(self.roots), self._excesses()
        rank = alpha * (n + 1)
        if rank > n_excesses + 1:
            return float(self.roots[max(0, n + 1 - math.ceil(rank))] ** 2)
        growth = ((n_excesses + 1) / rank) ** (1 / n_excesses) - 1
        return float(threshold + total * growth) ** 2

    def count_dominant(self) -> int:
        """Return how many top scores stand too far above the rest to share their tail.

        In an exponential tail, the excesses are independent and alike. So are the steps
        between neighbouring scores, each times the number of scores above it. Both sum
        to the same total, and Fisher's test tells if one takes too large a share of it.
        """
        n_excesses, threshold, total = self._excesses()
        # The share that the largest of them exceeds in 1% of samples.
        too_large = total * (1 - (0.01 / n_excesses) ** (1 / (n_excesses - 1)))
        top = self.roots[: -n_excesses - 2 : -1]
        steps = np.arange(1, n_excesses + 1) * (top[:-1] - top[1:])
        # Scores of neighbouring rows bunch together, so a group must stand well apart.
        groups = np.flatnonzero((steps > too_large) & (top[:-1] > 2 * top[1:]))
        if len(groups):
            return int(groups[-1]) + 1
        return int(top[0] - threshold > too_large)

    def _excesses(self) -> tuple[int, float, float]:
        """Return how many roots make up the tail, its threshold, and their excess."""
        n = len(self.roots)
        n_excesses = min(n // 2, math.ceil(2 * n**0.5))
        threshold = self.roots[-n_excesses - 1]
        total = np.sum(self.roots[-n_excesses:] - threshold)
        # Coarse sensors can tie all the top scores; a repeat of those is no alarm.
        return n_excesses, threshold, max(total, 1e-3 * threshold, 1e-100)


def held_out_scores(rows: np.ndarray, settings: Settings, model: Model) -> np.ndarray:
    """Score each block of the history by a chart that is fitted on the other rows.

    A margin on each side of the block is left out too, since neighbours in time
    resemble it. The result is that of `scores_for_calibration`, with T² on the scale of
    `model`, the chart of all rows.
    """
    n_rows = len(rows)
    margin = n_rows // _N_BLOCKS
    scores = np.full((2, n_rows), np.nan)
    for start, stop in pairwise(i * n_rows // _N_BLOCKS for i in range(_N_BLOCKS + 1)):
        first = max(0, start - margin)
        runs, near = [rows[:first], rows[stop + margin :]], None
        try:
            other, _ = fit_model(runs, settings)
        except NothingToFitError:
            continue  # All of the history's variation lies in this block.
        if settings.n_neighbors:
            near = Neighborhood.of(np.vstack(runs), other, settings)
        # The rows before the block give it a past.
        first = max(0, first - settings.lags)
        found = scores_for_calibration(other, near, rows[first:stop])
        scores[:, start:stop] = found[:, start - first :]
        scores[0, start:stop] *= model.gaussian_mean / other.gaussian_mean
    return scores


def scores_for_calibration(
    model: Model, near: Neighborhood | None, rows: np.ndarray
) -> np.ndarray:
    """Return T² and the score of the distance of good rows, as if they had no gaps.

    A filled value adds nothing to either, so a limit from rows with gaps would be too
    low for complete rows. A row that is mostly gaps gets NaN.
    """
    scores = np.zeros((2, len(rows)))
    with np.errstate(over="ignore"):
        prepared = model.prepare(rows, model.no_past())
        scores[0], known = np.minimum(model.t2(prepared), 1e200), prepared.known
        if near is not None:
            scores[1] = near.shares(rows, model).sum(axis=1)
    if not known.any():
        return scores + np.nan
    enough = known >= np.median(known[known > 0]) / 2
    present = 1 - np.isnan(rows[:, model.columns]).mean(axis=1)
    return np.where(enough, scores, np.nan) / np.where(enough, [known, present], 1)


def distance_gain(t2: np.ndarray, distances: np.ndarray) -> float:
    """Return the factor that gives both held-out scores the same share of alarms."""
    first, second = (
        HeldOutLaw.from_t2(x).limit(_MATCHED_LEVEL) for x in (t2, distances)
    )
    return first / max(second, _LEAST_DISTANCE)
