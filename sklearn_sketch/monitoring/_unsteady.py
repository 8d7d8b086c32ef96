"""Warnings about a history that is not one steady cloud: trends, and separate modes."""

import math

import numpy as np

from ._diagnostics import Names, list_sensors, warn
from ._history import summarize
from ._model import Model

# A trend must show in the steps between the means of this many blocks of the history,
_N_BLOCKS = 10
# as a mean step of this many standard errors. Random walks seldom have that.
_TREND_T = 6
# Fewer will do if most of the scatter about the line is new in each row.
_NOISY_TREND_T, _NEW_SHARE = 2.5, 0.7
# It matters if it would move a sensor by this many standard deviations, over as many
# rows again as the history has.
_HARMFUL_DRIFT = 2

# A sensor with fewer levels is a switch or a count, and has no values between them.
_MIN_LEVELS = 10
# Two modes are parted by a stretch this many standard deviations wide,
_GAP_WIDTH = 0.6
# that holds no more than this share of the rows, as they pass from one to the other.
_PASSING_SHARE = 0.02
# A mode holds at least this share of the rows, and this many.
_MODE_SHARE = 0.03
_MIN_MODE_ROWS = 20
# Two sensors must show the modes. One alone must show them twice as clearly, in more
# rows than a code for "no value" takes, and must swing by this share of its level: a
# coarse sensor's steps are far apart too, but small.
_LONE_SHARE, _LONE_SWING = 0.2, 0.1


def warn_of_trends(
    rows: np.ndarray, model: Model, watches_levels: bool, names: Names
) -> np.ndarray:
    """Warn of sensors that will leave their range, and tell which of the model's do.

    Lags may follow a trend, but not if the chart also `watches_levels`.
    """
    series = rows[:, model.columns] - model.center
    known, n_rows = ~np.isnan(series), len(series)
    starts = np.arange(_N_BLOCKS) * n_rows // _N_BLOCKS
    with np.errstate(invalid="ignore"):  # A block with no readings hides a trend.
        means = np.add.reduceat(np.where(known, series, 0), starts)
        steps = np.diff(means / np.add.reduceat(known, starts, dtype=int), axis=0)
    rise = np.abs(steps.mean(axis=0)) * _N_BLOCKS
    error = steps.std(axis=0, ddof=1) / len(steps) ** 0.5 * _N_BLOCKS
    variances, changes = np.nanvar(series, axis=0), np.diff(series, axis=0)
    explained = rise**2 / 12 / variances
    new = np.nansum(changes**2, axis=0) / (2 * known.sum(axis=0) * variances)
    is_noisy = new > _NEW_SHARE * np.abs(1 - explained)
    is_line = rise > np.where(is_noisy, _NOISY_TREND_T, _TREND_T) * error
    # Noise alone must give such a line in under one history of a thousand.
    is_line &= n_rows * explained > 2 * math.log(1000 * series.shape[1])
    n_up, n_down = (changes > 0).sum(axis=0), (changes < 0).sum(axis=0)
    is_counter = (np.minimum(n_up, n_down) == 0) & (n_up + n_down >= _MIN_LEVELS)
    unexplained = np.abs(1 - model.coefficients.sum(axis=0)) / model.scale
    if watches_levels:
        unexplained = np.maximum(unexplained, 1 / model.spread)
    # From the middle of the history, the rows go on for one and a half of its lengths.
    trends = (is_line | is_counter) & (1.5 * rise * unexplained > _HARMFUL_DRIFT)
    if trends.any():
        warn(
            f"The history has a counter or a trend in "
            f"{list_sensors(model.columns[trends], names)}. Later rows will lie beyond "
            "all of its values, so that good rows raise alarms, and the wide limit "
            "hides faults. Drop such columns, or replace each by its change from the "
            "row before, as X[column].diff() gives it."
        )
    return trends


def warn_of_modes(rows: np.ndarray, model: Model, names: Names) -> None:
    """Warn if the rows form groups, along a sensor or along their widest axis."""
    series = (rows[:, model.columns] - model.center) / model.spread
    ordered = np.sort(series, axis=0)  # NaN goes last.
    is_fine = np.sum(np.diff(ordered, axis=0) > 0, axis=0) >= _MIN_LEVELS
    if len(rows) < 2 * _MIN_MODE_ROWS or not is_fine.any():
        return
    series, ordered = np.nan_to_num(series[:, is_fine]), ordered[:, is_fine]
    gaps = _widest_gaps(ordered, _MODE_SHARE)
    parted = gaps > _GAP_WIDTH
    if parted.sum() < 2:
        swings = model.spread > _LONE_SWING * np.abs(model.center)
        parted = _widest_gaps(ordered, _LONE_SHARE) > 2 * _GAP_WIDTH
        parted &= swings[is_fine]
    if parted.any():
        where = f"in {list_sensors(model.columns[is_fine][parted], names)}"
    else:
        others = series[:, gaps <= _GAP_WIDTH]
        if not others.size:
            return
        widest = others @ summarize(others, assume_centered=False).axes[0]
        if _widest_gaps(np.sort(widest)[:, None], _MODE_SHARE)[0] <= _GAP_WIDTH:
            return
        where = "when its sensors are taken together"
    warn(
        f"The history falls into separate modes {where}, such as idle and running. "
        "T² takes them for one cloud, so a row that lies between them raises no "
        "alarm. Set n_neighbors=5, or fit one chart for each mode."
    )


def _widest_gaps(ordered: np.ndarray, least_share: float) -> np.ndarray:
    """Measure each sorted column's widest stretch between two modes, in deviations."""
    counts = np.sum(~np.isnan(ordered), axis=0)
    n_passing = 1 + int(_PASSING_SHARE * len(ordered))
    widths = (ordered[n_passing:] - ordered[:-n_passing]) / np.nanstd(ordered, axis=0)
    below = 1 + np.arange(len(widths))[:, None]
    smaller = np.minimum(below, counts + 1 - below - n_passing)
    is_inner = smaller >= np.maximum(least_share * counts, _MIN_MODE_ROWS)
    # A long tail thins out too. But somewhere in each mode, twice as many rows lie
    # within half of that width.
    n_dense = max(2 * n_passing, _MIN_MODE_ROWS - 1)
    spans = (ordered[n_dense:] - ordered[:-n_dense]) / np.nanstd(ordered, axis=0)
    spans = np.pad(spans, ((n_dense, n_dense), (0, 0)), constant_values=np.inf)
    lower = np.fmin.accumulate(spans)[: len(widths)]
    upper = np.fmin.accumulate(spans[::-1])[::-1][n_dense + n_passing :]
    is_valley = np.maximum(lower, upper) < widths / 2
    return np.where(is_inner & is_valley, widths, 0).max(axis=0)
