"""Summer time: find it in stamps that have no zone, and read stamps by the clock."""

import re

import numpy as np

from ..labels import Index
from .dates import find_times

# Between them, these zones change their clocks at most of the times that are in use.
_ZONES = [
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland"),
]
_HOUR = np.timedelta64(1, "h")
_OFFSET = r"(?<=\d)[+-]\d\d:?\d\d$"


def with_zone(times: Index) -> Index:
    """Give local stamps a zone, if that explains each hour skipped or repeated."""
    if str(times.tz) not in ("None", "UTC"):
        return times
    direction = 1 if times[0] <= times[-1] else -1
    local = times.tz_localize(None)[::direction]
    # All those zones change their clocks on Sundays.
    after_jump = local[1:][_is_jump(local)]
    if after_jump.empty or (after_jump.day_of_week != 6).any():
        return times
    for zone in _ZONES:
        try:
            zoned = local.tz_localize(zone, ambiguous="infer")
        except Exception:  # Its class depends on pandas' version and its zone library.
            continue
        if not _is_jump(zoned).any():
            return zoned[::direction]
    return times


def clock_readings(labels: Index, times: Index) -> Index | None:
    """Return what the local clock showed, if it was changed during these `times`."""
    if (zone := getattr(times, "tz", None)) is not None and str(zone) != "UTC":
        local = times.tz_localize(None)
    elif labels.nlevels == 1 and re.search(_OFFSET, str(labels[0])):
        local = find_times(labels.map(str).str.replace(_OFFSET, "", regex=True))
    else:
        return None
    if local is None or not np.ptp(_instants(local) - _instants(times)):
        return None
    return local


def _instants(times: Index) -> np.ndarray:
    return times.asi8.view(f"datetime64[{times.unit}]")


def _is_jump(times: Index) -> np.ndarray:
    """Mark the waits that are an hour longer or shorter than a usual one, of hours."""
    waits = np.diff(_instants(times))
    usual = np.partition(waits, len(waits) // 2)[len(waits) // 2]
    return (abs(waits - usual) == _HOUR) & (usual <= _HOUR)
