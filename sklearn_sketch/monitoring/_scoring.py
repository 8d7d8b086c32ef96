"""Each chart's T² and contributions for a chunk of raw rows, special cases included.

Three things come on top of the statistic. With `n_neighbors`, the score of a row's
distance from the history takes its place where that is larger. A sensor that never
moved raises an alarm when it does. And a reading so large that T² overflows, such as a
logger's code for "no value", gets the largest finite score, so that it is an alarm and
no error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.types import float_dtype
from .._input import require_finite
from .._warn import warn_caller
from ._blame import Blame
from ._constant_sensors import ConstantSensors
from ._distance import Neighborhood
from ._model import WILD, Model, Prepared
from ._rounding import Rounding
from ._sequence import Past
from ._statistics import Averaged, Fixed, Fresh


class ProjectedScorer(NamedTuple):
    """The scores of a fitted ProjectedHotelling."""

    statistic: Fixed | Fresh | Averaged
    constants: ConstantSensors
    moved_t2: float
    """The least T² of a row in which a constant sensor moved."""
    blame: Blame | None
    """None in a chart that was stored in format 1 or 2."""
    steady_statistic: Fixed | Averaged
    """The statistic, or the mean of "fresh", which a correction would redraw."""

    def t2(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's T²."""
        t2, largest = self.statistic.t2(rows), _largest_score(rows)
        if not (t2 <= largest).all():
            require_finite(rows)
            t2 = np.fmin(np.abs(t2), largest)
        return self.constants.lift_t2(rows, t2, self.moved_t2)

    def contributions(self, rows: np.ndarray) -> np.ndarray:
        """Return each feature's share of T²."""
        largest = _largest_score(rows)
        if self.blame is None:
            shares = self.statistic.terms(rows)
        else:
            centered, t2 = rows - self.statistic.mean, self.statistic.t2(rows)
            shares = self.blame.shares(self.steady_statistic, centered, t2)
        overflowed = np.flatnonzero(~(np.abs(shares).sum(axis=1) <= largest))
        if len(overflowed):
            require_finite(rows)
            farthest = np.abs(rows[overflowed] - self.statistic.mean).argmax(axis=1)
            shares[overflowed] = 0
            shares[overflowed, farthest] = largest
        return self.constants.lift_shares(rows, shares, self.moved_t2)


@dataclass
class CalibratedScorer:
    """The scores of a fitted CalibratedHotelling, for chunks in order of time.

    Each call of `t2`, `contributions` or `t2_and_contributions` moves `past` on.
    """

    model: Model
    constants: ConstantSensors
    moved_t2: float
    near: Neighborhood | None
    rounding: Rounding | None
    limit: float
    past: Past
    n_lost: np.ndarray | None = None
    """The steps without a row before each of the rows still to come."""

    def t2(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's T²."""
        return self._t2(rows, *self._prepare(rows))

    def contributions(self, rows: np.ndarray) -> np.ndarray:
        """Return each feature's share of T²."""
        return self._contributions(rows, *self._prepare(rows))

    def t2_and_contributions(self, rows: np.ndarray) -> np.ndarray:
        """Return T² in the first column, and the contributions in the others."""
        parts = rows, *self._prepare(rows)
        return np.column_stack([self._t2(*parts), self._contributions(*parts)])

    def _prepare(self, rows: np.ndarray) -> tuple[Prepared, np.ndarray | None]:
        """Return the rows for the statistic, and the shares of their distances."""
        refuse_infinity(rows)
        if np.isnan(rows[:, 0]).any() and np.isnan(rows).all(axis=1).any():
            warn_caller(
                "Some rows have no readings at all, so they cannot show a fault. Find "
                "them with numpy.isnan(X).all(axis=1)."
            )
        n_lost: np.ndarray | int = 0
        if self.n_lost is not None:
            n_lost, self.n_lost = self.n_lost[: len(rows)], self.n_lost[len(rows) :]
        prepared = self.model.prepare(rows, self.past, n_lost)
        self.past = prepared.past
        return prepared, self.near.shares(rows, self.model) if self.near else None

    def _t2(
        self, rows: np.ndarray, prepared: Prepared, distances: np.ndarray | None
    ) -> np.ndarray:
        t2 = self.model.t2(prepared)
        if distances is not None:
            t2 = np.maximum(t2, distances.sum(axis=1))
        if len(self.constants.columns):
            t2 += self._wild_constants(rows).sum(axis=1)
        t2 = np.minimum(t2, _largest_score(rows))
        t2 = self.constants.lift_t2(rows, t2, self.moved_t2)
        if self.rounding and t2.max() > self.limit:
            self.rounding.check(rows[t2 > self.limit])
        return t2

    def _contributions(
        self, rows: np.ndarray, prepared: Prepared, distances: np.ndarray | None
    ) -> np.ndarray:
        shares = self.model.contributions(prepared, rows.shape[1])
        if distances is not None:
            is_far = distances.sum(axis=1) > shares.sum(axis=1)
            shares[is_far] = distances[is_far]
        shares[:, self.constants.columns] = self._wild_constants(rows)
        np.minimum(shares, _largest_score(rows), out=shares)
        return self.constants.lift_shares(rows, shares, self.moved_t2)

    def _wild_constants(self, rows: np.ndarray) -> np.ndarray:
        """Square the constant sensors' wild readings; their values act as spreads."""
        values = self.constants.values
        sizes = np.abs(rows[:, self.constants.columns] - values)
        sizes /= np.maximum(np.abs(values), 1)
        return np.where(sizes > WILD, sizes, 0) ** 2


def refuse_infinity(rows: np.ndarray) -> None:
    """Name the position of the first infinity; NaN is allowed."""
    infinite = np.isinf(rows)
    if infinite.any():
        require_finite(np.where(infinite, rows, 0))


def _largest_score(rows: np.ndarray) -> float:
    return float(np.finfo(float_dtype(rows)).max)
