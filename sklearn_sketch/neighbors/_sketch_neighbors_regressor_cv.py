"""A neighbour regressor that tunes itself."""

from sklearn.base import RegressorMixin

from ._base_cv import BaseNeighborsCV
from ._sketch_neighbors_regressor import SketchNeighborsRegressor


class SketchNeighborsRegressorCV(RegressorMixin, BaseNeighborsCV):
    """Tune a :class:`SketchNeighborsRegressor`, scoring many means from each search.

    The results are those of :class:`~sklearn.model_selection.GridSearchCV`, from one
    search for each fold and metric. Leave-one-out takes one search for each metric.

    Read more in the :doc:`User Guide </tuning>`.

    Parameters
    ----------
    n_neighbors, weights, metric : one value or a sequence, optional
        What to choose from, as for :class:`SketchNeighborsClassifierCV`.
    cv : int, splitter or iterable of splits, default=None
        None is leave-one-out: each row is predicted from all the others, and these
        predictions are scored together, once. So R², which one row does not have, gets
        a value. Anything else is read as ``GridSearchCV`` reads it.
    scoring : str, callable, list or dict, default=None
        As for :class:`SketchNeighborsClassifierCV`, but None is R².
    delta : float, default=0.001
        The largest chance of missing a given true neighbour. 0 misses nothing.
    progress, random_state, n_jobs : optional
        As for :class:`SketchNeighbors`. The threads share each search.

    Attributes
    ----------
    best_estimator_ : SketchNeighborsRegressor
        The best candidate, fitted on all rows. Of equally good ones, the first wins.
    best_params_ : dict
        Its `metric`, `n_neighbors` and `weights`.
    best_score_ : float
        Its mean score on the held-out rows.
    cv_results_ : dict of ndarray
        As for :class:`SketchNeighborsClassifierCV`, whose other attributes are here
        too, except `classes_`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_sketch import SketchNeighborsRegressorCV
    >>> model = SketchNeighborsRegressorCV().fit(*load_diabetes(return_X_y=True))
    >>> print(model.best_params_["n_neighbors"], f"{model.best_score_:.2f}")
    21 0.46
    """

    _PREDICTOR = SketchNeighborsRegressor
    score = BaseNeighborsCV.score  # not the mixin's, which ignores `scoring`
