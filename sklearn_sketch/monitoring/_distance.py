"""A row's distance from the nearest rows of the history.

T² sees the history as one cloud, and so passes a row that lies between two modes.
"""

from typing import NamedTuple, Self

import numpy as np

from .._core.chunks import row_chunks
from .._search import Index, SearchLimits, SearchRows, build_index, search
from ._gaps import fill_history
from ._model import WILD, Model, Settings


class Neighborhood(NamedTuple):
    """The history's readings, centred and scaled as by a `Model`."""

    rows: np.ndarray
    search_index: Index
    n_neighbors: int
    gain: float = 1.0
    """Turns a squared distance into a T² that is about as rare."""

    @classmethod
    def of(cls, history: np.ndarray, model: Model, settings: Settings) -> Self:
        """Index the raw rows on which `model` was fitted."""
        rows = _scaled(history, model)
        rows = fill_history(rows[~np.isnan(rows).all(axis=1)], settings.alpha)
        rows, k = np.ascontiguousarray(rows), min(settings.n_neighbors, len(rows))
        # The search is exact, so its key changes no answer.
        return cls(rows, build_index(SearchRows(rows), 0, delta=0, n_neighbors=k), k)

    def shares(self, rows: np.ndarray, model: Model) -> np.ndarray:
        """Return each sensor's mean squared difference from a raw row's neighbours.

        A row with gaps is compared on the sensors that it has.
        """
        queries = _scaled(rows, model)
        has_gaps = np.isnan(queries).any(axis=1)
        nearest = np.empty((len(rows), self.n_neighbors), np.intp)
        if has_gaps.any():
            nearest[has_gaps] = self._nearest_with_gaps(queries[has_gaps])
        if not has_gaps.all():
            whole = SearchRows(np.ascontiguousarray(queries[~has_gaps]))
            limits = SearchLimits(self.n_neighbors)
            found = search(self.search_index, SearchRows(self.rows), whole, limits)
            nearest[~has_gaps] = found.row_ids.reshape(-1, self.n_neighbors)
        squares = sum((queries - self.rows[ids]) ** 2 for ids in nearest.T)
        shares = np.zeros(rows.shape)
        shares[:, model.columns] = np.nan_to_num(squares)
        return shares * (self.gain / self.n_neighbors)

    def _nearest_with_gaps(self, queries: np.ndarray) -> np.ndarray:
        """Compare with every row, since an index serves only one set of sensors."""
        k, squares = self.n_neighbors, self.rows**2
        nearest = np.empty((len(queries), k), np.intp)
        for part in row_chunks(len(queries), 3 * 8 * len(self.rows), at_least=16):
            known, values = ~np.isnan(queries[part]), np.nan_to_num(queries[part])
            distances = known @ squares.T - 2 * values @ self.rows.T
            nearest[part] = np.argpartition(distances, k - 1)[:, :k]
        return nearest


def _scaled(rows: np.ndarray, model: Model) -> np.ndarray:
    """Standardise raw rows. A wild reading is left to T², and counts as a gap."""
    scaled = (rows[:, model.columns] - model.center) / model.spread
    return np.where(np.abs(scaled) > WILD, np.nan, scaled)
