"""Classification by the true nearest neighbours."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import accuracy_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from .._core.base import unchanged_on_error
from .._core.types import Data
from .._input import Form
from .._warn import warn_caller
from ._base_predictor import BasePredictor
from ._metric import takes_more_rows
from ._outputs import Outputs
from ._targets import extend, require_same_outputs


class SketchNeighborsClassifier(BasePredictor, KNeighborsClassifier):
    """Classify by a vote of the true nearest neighbours, found through a sketch.

    This stands in for :class:`~sklearn.neighbors.KNeighborsClassifier`, with the search
    and the proved promise of :class:`SketchNeighbors`.

    Read more in the :doc:`User Guide </neighbors>`.

    Parameters
    ----------
    n_neighbors : int, default=5
        Neighbours that vote. A tied vote goes to the first of `classes_`.
    weights : {"uniform", "distance"} or callable, default="uniform"
        "distance" weighs a neighbour by the inverse of its distance, and gives all the
        weight to those at distance 0. A callable maps an array of distances, with a row
        for each query of a batch, to weights of the same shape.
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
    classes_ : ndarray of shape (n_classes,), or a list of them
        The sorted labels; for several outputs, those of each.
    outputs_2d_ : bool
        Whether y has several outputs.
    algorithm_ : {"sketch", "exact"}
        How the rows are searched.
    n_components_ : int
        The size of a row's sketch. The other attributes of :class:`SketchNeighbors` are
        here too.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_sketch import SketchNeighborsClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> model = SketchNeighborsClassifier(1).fit(X[:1500], y[:1500])
    >>> print(f"{model.score(X[1500:], y[1500:]):.2f}")
    0.95
    """

    _TARGETS = Form("classes", min_ndim=1, min_rows=0)

    def fit(self, X: Data, y: Data) -> Self:
        """Index the training rows, and keep their labels.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, which are kept as by :meth:`SketchNeighbors.fit`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The labels: numbers or strings.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._add_examples(X, y, None, reset=True, may_borrow=True)

    @available_if(takes_more_rows)
    def partial_fit(self, X: Data, y: Data, classes: Data = None) -> Self:
        """Add training rows and their labels, which may be new ones.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, which are kept as by :meth:`SketchNeighbors.partial_fit`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The labels.
        classes : array-like of shape (n_classes,), or a list of them, default=None
            Labels to put in `classes_` even if no row has them yet.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        reset = not self._is_fitted()
        return self._add_examples(X, y, classes, reset=reset, may_borrow=False)

    def predict(self, X: Data) -> np.ndarray:
        """Predict the label of each query.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The labels with the most weight among the neighbours.
        """
        return self._combine_neighbors(
            X, lambda: partial(_winning_labels, self._classes(), self._codes)
        )[0]

    def predict_proba(self, X: Data) -> np.ndarray | list[np.ndarray]:
        """Return each label's share of the neighbours' weight.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list of them
            In the order of `classes_`; for several outputs, an array for each.
        """
        shares = self._combine_neighbors(
            X, lambda: partial(_label_shares, self._classes(), self._codes)
        )
        return list(shares) if self.outputs_2d_ else shares[0]

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return the accuracy of the predictions.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None gives the leave-one-out score on the training rows.
        y : array-like of shape (n_queries,) or (n_queries, n_outputs)
            The true labels.
        sample_weight : array-like of shape (n_queries,), default=None
            The queries' weights.

        Returns
        -------
        score : float
            As from :func:`sklearn.metrics.accuracy_score`; 1 is the best.
        """
        return self._score(accuracy_score, X, y, sample_weight)

    def _classes(self) -> list[np.ndarray]:
        return list(self.classes_) if self.outputs_2d_ else [np.asarray(self.classes_)]

    def _add_examples(
        self, X: Data, y: Data, classes: Data, *, reset: bool, may_borrow: bool
    ) -> Self:
        with unchanged_on_error(self):
            data = self._read_examples(X, y, reset=reset)
            labels = _in_columns(data.aligned["y"].rows)
            self._add_rows(data, reset=reset, may_borrow=may_borrow)
            check_classification_targets(
                labels if labels.shape[1] > 1 else labels[:, 0]
            )
            known = [column[:0] for column in labels.T] if reset else self._classes()
            codes = np.empty((0, labels.shape[1]), np.intp) if reset else self._codes
            require_same_outputs(labels.shape, codes.shape)
            self.outputs_2d_ = labels.shape[1] > 1
            if classes is None:
                classes = [()] * len(known)
            elif not self.outputs_2d_:
                classes = [classes]
            joined = [
                _join_classes(*sets)
                for sets in zip(known, labels.T, classes, strict=True)
            ]
            if list(map(len, known)) != list(map(len, joined)):
                places = map(np.searchsorted, joined, known)
                codes = np.column_stack(list(map(np.take, places, codes.T)))
            new_codes = np.column_stack(list(map(np.searchsorted, joined, labels.T)))
            # For each row and output, its label's place among that output's classes.
            self._codes: np.ndarray
            self._codes, self._room = extend(codes, self._room, new_codes)
            self.classes_ = joined if self.outputs_2d_ else joined[0]
        return self


def _in_columns(labels: np.ndarray) -> np.ndarray:
    """Return the labels as an array with a column for each output."""
    if labels.shape[1:] == (1,):
        # scikit-learn's common checks prescribe these words.
        warn_caller(
            "A column-vector y was passed when a 1d array was expected. Use y.ravel().",
            DataConversionWarning,
        )
    return labels if labels.ndim == 2 else labels.reshape(-1, 1)


def _join_classes(known: np.ndarray, *label_sets: Data) -> np.ndarray:
    """Add labels to sorted classes. They must be all strings or all numbers."""
    distinct = [np.unique(labels) for labels in label_sets if len(labels)]
    if len(known):
        distinct.append(known)
    if len({isinstance(labels[0], str) for labels in distinct}) > 1:
        raise ValueError(
            "The labels are partly strings and partly numbers. Pass labels of one kind "
            "to every call."
        )
    if len(known) and np.result_type(*distinct) == known.dtype:
        added = np.concatenate(distinct[:-1])
        if (known.take(np.searchsorted(known, added), mode="clip") == added).all():
            return known  # There may be too many classes to sort for each new row.
    return np.unique(np.concatenate(distinct))


def _winning_labels(
    classes: Sequence[np.ndarray],
    codes: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
) -> Outputs:
    """Return the labels with the most weight, with no table of queries by classes."""
    winners = []
    for labels, column in zip(classes, codes.T, strict=True):
        votes = column[indices]
        if votes.shape[1] > 1 and len(votes):
            order = np.argsort(votes, axis=1, kind="stable")
            votes = np.take_along_axis(votes, order, axis=1)
            # Sum the weights over each run of equal votes, and credit its first.
            starts = np.flatnonzero(np.diff(votes, axis=1, prepend=-1))
            totals = np.full(votes.shape, -np.inf)
            totals.flat[starts] = np.add.reduceat(
                np.take_along_axis(weights, order, axis=1).ravel(), starts
            )
            votes = np.take_along_axis(votes, totals.argmax(axis=1)[:, None], axis=1)
        winners.append(labels[votes[:, 0]])
    return (np.column_stack(winners) if len(winners) > 1 else winners[0],)


def _label_shares(
    classes: Sequence[np.ndarray],
    codes: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
) -> Outputs:
    shares = []
    for labels, column in zip(classes, codes.T, strict=True):
        shape = len(indices), len(labels)
        cells = column[indices] + len(labels) * np.arange(len(indices))[:, None]
        totals = np.bincount(cells.ravel(), weights.ravel(), shape[0] * shape[1])
        totals = totals.reshape(shape)
        # Another sum of the weights would round otherwise. A unanimous vote would then
        # miss 1, and a score of ranks, such as ROC AUC, would rank that noise.
        shares.append(totals / totals.sum(axis=1, keepdims=True))
    return tuple(shares)
