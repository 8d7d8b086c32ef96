"""Checks of the two streams, and reading them by chunk."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core import dask
from .._core.memory import CHUNK_BYTES, slices
from .._core.validation import (
    as_numeric,
    require_finite,
    warn_if_dates_across,
)
from .._core.warn import warn_caller

LARGEST = 1e140
"""Sums of squares of smaller values stay far inside float64."""

# Fewer rows than this leave a rank update of a wide matrix waiting on memory.
_MIN_CHUNK_ROWS = 256


def chunks(n_rows: int, width: int) -> list[slice]:
    """Cut rows into runs whose float64 copies stay in cache."""
    return slices(n_rows, max(_MIN_CHUNK_ROWS, CHUNK_BYTES / (8 * width)))


def check_y(estimator: Any, y: Any, *, reset: bool) -> Any:
    """Return the second stream in 2-D, and record or check its width and names."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None. Pass the second stream as y."
        )
    names = list(getattr(y, "columns", ()))
    y = _as_columns(y)
    if reset:
        estimator.n_y_features_in_ = y.shape[1]
        vars(estimator).pop("y_feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            estimator.y_feature_names_in_ = np.array(names, dtype=object)
    elif y.shape[1] != estimator.n_y_features_in_:
        fix = "Pass the same features as in fit"
        if y.shape[0] == estimator.n_y_features_in_:
            fix = "Pass one sample in each row: y.T, or y.reshape(1, -1) for one sample"
        raise ValueError(
            f"y has {y.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_y_features_in_} features in y. {fix}."
        )
    elif names:
        known = getattr(estimator, "y_feature_names_in_", names)
        for column, (name, expected) in enumerate(zip(names, known, strict=True)):
            if name != expected:
                raise ValueError(
                    "The feature names of y should match those that were passed during "
                    f"fit, but column {column} is {name!r}, not {expected!r}. Pass "
                    "y[estimator.y_feature_names_in_]."
                )
    return y


def require_same_length(n_x_rows: int, n_y_rows: int) -> None:
    """Refuse streams that are not side by side."""
    if n_x_rows != n_y_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_x_rows} and {n_y_rows}. "
            "Pass one row of each stream for every instant. For data frames, "
            "X.align(y, join='inner', axis=0) does that; if instants run along the "
            "columns, the axes are swapped: pass X.T and y.T."
        )


def warn_if_out_of_step(X: Any, y: Any, has_window: bool) -> None:
    """Warn of pandas indexes that disagree with pairing rows by position, in order."""
    warn_if_dates_across(X)
    indexes = [s.index for s in (X, y) if hasattr(s, "iloc") and not dask.is_dask(s)]
    # A RangeIndex only counts the rows.
    labels = [index for index in indexes if not hasattr(index, "step")]
    if len(labels) == 2 and not labels[0].equals(labels[1]):
        warn_caller(
            "X and y have different indexes, but rows are paired by position. Pair "
            "them by label with X.align(y, join='inner', axis=0), or pass y.to_numpy() "
            "if a lag is meant.",
            UserWarning,
        )
    elif has_window and any(i.dtype.kind == "M" and i[0] > i[-1] for i in labels):
        warn_caller(
            "The dates run backwards, so the window holds the oldest rows. Pass "
            "X.sort_index() and y.sort_index().",
            UserWarning,
        )


def require_usable(X: Any, name: str) -> None:
    """Refuse NaN, infinity and values whose squares would overflow."""
    if X.dtype.kind != "f":
        return
    values = X.data[: X.indptr[-1], None] if sparse.issparse(X) else X
    for rows in chunks(*values.shape):
        # NaN fails the comparison too.
        if not float(np.abs(values[rows]).max()) < LARGEST:
            require_finite(X, name)
            raise ValueError(
                f"{name} holds values beyond {LARGEST:g}, whose squares could overflow "
                "float64. Scale it down, or replace such values."
            )


def require_usable_pair(X: Any, y: Any) -> None:
    """Check the lengths and values of two streams that are not lazy."""
    require_same_length(X.shape[0], y.shape[0])
    require_usable(X, "X")
    require_usable(y, "y")


def _as_columns(y: Any) -> Any:
    if dask.is_dask(y):
        y = dask.as_dask_array(y, "y")
        dask.require_known_width(y, "y")
    elif sparse.issparse(y) and y.ndim == 1:
        y = as_numeric(y.reshape((-1, 1)), "y")
    # The full checks cost more than taking in one row.
    elif not (type(y) is np.ndarray and y.dtype.kind in "biuf"):
        y = as_numeric(y, "y", ensure_2d=False)
    if y.ndim not in (1, 2) or 0 in y.shape:
        raise ValueError(
            f"y has shape {y.shape}. Pass a 1D or 2D array with one sample in each row."
        )
    return y[:, None] if y.ndim == 1 else y
