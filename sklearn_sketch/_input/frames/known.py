"""Recognise a polars or Arrow frame that has the columns of an estimator's last one.

Listing the names and dtypes of thousands of columns takes far longer than to project a
row, but both libraries can compare them without listing them.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from sklearn.base import BaseEstimator

from ..._core.types import Rows
from ..features import check_feature_names
from ..kinds import is_arrow_frame, is_polars_frame
from .schema import Frame, Kind, column_kinds, plain_dtype
from .values import frame_values


class _Checked(NamedTuple):
    """The columns of a frame that has passed its checks."""

    frame_type: type
    pattern: Any
    """Arrow's schema, or a polars frame without rows."""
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
    is_arrow = is_arrow_frame(frame)
    can_compare = has_identity and (is_arrow or is_polars_frame(frame))
    if reset or known is None or not can_compare:
        check_feature_names(estimator, frame, reset=reset)
        return frame_values(frame, name)
    names, last = known.tolist(), _LAST.get(estimator)
    if last and last.names == names and _has_columns_of(last, frame):
        return frame_values(frame, name, last.kinds)
    check_feature_names(estimator, frame, reset=False)
    kinds = column_kinds(frame)
    # Only plain numbers are remembered: a column of nulls stacks under any dtype.
    if frame.shape[1] == len(names) and all(
        plain_dtype(frame, kind, columns[0]) is not None
        for kind, columns in kinds.items()
    ):
        pattern = frame.schema if is_arrow else frame.clear()
        _LAST[estimator] = _Checked(type(frame), pattern, kinds, names)
    return frame_values(frame, name, kinds)


def _has_columns_of(last: _Checked, frame: Frame) -> bool:
    is_same_type = type(frame) is last.frame_type
    if not is_same_type or frame.shape[1] != len(last.names):
        return False
    if is_arrow_frame(frame):
        return frame.schema.equals(last.pattern)

    from polars.exceptions import PolarsError

    try:
        frame.vstack(last.pattern)  # It refuses other names, and other dtypes.
    except PolarsError:
        return False
    return True
