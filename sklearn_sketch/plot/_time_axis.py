"""An axis of dates, durations, numbers or names, from the labels of some rows.

An `index` is None, a list or an array, an index of pandas, or a series of any frame
library.
"""

import datetime
from typing import Any

import numpy as np

from .._core.parameters import check_integer, is_whole
from .._core.types import Data
from .._input.time.dates import count_up_to, label_array, zone_of
from ..exceptions import InvalidParameterError
from ._axes import Axes, plain_text

_N_TICKS = 6
_SECONDS_PER_DAY = 86_400
# Round distances between ticks, in seconds, for spans from seconds to days.
_CLOCK_STEPS = [
    *(unit * step for unit in (1, 60) for step in (1, 2, 5, 10, 15, 30)),
    *(3600 * step for step in (1, 2, 3, 6, 12)),
]


def places(index: Data, n_rows: int) -> np.ndarray:
    """Return each row's place on the axis.

    That is its date, its number, its duration in seconds, or else its position.
    """
    if index is None:
        return np.arange(n_rows)
    labels = label_array(index)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"index must hold one label for each of the {n_rows} rows; got shape "
            f"{labels.shape}."
        )
    if labels.dtype.kind == "m":
        return labels / np.timedelta64(1, "s")
    is_date = labels.dtype.kind == "M" or isinstance(labels[0], datetime.date)
    return labels if is_date or labels.dtype.kind in "iuf" else np.arange(n_rows)


def label_axis(ax: Axes, index: Data, default: str) -> None:
    """Write the ticks and the title of an x axis on which `places` were drawn."""
    from matplotlib import dates

    locator = ax.xaxis.get_major_locator()
    labels = np.empty(0) if index is None else label_array(index)
    if isinstance(locator, dates.AutoDateLocator):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=locator.tz))
        default = "Time" if zone_of(labels) is None else f"Time ({zone_of(labels)})"
    elif labels.dtype.kind == "m":
        _tick_durations(ax)
        default = "Elapsed time"
    elif labels.dtype.kind not in "iuf":
        ticks = np.arange(0, len(labels), -(-len(labels) // _N_TICKS))
        ax.set_xticks(ticks, [plain_text(label) for label in labels[ticks]])
    name = getattr(index, "name", None)
    if name and zone_of(labels) is not None:
        name = f"{name} ({zone_of(labels)})"
    ax.set_xlabel(plain_text(name or default))


def name_of(index: Data, position: int) -> str:
    """Write one row's label for a title."""
    if index is None:
        return f"row {position}"
    label = label_array(index, keep_periods=True)[position]
    if isinstance(label, np.timedelta64):
        return _duration(label / np.timedelta64(1, "s"))
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto")).replace("T", " ")
    return plain_text(label).removesuffix(" 00:00:00")


def position_at(at: Any, index: Data, n_rows: int) -> int:
    """Resolve a position, or a label to the last row at or before it."""
    has_float_labels = index is not None and label_array(index).dtype.kind == "f"
    if index is None or (
        is_whole(at) and not (has_float_labels and isinstance(at, float))
    ):
        return check_integer(at, "at", -n_rows, n_rows - 1) % n_rows
    try:
        n_earlier = count_up_to(at, index)
    except (KeyError, TypeError, ValueError):
        n_earlier = 0
    if not n_earlier:
        raise InvalidParameterError(
            f"No row is at or before at={at!r}; the first is at {name_of(index, 0)}. "
            "Pass a later label, or a position."
        )
    return n_earlier - 1


def _tick_durations(ax: Axes) -> None:
    from matplotlib import ticker

    low, high = ax.get_xlim()
    least_step = (high - low) / _N_TICKS
    if least_step > _CLOCK_STEPS[-1]:
        days = ticker.MaxNLocator(_N_TICKS, integer=True).tick_values(
            low / _SECONDS_PER_DAY, high / _SECONDS_PER_DAY
        )
        step = max(1, days[1] - days[0]) * _SECONDS_PER_DAY
    else:
        step = next(step for step in _CLOCK_STEPS if step >= least_step)
    if least_step > 0.5:
        ax.xaxis.set_major_locator(ticker.MultipleLocator(step))
    ax.xaxis.set_major_formatter(lambda seconds, _: _duration(seconds))


def _duration(seconds: float) -> str:
    """Write a duration as ``2 days``, ``0:10:00`` or ``-0:00:01.5``."""
    text = str(datetime.timedelta(seconds=abs(float(seconds))))
    text = text.rstrip("0") if "." in text else text.removesuffix(", 0:00:00")
    return "-" * int(seconds < 0) + text
