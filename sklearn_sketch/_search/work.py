"""Count the work of searches, so that a test or a benchmark can explain their time."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_open_counts: dict[int, Counter[str]] = {}
_lock = threading.Lock()


@contextmanager
def count_work() -> Iterator[Counter[str]]:
    """Add up what any thread of this process passes to `record_work` in the block."""
    counts: Counter[str] = Counter()
    _open_counts[id(counts)] = counts
    try:
        yield counts
    finally:
        del _open_counts[id(counts)]


def is_counting() -> bool:
    """Tell whether anyone counts. Adding up the work would slow a small call."""
    return bool(_open_counts)


def record_work(**amounts: int) -> None:
    """Report work by its name. Every search reports at least `rows_measured`."""
    for counts in list(_open_counts.values()):
        with _lock:
            counts.update(amounts)
