"""The choice between the compiled kernels and their NumPy twins."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import NoReturn, cast

from . import numpy_backend
from .fallback import HOW_TO_BUILD, WatchedTwins
from .interface import Kernels

_VARIABLE = "SKLEARN_SKETCH_BACKEND"

why_missing = ""
"""Why there are no compiled kernels; empty if there are."""

_compiled: ModuleType | None = None
try:
    _compiled = import_module("._compiled", __name__)
except ModuleNotFoundError:
    why_missing = "they were not built at install"
except ImportError as error:
    why_missing = f"they were built, but do not load ({error})"

_requested = ""
_current = "numpy"
_active: Kernels = numpy_backend


def available() -> tuple[str, ...]:
    """List "numpy", then this machine's instruction sets from slowest to fastest."""
    return ("numpy", *(_compiled.supported_instruction_sets() if _compiled else ()))


def current() -> str:
    """Name the member of `available` in use."""
    return _current


def active() -> Kernels:
    """Return the module that holds the kernels in use.

    Call every kernel through it, also on the NumPy backend: that is how a large call
    on the twins comes to warn.
    """
    return _active


def left_to_blas(*arrays: object) -> None:
    """Count work that BLAS takes from a twin towards the warning of missing kernels."""
    if isinstance(_active, WatchedTwins):
        _active.watch(*arrays)


@contextmanager
def using(name: str) -> Iterator[None]:
    """Switch the whole process to other kernels, for a test or a benchmark."""
    before = _requested
    _select(name)
    try:
        yield
    finally:
        _select(before)


def _select(request: str) -> None:
    """Use the kernels that `request` names; if it is empty, the fastest."""
    global _requested, _current, _active
    wants_fastest = not request or (request == "compiled" and _compiled)
    name = available()[-1] if wants_fastest else request
    if name not in available():
        hint = f" There are no compiled kernels: {why_missing}. {HOW_TO_BUILD}"
        raise ValueError(
            f"{_VARIABLE}={name!r} is not available here. Unset it, or choose one of "
            f"{', '.join(available())}.{hint if why_missing else ''}"
        )
    if _compiled and name != "numpy":
        _compiled.use_instruction_set(name)
        _active = cast(Kernels, _compiled)
    else:
        _active = numpy_backend if request else cast(Kernels, WatchedTwins())
    _requested, _current = request, name


def _explain_missing_kernel(name: str) -> NoReturn:
    raise AttributeError(
        f"The compiled kernels have no {name!r}. If the sources have changed since "
        "they were built, as after a git pull, run pip install again."
    )


if _compiled:
    # Python calls a module's __getattr__ for the names that the module lacks.
    vars(_compiled)["__getattr__"] = _explain_missing_kernel
_select(os.environ.get(_VARIABLE, "").strip().lower())
