"""A control chart whose limit is measured on held-out rows."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.utils import Bunch, Tags

from .._core.base import require_fitted, unchanged_on_error
from .._core.parameters import check_flag, check_integer, check_option, check_real
from .._core.random import Seed, make_key
from .._core.types import Data
from .._input import Input, TimeAxis
from .._input.time.clock import Clock, Timing
from .._warn import warn_caller
from . import _diagnostics
from ._base import ControlChart, Finish, Method, Scores, shape_of
from ._calibration import (
    MIN_ROWS,
    calibrate_on_history,
    choose_lags,
    load_rows,
    row_hashes,
    with_lost_rows,
)
from ._constant_sensors import ConstantSensors
from ._distance import Neighborhood
from ._held_out import HeldOutLaw, scores_for_calibration
from ._model import Model, Settings
from ._rounding import Rounding
from ._scoring import CalibratedScorer
from ._sequence import BREAK_ROWS, Past
from ._statistics import PROJECTIONS, Projection


class CalibratedHotelling(ControlChart):
    """A control chart for real sensors, with a limit measured on held-out rows.

    Fit it on a history of good rows, in order of time. It scales each sensor, takes the
    T² of :class:`ProjectedHotelling`, and sets the limit from the scores of history
    rows that a chart had not seen. The sensors may outnumber the rows, have any units,
    and have gaps (NaN). The false-alarm rate is approximately `alpha`: that is
    measured, not proved, and it holds only while the process runs as in the history.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the projection. On a long history "auto" may keep every sensor.
    alpha : float, default=0.005
        False-alarm rate for each row, in (0, 1).
    projection : {"averaged", "fixed", "fresh"}, default="averaged"
        As in :class:`ProjectedHotelling`. "averaged" is the most sensitive, and ignores
        the seed.
    standardize : bool, default=True
        Divide each sensor by its standard deviation. Turn it off only if the sensors
        share a unit, and the quiet ones matter less.
    lags : int or "auto", default=0
        Chart what this many of each sensor's last values do not predict. Use it for
        sensors that drift slowly; it makes lasting shifts harder to see. "auto" is one
        for every 40 history rows, from 1 to 5, and fewer if rows are often lost.
    smoothing : float, default=1.0
        Weight of the newest row in a moving average of the rows, in (0, 1]. A value
        such as 0.3 shows small lasting shifts, and needs several hundred history rows.
    n_neighbors : int or None, default=None
        Also raise an alarm for a row that is far from this many nearest rows of the
        history. Use 5 for a process with separate modes, such as idle and running.
        :meth:`t2` is then the larger of T² and that distance on the scale of T², so
        one limit and one `alpha` serve both. The chart stores the history.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the "fixed" and "fresh" projections.

    Attributes
    ----------
    n_components_ : int
        Size of the projection.
    projection_ : str
        The kind in use. It is "fixed", whatever was asked, where every sensor is kept
        or where the history is too small to average, and "averaged" where only exact
        relations between sensors are left out.
    lags_ : int
        Number of past values that predict each sensor.
    control_limit_ : float
        A row whose T² exceeds this raises an alarm.
    offset_ : float
        ``-control_limit_``: :meth:`decision_function` is :meth:`score_samples` less it.
    history_t2_ : ndarray of shape (n_samples,)
        T² of each history row under a chart that had not seen it. It is NaN for a row
        with no past, with mostly gaps, or that was left out as a repeat.
    history_outliers_ : ndarray of bool of shape (n_samples,)
        Which of those exceed the limit that :meth:`fit` set.
    n_features_in_ : int
        Number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    ProjectedHotelling : An exact limit, for independent Gaussian rows in one unit.
    sklearn_sketch.plot.ControlChartDisplay : Draw the chart.

    Notes
    -----
    With `lags` or `smoothing`, rows with dates in their index are read in order of
    time, and others as they come. Up to five lost rows are bridged. Each call starts
    with no past, as does the row after a longer wait: the first `lags_` rows then have
    T² = 0. :meth:`monitor` carries the past from call to call. Without either option, a
    row's score does not depend on the others.

    No relation between sensors is trusted to less than a tenth of their standard
    deviations. So rounding is no alarm, and the break of an exact balance is one.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import CalibratedHotelling
    >>> from sklearn_sketch.datasets import make_process
    >>> X = make_process(203, 30, random_state=0) * np.logspace(-3, 3, 30)
    >>> history, new = X[:200], X[200:]
    >>> new[1, 20] = np.nan  # a gap
    >>> new[2, 0] += 0.02  # a jump in the sensor with the smallest unit
    >>> chart = CalibratedHotelling().fit(history)
    >>> chart.predict(new)
    array([ 1,  1, -1])
    >>> int(chart.contributions(new)[2].argmax())
    0
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        alpha: float = 0.005,
        projection: Projection = "averaged",
        standardize: bool = True,
        lags: int | Literal["auto"] = 0,
        smoothing: float = 1.0,
        n_neighbors: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.projection = projection
        self.standardize = standardize
        self.lags = lags
        self.smoothing = smoothing
        self.n_neighbors = n_neighbors
        self.random_state = random_state

    def fit(self, X: Data, y: None = None) -> Self:
        """Learn the process and the limit from a history of good rows.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            At least 10 rows, in order of time; NaN marks a gap. They are loaded into
            memory as a dense array.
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
        check_flag(self.standardize, "standardize")
        check_integer(self.lags, "lags", 0, also=["auto"])
        check_real(self.smoothing, "smoothing", 0, 1, closed="right")
        if self.n_neighbors is not None:
            check_integer(self.n_neighbors, "n_neighbors")
        key = make_key(self.random_state, "hotelling")
        with unchanged_on_error(self):
            data = self._read_at_once(X, reset=True)
            rows = load_rows(data)
            time = data.time if self.lags or self.smoothing < 1 else TimeAxis()
            clock = Clock.of(time)
            timing, _ = clock.read(time, len(rows), BREAK_ROWS)
            grid, places = with_lost_rows(rows, timing)
            self.lags_ = choose_lags(grid) if self.lags == "auto" else int(self.lags)
            settings = Settings(
                n_components=self.n_components,
                alpha=float(self.alpha),
                projection=self.projection,
                standardize=bool(self.standardize),
                lags=self.lags_,
                smoothing=float(self.smoothing),
                n_neighbors=int(self.n_neighbors or 0),
                key=key,
            )
            model, constants, near, t2 = calibrate_on_history(
                grid, places, settings, data
            )
            self.n_components_, self.projection_ = model.n_components, model.projection
            self._model, self._constants = model._asdict(), constants._asdict()
            self._history_hashes = np.unique(row_hashes(rows))
            self._near: tuple | None = tuple(near) if near else None
            self._past: tuple = tuple(model.no_past())
            self._clock: tuple = tuple(clock)
            self._set_limit(t2, constants)
            rounding = Rounding.of(rows, model, constants, self.control_limit_)
            self._rounding: tuple | None = tuple(rounding) if rounding else None
            self.history_t2_, self.history_outliers_ = t2, t2 > self.control_limit_
        return self

    def calibrate(self, X: Data) -> Self:
        """Set the limit anew from later good rows, and keep the rest of the chart.

        Use it when good rows have come to raise too many alarms, or too few. Each call
        replaces the limit, at the present `alpha`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Good rows that were not in the history: at least 10, and better over
            ``1 / alpha``.

        Returns
        -------
        self : object
            The estimator, with a new `control_limit_`.
        """
        require_fitted(self, "offset_")
        check_real(self.alpha, "alpha", 0, 1)
        data = self._read_at_once(X)
        rows = load_rows(data)
        scorer = self._scorer()
        model, constants = scorer.model, scorer.constants
        grid, places = with_lost_rows(rows, self._read_time(model, data)[0])
        t2 = scores_for_calibration(model, scorer.near, grid).max(axis=0)[places]
        if (n_scores := np.count_nonzero(~np.isnan(t2))) < MIN_ROWS:
            raise ValueError(
                f"A limit needs at least {MIN_ROWS} scores, but the {len(rows)} rows "
                f"of X give {n_scores}; empty rows, and the first lags_={self.lags_}, "
                "give none. Pass more good rows."
            )
        # If the history repeated its own rows, later rows may equal them by chance, so
        # only a history of distinct rows is checked.
        if len(self._history_hashes) >= 0.99 * constants.n_rows:
            seen = np.isin(row_hashes(rows), self._history_hashes)
            _diagnostics.warn_if_rows_were_fitted(seen & ~np.isnan(t2))
        _diagnostics.warn_if_rows_dominate(t2, data, model.is_sequential)
        constants, names = constants.with_more_rows(rows), data.column_names
        _diagnostics.warn_if_constants_moved(constants, rows, self.alpha, names)
        self._set_limit(t2, constants)
        return self

    def p_values(self, X: Data) -> Scores:
        """Estimate the chance that a good row has a larger T².

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows, as in :meth:`t2`.

        Returns
        -------
        p_values : ndarray of shape (n_samples,)
            Below `alpha` for an alarm. Values below one over the number of held-out
            rows are extrapolated.
        """
        require_fitted(self, "offset_")
        return self._score_new(X, "t2", HeldOutLaw(self._law).tail)

    def monitor(self, X: Data, *, restart: bool = False) -> Bunch:
        """Score the next rows of a live stream, and remember them as its past.

        Rows fed in pieces of any size get the scores of one long call to :meth:`t2`.
        The past is pickled with the chart, and no other scoring method uses it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            One or more rows that follow those of the last call. If they have dates, a
            wait since that call counts as it would within one.
        restart : bool, default=False
            Forget the past first, as after a shutdown that no dates show.

        Returns
        -------
        scores : :class:`~sklearn.utils.Bunch`
            With `t2`, `p_values`, `labels` (as from :meth:`predict`) and
            `contributions`, each with one entry for each row.

        Examples
        --------
        >>> from sklearn_sketch import CalibratedHotelling
        >>> from sklearn_sketch.datasets import make_process
        >>> X = make_process(204, 10, random_state=0)
        >>> X[203, 4] += 20
        >>> chart = CalibratedHotelling(lags=1).fit(X[:200])
        >>> [int(chart.monitor([row]).labels[0]) for row in X[200:]]
        [1, 1, 1, -1]
        """
        require_fitted(self, "offset_")
        check_flag(restart, "restart")
        data = self._read_at_once(X)
        scorer = self._scorer()
        if not restart:
            scorer.past = Past(*self._past)
        timing, clock = self._read_time(scorer.model, data, goes_on=not restart)
        both = self._score_in_time(scorer, "t2_and_contributions", data, timing)
        self._past, self._clock, t2 = tuple(scorer.past), tuple(clock), both[:, 0]
        return Bunch(
            t2=t2,
            p_values=HeldOutLaw(self._law).tail(t2.astype(float)).astype(t2.dtype),
            labels=np.where(t2 > self.control_limit_, -1, 1),
            contributions=both[:, 1:],
        )

    def _set_limit(self, t2: np.ndarray, constants: ConstantSensors) -> None:
        law, alpha = HeldOutLaw.from_t2(t2), float(self.alpha)
        self._law, self._moved_t2 = law.roots, constants.moved_t2(law.limit, alpha)
        self.control_limit_ = law.limit(alpha)
        self.offset_ = -self.control_limit_

    def _score_new(self, X: Data, method: Method, finish: Finish = None) -> Scores:
        data, scorer = self._read_new(X), self._scorer()
        if not scorer.model.is_sequential:
            statistic = getattr(scorer, method)
            return self._score(data, statistic, shape_of(method, data), finish=finish)
        if data.is_lazy:
            raise ValueError(
                "With lags or smoothing each row needs those before it, so Dask's "
                "blocks cannot be scored apart. Pass X.compute(), or give the blocks "
                "in order of time to monitor(); both read the dates of a frame."
            )
        if (n_rows := data.rows.shape[0]) <= max(1, self.lags_):
            warn_caller(
                f"X has only {n_rows} row(s), and each call starts with no past, so "
                "with lags or smoothing a fault would go unseen. Use monitor(X), which "
                "remembers earlier rows, or pass a longer run."
            )
        timing, _ = self._read_time(scorer.model, data)
        return self._score_in_time(scorer, method, data, timing, finish)

    def _read_time(
        self, model: Model, data: Input, *, goes_on: bool = False
    ) -> tuple[Timing, Clock]:
        """Time the rows, from the start or after those that `monitor` has seen."""
        time = data.time if model.skips_lost_rows else TimeAxis()
        if model.is_sequential and not model.skips_lost_rows:
            _diagnostics.warn_if_dates_are_ignored(data)
        clock = Clock(*self._clock)
        clock = clock if goes_on else clock.restarted()
        return clock.read(time, data.rows.shape[0], BREAK_ROWS)

    def _score_in_time(
        self,
        scorer: CalibratedScorer,
        method: Method,
        data: Input,
        timing: Timing,
        finish: Finish = None,
    ) -> np.ndarray:
        time = timing.time
        if time.order is not None:
            data = Input(time.in_order(load_rows(data)), None, data.name, data.form)
        scorer.n_lost = timing.n_lost
        _diagnostics.warn_if_runs_are_short(timing.n_lost, self.lags_)
        statistic, row_shape = getattr(scorer, method), shape_of(method, data)
        scores = self._score(data, statistic, row_shape, finish=finish)
        return time.in_given_order(scores)

    def _scorer(self) -> CalibratedScorer:
        model = Model(**self._model)
        return CalibratedScorer(
            model,
            ConstantSensors(**self._constants),
            self._moved_t2,
            Neighborhood(*self._near) if self._near else None,
            Rounding(*self._rounding) if self._rounding else None,
            self.control_limit_,
            model.no_past(),
        )

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        state["n_neighbors"] = None
        if "offset_" in state:
            times = Model(**state["_model"]).no_past().times
            state.update(_past=(*state["_past"], times), _clock=())
            state.update(_near=None, _rounding=None)

    def _model_rows(self) -> int:
        return len(self._model["axes"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
