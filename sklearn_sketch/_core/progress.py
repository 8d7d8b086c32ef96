"""An optional progress bar, by tqdm."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .parameters import check_flag


@contextmanager
def progress_bar(
    progress: bool, total: int | None
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each number of rows done."""
    check_flag(progress, "progress")
    if not progress:
        yield lambda n_rows: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm. Install it with `pip install tqdm`, or install "
            "this package with its `progress` extra."
        ) from error
    with tqdm(total=total, unit="row") as bar:
        yield bar.update
