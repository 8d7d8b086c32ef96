"""Arrays of Python objects, and the refusal of values that are not numbers."""

import datetime
from numbers import Number
from typing import NoReturn

import numpy as np

from .kinds import is_instance

_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)


def refuse_values(name: str, cause: str, fix: str | None = None) -> NoReturn:
    """Refuse data that are not real numbers; `cause` says what they are."""
    fix = fix or (
        "Leave out dates; encode text with HashingVectorizer, and categories with "
        "OneHotEncoder"
    )
    raise ValueError(f"{name} must hold real numbers, but {cause}. {fix}.")


def require_real_dtype(dtype: np.dtype, name: str) -> None:
    """Refuse a dtype other than booleans, integers and floats."""
    if dtype.kind == "c":
        refuse_values(
            name,
            f"its dtype is {dtype}",
            "Complex data not supported: pass the real and the imaginary parts as "
            "separate features",
        )
    if dtype.names:
        refuse_values(
            name,
            "it is a structured array",
            "Pass its numeric fields through numpy.lib.recfunctions."
            "structured_to_unstructured",
        )
    if dtype.kind in "SUT":
        refuse_values(name, "it holds text")
    if dtype.kind not in "biuf":
        refuse_values(name, f"its dtype is {dtype}")


def holds_numbers(values: np.ndarray) -> bool:
    """Tell whether every object is a real number or stands for a missing one."""
    return all(
        _is_missing(value)
        or (
            isinstance(value, Number | np.bool_)
            and not isinstance(value, complex | np.complexfloating | np.timedelta64)
        )
        for value in _one_of_each_type(values)
    )


def objects_as_floats(values: np.ndarray, name: str) -> np.ndarray:
    """Convert an array of objects to float64. A missing value becomes NaN."""
    samples = _one_of_each_type(values)
    if any(isinstance(value, _TIMES) for value in samples):
        refuse_values(name, "it holds dates or durations")
    if any(isinstance(value, complex | np.complexfloating) for value in samples):
        require_real_dtype(np.dtype(complex), name)
    if any(isinstance(value, list | tuple | np.ndarray) for value in samples):
        refuse_values(
            name,
            "each of its entries is a sequence",
            f"If they have one length, pass np.stack({name})",
        )
    if any(map(_is_missing, samples)):
        values = np.where(np.vectorize(_is_missing)(values), np.nan, values)
    try:
        return values.astype(np.float64)
    except ValueError:
        refuse_values(name, "it holds text")


def _one_of_each_type(values: np.ndarray) -> list[object]:
    return list(dict(zip(map(type, values.flat), values.flat, strict=True)).values())


def _is_missing(value: object) -> bool:
    return value is None or is_instance(value, "pandas.api.typing", "NAType")
