"""Canonical correlation analysis over a sliding window."""

import os
import threading
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core import dask
from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.parameters import check_integer, check_option, check_real
from .._core.random import Seed, make_key
from ..exceptions import InvalidParameterError
from ._input import (
    check_y,
    require_same_length,
    require_usable_pair,
    warn_if_out_of_step,
)
from ._limits import require_room, warned_if_short
from ._solution import Solution, scores_of
from ._solvers import auto_draws
from ._stream import Settings, State, fed, restored, solved, stored, tested
from ._window import empty_window, without_moments

_RESULTS = {
    "correlations_",
    "p_values_",
    "n_significant_",
    *(f"{side}_{name}_" for side in "xy" for name in ["weights", "loadings", "mean"]),
}

# Kept outside the estimators, whose attributes are pickled, and put back after errors.
_LOCKS: "WeakKeyDictionary[StreamCCA, dict[int, threading.RLock]]" = WeakKeyDictionary()


class StreamCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SketchEstimator):
    """Follow the canonical correlations between two streams as rows arrive.

    It tells whether the streams are coupled, how strongly, and which features carry the
    coupling. :meth:`partial_fit` only takes rows in; the solve waits until a result is
    read. The exact solver's results equal those of a fresh fit on the window, up to
    sign, however long the stream has run. Threads may share one estimator.

    Parameters
    ----------
    n_components : int, default=2
        Pairs to keep, at most the width of the narrower stream.
    window : int, default=None
        Number of latest rows that count. None counts all, in constant memory.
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
        The means that :meth:`transform` subtracts.
    p_values_ : ndarray of shape (n_components,)
        Entry j tests that all correlations from j on are zero, for independent Gaussian
        rows. NaN with a ridge. They cost an exact solve, whatever the solver.
    n_significant_ : int or None
        Kept pairs before the first p-value above `alpha`. None with a ridge.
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
    Wang, Xu, Dong, Qian and Liu, 2006, for the sliding window, the sampled solver and
    the jump factor.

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
        solver: str = "exact",
        ridge: float = 0.0,
        jump: float = 0.0,
        n_draws: int | str = "auto",
        alpha: float = 0.05,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.window = window
        self.solver = solver
        self.ridge = ridge
        self.jump = jump
        self.n_draws = n_draws
        self.alpha = alpha
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Start again with these rows, and solve at once.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The first stream, oldest row first. Of a Dask array, only the blocks in the
            window are read.
        y : {array-like, sparse matrix, Dask array} of shape (n_samples, n_y_features)
            The second stream. It may be 1-D.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._lock, unchanged_on_error(self):
            self._feed(*self._check_streams(X, y, reset=True), reset=True)
            self._solution()
        return self

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Take in one or more rows. A batch that is refused changes nothing.

        Parameters other than `window` and `random_state` may change between calls.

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
        with self._lock, unchanged_on_error(self):
            reset = not self.__sklearn_is_fitted__()
            self._feed(*self._check_streams(X, y, reset=reset), reset=reset)
        return self

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return the canonical scores of rows, which do not enter the window.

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
        self._current()
        X = dask.check_any_rows(self, X, reset=False)
        if y is None:
            return scores_of(self._solution(), X, "X")
        y = check_y(self, y, reset=False)
        if not np.isnan([X.shape[0], y.shape[0]]).any():
            require_same_length(X.shape[0], y.shape[0])
        solution = self._solution()
        return scores_of(solution, X, "X"), scores_of(solution, y, "y")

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
        moments = self._solution().moments
        return (moments.origin + moments.offset)[: self.n_features_in_]

    @property
    def y_mean_(self) -> np.ndarray:
        """Mean of y at the last solve."""
        moments = self._solution().moments
        return (moments.origin + moments.offset)[self.n_features_in_ :]

    @property
    def p_values_(self) -> np.ndarray:
        """P-values of Bartlett's sequential test."""
        with self._lock:
            solution = self._solution()
            self._state, p_values = tested(self._state, solution)
        return p_values.copy()

    @property
    def n_significant_(self) -> int | None:
        """Number of kept pairs that are significant at level `alpha`."""
        p_values = self.p_values_
        if np.isnan(p_values).any():
            return None
        return int(np.cumprod(p_values <= self._state.settings.alpha).sum())

    @property
    def n_samples_seen_(self) -> int:
        """Number of rows taken in."""
        return self._current().n_seen

    @property
    def n_solves_(self) -> int:
        """Number of solves made."""
        return self._current().n_solves

    @property
    def _n_features_out(self) -> int:
        return self._current().settings.n_components

    @property
    def _lock(self) -> threading.RLock:
        # A forked child must not wait for a thread that only its parent has.
        by_process = _LOCKS.get(self) or _LOCKS.setdefault(self, {})
        return by_process.setdefault(os.getpid(), threading.RLock())

    def _current(self) -> State:
        with self._lock:
            require_fitted(self, "_state")
            return self._state

    def _solution(self) -> Solution:
        with self._lock:
            state = self._current()
            if state.solution is not None and state.change is not None:
                return state.solution
            self._state = state._replace(window=without_moments(state.window))
            state, solution = solved(state)
            self._state = warned_if_short(state, solution.moments.n_rows)
        return solution

    def _check_streams(self, X: Any, y: Any, *, reset: bool) -> tuple[Any, Any]:
        check_integer(self.n_components, "n_components")
        check_integer(self.window, "window", 2, also=[None])
        check_option(self.solver, "solver", ["exact", "sampled", "iterative"])
        check_real(self.ridge, "ridge", closed="left")
        check_real(self.jump, "jump", closed="left")
        check_integer(self.n_draws, "n_draws", self.n_components, also=["auto"])
        check_real(self.alpha, "alpha", 0, 1)
        given = X, y
        X, y = dask.check_any_rows(self, X, reset=reset), check_y(self, y, reset=reset)
        if not (dask.is_dask(X) or dask.is_dask(y)):
            require_usable_pair(X, y)
        warn_if_out_of_step(*given, self.window is not None)
        return X, y

    def _feed(self, X: Any, y: Any, *, reset: bool) -> None:
        p, q, n_components = X.shape[1], y.shape[1], int(self.n_components)
        window = None if self.window is None else int(self.window)
        auto = self.n_draws == "auto"
        n_draws = auto_draws(min(p, q), n_components) if auto else int(self.n_draws)
        settings = Settings(
            n_components,
            str(self.solver),
            float(self.ridge),
            float(self.jump),
            n_draws,
            float(self.alpha),
        )
        if reset or settings != self._state.settings:
            require_room(settings, window, p, q)
        if reset:
            key = make_key(self.random_state, "stream-cca")
            state = State(settings, key, empty_window(window, p, q))
        elif window == self._state.window.length:
            state = self._state
        else:
            raise InvalidParameterError(
                f"window was {self._state.window.length} when the stream began, and is "
                f"now {window}. Set it back, or call fit to start again."
            )
        state = fed(state, settings, X, y)
        self._state = state if window is None else warned_if_short(state, window)

    def __dir__(self) -> list[str]:
        # scikit-learn and notebooks read every attribute that is listed. While a solve
        # is due, that would make it, and with `jump` move all the later ones.
        state = vars(self).get("_state")
        is_due = state is None or state.solution is None or state.change is None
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
        with self._lock:
            state = super().__getstate__()
            if "_state" in state:
                state["_state"] = stored(state["_state"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_state" in state:
            self._state = restored(state["_state"])
