"""Checks of the two streams."""

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import BaseEstimator

from .._core.norms import LARGEST
from .._core.sparse import is_sparse
from .._core.types import DaskArray, Data, Rows
from .._input import dask, kinds
from .._input.frames import series_as_frame, wrap
from .._input.labels import column_names, labels_differ, row_labels
from .._input.validation import as_numeric, require_finite, warn_if_dates_across
from .._warn import warn_caller
from ._blas import float64_chunks

GAP_ADVICE = (
    "Drop such rows from both X and y (returns and differences begin with one). "
    "rolling_correlations takes records with gaps as they are."
)


def as_one_feature(X: Data) -> Data:
    """Turn a series into a frame of one column. Use it where X cannot be one row."""
    return series_as_frame(X) if kinds.is_series(X) else X


def check_x(estimator: BaseEstimator, X: Data, *, reset: bool) -> Rows | DaskArray:
    """Return the first stream, and record or check its width and names."""
    if not reset and estimator.n_features_in_ == 1:
        X = as_one_feature(X)
    return dask.check_any_rows(estimator, X, reset=reset, by_chunk=True)


def check_y(estimator: BaseEstimator, y: Data, *, reset: bool) -> Rows | DaskArray:
    """Return the second stream in 2-D, and record or check its width and names."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None. Pass the second stream as y."
        )
    names = None if type(y) is np.ndarray else column_names(y)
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
    """Refuse streams with different numbers of rows."""
    if n_x_rows != n_y_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_x_rows} and {n_y_rows}. "
            "Pass one row of each stream for every instant. For data frames, "
            "X.align(y, join='inner', axis=0) does that; if instants run along the "
            "columns, the axes are swapped: pass X.T and y.T."
        )


def warn_if_out_of_step(X: Data, y: Data, *, order_matters: bool) -> None:
    """Warn of row labels that disagree with pairing rows by position, oldest first."""
    if type(X) is type(y) is np.ndarray:
        return
    warn_if_dates_across(X)
    if labels_differ(X, y):
        warn_caller(
            "X and y have different indexes, but rows are paired by position. Pair "
            "them by label with X.align(y, join='inner', axis=0), or pass y.to_numpy() "
            "if a lag or another period is meant.",
            UserWarning,
        )
    elif order_matters and (_dates_run_backwards(X) or _dates_run_backwards(y)):
        warn_caller(
            "The dates run backwards, but the window and the lags take the first row "
            "for the oldest. Pass X.sort_index() and y.sort_index().",
            UserWarning,
        )


def float32_columns(given: Data, rows: Rows | DaskArray) -> np.ndarray:
    """Tell which columns of a stream were `given` in single precision."""
    if rows.dtype.char == "f" or not kinds.is_frame(given):
        return np.full(rows.shape[1], rows.dtype.char == "f")
    if kinds.is_pandas(given):  # narwhals refuses a name that stands twice.
        given = given.iloc[:0].set_axis(range(rows.shape[1]), axis=1)
    return np.array([dtype == nw.Float32 for dtype in wrap(given).schema.dtypes()])


def require_usable(X: Rows, name: str) -> None:
    """Refuse NaN, infinity and values whose squares would overflow."""
    if X.dtype.kind != "f":
        return
    values = X.data[: X.indptr[-1], None] if is_sparse(X) else X
    for rows in float64_chunks(*values.shape):
        # NaN fails the comparison too.
        if not float(np.abs(values[rows]).max()) < LARGEST:
            require_finite(X, name)
            raise ValueError(
                f"{name} holds values beyond {LARGEST:g}, whose squares could overflow "
                "float64. Scale it down, or replace such values."
            )


def require_usable_pair(X: Rows, y: Rows) -> None:
    """Check the lengths and values of two streams that are not lazy."""
    require_same_length(X.shape[0], y.shape[0])
    require_usable(X, "X")
    require_usable(y, "y")


def _dates_run_backwards(stream: Data) -> bool:
    index = row_labels(stream)
    return index is not None and index.dtype.kind == "M" and index[0] > index[-1]


def _as_columns(y: Data) -> Rows | DaskArray:
    if dask.is_dask(y):
        y = dask.as_dask_array(y, "y")
        dask.require_known_width(y, "y")
    elif is_sparse(y) and y.ndim == 1:
        y = as_numeric(y.reshape((-1, 1)), "y")
    # A plain array skips `as_numeric`, which costs more than adding one row does.
    elif not (type(y) is np.ndarray and y.dtype.kind in "biuf"):
        y = as_numeric(y, "y", by_chunk=True, ensure_2d=False, allow_nd=True)
    if y.ndim not in (1, 2) or 0 in y.shape:
        raise ValueError(
            f"y has shape {y.shape}. Pass a 1D or 2D array with one sample in each row."
        )
    if y.ndim == 2:
        return y
    return (y if dask.is_dask(y) else np.asarray(y))[:, None]
