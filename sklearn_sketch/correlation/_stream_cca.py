"""Canonical correlation analysis over a sliding window."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.locks import lock_of
from .._core.random import Seed
from .._core.types import Data, float_dtype
from .._input import Form, Input, read_input
from ._batch import add_batch
from ._checks import warn_if_dependent, warn_if_short
from ._input import STREAM, STREAM_OR_ROW, read_streams, warn_if_out_of_step
from ._p_values import find_p_values
from ._scores import mean_correlation, place_new_rows, scores_of
from ._solution import Solution
from ._state import State
from ._storage import export_state, import_state, upgrade_format_1
from ._stream import solve_stream
from ._window import drop_moments

# Reading any of these attributes recomputes the correlations, if new rows call for it.
_RESULTS = {
    "correlations_",
    "p_values_",
    "n_significant_",
    "lags_",
    *(f"{side}_{name}_" for side in "xy" for name in ["weights", "loadings", "mean"]),
}


class StreamCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SketchEstimator):
    """Follow the canonical correlations between two streams as rows arrive.

    It tells whether the streams are coupled, how strongly, and which features carry the
    coupling. :meth:`partial_fit` only takes rows in; the solve waits until a result is
    read. The exact solver's results equal those of a fresh fit on the window, up to
    sign, however long the stream has run. Threads may share one estimator.

    Sensor readings and prices are autocorrelated, and then look coupled even when they
    are independent. For such streams, set ``lags="auto"``, and `period` if both
    follow a cycle. With those or a window, dated rows are read in order of time, and no
    row's past reaches across a missing date.

    The window, the sampled solver and `jump` follow Wang, Xu, Dong, Qian and Liu, 2006.

    Read more in the :doc:`User Guide </correlation>`.

    Parameters
    ----------
    n_components : int, default=2
        Pairs to keep, at most the width of the narrower stream.
    window : int, default=None
        Number of latest rows that count. None counts all, in constant memory.
    lags : int or "auto", default=0
        Correlate only what each feature's own last `lags` values do not predict of it:
        its residuals. All results then describe those, and the p-values test whether
        the two streams' surprises are correlated at the same instant. "auto" takes one
        lag for every 40 rows that count, from 1 to 5. With 0, streams that are both
        clearly autocorrelated give a warning.
    period : int, default=None
        Steps in a cycle that both streams share, such as 24 for hourly rows. Each
        feature's average cycle is removed too, and a coupling must stand out among
        shifts by whole cycles. A row's place in the cycle follows its date, or else its
        number. With lags, a strong shared cycle that is left gives a warning.
    solver : {"exact", "sampled", "iterative"}, default="exact"
        "iterative" improves the last answer, and is the fastest on wide streams that
        are read often. "sampled" starts from random rows and columns of the whitened
        problem. Both can only understate a correlation.
    ridge : float, default=0.0
        Share of each feature's variance that is added to it. This steadies a window
        that is short for its features, shrinks the correlations, and voids the
        p-values.
    jump : float, default=0.0
        Keep the last results until the change since their solve exceeds `jump` times
        the sum of their squared correlations, or the window has turned over. The
        change is the largest share of any feature's or score's sum of squares that has
        entered or left. 0 solves whenever there are new rows.
    n_draws : int or "auto", default="auto"
        Rows, and columns, that "sampled" draws. "auto" takes 16 times the logarithm of
        the narrower stream's width.
    alpha : float, default=0.05
        Level of the tests behind `n_significant_`.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the draws of "sampled".

    Attributes
    ----------
    correlations_ : ndarray of shape (n_components,)
        Canonical correlations in descending order; 0 beyond a stream's rank.
    x_weights_, y_weights_ : ndarray of shape (n_features, n_components)
        They turn centred rows into scores of unit variance. Each pair's sign makes its
        scores agree with those of the solve before.
    x_loadings_, y_loadings_ : ndarray of shape (n_features, n_components)
        Correlation of each feature with its own stream's scores; 0 if it is constant.
    x_mean_, y_mean_ : ndarray of shape (n_features,)
        The features' means.
    p_values_ : ndarray of shape (n_components,)
        Entry j tests that all correlations from j on are zero. Without lags the first
        is exact for independent Gaussian rows. With lags, a period or heavy tails in
        both streams, the coupling must also stand out among copies shifted in time, and
        the level is measured, not proved.
        NaN with a ridge. They cost an exact solve, whatever the solver.
    n_significant_ : int or None
        Kept pairs before the first p-value above `alpha`. None with a ridge.
    lags_ : int
        The number of lags behind the results.
    n_samples_seen_ : int
        Rows taken in, including those that have left the window.
    n_solves_ : int
        Solves made so far. Reading it makes none.
    n_features_in_, n_y_features_in_ : int
        Widths of X and of y.
    feature_names_in_, y_feature_names_in_ : ndarray of str
        Their columns' names, where those are strings.

    See Also
    --------
    sklearn_sketch.correlation.rolling_correlations : Run over two recorded streams.

    References
    ----------
    L. D. Haugh, "Checking the independence of two covariance-stationary time series: a
    univariate residual cross-correlation approach", 1976: the test on residuals.

    Examples
    --------
    >>> from sklearn_sketch import StreamCCA
    >>> from sklearn_sketch.datasets import make_coupled_streams
    >>> X, y = make_coupled_streams(5000, correlations=[0.9, 0.6], random_state=0)
    >>> cca = StreamCCA(3, window=4000)
    >>> for start in range(0, 5000, 100):
    ...     cca = cca.partial_fit(X[start : start + 100], y[start : start + 100])
    >>> cca.correlations_[:2].round(1)
    array([0.9, 0.6])
    >>> cca.n_significant_
    2
    """

    n_features_in_: int
    n_y_features_in_: int
    _state: State

    def __init__(
        self,
        n_components: int = 2,
        *,
        window: int | None = None,
        lags: int | Literal["auto"] = 0,
        period: int | None = None,
        solver: Literal["exact", "sampled", "iterative"] = "exact",
        ridge: float = 0.0,
        jump: float = 0.0,
        n_draws: int | Literal["auto"] = "auto",
        alpha: float = 0.05,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.window = window
        self.lags = lags
        self.period = period
        self.solver = solver
        self.ridge = ridge
        self.jump = jump
        self.n_draws = n_draws
        self.alpha = alpha
        self.random_state = random_state

    def fit(self, X: Data, y: Data) -> Self:
        """Start again with these rows, and solve at once.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The first stream, dated or oldest row first. A series is one feature. Of a
            Dask array, only the blocks in the window are read.
        y : {array-like, sparse matrix, Dask array} of shape (n_samples, n_y_features)
            The second stream. It may be 1-D.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with lock_of(self), unchanged_on_error(self):
            add_batch(self, X, y, STREAM, reset=True)
            self._solution()
        return self

    def partial_fit(self, X: Data, y: Data) -> Self:
        """Take in one or more rows. A batch that is refused changes nothing.

        Parameters may change between calls, except `window`, `random_state` and, if
        there is no window, `lags` and `period`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The next rows of the first stream.
        y : {array-like, sparse matrix, Dask array} of shape (n_samples, n_y_features)
            The next rows of the second stream. A 1-D y is one column.

        Returns
        -------
        self : object
            The estimator.
        """
        with lock_of(self), unchanged_on_error(self):
            reset = not self.__sklearn_is_fitted__()
            add_batch(self, X, y, STREAM_OR_ROW if reset else self._form(), reset=reset)
        return self

    def transform(self, X: Data, y: Data = None) -> Data:
        """Return the canonical scores of rows, which do not enter the window.

        With lags, the rows must be dated or consecutive. The scores are then those of
        their residuals, and 0 for the first `lags_` rows, and as many after a break,
        which serve only as a past. With a period, undated rows start a cycle.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Rows of the first stream.
        y : {array-like, sparse matrix, Dask array}, default=None
            Rows of the second stream.

        Returns
        -------
        x_scores : ndarray of shape (n_samples, n_components)
            float32 for float32 input, else float64; lazy for a Dask array.
        y_scores : ndarray of shape (n_samples, n_components)
            Only if y is given.
        """
        if y is None:
            streams: tuple[Input, ...] = (read_input(X, self._form(), estimator=self),)
        else:
            streams = read_streams(self, X, y, self._form())
        solution, place = self._solution(), place_new_rows(self._state, *streams)
        scores = [
            scores_of(solution, s, place, float_dtype(s.rows), self) for s in streams
        ]
        return scores[0] if y is None else tuple(scores)

    def score(self, X: Data, y: Data) -> float:
        """Return the mean correlation of the pairs' scores on these rows.

        On rows that the estimator has not seen, it is free of the chance correlation
        that inflates `correlations_`, so ``GridSearchCV`` can choose `ridge` by it.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Rows of the first stream; dated or consecutive ones, with lags.
        y : {array-like, sparse matrix, Dask array} of shape (n_samples, n_y_features)
            The same rows of the second stream.

        Returns
        -------
        score : float
            From -1 to 1. A pair whose scores do not vary counts as 0.
        """
        X, y = read_streams(self, X, y, self._form())
        warn_if_out_of_step(X, y)
        placement = place_new_rows(self._state, X, y)
        return mean_correlation(self._solution(), X, y, placement)

    @property
    def correlations_(self) -> np.ndarray:
        """Canonical correlations in descending order."""
        return self._solution().correlations.copy()

    @property
    def x_weights_(self) -> np.ndarray:
        """Weights that turn centred rows of X into scores."""
        return self._solution().weights[: self.n_features_in_].copy()

    @property
    def y_weights_(self) -> np.ndarray:
        """Weights that turn centred rows of y into scores."""
        return self._solution().weights[self.n_features_in_ :].copy()

    @property
    def x_loadings_(self) -> np.ndarray:
        """Correlations of the features of X with its scores."""
        return self._solution().loadings[: self.n_features_in_].copy()

    @property
    def y_loadings_(self) -> np.ndarray:
        """Correlations of the features of y with its scores."""
        return self._solution().loadings[self.n_features_in_ :].copy()

    @property
    def x_mean_(self) -> np.ndarray:
        """Mean of X at the last solve."""
        return self._solution().mean[: self.n_features_in_].copy()

    @property
    def y_mean_(self) -> np.ndarray:
        """Mean of y at the last solve."""
        return self._solution().mean[self.n_features_in_ :].copy()

    @property
    def p_values_(self) -> np.ndarray:
        """P-values of the sequential test."""
        with lock_of(self):
            solution = self._solution()
            self._state, p_values = find_p_values(self._state, solution)
        return p_values.copy()

    @property
    def n_significant_(self) -> int | None:
        """Number of kept pairs that are significant at level `alpha`."""
        p_values = self.p_values_
        if np.isnan(p_values).any():
            return None
        return int(np.cumprod(p_values <= self._state.settings.alpha).sum())

    @property
    def lags_(self) -> int:
        """Number of lags at the last solve."""
        return self._solution().lags

    @property
    def n_samples_seen_(self) -> int:
        """Number of rows taken in."""
        return self._fitted_state().n_seen

    @property
    def n_solves_(self) -> int:
        """Number of solves made."""
        return self._fitted_state().n_solves

    @property
    def _n_features_out(self) -> int:
        return self._fitted_state().settings.n_components

    def _fitted_state(self) -> State:
        with lock_of(self):
            require_fitted(self, "_state")
            return self._state

    def _solution(self) -> Solution:
        """Return the results, and first recompute them if that is due."""
        with lock_of(self):
            state = self._fitted_state()
            if state.current_solution is not None:
                return state.current_solution
            # The solve overwrites the moments. If it fails, they are summed afresh.
            self._state = state._replace(window=drop_moments(state.window))
            state, solution = solve_stream(state)
            state = warn_if_short(state, solution)
            self._state = warn_if_dependent(state, solution)
        return solution

    def _form(self) -> Form:
        require_fitted(self, "_state")
        return STREAM if self.n_features_in_ == 1 else STREAM_OR_ROW

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        state["lags"] = 0
        if "_state" in state:
            state["_state"] = upgrade_format_1(state["_state"])

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        state["period"] = None
        if "_state" in state:
            state["_state"] = {**state["_state"], "tries_shifts": False}

    def __dir__(self) -> list[str]:
        # scikit-learn and notebooks read every attribute that is listed. While a solve
        # is due, the results are left out: reading one would trigger the solve, and
        # with `jump` that would change when all later solves happen.
        state = vars(self).get("_state")
        is_due = state is None or state.current_solution is None
        listed = set(object.__dir__(self)) - (_RESULTS if is_due else set())
        return [name for name in listed if hasattr(self, name)]

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        with lock_of(self):
            state = super().__getstate__()
            if "_state" in state:
                state["_state"] = export_state(state["_state"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_state" in state:
            self._state = import_state(vars(self)["_state"])
