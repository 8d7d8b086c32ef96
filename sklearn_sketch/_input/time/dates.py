"""Find the times in row labels: as dates, as text, or in one level of several."""

import datetime
import re
import warnings
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..._core.types import Data
from ..._warn import warn_caller
from .. import kinds
from ..frames.schema import series_as_frame, wrap
from ..labels import Index
from ..objects import refuse_values

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_LIKE_A_DATE = (
    r"(?i)\b\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|^\d\d?[-/]\d{4}$|^\d{4}[-/]\d\d?$"
    rf"|^(?:19|20)\d\d[01]\d[0-3]\d$|(?:\b|\d)(?:{_MONTHS})[a-z]*\W*\d"
)
# Years in two digits are taken to end no later than this.
_LAST_YEAR, _CENTURY = 2050, 100
# The forms that pandas does not guess.
_OTHER_FORMATS = [
    *(
        separator.join(parts) + time
        for parts in (["%d", "%m", "%y"], ["%m", "%d", "%y"], ["%y", "%m", "%d"])
        for separator in "/-."
        for time in ("", " %H:%M", " %H:%M:%S")
    ),
    *("%d-%b-%y", "%d %b %y", "%b-%y", "%b-%Y", "%b %Y", "%B %Y", "%m/%Y", "%Y/%m"),
]


def as_time_index(index: Index | None) -> Index | None:
    """Return labels that tell the time as one of pandas's time indexes; else None.

    They may also be Python's dates, Arrow's, or text in the form 2024-12-31.
    """
    times = "DatetimeIndex", "TimedeltaIndex", "PeriodIndex"
    if index is None or kinds.is_instance(index, "pandas", *times):
        return index
    import pandas as pd

    if index.dtype.kind == "m" or index.inferred_type == "timedelta":
        return pd.TimedeltaIndex(index.to_numpy(object))
    if index.dtype.kind == "M" or index.inferred_type in ("date", "datetime"):
        return pd.to_datetime(index.to_numpy(object), utc=True)
    is_text = index.inferred_type == "string" and len(index) > 0
    if is_text and re.match(r"\d{4}-\d\d", str(index[0])):
        dates = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce")
        return None if dates.hasnans else dates
    return None


def find_times(index: Index, name: str | None = None) -> Index | None:
    """Do as `as_time_index`, but also read other text, and the levels of a MultiIndex.

    Given the `name` of the data, dates that cannot be used are reported.
    """
    if index.nlevels > 1:
        return _times_in_levels(index, name)
    if index.inferred_type == "categorical":
        import pandas as pd

        index = pd.Index(index.to_numpy())
    times = as_time_index(index)
    if times is None and index.inferred_type == "string":
        return _times_in_text(index, name)
    return times


def refuse_column_of_dates(x: Data) -> None:
    """Say how to pass a frame without an index; just dropping its dates hides gaps."""
    if not kinds.is_frame(x) or kinds.is_pandas(x):
        return
    if dates := [name for name, dtype in wrap(x).schema.items() if dtype.is_temporal()]:
        refuse_values(
            "x",
            f"its columns {dates} are not numeric",
            f"Put it on a regular grid, as x.upsample({dates[0]!r}, every='1d') does "
            "for days in polars, and pass the column of values",
        )


def count_up_to(at: Any, index: Data) -> int:
    """Count the rows up to the last whose label is at or before `at`."""
    if kinds.is_instance(index, "pandas", "Index"):
        return index.slice_locs(end=at)[1]
    labels = label_array(index)
    if labels.dtype.kind == "M":
        at = np.datetime64(at)
    elif isinstance(labels[0], datetime.datetime):
        at = datetime.datetime.fromisoformat(at) if isinstance(at, str) else at
        at = at if at.tzinfo else at.replace(tzinfo=zone_of(labels))
    elif labels.dtype.kind in "OUT":
        return labels.tolist().index(at) + 1
    return int(np.flatnonzero(labels <= at).max(initial=-1)) + 1


def label_array(index: Data, *, keep_periods: bool = False) -> np.ndarray:
    """Return the labels as an array; times in a zone as objects, which keep it."""
    if kinds.is_instance(index, "pandas", "Index", "Series"):
        import pandas

        index = pandas.Index(index)
        if isinstance(index, pandas.PeriodIndex) and not keep_periods:
            index = index.to_timestamp()
        index = index.array
    elif kinds.is_series(index):
        series = wrap(series_as_frame(index))[:, 0]
        has_zone = isinstance(series.dtype, nw.Datetime) and series.dtype.time_zone
        index = series.to_list() if has_zone else series.to_numpy()
    labels = np.asarray(index)
    if labels.size and isinstance(labels.flat[0], datetime.timedelta):
        return labels.astype("m8[us]")
    return labels


def take_labels(index: Data, rows: np.ndarray) -> Data:
    """Select labels by position, in a form that `count_up_to` reads as it did."""
    is_index = kinds.is_instance(index, "pandas", "Index")
    return (index if is_index else label_array(index))[rows]


def zone_of(labels: np.ndarray) -> datetime.tzinfo | None:
    """Return the time zone of a `label_array`, if it has one."""
    first = labels[0] if labels.size else None
    return first.tzinfo if isinstance(first, datetime.datetime) else None


def _times_in_levels(index: Index, name: str | None) -> Index | None:
    levels = (find_times(index.get_level_values(i), name) for i in range(index.nlevels))
    dated = [times for times in levels if times is not None]
    if not dated:
        return None
    times = max(dated, key=lambda level: level.nunique())
    if times.nunique() == index.nunique():
        return times
    if name:
        warn_caller(
            f"The dates in the MultiIndex of {name} repeat under its other levels, so "
            "they are ignored, and the rows are taken as consecutive. If they hold "
            f"several series, pass one at a time, as {name}.xs(key, level=...) selects "
            "it. If the levels together tell the time, join them into one index."
        )
    return None


def _times_in_text(index: Index, name: str | None) -> Index | None:
    examples = [str(text) for text in index.values[:: max(1, len(index) // 5)]]
    if not any(re.search(_LIKE_A_DATE, text) for text in examples):
        return None
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        guesses = [
            guess_datetime_format(text, dayfirst=day_first)
            for text in examples
            for day_first in (False, True)
        ]
    readings = []
    for form in dict.fromkeys(filter(None, [*guesses, *_OTHER_FORMATS])):
        try:
            times = pd.to_datetime(index, format=form, utc=True)
            readings.append(_with_centuries(times) if "%y" in form else times)
        except ValueError:
            continue
    if readings:
        # 01/02/2024 and 01/03/2024 are days apart, or months. The wrong reading jumps.
        return min(readings, key=_length_in_steps)
    if name:
        warn_caller(
            f"The index of {name} looks like dates, such as {examples[0]!r}, but no "
            "one format reads them all. So the rows count as consecutive, and missing "
            f"dates are not seen. Set {name}.index = pd.to_datetime({name}.index, "
            f"format=...), or pass {name}.to_numpy() if no date is missing."
        )
    return None


def _with_centuries(times: Index) -> Index:
    """Move years that were written in two digits, so that they lie together."""
    import pandas as pd

    if times.hasnans:
        return times
    read = times.year.to_numpy()
    distinct = np.unique(read)
    if len(distinct) == _CENTURY:  # Only the order of the rows can tell.
        years = np.unwrap(read, period=_CENTURY)
    else:
        last = distinct[np.diff(distinct, append=distinct[0] + _CENTURY).argmax()]
        years = np.where(read > last, read - _CENTURY, read)
    shifts = years - read + (_LAST_YEAR - years.max()) // _CENTURY * _CENTURY
    moved = times
    for shift in np.unique(shifts[shifts != 0]):
        rows = shifts == shift
        moved = moved.where(~rows, times.where(rows) + pd.DateOffset(years=int(shift)))
    return moved


def _length_in_steps(times: Index) -> float:
    """Return the way from each row's time to the next, summed, in typical steps."""
    steps = abs(np.diff(times.dropna().asi8.astype(float)))
    return steps.sum() / np.median(steps[steps > 0]) if steps.any() else 0.0
