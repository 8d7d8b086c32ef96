"""Tell a user who lacks the compiled kernels, once it starts to cost time.

pip hides the output of a build that succeeds without them, so nothing else would.
"""

import threading
from types import FunctionType

import numpy as np
from sklearn.exceptions import EfficiencyWarning

from .._warn import warn_caller
from . import numpy_backend

HOW_TO_BUILD = (
    "To get them, install a C compiler (GCC or Clang, with Python's headers; on macOS "
    "run xcode-select --install; Windows needs none), and repeat your pip install "
    "with --force-reinstall --no-deps --no-cache-dir. With the environment variable "
    "SKLEARN_SKETCH_BACKEND=compiled, that install stops at the compiler's error."
)

HELPER_THREAD = "sklearn_sketch helper"
"""The name of the threads that this library starts. They hold no line of the user's."""

# A large call reaches the twins in chunks, so their sizes are added up. Small calls
# are left out of the sum: they never warn, however many there are.
_VALUES_IN_A_CHUNK = 50_000
_VALUES_IN_A_LARGE_CALL = 4_000_000

_values_seen = 0
# Taken once and never released, so that only one thread warns and none ever waits.
_has_warned = threading.Lock()


class WatchedTwins:
    """Stands for `numpy_backend`, and adds up the sizes of the arguments."""

    def watch(self, *arguments: object) -> None:
        """Add the size of one call, and warn if it is time to."""
        global _values_seen
        n_values = _count_values(arguments)
        if n_values >= _VALUES_IN_A_CHUNK:
            _values_seen += n_values
        if threading.current_thread().name != HELPER_THREAD:
            warn_if_due()

    def __getattr__(self, name: str) -> object:
        twin = getattr(numpy_backend, name)
        if not isinstance(twin, FunctionType):
            return twin

        def watched(*arguments: object) -> object:
            self.watch(*arguments)
            return twin(*arguments)

        return watched


def warn_if_due() -> None:
    """Warn, once in a process, if twins that nobody asked for have had a large call."""
    if _values_seen >= _VALUES_IN_A_LARGE_CALL and _has_warned.acquire(blocking=False):
        warn_caller(
            "sklearn_sketch is running without its compiled kernels. The results are "
            "the same up to rounding, but large calls take many times as long. "
            f"{HOW_TO_BUILD} To stay on NumPy without this warning, set "
            "SKLEARN_SKETCH_BACKEND=numpy.",
            EfficiencyWarning,
        )


def _count_values(argument: object) -> int:
    if isinstance(argument, tuple):
        return sum(map(_count_values, argument))
    return argument.size if isinstance(argument, np.ndarray) else 0
