"""What the classifier and the regressor share: targets, and the neighbours' weights."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from .._core.parameters import check_option
from .._core.random import Seed
from .._core.types import Data
from .._input import Form, Input, read_input
from .._input.shapes import require_same_length
from .._search import Neighbors
from ._base_neighbors import QUERIES, Algorithm, BaseNeighbors, MetricArgument
from ._metric import form_for
from ._outputs import Outputs

Weights = Literal["uniform", "distance"] | Callable[[np.ndarray], np.ndarray] | None

Combine = Callable[[np.ndarray, np.ndarray], Outputs]
"""Turns the neighbours' indices and weights, a row for each query, into outputs."""


class BasePredictor(BaseNeighbors):
    """An estimator that predicts from the targets of a query's neighbours."""

    _TARGETS: Form
    _room: np.ndarray | None = None  # holds the targets, with space for more

    def __init__(
        self,
        n_neighbors: int | None = 5,
        *,
        weights: Weights = "uniform",
        metric: MetricArgument = "minkowski",
        delta: float = 0.001,
        n_components: int | Literal["auto"] = "auto",
        algorithm: Algorithm = "auto",
        leaf_size: int = 30,
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        progress: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            n_neighbors,
            metric,
            delta,
            n_components,
            algorithm,
            leaf_size,
            p,
            metric_params,
            progress,
            random_state,
            n_jobs,
        )
        self.weights = weights

    def _check_parameters(self) -> tuple[Any, dict[str, Any]]:
        self._check_weights()
        return super()._check_parameters()

    def _check_weights(self) -> None:
        if not callable(self.weights):
            check_option(self.weights, "weights", ("uniform", "distance", None))

    def _read_examples(self, X: Data, y: Data, *, reset: bool) -> Input:
        if y is None:
            # scikit-learn's common checks prescribe these words.
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the "
                "target y is None. To search without targets, use SketchNeighbors."
            )
        targets = [y] if np.isscalar(y) else y, self._TARGETS
        return self._read_rows(X, reset=reset, y=targets)

    def _add_rows(self, data: Input, *, reset: bool, may_borrow: bool) -> int:
        n_rows = super()._add_rows(data, reset=reset, may_borrow=may_borrow)
        require_same_length(n_rows, data.aligned["y"].rows.shape[0])  # if X is lazy
        return n_rows

    def _score(self, score: Callable, X: Data, y: Data, sample_weight: Data) -> float:
        """Apply one of scikit-learn's scores, to X and y in one order of their rows."""
        form = self._TARGETS
        aligned: dict[str, Any] = {"sample_weight": (sample_weight, Form(min_ndim=1))}
        if X is None:
            data = targets = read_input(y, form, "y", **aligned)
        else:
            data = read_input(
                X, form_for(self.metric, X, QUERIES), y=(y, form), **aligned
            )
            X, targets = data.given, data.aligned["y"]
        predicted = read_input(self.predict(X), form, "The prediction").rows
        weights = data.aligned.get("sample_weight")
        return score(targets.rows, predicted, sample_weight=weights and weights.rows)

    def _combine_neighbors(
        self, X: Data, make_combine: Callable[[], Combine]
    ) -> tuple[Any, ...]:
        """Find the neighbours of X, weigh them, and combine them into outputs."""
        queries, k = self._check_queries(X), self._count_neighbors(None, X)
        self._check_weights()
        present = partial(_weigh_and_combine, k, self.weights, make_combine())
        return self._search_for(queries, present, n_neighbors=k)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | ({"_room": None} if self._is_fitted() else {})

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_shards" in state:
            state["_room"] = None


def _weigh_and_combine(
    n_neighbors: int, weights: Weights, combine: Combine, found: Neighbors
) -> Outputs:
    distances = found.distances.reshape(-1, n_neighbors)
    return combine(found.row_ids.reshape(distances.shape), _weigh(distances, weights))


def _weigh(distances: np.ndarray, weights: Weights) -> np.ndarray:
    """Return each neighbour's weight. A query's weights do not add up to 0."""
    if not len(distances) or weights in ("uniform", None):
        return np.ones(distances.shape)
    if not callable(weights):
        # Neighbours at distance 0 share all the weight. Dividing the nearest distance
        # by the others gives that, and cannot overflow.
        distances = np.fmin(distances, np.inf)  # An undefined one is the farthest.
        nearest, ones = distances[:, :1], np.ones(distances.shape)
        return np.divide(nearest, distances, out=ones, where=distances > nearest)
    values = np.asarray(weights(distances), np.float64)
    if values.shape != distances.shape:
        raise ValueError(
            f"The weights function gave shape {values.shape} for distances of shape "
            f"{distances.shape}. It must return one weight for each distance."
        )
    if not (np.isfinite(values).all() and values.sum(axis=1).all()):
        raise ValueError(
            "The weights function gave some query all zero weights, or one that is not "
            "finite. Make it handle both large distances and a distance of 0."
        )
    return values
