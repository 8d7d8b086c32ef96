"""The fit of CalibratedHotelling: check a history, model it, and score it held out."""

import numpy as np

from .._core.memory import require_memory
from .._core.sparse import dense
from .._core.types import float_dtype
from .._input import Input
from ..exceptions import InvalidParameterError
from . import _diagnostics
from ._constant_sensors import ConstantSensors, find_constant_sensors
from ._held_out import held_out_t2
from ._history import rows_that_count
from ._model import Model, NothingToFitError, Settings, fit_model
from ._rows import fingerprints
from ._scoring import refuse_infinity
from ._sizing import warn_too_small_to_average

MIN_ROWS = 10
"""The shortest history: one row for each block that is held out in turn."""

# A fit holds about this many float64 copies of the rows at once.
_COPIES = 8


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


def calibrate_on_history(
    rows: np.ndarray, settings: Settings, data: Input
) -> tuple[Model, ConstantSensors, np.ndarray]:
    """Return the model, the constant sensors and each row's held-out T².

    `data` names rows and columns in the warnings.
    """
    used = _rows_to_use(rows, settings)
    all_t2 = np.full(len(rows), np.nan)
    if len(used) < len(rows):
        rows = rows[used]
    try:
        model, history = fit_model([rows], settings)
        all_t2[used] = held_out_t2(rows, settings, model)
        if np.count_nonzero(~np.isnan(all_t2)) < MIN_ROWS // 2:
            raise NothingToFitError
    except NothingToFitError:
        raise ValueError(
            f"The {len(rows)} rows of the history do not vary beyond rounding error, "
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
    keeps_every_sensor = model.n_components == len(model.columns)
    if model.projection != settings.projection and not keeps_every_sensor:
        warn_too_small_to_average(history)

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
    _diagnostics.warn_if_too_short(rows, model, settings)
    if not _diagnostics.warn_if_rows_dominate(all_t2, data, model.is_sequential):
        _diagnostics.warn_if_codes_inflate_spreads(rows, model, names)
    return model, constants, all_t2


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
    return used
