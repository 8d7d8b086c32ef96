"""Recognise a polars frame that has the columns of an estimator's last one.

Listing the names and dtypes of thousands of columns takes far longer than to project a
row. polars compares both without listing them when it stacks two frames, and refuses
if they differ.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from sklearn.base import BaseEstimator

from ..types import Rows
from .features import check_feature_names
from .frame_values import frame_values
from .frames import Frame, Kind, column_kinds, plain_dtype
from .kinds import is_polars_frame


class _Checked(NamedTuple):
    """A frame without its rows, its dtypes, and its names."""

    empty: Frame
    kinds: dict[Kind, list[int]]
    names: list[str]


# Not in the estimators themselves, which only `fit` may change.
_LAST: WeakKeyDictionary[BaseEstimator, _Checked] = WeakKeyDictionary()


def checked_frame_values(
    estimator: BaseEstimator, frame: Frame, name: str, *, reset: bool
) -> Rows:
    """Apply `check_feature_names` and then `frame_values`."""
    known = getattr(estimator, "feature_names_in_", None)
    # Estimators that compare by value, as dataclasses do, cannot be keys.
    has_identity = type(estimator).__eq__ is object.__eq__
    if reset or known is None or not (has_identity and is_polars_frame(frame)):
        check_feature_names(estimator, frame, reset=reset)
        return frame_values(frame, name)
    names, last = known.tolist(), _LAST.get(estimator)
    if last and last.names == names and _have_same_columns(frame, last.empty):
        return frame_values(frame, name, last.kinds)
    check_feature_names(estimator, frame, reset=False)
    kinds = column_kinds(frame)
    # Only plain numbers are remembered: a column of nulls stacks under any dtype.
    if frame.width == len(names) and all(
        plain_dtype(frame, kind, columns[0]) is not None
        for kind, columns in kinds.items()
    ):
        _LAST[estimator] = _Checked(frame.clear(), kinds, names)
    return frame_values(frame, name, kinds)


def _have_same_columns(frame: Frame, empty: Frame) -> bool:
    from polars.exceptions import PolarsError

    if frame.width != empty.width:  # A frame without columns stacks on any other.
        return False
    try:
        frame.vstack(empty)
    except PolarsError:
        return False
    return True
