"""Canonical correlations through time, from two recorded streams."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
from sklearn.base import clone

from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer
from .._core.progress import progress_bar
from .._core.sparse import dense
from .._core.types import Data, Rows
from .._input import Input
from .._input.labels import Index
from .._warn import warn_caller
from ..exceptions import InvalidParameterError
from ._batch import append_batch, prepare_batch, sort_batch
from ._blas import float64_chunks
from ._clock import time_of
from ._input import RECORD, require_usable
from ._lags import Lags, lags_for, most_lags, rows_needed
from ._shifts import MIN_CYCLES
from ._stream_cca import StreamCCA

# The most results that step="auto" gives.
_MOST_AUTO_RESULTS = 500


@dataclass(frozen=True, eq=False)
class RollingCorrelations:
    """The results of a :class:`StreamCCA` at a series of times.

    They are in the order of the rows, and NaN at a time whose window touches a gap.

    Read more in the :doc:`User Guide </correlation>`.

    Attributes
    ----------
    rows : ndarray of shape (n_times,)
        The position of the last row that had arrived at each time.
    times : array-like of shape (n_times,)
        The labels of those rows if X or y has an index, such as dates; else `rows`.
    correlations : ndarray of shape (n_times, n_components)
        The canonical correlations.
    x_loadings, y_loadings : ndarray of shape (n_times, n_features, n_components)
        The correlation of each feature with its own stream's scores.
    p_values : ndarray of shape (n_times, n_components) or None
        Those of the sequential test, if they were asked for.
    estimator : StreamCCA
        The estimator after the last row, ready for more. It has not seen the rows
        with gaps.

    Examples
    --------
    >>> from sklearn_sketch.correlation import StreamCCA, rolling_correlations
    >>> from sklearn_sketch.datasets import make_coupled_streams
    >>> X, y = make_coupled_streams(1000, random_state=0)
    >>> rolling_correlations(StreamCCA(window=500), X, y, step=250).rows
    array([499, 749, 999])
    """

    rows: np.ndarray = field(repr=False)
    times: Index | np.ndarray = field(repr=False)
    correlations: np.ndarray
    x_loadings: np.ndarray = field(repr=False)
    y_loadings: np.ndarray = field(repr=False)
    p_values: np.ndarray | None = field(repr=False)
    estimator: StreamCCA


def rolling_correlations(
    estimator: StreamCCA,
    X: Data,
    y: Data,
    *,
    step: int | Literal["auto"] = "auto",
    min_samples: int | None = None,
    p_values: bool = False,
    progress: bool = False,
) -> RollingCorrelations:
    """Replay two recorded streams, and collect the correlations through time.

    Each result uses only the rows up to its own time. A row with NaN or infinity in
    either stream is a gap, and the results of the windows that hold it are NaN. Without
    a window, such rows are left out, and all others count. Dated rows are replayed in
    order of time, and no row's past reaches across a gap or a missing date.

    Read more in the :doc:`User Guide </correlation>`.

    Parameters
    ----------
    estimator : StreamCCA
        The settings. It is cloned, and left as it is.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The first stream, dated or oldest row first. A series is one feature.
    y : {array-like, sparse matrix} of shape (n_samples, n_y_features)
        The second stream. It may be 1-D.
    step : int or "auto", default="auto"
        Rows from one result to the next; the last row always has one. "auto" takes the
        least step that gives at most 500 results.
    min_samples : int, default=None
        Rows before the first result. By default a full window or, without a window,
        two rows for each feature, and those that the lags and the period use up.
    p_values : bool, default=False
        Also collect the p-values, which takes longer.
    progress : bool, default=False
        Show a progress bar. It needs tqdm.

    Returns
    -------
    result : RollingCorrelations
        The times, correlations and loadings, and the estimator at the end.

    See Also
    --------
    sklearn_sketch.plot.CorrelationDisplay : Draw the result.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch.correlation import StreamCCA, rolling_correlations
    >>> from sklearn_sketch.datasets import make_coupled_streams
    >>> strength = np.repeat([[0.5], [0.9]], 5000, axis=0)
    >>> X, y = make_coupled_streams(10000, 5, 5, correlations=strength, random_state=0)
    >>> result = rolling_correlations(StreamCCA(1, window=5000), X, y, step=2500)
    >>> result.correlations.round(1).ravel()
    array([0.5, 0.7, 0.9])
    """
    if not isinstance(estimator, StreamCCA):
        raise InvalidParameterError(
            "estimator must be a StreamCCA, such as StreamCCA(window=250), followed by "
            f"X and y; got an object of type {type(estimator).__name__}."
        )
    step = check_integer(step, "step", also=["auto"])
    min_samples = check_integer(min_samples, "min_samples", 2, also=[None])
    check_flag(p_values, "p_values")
    cca = clone(estimator)
    X, y = prepare_batch(cca, X, y, RECORD, reset=True)
    (n_samples, p), q = X.rows.shape, y.rows.shape[1]
    x_rows, y_rows, positions = sort_batch(cca, X, y, always=True)
    positions = np.arange(n_samples) if positions is None else positions
    window = None if cca.window is None else int(cca.window)
    n_first = min_samples or window or _least_rows(p + q, cca.lags, cca.period)
    stops = _result_stops(n_samples, n_first, step)
    n_times, n_pairs = len(stops), int(cca.n_components)
    require_memory(
        8 * n_times * (p + q) * n_pairs,
        f"The loadings at {n_times} times",
        "Raise step.",
    )
    is_gap, gaps_by_column = _find_gaps(x_rows, y_rows)
    has_result = _has_result(is_gap, np.array(stops), window, n_first)
    if not has_result.any():
        cause = _describe_gaps(X, y, gaps_by_column)
        if is_gap.all():
            raise ValueError(f"Every row holds NaN or infinity. {cause}.")
        warn_caller(
            f"All results are NaN, because of gaps. {cause}, drop the rows with gaps "
            "from both streams, or lower window or min_samples."
        )

    widths = {"correlations": (), "x_loadings": (p,), "y_loadings": (q,)}
    widths |= {"p_values": ()} if p_values else {}
    series = {key: np.full((n_times, *widths[key], n_pairs), np.nan) for key in widths}
    with progress_bar(progress, n_samples) as report_progress:
        for time, (start, stop) in enumerate(pairwise([0, *stops])):
            edges = np.diff(is_gap[start:stop], prepend=True, append=True).nonzero()[0]
            for begin, end in (start + edges).reshape(-1, 2).tolist():  # between gaps
                run = x_rows[begin:end], y_rows[begin:end]
                require_usable(run[0], "X")
                require_usable(run[1], "y")
                append_batch(cca, *run, positions[begin:end])
            if has_result[time]:
                for name, values in series.items():
                    values[time] = getattr(cca, f"{name}_")
            report_progress(stop - start)
    rows = np.array(stops) - 1
    if (order := time_of(X, y).order) is not None:
        as_given = np.argsort(order[rows])
        rows = order[rows][as_given]
        series = {name: values[as_given] for name, values in series.items()}
    index = y.row_labels if X.row_labels is None else X.row_labels
    times, tests = rows if index is None else index[rows], series.pop("p_values", None)
    return RollingCorrelations(rows, times, **series, p_values=tests, estimator=cca)


def _least_rows(n_features: int, lags: Lags, period: int | None) -> int:
    """Return the rows needed without a window: two for each feature, and the lags."""
    least = 2 * n_features
    if period:
        least = max(least + int(period) - 1, MIN_CYCLES * int(period))
    if lags == "auto":
        return least + lags_for(lags, least + most_lags(lags))
    return max(least + int(lags), rows_needed(int(lags)))


def _find_gaps(X: Rows, y: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that hold NaN or infinity, and count those of each column."""
    is_gap, counts = np.zeros(X.shape[0], bool), []
    for stream in X, y:
        counts.append(np.zeros(stream.shape[1], int))
        for rows in float64_chunks(*stream.shape):
            missing = ~np.isfinite(dense(stream[rows]))
            if missing.any():
                is_gap[rows] |= missing.any(axis=1)
                counts[-1] += missing.sum(axis=0)
    return is_gap, np.concatenate(counts)


def _has_result(
    is_gap: np.ndarray, stops: np.ndarray, window: int | None, n_first: int
) -> np.ndarray:
    """Tell at which stops the window has no gap, or else enough rows have counted."""
    gaps_before = np.append(0, np.cumsum(is_gap))
    if window is None:
        return stops - gaps_before[stops] >= n_first
    return gaps_before[stops] == gaps_before[np.maximum(stops - window, 0)]


def _describe_gaps(X: Input, y: Input, gaps_by_column: np.ndarray) -> str:
    worst, p = int(gaps_by_column.argmax()), X.rows.shape[1]
    stream, column = (X, worst) if worst < p else (y, worst - p)
    names = stream.column_names
    return (
        f"Column {names[column] if names else column!r} of {stream.name} has the most "
        f"missing values: {gaps_by_column[worst]}. Leave out such columns"
    )


def _result_stops(
    n_samples: int, n_first: int, step: int | Literal["auto"]
) -> list[int]:
    """List the numbers of rows after which a result is taken."""
    if n_samples < n_first:
        raise ValueError(
            f"X has {n_samples} rows, but the first result needs {n_first}. Pass "
            "longer streams with one sample in each row, or lower window or "
            "min_samples."
        )
    if step == "auto":
        step = max(1, math.ceil((n_samples - n_first) / (_MOST_AUTO_RESULTS - 1)))
    return [*range(n_first, n_samples, step), n_samples]
