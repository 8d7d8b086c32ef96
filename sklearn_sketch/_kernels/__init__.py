"""The choice between the compiled kernels and their NumPy twins."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from . import twins

_VARIABLE = "SKLEARN_SKETCH_BACKEND"

_compiled: ModuleType | None
try:
    _compiled = import_module("._compiled", __name__)
except ImportError:
    _compiled = None

_current = "numpy"


def available() -> tuple[str, ...]:
    """List "numpy", then this machine's instruction sets from slowest to fastest."""
    return ("numpy", *(_compiled.supported_instruction_sets() if _compiled else ()))


def current() -> str:
    """Name the member of `available` in use."""
    return _current


def active() -> ModuleType:
    """Return the module that holds the kernels in use."""
    return twins if _compiled is None or _current == "numpy" else _compiled


@contextmanager
def using(name: str) -> Iterator[None]:
    """Switch the whole process to other kernels, for a test or a benchmark."""
    before = _current
    _select(name)
    try:
        yield
    finally:
        _select(before)


def _select(name: str) -> None:
    global _current
    if not name or (name == "compiled" and _compiled):
        name = available()[-1]
    if name not in available():
        hint = "" if _compiled else " Install with GCC or Clang to get the C kernels."
        raise ValueError(
            f"{_VARIABLE}={name!r} is not available here. Unset it, or choose one of "
            f"{', '.join(available())}.{hint}"
        )
    if _compiled and name != "numpy":
        _compiled.use_instruction_set(name)
    _current = name


_select(os.environ.get(_VARIABLE, "").strip().lower())
