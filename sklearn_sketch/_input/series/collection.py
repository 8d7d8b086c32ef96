"""A set of series, with or without channels: its shape, its lengths and its padding."""

import math
from typing import TypeAlias

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from ..._core.chunked_rows import ChunkedRows
from ..._core.chunks import rows_per_chunk, slices
from ..._core.types import DaskArray, Data, Shape
from ..._warn import warn_caller
from .. import kinds
from ..containers import numbers_of
from ..dask_arrays import as_dask_array
from ..features import check_feature_count, check_feature_names
from ..finite import counting_from, require_finite
from ..frames.schema import column_at
from ..labels import column_names, shape_of
from ..shapes import require_shape
from .channel_names import in_fitted_order, record_channel_names
from .dated_series import in_time_order, is_panel, regroup
from .layout import FEWEST_TIMEPOINTS, warn_if_time_is_not_last
from .series_list import SeriesList, as_series_list

Collection: TypeAlias = np.ndarray | ChunkedRows | SeriesList
"""Series of shape (series, [channels,] time), of which a slice of rows is an array."""

PADDING_ADVICE = (
    "NaN may only pad the end of a series, in all of its channels and with time on the "
    "last axis. Fill a gap from its neighbours, as numpy.interp does; cut off a gap at "
    "the start; and leave out a series that has no values."
)

_COLUMNS_TO_LOOK_AT = 16


def read_collection(
    estimator: BaseEstimator, X: Data, *, reset: bool, any_length: bool
) -> tuple[Collection | DaskArray, Data]:
    """Return X as series, and a container with one item for each of them.

    Its features are recorded, or matched with those of fit. A fitted estimator holds
    the shape of one series as `_shape`.
    """
    fitted = None if reset else estimator._shape
    if reset:
        record_channel_names(estimator, X)
        estimator._sorts_by_time = True
    if is_long := is_panel(X, fitted):
        X = regroup(estimator, X, fitted)
    if fitted is not None:
        return _as_fitted(estimator, X, fitted, any_length), X
    check_feature_names(estimator, X, reset=True)
    series = _as_collection(estimator, X)
    check_feature_count(estimator, series.shape, reset=True)
    if not is_long:
        warn_if_time_is_not_last(X, series)
    return series, X


def _as_fitted(
    estimator: BaseEstimator, X: Data, fitted: Shape, any_length: bool
) -> Collection | DaskArray:
    given = shape_of(X)
    is_table = given is not None and len(given) == 2
    # Even where any length will do, X is checked against the columns seen in fit if it
    # is as wide as they were, or so narrow that time more likely runs down its rows.
    width = given[1] if given and is_table and len(fitted) == 1 else None
    must_match_columns = width is not None and (
        not any_length or width == estimator.n_features_in_ or width < FEWEST_TIMEPOINTS
    )
    if must_match_columns or not any_length:
        check_feature_names(estimator, X, reset=False)
    series = _as_collection(estimator, X)
    shape = tuple(series.shape[1:])
    if must_match_columns:
        if any_length:
            _refuse_single_column(estimator, series.shape)
        check_feature_count(estimator, series.shape, reset=False)
    elif not any_length and shape != fitted:
        _refuse_shape(estimator, shape, fitted, "channels and length")
    elif math.prod(shape[:-1]) != math.prod(fitted[:-1]):
        _refuse_shape(estimator, shape, fitted, "channels")
    elif given and is_table and given[0] == fitted[-1] != given[1]:
        warn_caller(
            f"X has as many rows as the series in fit had timepoints, {given[0]}, so "
            "its axes may be swapped. If so, pass X.T. If not, a list of the rows "
            "gives the same features without this warning."
        )
    return series


def series_chunks(X: Collection, n_timepoints: int, max_series: int) -> list[slice]:
    """Return `series_runs`, made shorter if their copies would not stay in cache."""
    # In float64, with one temporary copy.
    bytes_per_timepoint = 2 * 8 * math.prod(X.shape[1:-1])
    n_timepoints = min(n_timepoints, rows_per_chunk(bytes_per_timepoint))
    return series_runs(X, n_timepoints, max_series)


def series_runs(X: Collection, n_timepoints: int, max_series: int) -> list[slice]:
    """Cut the series into runs of about `n_timepoints` in all, padding included."""
    if isinstance(X, SeriesList):
        return X.chunks(n_timepoints, max_series)
    return slices(len(X), min(n_timepoints / X.shape[-1], max_series))


def with_channels(series: np.ndarray) -> np.ndarray:
    """View series as (series, channels, time), also if they have no channel axis."""
    return series if series.ndim == 3 else series[:, None]


def measure_lengths(X: Collection) -> np.ndarray:
    """Return each series' length without its padding; refuse other NaN and infinity."""
    lengths = np.empty(len(X), np.int64)
    for rows in series_chunks(X, len(X) * X.shape[-1], len(X)):
        lengths[rows] = read_chunk(X, rows)[1]
    return lengths


def read_chunk(X: Collection, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return some series as (series, channels, time), and their checked lengths."""
    series = X[rows]
    channels, width = with_channels(series), series.shape[-1]
    # The extremes show NaN and infinity, and need no array of the series' size.
    if np.isfinite(series.min()) and np.isfinite(series.max()):
        return channels, np.full(len(series), width, np.int64)
    has_value = ~np.isnan(channels).all(axis=1)
    lengths = width - has_value[:, ::-1].argmax(axis=1).astype(np.int64)
    if (np.isfinite(channels).sum(axis=2) < lengths[:, None]).any():
        is_inside = (np.arange(width) < lengths[:, None])[:, None]
        with counting_from(rows.start):
            require_finite(np.where(is_inside, channels, 0).reshape(series.shape))
    return channels[:, :, : lengths.max()], lengths


def _as_collection(estimator: BaseEstimator, X: Data) -> Collection | DaskArray:
    if type(X) is not np.ndarray or X.ndim == 1:
        X = in_fitted_order(estimator, X)
        X = in_time_order(X) if estimator._sorts_by_time else X
    if (listed := as_series_list(X)) is not None:
        return listed
    _refuse_frame_of_arrays(X)
    series = as_dask_array(X) if kinds.is_dask(X) else numbers_of(X, "X")
    if sparse.issparse(series):
        raise TypeError("X is sparse, but dense data are required. Pass X.toarray().")
    if series.ndim == 1:
        raise ValueError(
            "Expected a 2D array with one series in each row, got a 1D array of shape "
            f"{series.shape}. Reshape your data with reshape(1, -1) to get one row of "
            "features, or call sketch_series of a SubsequenceSketch to get one row for "
            "each window."
        )
    require_shape(X, series.shape, "X", 0, series.ndim, 1)
    if series.ndim not in (2, 3) or 0 in series.shape:
        raise ValueError(
            f"X has shape {series.shape}. Pass (n_series, n_timepoints) or (n_series, "
            "n_channels, n_timepoints), with no empty axis."
        )
    return series


def _refuse_single_column(estimator: BaseEstimator, shape: Shape) -> None:
    """Say how to pass one series; scikit-learn's checks prescribe the first words."""
    if shape[1] == 1 != estimator.n_features_in_:
        raise ValueError(
            f"X has 1 features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Each row is read as a "
            "series. If the column is one series x, of any length, pass [x] with a 1-D "
            "x, or X.T."
        )


def _refuse_frame_of_arrays(X: Data) -> None:
    """Say how to pass a frame that holds a whole series in each cell."""
    if not kinds.is_frame(X) or 0 in X.shape:
        return
    # Labels and ids may stand beside the series, but a wide frame is one of timepoints.
    names = (column_names(X) or [])[:_COLUMNS_TO_LOOK_AT]
    nested = [name for i, name in enumerate(names) if _holds_arrays(X, i)]
    if not nested:
        return
    fix = f"Pass that column, X[{nested[0]!r}]"
    if len(nested) > 1:
        fix = f"As channels, pass [np.stack(x) for x in zip(*(X[c] for c in {nested}))]"
    raise ValueError(f"X holds a whole series in each cell of {nested}. {fix}.")


def _holds_arrays(frame: Data, column: int) -> bool:
    first = column_at(frame, column).head(1).to_list()[0]
    return isinstance(first, np.ndarray | list | tuple) or kinds.is_series(first)


def _refuse_shape(
    estimator: BaseEstimator, given: Shape, fitted: Shape, must_match: str
) -> None:
    fix = f"Pass the same {must_match} as in fit"
    if len(given) == 2 and given[1] == math.prod(fitted[:-1]) != given[0]:
        fix = "The axes look swapped: pass X.transpose(0, 2, 1), with time last"
    elif given[:-1] == fitted[:-1]:
        fix += ", or set pooling, which takes series of any length"
    raise ValueError(
        f"Each series in X has shape {given}, but {type(estimator).__name__} is "
        f"expecting the {must_match} of {fitted}. {fix}."
    )
