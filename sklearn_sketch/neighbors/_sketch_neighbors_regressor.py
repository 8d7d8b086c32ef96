"""Regression by the true nearest neighbours."""

from functools import partial
from typing import Self

import numpy as np
from sklearn.metrics import r2_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils.metaestimators import available_if

from .._core.base import unchanged_on_error
from .._core.sparse import dense
from .._core.types import Data, float_dtype
from .._input import Form, require_finite
from ._base_predictor import BasePredictor
from ._metric import takes_more_rows
from ._outputs import Outputs
from ._targets import extend


class SketchNeighborsRegressor(BasePredictor, KNeighborsRegressor):
    """Predict the mean target of the true nearest neighbours, found through a sketch.

    This stands in for :class:`~sklearn.neighbors.KNeighborsRegressor`, with the search
    and the proved promise of :class:`SketchNeighbors`.

    Read more in the :doc:`User Guide </neighbors>`.

    Parameters
    ----------
    n_neighbors : int, default=5
        Neighbours whose targets are averaged.
    weights : {"uniform", "distance"} or callable, default="uniform"
        As for :class:`SketchNeighborsClassifier`.
    metric : str, callable or DistanceMetric, default="minkowski"
        Any that scikit-learn takes; see :class:`SketchNeighbors`.
    delta : float, default=0.001
        The largest chance of missing a given true neighbour. 0 misses nothing.
    n_components, algorithm, leaf_size, p, metric_params : optional
        How to search, as for :class:`SketchNeighbors`.
    progress, random_state, n_jobs : optional
        As for :class:`SketchNeighbors`.

    Attributes
    ----------
    algorithm_ : {"sketch", "exact"}
        How the rows are searched.
    n_components_ : int
        The size of a row's sketch. The other attributes of :class:`SketchNeighbors` are
        here too.

    Examples
    --------
    >>> from sklearn_sketch import SketchNeighborsRegressor
    >>> model = SketchNeighborsRegressor(2).fit([[0], [1], [2], [3]], [0, 10, 20, 30])
    >>> model.predict([[1.4]])
    array([15.])
    """

    _TARGETS = Form(min_ndim=1, min_rows=0, gap_advice="Drop rows that have no target.")

    def fit(self, X: Data, y: Data) -> Self:
        """Index the training rows, and keep their targets.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, which are kept as by :meth:`SketchNeighbors.fit`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._add_examples(X, y, reset=True, may_borrow=True)

    @available_if(takes_more_rows)
    def partial_fit(self, X: Data, y: Data) -> Self:
        """Add training rows and their targets.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, which are kept as by :meth:`SketchNeighbors.partial_fit`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._add_examples(X, y, reset=not self._is_fitted(), may_borrow=False)

    def predict(self, X: Data) -> np.ndarray:
        """Predict the target of each query.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The weighted means of the neighbours' targets.
        """
        return self._combine_neighbors(X, lambda: partial(_average, self._targets))[0]

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None gives the leave-one-out score on the training rows.
        y : array-like of shape (n_queries,) or (n_queries, n_outputs)
            The true targets.
        sample_weight : array-like of shape (n_queries,), default=None
            The queries' weights.

        Returns
        -------
        score : float
            As from :func:`sklearn.metrics.r2_score`; 1 is the best.
        """
        return self._score(r2_score, X, y, sample_weight)

    def _add_examples(self, X: Data, y: Data, *, reset: bool, may_borrow: bool) -> Self:
        with unchanged_on_error(self):
            data = self._read_examples(X, y, reset=reset)
            y = data.aligned["y"]
            targets = dense(y.rows).astype(float_dtype(y.rows), copy=False)
            with y.explain_gaps():
                require_finite(targets, "y")
            self._add_rows(data, reset=reset, may_borrow=may_borrow)
            self._targets: np.ndarray = targets[:0].copy() if reset else self._targets
            self._targets, self._room = extend(self._targets, self._room, targets)
        return self


def _average(targets: np.ndarray, indices: np.ndarray, weights: np.ndarray) -> Outputs:
    column = (len(indices), *[1] * (targets.ndim - 1))
    sums = np.zeros((len(indices), *targets.shape[1:]))
    if targets.ndim == 1:
        sums += (targets[indices] * weights).sum(axis=1)
    else:  # A neighbour at a time, since there may be very many outputs.
        for neighbors, weight in zip(indices.T, weights.T, strict=True):
            sums += targets[neighbors] * weight[:, None]
    return ((sums / weights.sum(axis=1).reshape(column)).astype(targets.dtype),)
