"""What the control charts share: reading rows, and the scores that follow from T²."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted
from .._core.memory import require_memory
from .._core.types import DaskArray, Data, Shape, float_dtype
from .._input import Form, Input, read_input
from .._input.labels import warn_if_dates_across
from ._rows import score_rows
from ._scoring import CalibratedScorer, ProjectedScorer

Scores = np.ndarray | DaskArray
Finish = Callable[[np.ndarray], np.ndarray] | None
Method = Literal["t2", "contributions", "t2_and_contributions"]


def shape_of(method: Method, data: Input) -> Shape:
    """Return the shape of what a scorer's method gives for one row."""
    if method == "t2":
        return ()
    return (data.rows.shape[1] + (method == "t2_and_contributions"),)


class ControlChart(OutlierMixin, SketchEstimator, ABC):
    """An outlier detector that raises an alarm where T² exceeds `control_limit_`."""

    control_limit_: float
    offset_: float
    _gap_advice: ClassVar[str | None] = None
    """What to do about NaN, for a chart that refuses it."""

    def t2(self, X: Data) -> Scores:
        """Compute Hotelling's T² of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows. In :class:`CalibratedHotelling`, a missing sensor takes the value
            that the others make most likely, and Dask input needs ``lags=0`` and
            ``smoothing=1``.

        Returns
        -------
        t2 : ndarray of shape (n_samples,)
            Like every score, float32 for float32 input and lazy for a Dask array.
        """
        return self._score_new(X, "t2")

    def contributions(self, X: Data) -> Scores:
        """Share each row's T² among the features, to show which ones moved.

        A share is in proportion to how far T² would fall if that feature alone were
        corrected. Features that vouch for each other, as duplicates do, share the
        blame. Where several are far out and no single correction would help much, the
        shares follow their squared z-scores.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows, as in :meth:`t2`.

        Returns
        -------
        shares : ndarray of shape (n_samples, n_features)
            None is negative, and each row sums to its :meth:`t2`.
        """
        return self._score_new(X, "contributions")

    def score_samples(self, X: Data) -> Scores:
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

    def decision_function(self, X: Data) -> Scores:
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

    def predict(self, X: Data) -> Scores:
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

    def _read_at_once(self, X: Data, *, reset: bool = False) -> Input:
        """Check rows that are needed at once, and compute them if they are lazy."""
        warn_if_dates_across(X)
        form = Form("chunked", gap_advice=self._gap_advice)
        return read_input(X, form, estimator=self, reset=reset)

    def _read_new(self, X: Data) -> Input:
        require_fitted(self, "offset_")
        return read_input(X, Form("lazy", gap_advice=self._gap_advice), estimator=self)

    def _score_new(self, X: Data, method: Method, finish: Finish = None) -> Scores:
        """Score rows that have no past, by a method of the scorer."""
        data = self._read_new(X)
        statistic = getattr(self._scorer(), method)
        return self._score(data, statistic, shape_of(method, data), finish=finish)

    def _score(
        self,
        data: Input,
        statistic: Callable[[np.ndarray], np.ndarray],
        row_shape: Shape = (),
        *,
        finish: Finish = None,
        dtype: DTypeLike | None = None,
        transformer: BaseEstimator | None = None,
    ) -> Scores:
        """Apply `statistic` to the rows, and then `finish` to its results."""
        dtype, n_rows = np.dtype(dtype or float_dtype(data.rows)), data.rows.shape[0]
        if not data.is_lazy:
            require_memory(
                n_rows * math.prod(row_shape) * dtype.itemsize,
                f"The result for {n_rows} rows",
                "Pass fewer rows at a time, such as only those that raised an alarm.",
            )
        # Each chunk reads the whole model, so it should be no smaller than that.
        chunk_rows = min(64, self._model_rows())
        score = partial(score_rows, statistic, finish, row_shape, dtype, chunk_rows)
        return data.map_rows(score, row_shape, dtype, transformer=transformer)

    @abstractmethod
    def _scorer(self) -> ProjectedScorer | CalibratedScorer:
        """Return what scores a chunk of raw rows."""

    @abstractmethod
    def _model_rows(self) -> int:
        """Return the size of the fitted model, counted in rows of X."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
