"""Long frames, whose MultiIndex names a recording and a time, as sktime has them."""

import re

import numpy as np

from ..labels import Index
from .dates import find_times

_LIKE_TIME = re.compile(r"(?i)time|^(t|ds|dates?|steps?|samples?)$")


def time_level(index: Index) -> int | None:
    """Return the last level that holds dates, is named as time is, or counts from 0."""
    for level in reversed(range(index.nlevels)):
        name, labels = index.names[level], index.levels[level]
        is_named = isinstance(name, str) and _LIKE_TIME.search(name)
        if is_named or find_times(labels) is not None:
            return level
    last = index.levels[-1]
    is_count = last.name is None and last.dtype.kind in "iu" and 0 in last
    return index.nlevels - 1 if is_count else None


def group_rows(index: Index, level: int) -> tuple[Index, list[np.ndarray]]:
    """Return the label and the row numbers of each recording; `level` is the time.

    Recordings that come one after another keep their order. Mixed ones are sorted.
    """
    labels = index.droplevel(level)
    codes, recordings = labels.factorize(use_na_sentinel=False)
    if (np.diff(codes) < 0).any():
        codes, recordings = labels.factorize(sort=True, use_na_sentinel=False)
    rows = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return recordings.set_names(labels.names), rows
