"""Hotelling's control chart on random projections."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, OutlierMixin, TransformerMixin
from sklearn.utils import Tags

from .._core import dask
from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer, check_option, check_real
from .._core.random import Seed, make_key, subkey
from .._core.sparse import dense
from .._core.validation import (
    check_rows,
    float_dtype,
    require_finite,
    warn_if_dates_across,
)
from . import _averaging, _laws
from ._history import History, rows_that_count, summarize, warn_if_autocorrelated
from ._rows import score_rows
from ._sizing import choose_projection
from ._statistics import Averaged, Fixed, Fresh, whitened_projection


class ProjectedHotelling(
    ClassNamePrefixFeaturesOutMixin, OutlierMixin, TransformerMixin, SketchEstimator
):
    """A control chart that keeps its false-alarm rate when features outnumber samples.

    Fit it on a history of good rows. It projects those and each new row to a few random
    directions, and there takes Hotelling's T². For independent Gaussian rows of any
    covariance and width, an in-control row raises an alarm with probability `alpha`,
    on average over histories. That is proved for the "fixed" and "fresh" projections,
    and only measured, as approximate, for "averaged".

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the projection, at most the history's rank. "auto" has the most power
        against `shift_size`; on a long history it may keep every feature, which gives
        the classical chart.
    alpha : float, default=0.005
        False-alarm rate for each row, in (0, 1).
    projection : {"fixed", "fresh", "averaged"}, default="fixed"
        "fixed" uses one projection, and is blind to shifts that it discards. "fresh"
        draws one for each row, from the seed and the row's values as float32: a repeat
        scores the same, and a row that differs in one digit does not. "averaged" takes
        the mean T² over all projections; it ignores the seed and is far more
        sensitive, but its limit is approximate.
    shift_size : float or "auto", default="auto"
        Squared Mahalanobis length of the shift that ``n_components="auto"`` aims at.
        "auto" is twice the number of features, not counting redundant ones.
    assume_centered : bool, default=False
        Take the in-control mean to be zero. Subtract a known mean yourself.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same projections on every machine and in every release.

    Attributes
    ----------
    n_components_ : int
        Size of the projection.
    projection_ : str
        The kind in use. It is "fixed", whatever was asked, where all projections agree
        or where the history is too small to average.
    control_limit_ : float
        A new row whose T² exceeds this raises an alarm.
    offset_ : float
        ``-control_limit_``: :meth:`decision_function` is :meth:`score_samples` less it.
    history_t2_ : ndarray of shape (n_samples,)
        T² of the history's own rows.
    history_limit_ : float
        Their limit (phase I). It is lower, as each helped to set the covariance.
    history_outliers_ : ndarray of bool of shape (n_samples,)
        Which of them exceed it.
    mean_ : ndarray of shape (n_features_in_,)
        The history's mean, or zeros with `assume_centered`.
    components_ : ndarray of shape (n_components_, n_features_in_)
        The projection drawn at fit, whitened on the history.
    rank_ : int
        Rank of the history's covariance.
    n_samples_fit_ : int
        Rows of the history. Repeats count once if the distinct rows do not outnumber
        the features.
    n_features_in_ : int
        Number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    sklearn_sketch.monitoring.detection_power : The chance of seeing a shift.
    sklearn_sketch.plot.ControlChartDisplay : Draw the chart.

    Notes
    -----
    There is no ``score`` method, since mean T² always favours the smallest size. Search
    parameters on labels, +1 for normal and -1 for faulty, as by ``scoring="roc_auc"``.

    References
    ----------
    E. Skubalska-Rafajłowicz, "Random projections and Hotelling's T² statistics for
    change detection in high-dimensional data streams", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import ProjectedHotelling
    >>> history, new = np.split(np.random.default_rng(0).normal(size=(23, 100)), [20])
    >>> new[2, 41] += 60
    >>> chart = ProjectedHotelling(random_state=0).fit(history)
    >>> chart.n_components_, round(chart.control_limit_, 1)
    (7, 56.4)
    >>> chart.predict(new)
    array([ 1,  1, -1])
    >>> int(chart.contributions(new)[2].argmax())
    41
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float = 0.005,
        projection: str = "fixed",
        shift_size: float | str = "auto",
        assume_centered: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.projection = projection
        self.shift_size = shift_size
        self.assume_centered = assume_centered
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the in-control process from a history of good rows.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The history. A Dask array is computed, so it must fit in memory.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_integer(self.n_components, "n_components", also=["auto"])
        check_real(self.alpha, "alpha", 0, 1)
        check_option(self.projection, "projection", ["fixed", "fresh", "averaged"])
        check_real(self.shift_size, "shift_size", also=["auto"])
        check_flag(self.assume_centered, "assume_centered")
        key, alpha = make_key(self.random_state, "hotelling"), float(self.alpha)
        with unchanged_on_error(self):
            X = self._check_history(X)
            counted = rows_that_count(X)
            rows = X if len(counted) == X.shape[0] else X[counted]
            history = summarize(rows, bool(self.assume_centered))
            warn_if_autocorrelated(rows, history)
            self.n_components_, self.projection_ = choose_projection(
                history, self.n_components, self.projection, self.shift_size, alpha
            )
            self._set_statistic(history, key)
            self.history_t2_ = self._score(self._statistic().t2, X, dtype=np.float64)
            self._set_limits(history, self.history_t2_[counted], alpha)
        return self

    def t2(self, X: Any) -> Any:
        """Compute Hotelling's T² of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows.

        Returns
        -------
        t2 : ndarray of shape (n_samples,)
            Like every score, float32 for float32 input and lazy for a Dask array.
        """
        X = self._check_rows(X)
        return self._score(self._statistic().t2, X)

    def p_values(self, X: Any) -> Any:
        """Compute the chance that an in-control row has a larger T².

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows; the law does not hold for the history's own.

        Returns
        -------
        p_values : ndarray of shape (n_samples,)
            Below `alpha` for an alarm. Approximate with the "averaged" projection.
        """
        X = self._check_rows(X)
        return self._score(self._statistic().t2, X, _laws.Law(*self._law).tail)

    def score_samples(self, X: Any) -> Any:
        """Compute -T², so that higher is more normal.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            The opposite of :meth:`t2`.
        """
        return -self.t2(X)

    def decision_function(self, X: Any) -> Any:
        """Compute how far each row's T² is below the control limit.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows.

        Returns
        -------
        margins : ndarray of shape (n_samples,)
            Negative for an alarm.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Any:
        """Tell which rows are in control.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows. For the history's own, see ``history_outliers_``: they hardly
            ever reach this limit, also through ``fit_predict``.

        Returns
        -------
        labels : ndarray of int of shape (n_samples,)
            +1 for a row in control, -1 for an alarm.
        """
        return 2 * (self.decision_function(X) >= 0) - 1

    def contributions(self, X: Any) -> Any:
        """Share each row's T² among the features, to show which ones moved.

        T² is a quadratic form ``x @ M @ x`` of the centred row, and the shares are
        ``x * (M @ x)``. One is negative where a feature's deviation makes the others'
        less surprising.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows.

        Returns
        -------
        shares : ndarray of shape (n_samples, n_features)
            Each row sums to its :meth:`t2`.
        """
        X = self._check_rows(X)
        return self._score(self._statistic().contributions, X, row_shape=X.shape[1:])

    def transform(self, X: Any) -> Any:
        """Project to whitened coordinates, by the projection drawn at fit.

        The history has unit covariance there. With the "fixed" projection, a row's
        squared norm is its T².

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        X_sketch : ndarray of shape (n_samples, n_components_)
            ``(X - mean_) @ components_.T``.
        """
        X, shape = self._check_rows(X), (self.n_components_,)
        return self._score(
            Fixed(self.mean_, self.components_).transform, X, row_shape=shape
        )

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _check_history(self, X: Any) -> Any:
        if dask.is_dask(X):
            X = dask.check_dask_rows(self, X, reset=True)
            require_memory(
                2 * dask.count_rows(X) * X.shape[1] * X.dtype.itemsize,
                "Computing the history",
                "Fit on a slice of its rows.",
            )
            X = dask.map_rows(dense, X, X.shape[1:], X.dtype).compute()
        else:
            warn_if_dates_across(X)
            X = check_rows(self, X, reset=True)
        if X.shape[0] < 2:
            raise ValueError(
                f"The history has {X.shape[0]} sample, but a covariance needs at least "
                "2. Pass one good row for each run, and one column for each sensor."
            )
        require_finite(X)
        return X

    def _check_rows(self, X: Any) -> Any:
        require_fitted(self, "offset_")
        return dask.check_any_rows(self, X, reset=False)

    def _set_statistic(self, history: History, key: int) -> None:
        k = self.n_components_
        self.mean_, self.rank_ = history.mean, len(history.spreads)
        self.n_samples_fit_ = history.size.n_samples
        self.components_ = whitened_projection(history, k, key)
        self._form: tuple = (self.components_,)
        if self.projection_ == "fresh":
            self._form = history.axes, history.spreads, k, subkey(key, "fresh")
        elif self.projection_ == "averaged":
            self._form = history.axes, _averaging.average_weights(history, k)

    def _statistic(self) -> Fixed | Fresh | Averaged:
        kinds: dict[str, Any] = {"fixed": Fixed, "fresh": Fresh, "averaged": Averaged}
        return kinds[self.projection_](self.mean_, *self._form)

    def _set_limits(self, history: History, t2: np.ndarray, alpha: float) -> None:
        k, size, statistic = self.n_components_, history.size, self._statistic()
        if isinstance(statistic, Averaged):
            weights = statistic.weights
            law = _averaging.new_row_law(history, weights, k, t2)
            self.history_limit_ = _averaging.history_limit(history, weights, alpha)
        else:
            law = _laws.new_row_law(k, size)
            self.history_limit_ = _laws.history_limit(k, size, alpha)
        # At k = dof all rows lie on the limit, and only rounding would part them.
        self.history_outliers_ = self.history_t2_ > self.history_limit_ * (1 + 1e-9)
        self._law = tuple(map(float, law))
        self.control_limit_ = float(law.limit(alpha))
        self.offset_ = -self.control_limit_

    def _score(
        self,
        statistic: Callable[[np.ndarray], np.ndarray],
        X: Any,
        finish: Callable[[np.ndarray], np.ndarray] | None = None,
        *,
        row_shape: tuple[int, ...] = (),
        dtype: DTypeLike | None = None,
    ) -> Any:
        dtype = np.dtype(dtype or float_dtype(X))
        score = partial(
            score_rows,
            statistic,
            row_shape=row_shape,
            dtype=dtype,
            # Each chunk reads the whole model, which is this many rows as wide as X.
            chunk_rows=min(64, len(self._form[0])),
            finish=finish,
        )
        if dask.is_dask(X):
            return dask.map_rows(score, X, row_shape, dtype)
        require_memory(
            X.shape[0] * math.prod(row_shape) * dtype.itemsize,
            f"The result for {X.shape[0]} rows",
            "Pass fewer rows at a time, such as only those that raised an alarm.",
        )
        return score(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
