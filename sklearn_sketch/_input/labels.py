"""The names of a container's columns and the labels of its rows."""

from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from .._core.chunks import row_chunks
from .._core.threads import run_chunks
from .._core.types import Data, Shape
from .._warn import warn_caller
from . import kinds
from .sparse import checked_csr

Index: TypeAlias = Any
"""A ``pandas.Index``. pandas is optional."""

_DATES = ("datetime64", "datetime", "date", "period")


def column_names(X: Data) -> list | None:
    """Return the column labels of a frame, lazy or not; None for other containers."""
    if kinds.is_instance(X, "pandas", "DataFrame") or kinds.is_instance(
        X, "dask.dataframe", "DataFrame"
    ):
        return np.asarray(X.columns, object).tolist()
    if kinds.is_arrow_frame(X):
        return X.schema.names
    return list(X.columns) if kinds.is_frame(X) else None


def row_labels(X: Data) -> Index | None:
    """Return the index of pandas, or that of an xarray's first axis; else None."""
    if kinds.is_pandas(X):
        return X.index
    if kinds.is_instance(X, "xarray", "DataArray") and X.ndim:
        return X.indexes.get(X.dims[0])
    return None


def only_counts_rows(index: Index) -> bool:
    """Tell whether an index is the default 0, 1, 2, ..., and so says nothing.

    A ``RangeIndex`` with another start or step does carry labels: pandas 3 makes one
    of whatever evenly spaced rows remain after a selection.
    """
    return (
        kinds.is_instance(index, "pandas", "RangeIndex")
        and index.start == 0
        and index.step == 1
    )


def labels_differ(first: Data, second: Data) -> bool:
    """Tell whether two containers label their rows, and not in the same way.

    A default index disagrees only with other whole numbers, not with dates or names.
    """
    a, b = row_labels(first), row_labels(second)
    if a is None or b is None or a.equals(b):
        return False
    both_numbers = a.dtype.kind in "iu" and b.dtype.kind in "iu"
    return both_numbers or not (only_counts_rows(a) or only_counts_rows(b))


def warn_if_dates_across(X: Data) -> None:
    """Warn of a data frame whose columns, not its rows, are dates."""
    if (
        kinds.is_instance(X, "pandas", "DataFrame")
        and X.columns.inferred_type in _DATES
    ):
        warn_caller(
            "The columns of X are dates, so its axes look swapped. Pass X.T, with one "
            "row for each instant."
        )


def shape_of(X: Data) -> Shape | None:
    """Return the shape that a container states, or None if it is a list or unknown.

    Nothing is converted or computed, so a Dask frame has NaN rows.
    """
    if kinds.is_dask_frame(X):
        return (cast(int, np.nan), *X.shape[1:])
    if kinds.is_series(X):
        return (len(X),)
    shape = getattr(X, "shape", None)
    return None if shape is None else tuple(shape)


def slice_rows(X: Data, rows: slice) -> Data:
    """Return consecutive rows by position, in a container of the same kind."""
    if sparse.issparse(X):
        return (X if X.format == "csr" else checked_csr(X))[rows]
    return X.iloc[rows] if kinds.is_pandas(X) else X[rows]


def take_rows(X: Data, places: np.ndarray, n_jobs: int | None) -> Data:
    """Copy the rows at these valid positions, to a container of the same kind."""
    if not isinstance(X, np.ndarray):
        has_take = not (sparse.issparse(X) or kinds.is_polars_frame(X))
        return X.take(places) if has_take else X[places]
    if not X.flags.c_contiguous:  # np.take would copy all of it for each chunk.
        return X[places]
    taken = np.empty((len(places), *X.shape[1:]), X.dtype)
    run_chunks(
        # With the default mode, np.take writes to a buffer first.
        lambda part: np.take(X, places[part], 0, taken[part], mode="clip"),
        row_chunks(len(places), X[:1].nbytes),
        n_jobs,
    )
    return taken
