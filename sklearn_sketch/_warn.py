"""Warnings that point at the user's line."""

import inspect
import warnings

_LIBRARIES = ("sklearn_sketch", "sklearn", "joblib", "contextlib", "functools")


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this library and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
