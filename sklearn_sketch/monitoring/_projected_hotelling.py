"""Hotelling's control chart on random projections."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core.base import unchanged_on_error
from .._core.parameters import check_flag, check_integer, check_option, check_real
from .._core.random import Seed, make_key, subkey
from .._core.sparse import dense
from .._core.types import Data
from .._input import Input, require_finite
from . import _averaging, _diagnostics, _laws
from ._base import ControlChart, Scores
from ._blame import Blame
from ._constant_sensors import NO_CONSTANTS, ConstantSensors, find_constant_sensors
from ._history import History, rows_that_count, summarize
from ._rows import chunks_of
from ._scoring import ProjectedScorer
from ._sizing import choose_projection
from ._statistics import (
    PROJECTIONS,
    Averaged,
    Fixed,
    Fresh,
    Projection,
    whitened_projection,
)


class ProjectedHotelling(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ControlChart
):
    """A control chart that keeps its false-alarm rate when features outnumber samples.

    Fit it on a history of good rows. It projects those and each new row to a few random
    directions, and there takes Hotelling's T². For independent Gaussian rows of any
    covariance and width, an in-control row raises an alarm with probability `alpha`,
    on average over histories. That is proved for the "fixed" and "fresh" projections,
    and only measured, as approximate, for "averaged". For sensors in different units,
    consecutive readings, heavy tails or gaps, use :class:`CalibratedHotelling`.

    Read more in the :doc:`User Guide </monitoring>`.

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
    CalibratedHotelling : A limit measured on held-out rows, for real sensors.
    sklearn_sketch.monitoring.detection_power : The chance of seeing a shift.
    sklearn_sketch.plot.ControlChartDisplay : Draw the chart.

    Notes
    -----
    A sensor that never moved in a history of over ``1 / alpha`` rows raises an alarm
    when it does, unless other sensors made such lone moves in the history.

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

    _gap_advice = (
        "CalibratedHotelling scores rows with missing sensors. Filling in a mean would "
        "raise false alarms."
    )

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        alpha: float = 0.005,
        projection: Projection = "fixed",
        shift_size: float | Literal["auto"] = "auto",
        assume_centered: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.projection = projection
        self.shift_size = shift_size
        self.assume_centered = assume_centered
        self.random_state = random_state

    def fit(self, X: Data, y: None = None) -> Self:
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
        check_option(self.projection, "projection", PROJECTIONS)
        check_real(self.shift_size, "shift_size", also=["auto"])
        check_flag(self.assume_centered, "assume_centered")
        key, alpha = make_key(self.random_state, "hotelling"), float(self.alpha)
        with unchanged_on_error(self):
            data = self._read_history(X)
            all_rows = data.rows
            counted = rows_that_count(all_rows)
            rows = all_rows if len(counted) == all_rows.shape[0] else all_rows[counted]
            history = summarize(rows, bool(self.assume_centered))
            self.n_components_, self.projection_ = choose_projection(
                history, self.n_components, self.projection, self.shift_size, alpha
            )
            constants = find_constant_sensors(dense(rows[s]) for s in chunks_of(rows))
            varying, names = np.ones(rows.shape[1], bool), data.column_names
            varying[constants.columns] = False
            _diagnostics.warn_if_autocorrelated(rows, history, varying)
            _diagnostics.warn_if_units_differ(
                history,
                self.n_components_,
                alpha,
                varying,
                names,
                "CalibratedHotelling",
            )
            _diagnostics.warn_if_constants_are_unwatched(constants, alpha, names)
            self._set_statistic(history, key)
            self.history_t2_ = self._score(data, self._statistic().t2, dtype=np.float64)
            self._set_limits(history, self.history_t2_[counted], alpha)
            self._constants = constants._asdict()
            self._moved_t2 = constants.moved_t2(_laws.Law(*self._law).limit, alpha)
        return self

    def p_values(self, X: Data) -> Scores:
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
        data, law = self._read_new(X), _laws.Law(*self._law)
        return self._score(data, self._scorer().t2, finish=law.tail)

    def transform(self, X: Data) -> Scores:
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
        data, fixed = self._read_new(X), Fixed(self.mean_, self.components_)
        row_shape = (self.n_components_,)
        return self._score(data, fixed.transform, row_shape, transformer=self)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _read_history(self, X: Data) -> Input:
        data = self._read_at_once(X, reset=True)
        if data.rows.shape[0] < 2:
            raise ValueError(
                "The history has 1 sample, but a covariance needs at least 2. Pass one "
                "good row for each run, and one column for each sensor."
            )
        with data.explain_gaps():
            require_finite(data.rows)
        return data

    def _set_statistic(self, history: History, key: int) -> None:
        k = self.n_components_
        self.mean_, self.rank_ = history.mean, len(history.spreads)
        self.n_samples_fit_ = history.size.n_samples
        self.components_ = whitened_projection(history, k, key)
        # The arguments of this projection's class in `_statistics`, after the mean.
        self._form: tuple = (self.components_,)
        if self.projection_ == "fresh":
            self._form = history.axes, history.spreads, k, subkey(key, "fresh")
        elif self.projection_ == "averaged":
            self._form = history.axes, _averaging.average_weights(history, k)
        self._ridge_weights = _averaging.ridge_weights(history, k)
        blame = Blame.of(self._steady_statistic(), history.variances)
        self._blame: tuple | None = tuple(blame)

    def _statistic(self) -> Fixed | Fresh | Averaged:
        kinds: dict[str, type] = {"fixed": Fixed, "fresh": Fresh, "averaged": Averaged}
        return kinds[self.projection_](self.mean_, *self._form)

    def _steady_statistic(self) -> Fixed | Averaged:
        if isinstance(statistic := self._statistic(), Fresh):
            return Averaged(self.mean_, statistic.axes, self._ridge_weights)
        return statistic

    def _scorer(self) -> ProjectedScorer:
        return ProjectedScorer(
            self._statistic(),
            ConstantSensors(**self._constants),
            self._moved_t2,
            Blame(*self._blame) if self._blame else None,
            self._steady_statistic(),
        )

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

    def _model_rows(self) -> int:
        return len(self._form[0])

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        if "offset_" in state:
            # Format 1 did not record which sensors were constant.
            state.update(_constants=NO_CONSTANTS._asdict(), _moved_t2=0.0)

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "offset_" in state:
            state.update(_blame=None, _ridge_weights=np.empty(0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
