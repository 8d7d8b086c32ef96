"""Rows in order of time: what their past does not predict, and their moving average.

A few lost rows are bridged: the next ones are predicted from the last that did arrive.
After a longer wait, a *break*, the chart starts again with no past.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import signal

from .._core import autoregression

BREAK_ROWS = 6
"""This many lost rows in succession are a break.

If half of all rows are lost at random, one row in 64 comes after so many.
"""

# Keeps the equations solvable for a counter, whose past values are collinear.
_JITTER = 1e-10


class Past(NamedTuple):
    """What the next rows need to know of those before them."""

    readings: np.ndarray
    """The last `lags` centred rows that arrived; NaN before the first."""
    smoothed: np.ndarray
    """The last smoothed row."""
    times: np.ndarray
    """When those rows came, or at least the last, in steps. The latest step is 0."""


def no_past(lags: int, n_sensors: int) -> Past:
    """Return the state before the first row."""
    times = np.arange(1 - max(1, lags), 1)
    return Past(np.full((lags, n_sensors), np.nan), np.zeros(n_sensors), times)


def prediction_errors(
    readings: np.ndarray,
    times: np.ndarray,
    coefficients: np.ndarray,
    mean: np.ndarray,
    scale: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """Return the centred residuals of ``readings[lags:]``, in units of `scale`.

    `times` holds the step of each row. A prediction across lost rows is less sure, so
    its error is scaled down to match. Across a break there is none, and the error is
    NaN. `spread` is the standard deviation of the readings.
    """
    errors = autoregression.residuals(readings, coefficients)
    errors -= mean
    errors /= scale
    lags = len(coefficients)
    if not lags or times[-1] - times[0] < len(times):
        return errors
    rows = np.flatnonzero(times[lags:] - times[:-lags] > lags)
    errors[rows] = np.nan
    windows = rows[:, None] + np.arange(lags + 1)
    windows = windows[np.diff(times[windows]).max(axis=1) <= BREAK_ROWS]
    if not len(windows):
        return errors
    patterns, which, counts = np.unique(
        times[windows] - times[windows[:, :1]],
        axis=0,
        return_inverse=True,
        return_counts=True,
    )
    covariance, drift, memory = _law_of_a_run(
        coefficients, spread / scale, patterns.max() + 1
    )
    groups = np.split(windows[np.argsort(which.ravel())], counts.cumsum()[:-1])
    for steps, group in zip(patterns, groups, strict=True):
        # The last row of the inverse Cholesky factor gives the last value's error.
        factor = np.linalg.cholesky(covariance[:, steps[:, None], steps])
        weights = np.linalg.inv(factor)[:, -1] / scale[:, None]
        centered = readings[group] - drift[steps] * mean
        centered -= memory[steps] * readings[group[:, :1]]
        errors[group[:, 0]] = np.einsum("nts,st->ns", centered, weights)
    return errors


def _law_of_a_run(
    coefficients: np.ndarray, spread: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the covariances of each sensor's successive values, and two mean paths.

    The residuals have variance 1. The values before the run are taken to lie within
    about `spread` of its first, so the law exists for a random walk too. The paths are
    what residuals of mean 1 add up to, and what remains of earlier values of 1.
    """
    lags, n_sensors = coefficients.shape
    # Each value, as a sum of the unknown first values and of the residuals since.
    loadings = np.tile(np.eye(lags + n_steps)[:, None], (1, n_sensors, 1))
    for step in range(n_steps):
        before = loadings[step : step + lags][::-1]
        loadings[step + lags] += np.einsum("ls,lsk->sk", coefficients, before)
    run = loadings[lags:].swapaxes(0, 1)
    drift, memory = run[..., lags:].sum(axis=2).T, run[..., :lags].sum(axis=2).T
    run[..., :lags] *= spread[:, None, None]
    covariance = run @ run.swapaxes(1, 2) * (1 + _JITTER * np.eye(n_steps))
    return covariance, drift, memory


def smooth_runs(
    rows: np.ndarray, waits: np.ndarray, smoothing: float, start: np.ndarray
) -> np.ndarray:
    """Apply `smooth`, from zero after each break; `waits` are the steps to each row."""
    if smoothing == 1 or waits.max() <= BREAK_ROWS:
        return smooth(rows, smoothing, start)
    edges = 0, *np.flatnonzero(waits > BREAK_ROWS), len(rows)
    return np.concatenate(
        [
            smooth(rows[first:stop], smoothing, 0 * start if run else start)
            for run, (first, stop) in enumerate(pairwise(edges))
        ]
    )


def smooth(rows: np.ndarray, smoothing: float, start: np.ndarray) -> np.ndarray:
    """Return ``z[t] = smoothing * rows[t] + (1 - smoothing) * z[t - 1]``."""
    if smoothing == 1:
        return rows
    kept = 1 - smoothing
    if len(rows) > rows.shape[1]:
        return signal.lfilter([smoothing], [1, -kept], rows, 0, kept * start[None])[0]
    # lfilter has a fixed cost for each column, so a loop is faster on a few wide rows.
    smoothed, previous = smoothing * rows, start
    for row in smoothed:
        row += kept * previous
        previous = row
    return smoothed
