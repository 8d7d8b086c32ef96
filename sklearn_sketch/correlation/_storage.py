"""A stream's state as built-in values and arrays, for pickling."""

from typing import Any

import numpy as np

from ._clock import Clock
from ._cross_products import Moments
from ._lags import Predictor
from ._p_values import needs_shifts
from ._solution import Solution, Stretch
from ._state import Settings, State, WarmStart, count_recent_rows
from ._whitening import Preconditioner
from ._window import Window, empty_window

# These labels, and the records' fields, are part of the stored format.
_RECORDS: dict[str, Any] = {
    "clock": Clock,
    "moments": Moments,
    "settings": Settings,
    "solution": Solution,
    "state": State,
    "stretch": Stretch,
    "warm_start": WarmStart,
    "preconditioner": Preconditioner,
    "predictor": Predictor,
    "window": Window,
}
_LABELS = {record: label for label, record in _RECORDS.items()}


def export_state(state: State) -> dict[str, Any]:
    """Write a state as nested dictionaries, without what can be made again."""
    if state.current_solution is None or state.solved_at == state.n_seen:
        state = state._replace(solved_rows=None)
    if not (state.settings.lags or state.settings.period or needs_shifts(state, None)):
        # These rows serve only the checks, which can wait for new ones.
        recent = state.recent and state.recent._replace(stop=0)
        state = state._replace(recent=recent, solved_rows=None)
    return _export(state._replace(problem=None))


def upgrade_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Add to a state of format 1 what lags and the checks of the sensors need."""
    stored = dict(stored)
    window = {**stored["window"], "capacity": stored.pop("capacity")}
    p, width = window["n_x_features"], window["buffer"].shape[1]
    recent, solution = None, stored["solution"]
    if window["length"] is None:
        recent = _export(empty_window(count_recent_rows(0), p, width - p))
    return {
        **stored,
        "settings": {**stored["settings"], "lags": 0},
        "window": window,
        "recent": recent,
        "is_float32": np.zeros(width, bool),
        "check_memory_at": 0,
        "solution": solution
        and {**solution, "predictor": None, "recent_residuals": None},
    }


def _export(value: Any) -> Any:
    if type(value) not in _LABELS:
        # Another thread may overwrite an array before it has been written out.
        return np.array(value) if isinstance(value, np.ndarray) else value
    extra: dict[str, str | int] = {"record": _LABELS[type(value)]}
    if isinstance(value, Window):
        extra["capacity"] = len(value.buffer)
        value = value._replace(buffer=value.buffer[: value.stop])
    return {**extra, **{name: _export(part) for name, part in value._asdict().items()}}


def import_state(value: Any) -> Any:
    """Undo `export_state`, into new arrays: the stored ones may be read-only maps."""
    if not isinstance(value, dict):
        return np.array(value) if isinstance(value, np.ndarray) else value
    fields = {name: import_state(part) for name, part in value.items()}
    record = _RECORDS[fields.pop("record")]
    if record is Window:
        used = fields["buffer"]
        fields["buffer"] = np.empty((fields.pop("capacity"), used.shape[1]))
        fields["buffer"][: len(used)] = used
    return record(**fields)
