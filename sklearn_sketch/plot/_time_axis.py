"""An axis of dates, numbers or names, taken from a data frame's index."""

import datetime
from typing import Any

import numpy as np

from .._core.parameters import check_integer
from ..exceptions import InvalidParameterError


def _is_numeric(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf"


def places(index: Any, n_rows: int) -> np.ndarray:
    """Return each row's place on the axis: its date or number, or else its position."""
    if index is None:
        return np.arange(n_rows)
    if str(getattr(index, "dtype", "")).startswith("period"):
        index = getattr(index, "dt", index).to_timestamp()
    times = np.asarray(index)
    if times.shape != (n_rows,):
        raise ValueError(
            f"index must hold one label for each of the {n_rows} rows; got shape "
            f"{times.shape}."
        )
    is_date = times.dtype.kind == "M" or isinstance(times[0], datetime.date)
    return times if is_date or _is_numeric(times) else np.arange(n_rows)


def label_axis(ax: Any, index: Any, default: str) -> None:
    """Write the ticks and the title of an x axis on which `places` were drawn."""
    from matplotlib import dates

    locator = ax.xaxis.get_major_locator()
    is_date = isinstance(locator, dates.AutoDateLocator)
    if is_date:
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=locator.tz))
    elif index is not None and not _is_numeric(np.asarray(index)):
        ticks = np.arange(0, len(index), -(-len(index) // 6))
        ax.set_xticks(ticks, map(str, np.asarray(index)[ticks]))
    ax.set_xlabel(getattr(index, "name", None) or ("Time" if is_date else default))


def name_of(index: Any, position: int) -> str:
    """Write one row's label for a title."""
    if index is None:
        return f"row {position}"
    label = getattr(index, "iloc", index)[position]
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return str(label).removesuffix(" 00:00:00")


def position_at(at: Any, index: Any, n_rows: int) -> int:
    """Resolve a position, or a label to the last row at or before it."""
    if isinstance(at, int | np.integer) or not hasattr(index, "slice_locs"):
        check_integer(at, "at", -n_rows, n_rows - 1)
        return int(at) % n_rows
    try:
        n_earlier = index.slice_locs(end=at)[1]
    except (KeyError, TypeError, ValueError):
        n_earlier = 0
    if not n_earlier:
        raise InvalidParameterError(
            f"No row is at or before at={at!r}; the first is at {index[0]}. Pass a "
            "later label, or a position."
        )
    return n_earlier - 1
