"""Checks of scalar parameters, with one wording for the whole library."""

import math
from collections.abc import Callable, Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, NoReturn

import numpy as np

from ..exceptions import InvalidParameterError


def check_integer(
    value: Any,
    name: str,
    low: int = 1,
    high: int | None = None,
    *,
    also: Collection[str | None] = (),
) -> Any:
    """Require a whole number from `low` to `high`, or one of `also`.

    Return it, a number as an int: it may have been written as a float, such as 1e6.
    """
    if _among(value, also):
        return value
    if not (is_whole(value) and low <= value and (high is None or value <= high)):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        _refuse(value, name, also, f"an integer {span}")
    return int(value)


def is_whole(value: Any) -> bool:
    """Tell whether this is an integer, or a float without a fraction."""
    return (
        type(value) is int
        or _is_number(value, Integral)
        or (_is_number(value, Real) and float(value).is_integer())
    )


def check_real(
    value: Any,
    name: str,
    low: float = 0,
    high: float = math.inf,
    *,
    closed: Literal["neither", "left", "right", "both"] = "neither",
    also: Collection[str | None] = (),
) -> None:
    """Require a number in an interval, or one of `also`."""
    if _among(value, also):
        return
    left, right = closed in ("left", "both"), closed in ("right", "both")
    if not _is_number(value, Real) or not (
        low < value < high or (left and value == low) or (right and value == high)
    ):
        span = f"{'[' if left else '('}{low}, {high}{']' if right else ')'}"
        _refuse(value, name, also, f"a number in {span}")


def check_option(value: object, name: str, options: Collection[str | None]) -> None:
    """Require one of `options`."""
    if not _among(value, options):
        _refuse(value, name, options)


def check_flag(value: object, name: str) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        _refuse(value, name, (), "True or False")


def check_n_jobs(value: Any) -> None:
    """Require None or an integer other than 0."""
    if value is not None and not (is_whole(value) and value != 0):
        _refuse(value, "n_jobs", [None], "an integer other than 0")


def broadcast(function: Callable[..., float], dtype: type, *arguments: Any) -> Any:
    """Map a function of Python scalars over arguments that may be arrays."""
    arrays = np.broadcast_arrays(*arguments)
    columns = (array.ravel().tolist() for array in arrays)
    values = [function(*scalars) for scalars in zip(*columns, strict=True)]
    shape = arrays[0].shape
    return np.array(values, dtype).reshape(shape) if shape else values[0]


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _among(value: object, options: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def _refuse(
    value: object, name: str, options: Collection[str | None], *kinds: str
) -> NoReturn:
    *others, last = [*kinds, *map(repr, options)]
    wanted = f"{', '.join(others)} or {last}" if others else last
    message = f"{name} must be {wanted}; got {value!r}."
    if isinstance(value, str):
        for close in get_close_matches(value.lower(), [o for o in options if o], n=1):
            message += f" Did you mean {close!r}?"
    raise InvalidParameterError(message)
