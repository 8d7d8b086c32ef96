"""What the control charts share: reading rows, and the scores that follow from T²."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import OutlierMixin
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted
from .._core.memory import require_memory
from .._core.sparse import dense
from .._core.types import DaskArray, Data, Rows, Shape, float_dtype
from .._input import dask
from .._input.finite import DROP_OR_REPLACE
from .._input.validation import check_rows, explain_gaps, warn_if_dates_across
from ._rows import score_rows

Scores = np.ndarray | DaskArray


class ControlChart(OutlierMixin, SketchEstimator, ABC):
    """An outlier detector that raises an alarm where T² exceeds `control_limit_`."""

    control_limit_: float
    offset_: float
    _gap_advice: ClassVar[str | None] = None
    """What to do about NaN, for a chart that refuses it."""

    @abstractmethod
    def t2(self, X: Data) -> Scores:
        """Compute Hotelling's T² of each row."""

    @abstractmethod
    def contributions(self, X: Data) -> Scores:
        """Share each row's T² among the features."""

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

    def _read_rows(self, X: Data, *, reset: bool) -> Rows:
        """Check rows that are needed at once, and compute them if they are lazy."""
        if not dask.is_dask(X):
            warn_if_dates_across(X)
            return check_rows(self, X, reset=reset, by_chunk=True)
        X = dask.check_dask_rows(self, X, reset=reset, gap_advice=self._gap_advice)
        require_memory(
            2 * dask.count_rows(X) * X.shape[1] * X.dtype.itemsize,
            "Computing these rows",
            "Pass a slice of them.",
        )
        return dask.map_rows(dense, X, X.shape[1:], X.dtype).compute()

    def _check_new_rows(self, X: Data) -> Rows | DaskArray:
        require_fitted(self, "offset_")
        return dask.check_any_rows(
            self, X, reset=False, gap_advice=self._gap_advice, by_chunk=True
        )

    def _score(
        self,
        statistic: Callable[[np.ndarray], np.ndarray],
        rows: Rows | DaskArray,
        X: Data,
        *,
        finish: Callable[[np.ndarray], np.ndarray] | None = None,
        row_shape: Shape = (),
        dtype: DTypeLike | None = None,
    ) -> Scores:
        """Apply `statistic` to the checked `rows`, and then `finish` to its results.

        X is the container that the rows came in; it gives the labels for an error.
        """
        dtype = np.dtype(dtype or float_dtype(rows))
        advice = self._gap_advice or DROP_OR_REPLACE
        score = partial(
            score_rows,
            statistic,
            row_shape=row_shape,
            dtype=dtype,
            # Each chunk reads the whole model, so it should be no smaller than that.
            chunk_rows=min(64, self._model_rows()),
            finish=finish,
        )
        if dask.is_dask(rows):
            return dask.map_rows(score, rows, row_shape, dtype, gap_advice=advice)
        require_memory(
            rows.shape[0] * math.prod(row_shape) * dtype.itemsize,
            f"The result for {rows.shape[0]} rows",
            "Pass fewer rows at a time, such as only those that raised an alarm.",
        )
        with explain_gaps(advice, X=X):
            return score(rows)

    @abstractmethod
    def _model_rows(self) -> int:
        """Return the size of the fitted model, counted in rows of X."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
