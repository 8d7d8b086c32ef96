"""Stream rows through a fitted transformer."""

from functools import partial

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._core.chunks import BATCH_BYTES, rows_per_chunk
from ._core.memory import require_memory
from ._core.parameters import check_integer
from ._core.progress import progress_bar
from ._core.sparse import dense
from ._core.types import Data
from ._input.batches import split_into_batches
from ._input.containers import array_of
from .exceptions import InvalidParameterError


def transform_batches(
    estimator: BaseEstimator,
    X: Data,
    *,
    out: np.ndarray | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> np.ndarray:
    """Transform data a batch at a time, so that neither side need fit in memory.

    Read more in the :doc:`User Guide </scaling>`.

    Parameters
    ----------
    estimator : fitted transformer
        A sketch, or a pipeline that ends in one.
    X : array-like, sparse matrix, or iterable of them
        The rows, such as a memory map; or batches of rows, such as a generator or the
        chunks of ``pandas.read_csv``.
    out : ndarray of shape (n_samples, n_components), default=None
        A floating-point array to write to, such as a memory map from
        :func:`numpy.lib.format.open_memmap`. By default a new array. After an error it
        holds every batch before the one that failed.
    batch_size : int, default=None
        Rows in a batch. By default about 32 MB of input or output. The batches of an
        iterable are taken as they come.
    progress : bool, default=False
        Show a progress bar; needs tqdm.

    Returns
    -------
    X_sketch : ndarray of shape (n_samples, n_components)
        `out` if given; only its filled rows if an iterable ends early.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import HadamardSketch, transform_batches
    >>> batches = [np.ones((100, 2000), np.uint8)] * 3
    >>> sketch = HadamardSketch(64, n_samples=300, random_state=0).fit(batches[0])
    >>> transform_batches(sketch, iter(batches), out=np.empty((300, 64), "f4")).shape
    (300, 64)
    """
    check_is_fitted(estimator)
    batch_size = check_integer(batch_size, "batch_size", also=[None])
    n_rows, batches = split_into_batches(X, partial(_batch_rows, estimator, batch_size))
    if out is not None:
        _check_out(out, X, n_rows)
    done, collected = 0, []
    with progress_bar(progress, n_rows if out is None else len(out)) as report_progress:
        for batch in batches:
            result = _transform(estimator, batch, done)
            if out is None and n_rows is not None:
                out = _allocate(n_rows, result)
            if out is None:
                collected.append(result)
            elif result.shape[1:] != out.shape[1:] or done + len(result) > len(out):
                raise ValueError(
                    f"out has shape {out.shape}, but the sketches so far have shape "
                    f"{(done + len(result), *result.shape[1:])}. Make it that wide, "
                    f"with a row for each sample. Its first {done} rows are written."
                )
            else:
                _store(result, out[done : done + len(result)])
            done += len(result)
            report_progress(len(result))
    if not done:
        raise ValueError("X has no rows. If it is a generator, it may be used up.")
    if out is None:
        return np.concatenate(collected)
    if isinstance(out, np.memmap):
        out.flush()
    return out if done == len(out) else out[:done]


def _batch_rows(
    estimator: BaseEstimator, asked: int | None, first_row: Data, values_per_row: float
) -> int:
    """Return the rows in a batch, by default from the wider of input and output."""
    if asked:
        return asked
    widest = max(values_per_row, _transform(estimator, first_row, 0).size)
    return rows_per_chunk(8 * widest, budget=BATCH_BYTES)


def _transform(estimator: BaseEstimator, batch: Data, first_row: int) -> np.ndarray:
    try:
        result = estimator.transform(batch)
    except ValueError as error:
        error.add_note(f"This is in the batch that starts at row {first_row}.")
        raise
    return dense(array_of(result, "The result of transform"))


def _store(result: np.ndarray, target: np.ndarray) -> None:
    try:
        with np.errstate(over="raise"):
            target[:] = result
    except FloatingPointError:
        raise ValueError(
            f"The sketches overflow the {target.dtype} of out. Give it a wider dtype."
        ) from None


def _allocate(n_rows: int, first: np.ndarray) -> np.ndarray:
    require_memory(
        n_rows * first[0].nbytes,
        "The sketch of X",
        "Pass a memory map as out; numpy.lib.format.open_memmap makes one.",
    )
    return np.empty((n_rows, *first.shape[1:]), first.dtype)


def _check_out(out: Data, X: Data, n_rows: int | None) -> None:
    if not (isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.ndim > 1):
        raise InvalidParameterError(
            "out must be a floating-point array with a row for each sample. For a "
            "file, use numpy.lib.format.open_memmap."
        )
    if not out.flags.writeable:
        raise InvalidParameterError("out is read-only. Open it with mode 'r+' or 'w+'.")
    if n_rows not in (None, len(out)):
        raise InvalidParameterError(
            f"out has {len(out)} rows but X has {n_rows}. Give it one for each sample."
        )
    file = getattr(out, "filename", None)
    if isinstance(X, np.ndarray) and (
        np.may_share_memory(X, out) or (file and file == getattr(X, "filename", None))
    ):
        raise InvalidParameterError("out would overwrite X. Write to another array.")
