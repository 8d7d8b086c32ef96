"""Checks of the series that `SubsequenceIndex` holds, and of its queries."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.memory import require_memory
from ..._core.types import Data, float_dtype
from ..._input import read_input, require_finite
from ..._input.labels import row_labels, shape_of
from ..._input.series.series_list import listed_series
from ..._input.time.axis import find_time_axis
from ..._input.time.dates import refuse_column_of_dates
from ..._input.time.timeline import Timeline, find_timeline
from ..._warn import warn_caller
from .._series import SERIES, require_length, sum_in_windows

_QUERIES = SERIES._replace(
    min_rows=1, gap_advice="Cut queries from stretches without gaps."
)
# A reversed query is sought among this many windows that end as it does.
_PLACES_TO_COMPARE = 100


class Recordings(NamedTuple):
    """What an index is fitted to: one series, or several end to end.

    `channels` has shape (n_channels, n_timepoints), in order of time. `first_rows` are
    where the listed recordings begin, or None for one series. `first` is the first
    container, which may name the channels.
    """

    channels: np.ndarray
    timeline: Timeline
    first_rows: np.ndarray | None
    first: Data


def read_recordings(x: Data, window: int) -> Recordings:
    """Read a series, or a list of them, into memory that nobody else holds."""
    listed = _listed_recordings(x, window)
    parts: list[np.ndarray] = []
    orders, cuts, restarts, first_rows, names = [], [], [], [0], None
    for number, item in enumerate(listed or [x]):
        name = f"x[{number}]" if listed else "x"
        refuse_column_of_dates(item)
        data = read_input(item, SERIES, name)
        table = _as_table(data.rows, name, window, is_listed=bool(listed))
        is_labelled = len(table) == len(data.rows)
        timeline = find_timeline(data.row_labels if is_labelled else None, name)
        if not number:
            first, names = data.given, data.column_names
        elif table.shape[1] != len(parts[0]) or (
            table.shape[1] > 1 and names and (data.column_names or names) != names
        ):
            raise ValueError(
                f"{name} has other channels than x[0]. Give all recordings the same "
                "columns, in the same order, and time down their rows."
            )
        parts.append(timeline.in_order(table).T)
        orders.append(timeline.order)
        cuts += [first_rows[-1], *(first_rows[-1] + timeline.cuts)]
        restarts += [first_rows[-1], *(first_rows[-1] + timeline.restarts)]
        first_rows.append(first_rows[-1] + len(table))
    dtype = np.result_type(*set(map(float_dtype, parts)))
    require_memory(
        len(parts[0]) * first_rows[-1] * dtype.itemsize,
        f"An index on {first_rows[-1]} samples",
        "Index the series in parts.",
    )
    channels = np.empty((len(parts[0]), first_rows[-1]), dtype)
    np.concatenate(parts, axis=1, out=channels)
    order = None
    if any(own is not None for own in orders):
        order = np.arange(first_rows[-1])
        for start, own in zip(first_rows, orders, strict=False):
            if own is not None:
                order[start : start + len(own)] = start + own
    timeline = Timeline(
        order, np.array(cuts[1:], np.intp), np.array(restarts[1:], np.intp)
    )
    if timeline.cuts.size:  # Listed recordings are never joined.
        places = starts_without_gaps(channels, window, np.array(first_rows[1:-1]))
        timeline = timeline.leaving_windows(places, window)
        timeline = timeline._replace(
            cuts=np.union1d(timeline.cuts, np.array(first_rows[1:-1], np.intp))
        )
    return Recordings(
        channels, timeline, np.array(first_rows[:-1]) if listed else None, first
    )


def _listed_recordings(x: Data, window: int) -> list | tuple | None:
    """Return the items of a list, unless they are the rows of one table."""
    if (items := listed_series(x)) is None:
        return None
    shapes = {shape_of(item) or np.shape(item) for item in (items[0], items[-1])}
    if any(len(shape) != 1 for shape in shapes):
        return items
    length = len(items[0])
    if any(hasattr(item, "__len__") and len(item) != length for item in items):
        return items if max(map(np.size, items)) >= window else None
    if len(items) == 1 or length < window:
        return None
    if len(items) < max(window, length):
        return items
    warn_caller(
        f"The list x is read as {len(items)} instants of {length} channels. If each "
        "item is a recording, pass [np.reshape(r, (-1, 1)) for r in x]. If not, pass "
        "np.array(x)."
    )
    return None


def _as_table(x: np.ndarray, name: str, window: int, *, is_listed: bool) -> np.ndarray:
    """Return a series as (n_timepoints, n_channels). A listed one may be short."""
    shape = x.shape
    if x.ndim == 1 or (x.ndim == 2 and shape[0] == 1):
        x = x.reshape(-1, 1)
    if x.ndim != 2:
        raise ValueError(
            f"{name} must be one series, of shape (n_timepoints,) or (n_timepoints, "
            f"n_channels); got shape {shape}. To search several, pass a list of them."
        )
    n_timepoints, n_channels = x.shape
    swap = f"If each row is a channel, pass {name}.T; if it is a recording, list(x)"
    fix = swap if n_channels > n_timepoints else "Lower it, or pass a longer series"
    if not is_listed:
        require_length(x, window, f"window={window}", fix)
    if n_channels > n_timepoints:
        warn_caller(
            f"{name} is read as {n_timepoints} instants of {n_channels} channels. "
            f"{swap}."
        )
    return x


def starts_without_gaps(
    channels: np.ndarray, window: int, cuts: np.ndarray
) -> np.ndarray:
    """Return the places of the windows that touch no gap and span no cut."""
    is_gap = ~np.isfinite(channels).all(axis=0)
    starts = np.flatnonzero(sum_in_windows(is_gap, min(window, len(is_gap) + 1)) == 0)
    return starts[~Timeline(None, cuts).is_cut(starts, window)] if cuts.size else starts


def require_windows(
    starts: np.ndarray,
    channels: np.ndarray,
    window: int,
    timeline: Timeline,
    first_rows: np.ndarray | None,
) -> None:
    """Refuse a series without a whole window; warn if its index takes most of them."""
    n_outages = len(timeline.cuts) - (0 if first_rows is None else len(first_rows) - 1)
    if not starts.size:
        raise ValueError(
            f"Every window of {window} samples in x touches NaN or infinity, or is "
            "longer than its recording. Lower window, or fill the gaps."
        )
    n_windows = channels.shape[1] - window + 1
    if n_outages and 2 * len(starts) < n_windows:
        warn_caller(
            f"Only {len(starts)} of {n_windows} windows can be found. The index of x "
            f"skips time stamps, or begins another recording, {n_outages} times, and "
            f"no window of {window} samples spans such a gap. Lower window; fill the "
            "gaps, as x.asfreq('h').interpolate() does for hours; or pass x.to_numpy() "
            "to take the rows as consecutive."
        )


def as_queries(queries: Data, n_channels: int, window: int) -> np.ndarray:
    """Return one query or several as (n_queries, n_channels, window)."""
    data = read_input(queries, _QUERIES, "queries")
    given = data.rows
    if given.shape[-2:] == (window, n_channels) and given.ndim <= 3:
        values = given.reshape(-1, window, n_channels).transpose(0, 2, 1)
    elif n_channels == 1 and given.shape[-1] == window and given.ndim <= 2:
        values = given.reshape(-1, 1, window)
    else:
        raise ValueError(_describe_wrong_shape(given.shape, n_channels, window))
    with data.explain_gaps():
        require_finite(given, "queries")
    values = np.array(values, float_dtype(values), order="C")
    if data.given is given:  # A plain array has no dates.
        return values
    is_one = len(values) == 1 and len(given) == window
    parts = [data.given] if is_one else listed_series(queries) or []
    for query, part in zip(values, parts, strict=False):
        order = find_time_axis(row_labels(part), "queries").order
        if order is not None and len(order) == window:
            query[:] = query[:, order]
    return values


def warn_if_backward(channels: np.ndarray, query: np.ndarray) -> None:
    """Warn of a query that was cut from newest-first rows without their dates."""
    windows = sliding_window_view(channels, query.shape[1], axis=1)
    ends = windows[0, :, 0] == query[0, -1], windows[0, :, -1] == query[0, 0]
    is_mirrored = (query != query[:, ::-1]).any() and any(
        np.array_equal(windows[:, place, ::-1], query)
        for place in np.flatnonzero(ends[0] & ends[1])[:_PLACES_TO_COMPARE]
    )
    if is_mirrored:
        warn_caller(
            "The first query is a piece of the series with time reversed. The index "
            "reads dated rows oldest first, so cut queries with their dates, as "
            "x.iloc[start : start + window] does, or from x.sort_index()."
        )


def _describe_wrong_shape(shape: tuple[int, ...], n_channels: int, window: int) -> str:
    if n_channels == 1:
        held = f"{window} samples"
        fix = f"Pass shape ({window},) or (n_queries, {window}), or fit another window"
        if len(shape) == 2 and shape[0] == window:
            fix = "The axes look swapped: pass queries.T, with one in each row"
    else:
        held, one = f"{window} samples in {n_channels} channels", (window, n_channels)
        fix = f"Pass shape {one}, or (n_queries, {window}, {n_channels}) for several"
        if shape[-2:] == (n_channels, window):
            fix = "The axes look swapped: pass np.swapaxes(queries, -1, -2)"
    return f"queries has shape {shape}, but the index holds windows of {held}. {fix}."
