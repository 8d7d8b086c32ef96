"""The fit of CalibratedHotelling: check a history, model it, and score it held out."""

from typing import NamedTuple

import numpy as np

from .._core import autoregression
from .._core.memory import require_memory
from .._core.sparse import dense
from .._core.types import float_dtype
from .._input import Input
from .._input.time.clock import Timing
from ..exceptions import InvalidParameterError
from . import _diagnostics, _unsteady
from ._constant_sensors import ConstantSensors, find_constant_sensors
from ._distance import Neighborhood
from ._held_out import distance_gain, held_out_scores
from ._history import rows_that_count
from ._model import Model, NothingToFitError, Settings, fit_model
from ._rows import fingerprints
from ._scoring import refuse_infinity
from ._sequence import BREAK_ROWS
from ._sizing import warn_too_small_to_average

MIN_ROWS = 10
"""The shortest history: one row for each block that is held out in turn."""

# A fit holds about this many float64 copies of the rows at once.
_COPIES = 8
# The share of the rows that "auto" lags may leave without a past, after breaks.
_MAX_UNJUDGED_SHARE = 0.1


def load_rows(data: Input) -> np.ndarray:
    """Return the rows as a float array without infinity."""
    rows = data.rows
    require_memory(
        _COPIES * 8 * rows.shape[0] * rows.shape[1],
        f"Calibrating on {rows.shape[0]} rows of {rows.shape[1]} sensors",
        "Pass fewer rows.",
    )
    array = np.asarray(dense(rows[:]), float_dtype(rows))
    with data.explain_gaps():
        refuse_infinity(array)
    return array


def row_hashes(rows: np.ndarray) -> np.ndarray:
    """Hash each row, alike for float32 and float64."""
    with np.errstate(over="ignore"):
        return fingerprints(rows, "<f4")


def with_lost_rows(rows: np.ndarray, timing: Timing) -> tuple[np.ndarray, np.ndarray]:
    """Sort rows by time, with empty ones for the lost; also tell where each went."""
    time, n_lost = timing
    grid, places = autoregression.insert_lost_rows(time.in_order(rows), n_lost)
    return grid, time.in_given_order(places)


def choose_lags(rows: np.ndarray) -> int:
    """Resolve "auto": fewer lags if lost rows or breaks leave too few with a past."""
    times = np.flatnonzero(~np.isnan(rows).all(axis=1))
    n_breaks = np.count_nonzero(np.diff(times) > BREAK_ROWS)
    for lags in range(autoregression.auto_lags(len(times)), 1, -1):
        n_usable = int(np.count_nonzero(times[lags:] - times[:-lags] == lags))
        is_learnt = autoregression.auto_lags(lags + n_usable) >= lags
        if is_learnt and lags * n_breaks <= _MAX_UNJUDGED_SHARE * len(times):
            return lags
    return 1


class Calibration(NamedTuple):
    """What is learnt from a history."""

    model: Model
    constants: ConstantSensors
    near: Neighborhood | None
    t2: np.ndarray
    """The held-out score of each row that the user gave."""


def calibrate_on_history(
    rows: np.ndarray, places: np.ndarray, settings: Settings, data: Input
) -> Calibration:
    """Fit on the result of `with_lost_rows`; `data` names rows and columns."""
    used = _rows_to_use(rows, settings)
    scores = np.full((2, len(rows)), np.nan)
    if len(used) < len(rows):
        rows = rows[used]
    try:
        model, history = fit_model([rows], settings)
        scores[:, used] = held_out_scores(rows, settings, model)
        if np.count_nonzero(~np.isnan(scores[0])) < MIN_ROWS // 2:
            raise NothingToFitError
    except NothingToFitError:
        raise ValueError(
            f"The {len(places)} rows of the history do not vary beyond rounding error, "
            "or have too many gaps, so there is no spread to judge new rows by. Fit on "
            f"more rows that differ{', or use fewer lags' * bool(settings.lags)}."
        ) from None
    if settings.n_components not in ("auto", model.n_components):
        raise InvalidParameterError(
            f"n_components={settings.n_components} is too large for projection="
            f"{settings.projection!r}: the history has {len(rows)} rows, and "
            f"{len(model.columns)} feature(s) that vary. Use at most "
            f"{model.n_components}, or 'auto'."
        )
    if model.projection != settings.projection and model.n_components < min(
        len(model.columns), len(model.axes) + (not history.spans_the_process)
    ):
        warn_too_small_to_average(history)
    (t2, distances), near = scores[:, places], None
    if settings.n_neighbors:
        gain = distance_gain(t2, distances)
        near = Neighborhood.of(rows, model, settings)._replace(gain=gain)
        t2 = np.maximum(t2, gain * distances)

    sequence, rows = rows, rows[~np.isnan(rows).all(axis=1)]
    constants, names = find_constant_sensors([rows]), data.column_names
    watched = np.union1d(model.columns, constants.columns)
    left_out = np.setdiff1d(np.arange(rows.shape[1]), watched)
    _diagnostics.warn_if_sensors_are_left_out(left_out, settings.lags, names)
    _diagnostics.warn_if_sensors_are_mostly_gaps(rows, model, names)
    _diagnostics.warn_if_constants_are_unwatched(constants, settings.alpha, names)
    if not settings.standardize:
        _diagnostics.warn_if_units_differ(
            history,
            model.n_components,
            settings.alpha,
            varying=np.ones(len(model.columns), bool),
            names=model.columns if names is None else [names[i] for i in model.columns],
            cure="standardize=True",
        )
    trends = _unsteady.warn_of_trends(rows, model, near is not None, names)
    _diagnostics.warn_if_too_short(sequence, model, settings, trends)
    if not _diagnostics.warn_if_rows_dominate(t2, data, model.is_sequential):
        _diagnostics.warn_if_codes_inflate_spreads(rows, model, names)
    if near is None:
        _unsteady.warn_of_modes(rows, model, names)
    return Calibration(model, constants, near, t2)


def _rows_to_use(rows: np.ndarray, settings: Settings) -> np.ndarray:
    """Select the rows to fit on, all with lags or smoothing, and refuse too few."""
    used = np.arange(len(rows))
    if not settings.lags and settings.smoothing == 1 and len(rows) >= MIN_ROWS:
        used = np.flatnonzero(~np.isnan(rows).all(axis=1))
        if len(used):
            used = used[rows_that_count(rows[used])]
    # A held-out chart keeps 70% of the rows, in two runs that each lose `lags` rows.
    needed = max(MIN_ROWS, 6 * settings.lags + 4)
    if len(used) < needed:
        instead = "fewer lags" if needed > MIN_ROWS else "ProjectedHotelling"
        raise ValueError(
            f"The history has {len(used)} sample(s) to fit on, but with lags="
            f"{settings.lags} a held-out limit needs at least {needed}. Fit on more "
            f"rows, or use {instead}."
        )
    if settings.n_neighbors > len(used) // 2:
        raise InvalidParameterError(
            f"n_neighbors={settings.n_neighbors} is too many for a history of "
            f"{len(used)} sample(s). Use at most {len(used) // 2}, or fit on more rows."
        )
    return used
