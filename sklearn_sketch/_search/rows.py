"""Rows to be searched, or to search for, read where they lie."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .. import _kernels
from .._kernels.interface import Normalization, RowSource


@dataclass(frozen=True)
class SearchRows:
    """Finite rows, and how to normalise each one before it is compared.

    Attributes
    ----------
    values : ndarray or csr_array
        Of shape (n_rows, n_features), or (n_rows, n_channels, length). An array may
        have any strides, so it can be a memory map or a view of a series' windows.
        Sparse rows must come from `SearchRows.from_sparse`.
    normalization : {"none", "unit", "standardize"}
        "unit" scales a row to length 1; a row of zeros is then orthogonal to all.
        "standardize" gives each channel mean 0 and deviation 1, or zeros if constant.
    """

    values: np.ndarray | sparse.csr_array
    normalization: Normalization = "none"

    @classmethod
    def from_sparse(cls, X: sparse.csr_array, normalization: Normalization) -> Self:
        """Copy rows into the kernels' form: sorted, float64 and normalised."""
        # Each array is copied once, and repeats are added in float64.
        indices, indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
        X = sparse.csr_array((X.data.astype(np.float64), indices, indptr), X.shape)
        X.sum_duplicates()
        X.eliminate_zeros()
        if normalization == "unit":
            counts = np.diff(X.indptr)
            starts, counts = X.indptr[:-1][counts > 0], counts[counts > 0]
            # Dividing by the largest value first keeps the squares from overflowing.
            X.data /= np.maximum.reduceat(abs(X.data), starts).repeat(counts)
            X.data /= np.sqrt(np.add.reduceat(X.data**2, starts)).repeat(counts)
        return cls(X, normalization)

    @property
    def n_features(self) -> int:
        """The values in a row, over all its channels."""
        return math.prod(self.values.shape[1:])

    @property
    def is_sparse(self) -> bool:
        """Whether the rows are sparse."""
        return not isinstance(self.values, np.ndarray)

    def __len__(self) -> int:
        return self.values.shape[0]

    def __getitem__(self, which: slice | np.ndarray) -> Self:
        return type(self)(self.values[which], self.normalization)

    def take(self, row_ids: np.ndarray) -> Self:
        """Return the rows with these ascending numbers; a view, if none is skipped."""
        if len(row_ids) == len(self):
            return self
        first, last = row_ids[0], row_ids[-1]
        return self[slice(first, last + 1) if last - first < len(row_ids) else row_ids]

    def source(self) -> RowSource:
        """Return dense rows as the kernels take them."""
        return RowSource(self.values, self.normalization)

    def read(self, row_ids: np.ndarray) -> np.ndarray:
        """Return some dense rows, normalised and in float64."""
        return self.read_centered(row_ids, np.zeros(self.n_features), 1.0)[0]

    def read_centered(
        self, row_ids: np.ndarray, center: np.ndarray, scale: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(row - center) * scale`` for some rows, and its squared length."""
        out, norms = np.empty((len(row_ids), self.n_features)), np.empty(len(row_ids))
        row_ids = np.ascontiguousarray(row_ids, np.int64)
        _kernels.active().read_rows(self.source(), row_ids, center, scale, out, norms)
        return out, norms
