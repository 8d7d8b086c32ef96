"""Canonical correlations through time, from two recorded streams."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.dask import is_dask
from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer
from .._core.progress import progress_bar
from ..exceptions import InvalidParameterError
from ._stream_cca import StreamCCA

_AUTO_TIMES = 500


@dataclass(frozen=True, eq=False)
class RollingCorrelations:
    """The results of a :class:`StreamCCA` at a series of times.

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
        The estimator after the last row, ready for more.

    Examples
    --------
    >>> from sklearn_sketch.correlation import StreamCCA, rolling_correlations
    >>> from sklearn_sketch.datasets import make_coupled_streams
    >>> X, y = make_coupled_streams(1000, random_state=0)
    >>> rolling_correlations(StreamCCA(window=500), X, y, step=250).rows
    array([499, 749, 999])
    """

    rows: np.ndarray = field(repr=False)
    times: Any = field(repr=False)
    correlations: np.ndarray
    x_loadings: np.ndarray = field(repr=False)
    y_loadings: np.ndarray = field(repr=False)
    p_values: np.ndarray | None = field(repr=False)
    estimator: StreamCCA


def rolling_correlations(
    estimator: StreamCCA,
    X: Any,
    y: Any,
    *,
    step: int | str = "auto",
    min_samples: int | None = None,
    p_values: bool = False,
    progress: bool = False,
) -> RollingCorrelations:
    """Replay two recorded streams, and collect the correlations through time.

    Each result uses only the rows up to its own time.

    Parameters
    ----------
    estimator : StreamCCA
        The settings. It is cloned, and left as it is.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The first stream, oldest row first.
    y : {array-like, sparse matrix} of shape (n_samples, n_y_features)
        The second stream. It may be 1-D.
    step : int or "auto", default="auto"
        Rows from one result to the next; the last row always has one. "auto" takes the
        least step that gives at most 500 results.
    min_samples : int, default=None
        Rows before the first result. By default a full window or, without a window,
        two rows for each feature.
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
    check_integer(step, "step", also=["auto"])
    check_integer(min_samples, "min_samples", 2, also=[None])
    check_flag(p_values, "p_values")
    if is_dask(X) or is_dask(y):
        raise TypeError(
            "rolling_correlations reads rows in order, and takes no Dask array. Pass "
            "arrays or memory maps, or give each block to StreamCCA.partial_fit."
        )
    cca = clone(estimator)
    index = _index(X, y)
    X, y = cca._check_streams(X, y, reset=True)
    (n_samples, p), q = X.shape, y.shape[1]
    stops = _stops(n_samples, int(min_samples or cca.window or 2 * (p + q)), step)
    n_times, k = len(stops), int(cca.n_components)
    require_memory(
        8 * n_times * (p + q) * min(k, p, q),
        f"The loadings at {n_times} times",
        "Raise step.",
    )
    names = ["correlations_", "x_loadings_", "y_loadings_"] + ["p_values_"] * bool(
        p_values
    )
    series: dict[str, np.ndarray] = {}
    with progress_bar(progress, n_samples) as advance:
        for time, (start, stop) in enumerate(zip([0, *stops], stops, strict=False)):
            cca._feed(X[start:stop], y[start:stop], reset=not start)
            for name in names:
                value = getattr(cca, name)
                if not start:
                    series[name] = np.empty((n_times, *value.shape))
                series[name][time] = value
            advance(stop - start)
    rows = np.array(stops) - 1
    return RollingCorrelations(
        rows=rows,
        times=rows if index is None else index[rows],
        correlations=series["correlations_"],
        x_loadings=series["x_loadings_"],
        y_loadings=series["y_loadings_"],
        p_values=series.get("p_values_"),
        estimator=cca,
    )


def _index(X: Any, y: Any) -> Any:
    """Return the row labels of the first stream that has some."""
    return next((stream.index for stream in (X, y) if hasattr(stream, "iloc")), None)


def _stops(n_samples: int, first: int, step: int | str) -> list[int]:
    """List the numbers of rows after which a result is taken."""
    if n_samples < first:
        raise ValueError(
            f"X has {n_samples} rows, but the first result needs {first}. Pass longer "
            "streams with one sample in each row, or lower window or min_samples."
        )
    if step == "auto":
        step = max(1, math.ceil((n_samples - first) / (_AUTO_TIMES - 1)))
    return [*range(first, n_samples, int(step)), n_samples]
