"""A neighbour classifier that tunes itself."""

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from .._core.types import Data
from ._base_cv import BaseNeighborsCV
from ._sketch_neighbors_classifier import SketchNeighborsClassifier


class SketchNeighborsClassifierCV(ClassifierMixin, BaseNeighborsCV):
    """Tune a :class:`SketchNeighborsClassifier`, scoring many votes from each search.

    The results are those of :class:`~sklearn.model_selection.GridSearchCV`, from one
    search for each fold and metric. Leave-one-out takes one search for each metric.

    Read more in the :doc:`User Guide </tuning>`.

    Parameters
    ----------
    n_neighbors : int or sequence of int, default=(1, 3, 5, 7, 9, 15, 21, 31)
        The numbers of neighbours to choose from. One that exceeds a fold's training
        rows scores NaN, with a warning.
    weights : str, callable or sequence of them, default=("uniform", "distance")
        The weights to choose from, as :class:`SketchNeighborsClassifier` takes them.
    metric : str, callable or sequence of them, default="euclidean"
        The distances to choose from, such as ``("euclidean", "manhattan")``.
    cv : int, splitter or iterable of splits, default=None
        None is leave-one-out: each row is predicted from all the others, and these
        predictions are scored together, once. For accuracy that is the mean of the
        rows' scores, and F1 or ROC AUC, which one row does not have, get a value too.
        Anything else is read as ``GridSearchCV`` reads it.
    scoring : str, callable, list or dict, default=None
        As for ``GridSearchCV``; None is accuracy. Of several scores, the first chooses.
        A scorer must not edit the X that it is given.
    delta : float, default=0.001
        The largest chance of missing a given true neighbour. 0 misses nothing.
    progress, random_state, n_jobs : optional
        As for :class:`SketchNeighbors`. The threads share each search.

    Attributes
    ----------
    best_estimator_ : SketchNeighborsClassifier
        The best candidate, fitted on all rows. Of equally good ones, the first wins.
    best_params_ : dict
        Its `metric`, `n_neighbors` and `weights`.
    best_score_ : float
        Its mean score on the held-out rows.
    best_index_ : int
        Its place in `cv_results_`.
    cv_results_ : dict of ndarray
        As ``GridSearchCV``'s. Candidates that share a search share its time evenly.
        Leave-one-out has no columns for splits, and its ``std_test_score`` is over the
        rows for accuracy and the mean squared or absolute error, and otherwise NaN.
    n_splits_ : int
        The number of splits; for leave-one-out, of rows.
    classes_ : ndarray of shape (n_classes,), or a list of them
        The sorted labels; for several outputs, those of each.
    n_features_in_ : int
        Number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_sketch import SketchNeighborsClassifierCV
    >>> model = SketchNeighborsClassifierCV().fit(*load_digits(return_X_y=True))
    >>> model.best_params_
    {'metric': 'euclidean', 'n_neighbors': 3, 'weights': 'uniform'}
    >>> print(f"{model.best_score_:.3f}")
    0.989
    """

    _PREDICTOR = SketchNeighborsClassifier
    score = BaseNeighborsCV.score  # not the mixin's, which ignores `scoring`

    @property
    def classes_(self) -> np.ndarray | list[np.ndarray]:
        """The labels of `best_estimator_`."""
        return self._best().classes_

    def predict_proba(self, X: Data) -> np.ndarray | list[np.ndarray]:
        """Return each label's share of the vote of `best_estimator_`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list of them
            In the order of `classes_`; for several outputs, an array for each.
        """
        return self._best().predict_proba(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
