"""Limits, power and size of a chart, before any data are collected."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import broadcast, check_flag, check_integer, check_real
from . import _laws


def control_limit(
    *,
    n_components: ArrayLike,
    n_samples: ArrayLike,
    alpha: ArrayLike = 0.005,
    assume_centered: bool = False,
    phase: Literal[1, 2] = 2,
) -> float | np.ndarray:
    """Find the T² that an in-control row exceeds with probability `alpha`.

    Exact for independent Gaussian rows of any covariance and width, under one
    projection or a fresh one for each row. The probability is over histories too.
    Array arguments broadcast.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    n_components : int or array-like of int
        Size of the projection: below `n_samples`, or up to it with a known mean.
    n_samples : int or array-like of int
        Number of rows in the history.
    alpha : float or array-like of float, default=0.005
        False-alarm rate, in (0, 1).
    assume_centered : bool, default=False
        Whether the mean is known, and not estimated from the history.
    phase : {1, 2}, default=2
        2 for a new row; 1 for a row of the history itself.

    Returns
    -------
    limit : float or ndarray of float
        A scaled quantile of the F law in phase 2, and of the Beta law in phase 1.

    Examples
    --------
    >>> from sklearn_sketch.monitoring import control_limit
    >>> round(control_limit(n_components=7, n_samples=20, alpha=0.005), 4)
    56.4285
    >>> round(control_limit(n_components=10, n_samples=30, alpha=0.01, phase=1), 2)
    18.05
    """

    def for_scalars(k: int, n: int, alpha: float) -> float:
        size = _check_history(n, alpha, assume_centered)
        k = check_integer(k, f"n_components (with n_samples={n})", 1, size.dof)
        if phase == 1:
            return _laws.history_limit(k, size, alpha)
        return float(_laws.new_row_law(k, size).limit(alpha))

    check_integer(phase, "phase", 1, 2)
    return broadcast(for_scalars, np.float64, n_components, n_samples, alpha)


def detection_power(
    shift_size: ArrayLike,
    *,
    n_components: ArrayLike,
    n_samples: ArrayLike,
    n_features: ArrayLike,
    alpha: ArrayLike = 0.005,
    assume_centered: bool = False,
) -> float | np.ndarray:
    """Find the chance that one row raises an alarm after the mean has shifted.

    The shift's direction is unknown, so the power is a mean over Gaussian shifts,
    shaped like the data, whose mean size is `shift_size`. One given shift can be much
    easier or harder to see. It holds for the "fixed" and "fresh" projections. Array
    arguments broadcast.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    shift_size : float or array-like of float
        Squared Mahalanobis length of the shift, ``m @ inv(covariance) @ m``. With
        independent features, a shift of 10 standard deviations in one has size 100.
    n_components : int or array-like of int
        Size of the projection, at most `n_features`.
    n_samples : int or array-like of int
        Number of rows in the history.
    n_features : int or array-like of int
        Width of the data.
    alpha : float or array-like of float, default=0.005
        False-alarm rate, in (0, 1).
    assume_centered : bool, default=False
        Whether the mean is known, and not estimated from the history.

    Returns
    -------
    power : float or ndarray of float
        From `alpha`, for no shift, to 1.

    Examples
    --------
    >>> from sklearn_sketch.monitoring import detection_power
    >>> detection_power([0, 300], n_components=7, n_samples=20, n_features=100).round(3)
    array([0.005, 0.299])
    """

    def for_scalars(shift: float, k: int, n: int, d: int, alpha: float) -> float:
        check_real(shift, "shift_size", closed="left")
        size = _check_history(n, alpha, assume_centered)
        d = check_integer(d, "n_features")
        name = f"n_components (with n_samples={n} and n_features={d})"
        k = check_integer(k, name, 1, min(size.dof, d))
        law = _laws.new_row_law(k, size)
        return float(law.tail(_laws.shifted_limit(law, shift / d, size, alpha)))

    arguments = shift_size, n_components, n_samples, n_features, alpha
    return broadcast(for_scalars, np.float64, *arguments)


def average_run_length(
    shift_size: ArrayLike,
    *,
    n_components: ArrayLike,
    n_samples: ArrayLike,
    n_features: ArrayLike,
    alpha: ArrayLike = 0.005,
    assume_centered: bool = False,
) -> float | np.ndarray:
    """Find the number of rows for each alarm: 1 / :func:`detection_power`.

    The alarm rate is averaged over histories and shifts before it is inverted. Those
    with a low rate wait very long, so the mean wait for a first alarm is at least this.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    shift_size : float or array-like of float
        Squared Mahalanobis length of the shift; 0 for a process in control.
    n_components : int or array-like of int
        Size of the projection, at most `n_features`.
    n_samples : int or array-like of int
        Number of rows in the history.
    n_features : int or array-like of int
        Width of the data.
    alpha : float or array-like of float, default=0.005
        False-alarm rate, in (0, 1).
    assume_centered : bool, default=False
        Whether the mean is known, and not estimated from the history.

    Returns
    -------
    run_length : float or ndarray of float
        From ``1 / alpha``, for no shift, down to 1.

    Examples
    --------
    >>> from sklearn_sketch.monitoring import average_run_length
    >>> average_run_length(
    ...     [0, 100, 1000], n_components=7, n_samples=20, n_features=100
    ... ).round(1)
    array([200. ,  17.1,   1.2])
    """
    return 1 / detection_power(
        shift_size,
        n_components=n_components,
        n_samples=n_samples,
        n_features=n_features,
        alpha=alpha,
        assume_centered=assume_centered,
    )


def best_n_components(
    shift_size: ArrayLike,
    *,
    n_samples: ArrayLike,
    n_features: ArrayLike,
    alpha: ArrayLike = 0.005,
    assume_centered: bool = False,
) -> int | np.ndarray:
    """Find the size of projection with the greatest :func:`detection_power`.

    More components keep more of the shift, but their covariance is estimated worse.
    Array arguments broadcast.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    shift_size : float or array-like of float
        Squared Mahalanobis length of the shift to detect; above 0.
    n_samples : int or array-like of int
        Number of rows in the history.
    n_features : int or array-like of int
        Width of the data.
    alpha : float or array-like of float, default=0.005
        False-alarm rate, in (0, 1).
    assume_centered : bool, default=False
        Whether the mean is known, and not estimated from the history.

    Returns
    -------
    n_components : int or ndarray of int
        At most `n_features`, where the chart is the classical one.

    Examples
    --------
    >>> from sklearn_sketch.monitoring import best_n_components
    >>> best_n_components(200, n_samples=[20, 100, 1000], n_features=100)
    array([  7,  47, 100])
    """

    def for_scalars(shift: float, n: int, d: int, alpha: float) -> int:
        check_real(shift, "shift_size")
        size = _check_history(n, alpha, assume_centered)
        d = check_integer(d, "n_features")
        return _laws.most_powerful(shift / d, size, alpha, d)

    return broadcast(for_scalars, np.int64, shift_size, n_samples, n_features, alpha)


def _check_history(
    n_samples: int, alpha: float, assume_centered: bool
) -> _laws.HistorySize:
    check_flag(assume_centered, "assume_centered")
    check_real(alpha, "alpha", 0, 1)
    n_samples = check_integer(n_samples, "n_samples", 1 if assume_centered else 2)
    return _laws.HistorySize(n_samples, assume_centered)
