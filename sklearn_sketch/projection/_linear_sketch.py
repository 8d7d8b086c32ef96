"""The estimator interface over a linear map."""

from abc import abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._core import dask
from .._core.base import require_fitted, unchanged_on_error
from .._core.memory import require_memory
from .._core.validation import as_numeric, float_dtype
from ._operator_sketch import OperatorSketch
from ._operators.base import Operator


class LinearSketch(OperatorSketch):
    """A transformer that multiplies rows by the matrix of an `Operator`."""

    _operator: Operator

    @abstractmethod
    def _check_parameters(self) -> None:
        """Refuse a bad parameter before any data are read."""

    @abstractmethod
    def _fit(self, X: Any) -> None:
        """Set `n_components_` and `_operator` for checked rows, which may be lazy."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the map for rows as wide as those of X.

        The values of a Dask array or a memory map are not read unless a parameter
        needs them; :meth:`transform` checks them.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_and_scan(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit and project X, reading it once.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.

        Returns
        -------
        X_sketch : ndarray of shape (n_samples, n_components_)
            As from :meth:`transform`.
        """
        with unchanged_on_error(self):
            return self._project(self._check_and_fit(X))

    def transform(self, X: Any) -> Any:
        """Project each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        X_sketch : ndarray of shape (n_samples, n_components_)
            float32 for float32 input, else float64; lazy for a Dask array.
        """
        require_fitted(self, "_operator")
        return self._project(dask.check_any_rows(self, X, reset=False))

    def inverse_transform(self, X: Any) -> Any:
        """Return the shortest rows that have these sketches.

        What the map discards is not recovered. The first call may have to factorise
        a square matrix of side ``n_components_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_components_)
            Sketches.

        Returns
        -------
        X_original : ndarray of shape (n_samples, n_features)
            The least-norm, least-squares solution for each row.
        """
        require_fitted(self, "_operator")
        if not dask.is_dask(X):
            X = as_numeric(X, estimator=self)
        if X.shape[1:] != (self.n_components_,):
            raise ValueError(
                f"X has shape {X.shape}, but the sketches have {self.n_components_} "
                "components. Pass the output of transform to inverse_transform."
            )
        restore = self._operator.least_norm
        if dask.is_dask(X):
            return dask.map_rows(restore, X, (self.n_features_in_,), float_dtype(X))
        return restore(X)

    def get_components(self) -> np.ndarray:
        """Build the matrix of the map, such that ``transform(X)`` is ``X @ matrix.T``.

        Returns
        -------
        matrix : ndarray of shape (n_components_, n_features)
            A new array: float32 if the data in :meth:`fit` were, else float64.
        """
        require_fitted(self, "_operator")
        k, d, dtype = self.n_components_, self.n_features_in_, np.dtype(self._dtype)
        require_memory(
            k * d * dtype.itemsize,
            f"The {k} x {d} matrix",
            "Use components_, which multiplies without it, or transform one-hot rows "
            "to get the columns that you need.",
        )
        return self._operator.toarray(dtype)

    @property
    def components_(self) -> Any:
        """The matrix where one is kept, else a SciPy ``LinearOperator``."""
        require_fitted(self, "_operator")
        return self._operator.components(np.dtype(self._dtype))

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _n_jobs(self) -> int | None:
        return None

    def _keeps_sparse(self) -> bool:
        """Tell whether sparse rows give sparse sketches."""
        return False

    def _check_and_fit(self, X: Any) -> Any:
        self._check_parameters()
        X = dask.check_any_rows(self, X, reset=True)
        self._dtype = float_dtype(X).name
        self._fit(X)
        if not dask.is_dask(X):
            self._operator.prepare(float_dtype(X), sparse.issparse(X), self._n_jobs())
        return X

    def _project(self, X: Any) -> Any:
        if not dask.is_dask(X):
            return self._operator.project(X, self._n_jobs())
        shape, dtype = (self.n_components_,), float_dtype(X)
        meta = None
        if self._keeps_sparse() and dask.is_sparse(X):
            meta = sparse.csr_matrix((0, *shape), dtype=dtype)
        # Dask runs a task on every core already.
        project = partial(self._operator.project, n_jobs=self._n_jobs() or 1)
        return dask.map_rows(project, X, shape, dtype, meta)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "n_components_" in state:
            # A kept matrix is drawn now, so that `components_` stays cheap to read.
            self._operator.components(np.dtype(self._dtype))
