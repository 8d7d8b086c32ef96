"""Let all candidates answer for the held-out rows from one search."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._core.chunks import row_chunks
from .._core.sparse import is_sparse
from .._core.types import Data, Rows
from .._input import Input, read_input
from .._search import Neighbors
from ._base_predictor import BasePredictor
from ._outputs import Outputs, as_tables, stack_outputs

# The bytes that a neighbour takes in a vote, over all its copies.
_BYTES_PER_VOTE = 64


class HeldOut:
    """The rows X on which a fitted `model` is scored, and their neighbours once found.

    The nearest few are the first of the nearest many, ties included. So if candidates
    come by falling `n_neighbors`, only the first one searches.
    """

    def __init__(self, model: BasePredictor, X: Data, y: Data) -> None:
        if isinstance(X, np.ndarray):  # An edit by a scorer would go unnoticed.
            X = X.view()
            X.flags.writeable = False
        self.model, self.X, self.y = model, X, y
        self._distances = self._row_ids = np.empty((0, 0))

    @contextmanager
    def candidate(self, **parameters: Any) -> Iterator[BasePredictor]:
        """Lend the model with another vote: a whole estimator, as any scorer needs."""
        candidate: Any = object.__new__(type(self.model))
        candidate.__dict__ = vars(self.model) | parameters
        candidate._search_for = partial(self._search_for, candidate)
        candidate._add_rows = partial(_refit, candidate)
        try:
            yield candidate
        finally:  # The cycle would keep a fold's rows until the next collection.
            _detach(candidate)

    def _search_for(
        self,
        candidate: BasePredictor,
        queries: Input | None,
        present: Callable[[Neighbors], Outputs],
        *,
        n_neighbors: int = 0,
        **limits: Any,
    ) -> Outputs:
        places = self._find(queries) if queries and n_neighbors else None
        if places is None:
            return type(candidate)._search_for(
                candidate, queries, present, n_neighbors=n_neighbors, **limits
            )
        if n_neighbors > self._row_ids.shape[1]:
            asked = self._queries()
            self.model._count_neighbors(n_neighbors, asked)
            self._distances, self._row_ids = self.model._search_for(
                asked,
                partial(as_tables, n_neighbors, np.dtype(np.float64)),
                n_neighbors=n_neighbors,
            )
        parts = row_chunks(len(places), _BYTES_PER_VOTE * n_neighbors)
        batches = (present(self._nearest(places[part], n_neighbors)) for part in parts)
        return stack_outputs(batches, len(places))

    def _nearest(self, places: np.ndarray, count: int) -> Neighbors:
        return Neighbors(
            np.full(len(places), count),
            self._row_ids[places, :count].ravel(),
            self._distances[places, :count].ravel(),
        )

    def _queries(self) -> Input | None:
        return self.model._check_queries(self.X)

    def _find(self, queries: Input) -> np.ndarray | None:
        """Return the queries' places in X, or None if they need their own search."""
        return np.arange(queries.rows.shape[0]) if queries.given is self.X else None


class LeftOut(HeldOut):
    """The model's own training rows, each of which is held out from its own search."""

    def _queries(self) -> None:
        return None

    def _find(self, queries: Input) -> np.ndarray | None:
        """Recognise a copy or a part of X too, lest a row vote for itself."""
        if (places := super()._find(queries)) is not None or queries.is_lazy:
            return places
        known = _fingerprints(read_input(self.X).rows)
        asked = _fingerprints(read_input(queries.rows).rows)
        if asked == known:
            return np.arange(len(known))
        place_of = {row: place for place, row in enumerate(known)}
        if not all(row in place_of for row in asked):
            return None
        targets, copies = np.asarray(self.y), np.array([place_of[r] for r in known])
        differs = (targets != targets[copies]).reshape(len(known), -1).any(axis=1)
        places = np.array([place_of[row] for row in asked])
        if np.isin(places, copies[differs]).any():
            raise ValueError(
                "The scorer asked about a part of X, but equal rows have different "
                "targets, so it is unclear which to leave out. Let it predict all of X "
                "and select from the result, or pass cv=5."
            )
        return places


def _detach(candidate: Any) -> None:
    """Let a candidate search for itself again."""
    for name in "_search_for", "_add_rows":
        candidate.__dict__.pop(name, None)


def _refit(candidate: BasePredictor, data: Input, **options: bool) -> int:
    """Let a scorer fit the candidate, which outdates the stored neighbours."""
    _detach(candidate)
    return candidate._add_rows(data, **options)


def _fingerprints(rows: Rows) -> list[bytes]:
    """Return a digest of each row's non-zero values, whatever their storage."""
    digests = []
    for i in range(rows.shape[0]):
        if is_sparse(rows):
            entries = slice(rows.indptr[i], rows.indptr[i + 1])
            columns, values = rows.indices[entries], rows.data[entries]
        else:
            columns, values = np.arange(rows.shape[1]), rows[i]
        pairs = np.array([columns[values != 0], values[values != 0]], np.float64)
        digests.append(hashlib.sha256(pairs.tobytes()).digest())
    return digests
