"""Warnings about a history on which a chart would mislead. Each names its cure."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from .._core import autoregression
from .._core.sparse import dense
from .._core.types import Rows
from .._input import Input
from .._input.labels import only_counts_rows
from .._input.time.dates import as_time_index
from .._warn import warn_caller
from ..exceptions import GuaranteeWarning
from ._averaging import ridge_weights
from ._constant_sensors import ConstantSensors
from ._held_out import HeldOutLaw
from ._history import History
from ._laws import new_row_law
from ._model import Model, Settings
from ._rows import chunks_of
from ._sequence import BREAK_ROWS
from ._statistics import unit_step_t2

Names = Sequence[object] | np.ndarray | None

warn = partial(warn_caller, category=GuaranteeWarning)

# On a simulated plant, lags kept the false alarms near alpha from about this many rows.
_ROWS_FOR_LAGS = 80
# Among fewer rows, a single night may leave most without a past.
_ROWS_FOR_RUNS = 20


def warn_if_autocorrelated(X: Rows, history: History, varying: np.ndarray) -> None:
    """Warn if successive rows are correlated far beyond chance."""
    n_rows, unit = X.shape[0], history.spreads[0]
    lagged, squares = np.zeros((2, X.shape[1]))
    for part in chunks_of(X):
        rows = (dense(X[part.start : part.stop + 1]) - history.mean) / unit
        own = rows[: part.stop - part.start]
        lagged += np.einsum("ij,ij->j", rows[1:], rows[:-1])
        squares += np.einsum("ij,ij->j", own, own)
    varying = varying & (squares > 0)
    # The test is made twice. First all sensors count alike, so that one in large units
    # cannot hide the others. Then they count by their variance, as they do in T².
    alike = np.divide(1, squares, out=np.zeros_like(squares), where=varying)
    for weights in alike, varying:
        total = weights @ squares
        if not total:
            continue
        correlation = weights @ lagged / total + 1 / n_rows
        root = history.axes * np.sqrt(weights / total * history.size.dof)
        root *= history.spreads[:, None] / unit
        # Over all orders of the rows, its standard deviation is at most about this.
        chance = np.linalg.norm(root @ root.T) / n_rows**0.5
        if correlation > max(0.2, 4 * chance):
            warn(
                f"Successive rows of the history are correlated ({correlation:.2f}). "
                "If they are consecutive readings, they understate the spread, and "
                "there will be far more false alarms than alpha. Use "
                "CalibratedHotelling(lags='auto'), or fit on spaced rows, as X[::10]."
            )
            return


def warn_if_units_differ(
    history: History,
    n_components: int,
    alpha: float,
    varying: np.ndarray,
    names: Names,
    cure: str,
) -> None:
    """Warn of sensors so narrow beside the others that a 100-sigma jump goes unseen."""
    axes, dof = history.axes, history.size.dof
    if not varying.any() or (n_components == len(axes) and history.spans_the_process):
        return  # With every axis kept, T² has no units.
    variances = history.variances
    jump_t2 = (
        100**2 * variances * unit_step_t2(axes, ridge_weights(history, n_components))
    )
    unseen = jump_t2 < 1.5 * new_row_law(n_components, history.size).limit(alpha)
    # Among very many sensors no single one is seen; that is not the units' fault. Nor
    # is a variance that is low by chance: one history in 1000 has one this far down.
    low_by_chance = special.gammaincinv(dof / 2, 1e-3 / len(variances)) / (dof / 2)
    narrow = variances < low_by_chance * variances[varying].mean() / 4
    hidden = np.flatnonzero(varying & unseen & narrow)
    if len(hidden):
        hidden = hidden[np.argsort(variances[hidden])]
        ratio = (variances.max() / max(variances[hidden[0]], 1e-300)) ** 0.5
        warn(
            f"The sensors' spreads differ by a factor of {ratio:.3g}, and T² depends "
            "on their units: a jump of 100 standard deviations may go unseen in "
            f"{list_sensors(hidden, names)}. Use {cure}, which scales each sensor."
        )


def warn_if_constants_are_unwatched(
    constants: ConstantSensors, alpha: float, names: Names
) -> None:
    """Warn if only the history's length keeps a first move from being an alarm.

    Where other sensors did move just once, as in sparse data, a first move is ordinary.
    """
    if len(constants.columns) and not constants.n_moves and constants.chance >= alpha:
        warn(
            f"The history never moves in {list_sensors(constants.columns, names)}. "
            f"After only {constants.n_rows} good rows, a first move is not rare enough "
            f"to be an alarm at alpha={alpha:g}, and may go unseen. Fit on at least "
            f"{int(1 / alpha) + 1} rows, raise alpha above {constants.chance:.2g}, or "
            "drop such sensors and check them against their values yourself."
        )


def warn_if_constants_moved(
    constants: ConstantSensors, rows: np.ndarray, alpha: float, names: Names
) -> None:
    """Warn if later good rows have made a move of a constant sensor ordinary."""
    moved = constants.columns[constants.moved(rows).any(axis=0)]
    if len(moved) and constants.chance >= alpha:
        warn(
            f"These good rows have moves in {list_sensors(moved, names)}, where the "
            "history had none, so the chart now ignores its constant sensors. To "
            "watch them, fit on a history that includes these rows."
        )


def warn_if_sensors_are_left_out(columns: np.ndarray, lags: int, names: Names) -> None:
    """Warn of sensors that have too many gaps to be charted."""
    if len(columns):
        need = f" (with lags={lags}, a reading needs the {lags} before it)" * bool(lags)
        warn(
            f"The history has too few readings of {list_sensors(columns, names)}"
            f"{need}, so the chart ignores them. Fit on rows that have them"
            f"{', use fewer lags' * bool(lags)}, or drop those columns."
        )


def warn_if_too_short(
    rows: np.ndarray, model: Model, settings: Settings, trends: np.ndarray
) -> None:
    """Warn if the history has not seen its slow sensors go through their range.

    No length would be enough for the sensors with `trends`.
    """
    series = rows[:, model.columns]
    is_present = ~np.isnan(series).all(axis=1)
    series, n_rows = series[is_present], is_present.sum()
    if not settings.lags:
        cure = "Set lags='auto', or fit on a longer history."
    elif n_rows < _ROWS_FOR_LAGS:
        cure = f"Fit on at least {_ROWS_FOR_LAGS} rows."
    else:
        # The readings may wander, as long as what is charted does not.
        prepared = model.prepare(rows, model.no_past())
        series = prepared.rows[prepared.known > 0]
        cure = "Use more lags, smoothing nearer 1, or a longer history."
    slow = (_effective_lengths(series) < 5) & ~trends
    if slow.mean() >= 0.1:
        warn(
            f"The history is too short for its memory: {slow.sum()} of {len(slow)} "
            f"sensors change so slowly that its {n_rows} rows hold fewer than 5 "
            f"independent readings. Expect more false alarms than alpha. {cure}"
        )


def warn_if_sensors_are_mostly_gaps(
    rows: np.ndarray, model: Model, names: Names
) -> None:
    """Warn of charted sensors that most of the held-out scores know nothing about."""
    rare = model.columns[np.isnan(rows).mean(axis=0)[model.columns] > 0.5]
    if len(rare):
        warn(
            f"Over half of the history is missing in {list_sensors(rare, names)}, so "
            "rows that do have those readings may raise more false alarms than alpha. "
            "Fit on the rows that have them, or chart those sensors apart."
        )


def warn_if_rows_dominate(t2: np.ndarray, data: Input, sequential: bool) -> bool:
    """Warn if a few of the scores that set the limit are far beyond all the others."""
    count = HeldOutLaw.from_t2(t2).count_dominant()
    if count:
        worst = int(np.nanargmax(t2))
        which = "One row dominates the limit:"
        if count > 1:
            least = np.sort(t2[~np.isnan(t2)])[-count]
            which = f"{count} rows with a T² from {least:.3g} up dominate the limit:"
        index, row = data.row_labels, f"row {worst}"
        if index is not None and not only_counts_rows(index):
            row += f" ({index[worst]})"
        cure = "set their values to NaN" if sequential else "drop them"
        warn(
            f"{which} {row} has T² = {t2[worst]:.3g}, against a median "
            f"of {np.nanmedian(t2):.3g}, so the chart will miss smaller faults. If "
            f"such rows are bad, {cure} and try again; if they are normal for this "
            "process, keep them."
        )
    return count > 0


def warn_if_codes_inflate_spreads(rows: np.ndarray, model: Model, names: Names) -> None:
    """Warn of sensors whose spread comes from a few far values, such as -9999.

    If these recur all through the history, every held-out chart has learnt them, and
    no row stands out.
    """
    values = np.sort(rows[:, model.columns], axis=0)  # NaN goes last.
    counts, sensors = np.sum(~np.isnan(values), axis=0), np.arange(values.shape[1])
    low, high = values[counts // 5, sensors], values[counts - 1 - counts // 5, sensors]
    spreads = np.nanstd(values, axis=0, dtype=np.float64)
    farthest = values[np.nanargmax(np.abs(values - low), axis=0), sensors]
    # A coarse sensor's next step is far from its jitter too, but near the usual value.
    unlike = np.abs(farthest - low) > np.abs(low) / 2
    inflated = np.flatnonzero(unlike & (high > low) & (spreads / 20 > high - low))
    if len(inflated):
        warn(
            f"In {list_sensors(model.columns[inflated], names)}, some values (such as "
            f"{farthest[inflated[0]]:g}) lie so far from the usual ones that smaller "
            "faults will go unseen there. If they stand for missing readings, replace "
            "them with NaN."
        )


def warn_if_rows_were_fitted(seen: np.ndarray) -> None:
    """Warn if the rows for a new limit include many of the history's own."""
    if seen.mean() > 0.1:
        warn(
            f"{seen.sum()} of these {len(seen)} rows were in the history. The chart "
            "has learnt them, so their scores are too low, and there will be more "
            "false alarms than alpha. Calibrate on later rows only."
        )


def warn_if_runs_are_short(n_lost: np.ndarray, lags: int) -> None:
    """Warn if breaks in time leave most rows without a past, and so unjudged."""
    if len(n_lost) < _ROWS_FOR_RUNS or not lags:
        return
    lengths = np.diff(np.flatnonzero(n_lost >= BREAK_ROWS), append=len(n_lost))
    n_blind = np.minimum(lengths, lags).sum()
    # If most rows follow a break, the step has changed, and the clock says so.
    if n_blind > len(n_lost) / 2 >= len(lengths):
        warn(
            f"{n_blind} of the {len(n_lost)} rows come within lags_={lags} rows of a "
            "break in time. They have no past, and cannot show a fault. Fit with "
            "fewer lags, or with none."
        )


def warn_if_dates_are_ignored(data: Input) -> None:
    """Warn if dates matter, to a chart from format 2 that must answer as it did."""
    times = as_time_index(data.row_labels)
    if times is None or times.hasnans:
        return
    if data.time.order is not None or len(data.time.breaks):
        warn(
            "The dates of X are out of order, or have breaks. This chart was stored by "
            "sklearn_sketch 0.2.0, so it takes the rows as consecutive. Fit it again."
        )


def _effective_lengths(rows: np.ndarray) -> np.ndarray:
    """Return how many independent readings each sensor's series is worth."""
    n_rows = len(rows)
    rows = rows - np.nanmean(rows, axis=0, dtype=np.float64)
    lags = autoregression.auto_lags(n_rows)
    fitted = autoregression.solve_coefficients(autoregression.lag_moments(rows, lags))
    coefficients = autoregression.correct_bias(fitted, n_rows)
    # In a very short history, independent readings can seem this slow by chance.
    has_memory = fitted.sum(axis=0) > 1.5 * (lags / n_rows) ** 0.5
    rows, coefficients = rows[:, has_memory], coefficients[:, has_memory]
    errors = np.nanvar(autoregression.residuals(rows, coefficients), axis=0)
    lengths = np.full(len(has_memory), float(n_rows))
    lengths[has_memory] *= (1 - coefficients.sum(axis=0)) ** 2 * np.nanvar(rows, axis=0)
    lengths[has_memory] /= np.maximum(errors, 1e-300)
    return lengths


def list_sensors(columns: np.ndarray, names: Names) -> str:
    """Name the first few of some columns, for a message."""
    labels = [column if names is None else names[column] for column in columns[:5]]
    shown = ", ".join(f"'{x}'" if isinstance(x, str) else str(x) for x in labels)
    more = f" and {len(columns) - 5} more" if len(columns) > 5 else ""
    return f"column{'s' * (len(columns) > 1)} {shown}{more}"
