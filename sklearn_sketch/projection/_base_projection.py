"""The estimator interface of every projection: fit, transform, inverse and Dask."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.matrix_free import INSTEAD_OF_BUILDING
from .._core.memory import require_memory
from .._core.types import DaskArray, Data, Sparse, float_dtype
from .._input import Form, Input, dask_arrays, read_input
from ._operators.base import Operator

Sketches: TypeAlias = np.ndarray | Sparse | DaskArray

ROWS = Form(
    "lazy",
    gap_advice="Drop or replace such values, as sklearn.impute.SimpleImputer does.",
)


class BaseProjection(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, SketchEstimator, ABC
):
    """A transformer that applies an `Operator` to each row.

    The operator is never pickled: `_make_operator` builds it again from the fitted
    attributes, so those must determine it, whatever `set_params` has changed since.
    """

    n_components_: int
    n_features_in_: int
    _operator: Operator

    @abstractmethod
    def _check_parameters(self) -> None:
        """Refuse a bad parameter before any data are read."""

    @abstractmethod
    def _fit(self, data: Input) -> None:
        """Set the fitted attributes and `_operator`. The rows may still hold NaN."""

    @abstractmethod
    def _make_operator(self) -> Operator:
        """Build the operator from the fitted attributes."""

    def fit(self, X: Data, y: object = None) -> Self:
        """Choose the map for rows as wide as those of X.

        The values of a Dask array, a memory map or a data set of h5py or Zarr are
        not read unless a parameter needs them; :meth:`transform` checks them.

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
        with unchanged_on_error(self):
            data = self._read_and_fit(X)
            if data.is_in_memory:
                data.finite_rows()
        return self

    def fit_transform(self, X: Data, y: object = None) -> Sketches:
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
            return self._project(self._read_and_fit(X))

    def transform(self, X: Data) -> Sketches:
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
        return self._project(self._read(X, reset=False))

    def inverse_transform(self, X: Data) -> np.ndarray | DaskArray:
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
        data = read_input(X, Form("lazy"))
        if data.rows.shape[1] != self._n_features_out:
            raise ValueError(
                f"X has shape {data.rows.shape}, but the sketches have "
                f"{self._n_features_out} components. Pass the output of transform."
            )
        invert, shape = self._operator.least_norm, self._operator.input_shape
        return data.map_rows(invert, shape, float_dtype(data.rows))

    def get_components(self) -> np.ndarray:
        """Build the matrix of the map, such that ``transform(X)`` is ``X @ matrix.T``.

        Returns
        -------
        matrix : ndarray of shape (n_components_, n_features)
            A new array: float32 if the data in :meth:`fit` were, else float64.
        """
        require_fitted(self, "_operator")
        k, d, dtype = self._n_features_out, self.n_features_in_, np.dtype(self._dtype)
        require_memory(
            k * d * dtype.itemsize,
            f"The {k} x {d} matrix",
            INSTEAD_OF_BUILDING,
        )
        return self._operator.toarray(dtype)

    @property
    def components_(self) -> np.ndarray | LinearOperator:
        """The matrix where one is kept, else an operator that reads like an array."""
        require_fitted(self, "_operator")
        return self._operator.components(np.dtype(self._dtype))

    @property
    def _n_features_out(self) -> int:
        return self._operator.n_components

    def _n_jobs(self) -> int | None:
        return None

    def _read(self, X: Data, *, reset: bool) -> Input:
        """Check X in all but its values."""
        return read_input(X, ROWS, estimator=self, reset=reset)

    def _read_and_fit(self, X: Data) -> Input:
        self._check_parameters()
        data = self._read(X, reset=True)
        dtype = float_dtype(data.rows)
        self._dtype = dtype.name
        with data.explain_gaps():
            self._fit(data)
        if not data.is_lazy:
            self._operator.prepare(dtype, sparse.issparse(data.rows), self._n_jobs())
        return data

    def _projector(self, n_jobs: int | None) -> partial:
        """Return the function that projects rows in memory; Dask can pickle it."""
        return partial(self._operator.project, n_jobs=n_jobs)

    def _project(self, data: Input) -> Sketches:
        shape, dtype = (self._operator.n_components,), float_dtype(data.rows)
        meta, n_jobs = None, self._n_jobs()
        if data.is_lazy:
            n_jobs = n_jobs or 1  # Dask runs a task on every core already.
            if not self._operator.dense_output and dask_arrays.is_sparse(data.rows):
                meta = sparse.csr_matrix((0, *shape), dtype=dtype)
        project = self._projector(n_jobs)
        return data.map_rows(project, shape, dtype, meta, transformer=self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_operator", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "n_components_" in state:
            self._operator = self._make_operator()
            # Reading `components_` draws the matrix, if the operator keeps one. Doing
            # so now keeps later reads cheap.
            getattr(self, "components_", None)
