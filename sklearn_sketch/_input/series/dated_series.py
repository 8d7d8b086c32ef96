"""The labels of a set of series: regroup a long frame, and put each series in order."""

import numpy as np
from sklearn.base import BaseEstimator

from ..._core.types import Data, Shape
from ..._warn import warn_caller
from .. import kinds
from ..containers import array_of
from ..dask_graphs import gives_frames
from ..labels import Index
from ..time.axis import find_time_axis
from ..time.dates import find_times
from ..time.panels import group_rows, time_level
from ..time.timeline import of_recording
from .channel_names import in_fitted_order, record_channel_names
from .layout import FEWEST_TIMEPOINTS, has_smooth_rows
from .series_list import listed_series


def is_panel(X: Data, fitted: Shape | None) -> bool:
    """Tell a long frame from a wide one, with a series in each row of a MultiIndex.

    `fitted` is the shape of one series in fit, or None during fit.
    """
    if not kinds.is_pandas(X) or X.index.nlevels < 2 or not X.size:
        return False
    if X.ndim == 1 or X.shape[1] == 1:
        return np.ndim(X.iloc[:1].to_numpy().flat[0]) == 0  # Cells may hold series.
    if fitted is not None:
        return len(fitted) == 2
    if X.shape[1] < FEWEST_TIMEPOINTS:
        return True
    level = time_level(X.index)
    if find_times(X.columns) is not None or has_smooth_rows(X):
        return False
    if level is not None and X.index.names[level] is not None:
        return True
    if len(X) > X.shape[1] * X.index.droplevel(-1).nunique():
        warn_caller(
            "X has a MultiIndex, and each of its rows is read as a series. If it is a "
            "long frame, with a column for each channel, name the level that counts "
            "time 'time', or pass [g.to_numpy().T for _, g in X.groupby(level=0)]."
        )
    return False


def regroup(estimator: BaseEstimator, X: Data, fitted: Shape | None) -> Data:
    """Turn a long frame into a column that holds each recording, under its label."""
    import pandas as pd

    if X.ndim == 2:
        header = [X.iloc[:0].T]
        if fitted is None:
            record_channel_names(estimator, header)
        names = in_fitted_order(estimator, header)[0].index
        X = X if names.equals(X.columns) else X[names]
    values = np.asarray(array_of(X, "X")).reshape(len(X), -1).T
    has_channels = X.ndim == 2 if fitted is None else len(fitted) == 2
    values = values if has_channels or len(values) > 1 else values[0]
    level = time_level(X.index)
    level = X.index.nlevels - 1 if level is None else level
    times, (labels, groups) = (
        X.index.get_level_values(level),
        group_rows(X.index, level),
    )
    recordings, skipping = np.empty(len(groups), object), []
    for number, rows in enumerate(groups):
        timeline = of_recording(times[rows], "X")
        recordings[number] = values[..., timeline.in_order(rows)]
        skipping += [number] * bool(timeline.cuts.size)
    _warn_of_outages(skipping)
    return pd.Series(recordings, labels)


def with_series_labels(
    result: np.ndarray, labels: Index | None, transformer: BaseEstimator
) -> Data:
    """Label the result for ``set_output``, which would use a long frame's own index."""
    if labels is None or not gives_frames(transformer):
        return result
    import pandas as pd

    return pd.DataFrame(result, labels, transformer.get_feature_names_out(), copy=False)


def in_time_order(X: Data) -> Data:
    """Sort the series whose last axis is labelled with times; warn of their outages."""
    items = listed_series(X)
    ordered, skipping = [], []
    for number, x in enumerate(items or [X]):
        if (labels := _last_labels(x)) is not None:
            time = find_time_axis(labels, "X")
            skipping += [number] * bool(time.outages.size)
            if time.order is not None:
                is_pandas = kinds.is_pandas(x)
                x = x.take(time.order, x.ndim - 1) if is_pandas else x[..., time.order]
        ordered.append(x)
    _warn_of_outages(skipping)
    if not items:
        return ordered[0]
    return X if all(a is b for a, b in zip(items, ordered, strict=True)) else ordered


def _last_labels(x: Data) -> Index | None:
    if type(x) is np.ndarray:
        return None
    if kinds.is_instance(x, "xarray", "DataArray") and x.ndim:
        return x.indexes.get(x.dims[-1])
    labels = x.axes[-1] if kinds.is_pandas(x) else None
    return labels if labels is not None and labels.nlevels == 1 else None


def _warn_of_outages(numbers: list[int]) -> None:
    if numbers:
        warn_caller(
            f"Some series in X skip time stamps, first series {numbers[0]}. A series "
            "gives one row, so its samples are joined across the gap. Put the missing "
            "stamps back and fill them, as x.asfreq('h').interpolate() does for hours, "
            "or cut the series there. If no sample is missing, pass arrays."
        )
