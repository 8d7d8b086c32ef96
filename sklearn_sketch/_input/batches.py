"""Cut any container into batches of the same kind, for any transformer to read."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from .._core.chunks import slices
from .._core.types import Data, Shape
from .containers import numbers_of
from .kinds import is_dask, is_stored, unwrap
from .labels import shape_of, slice_rows


def split_into_batches(
    X: Data, choose_size: Callable[[Data, float], int]
) -> tuple[int | None, Iterable[Data]]:
    """Return the number of rows, if known, and the batches.

    `choose_size` gets the first row, and the number of values stored for a row.
    """
    X = unwrap(X)
    if is_dask(X):
        raise ValueError("X is a Dask array. Use estimator.transform(X).store(out).")
    if isinstance(X, list | tuple) and X and len(_shape(X[0])) < 2:
        # Rows or texts. As one array, texts would all be padded to the longest.
        size = choose_size(X[:1], math.prod(_shape(X[0])))
        return len(X), (X[part] for part in slices(len(X), size))
    if not (shape := shape_of(X)):
        if isinstance(X, str | bytes) or not isinstance(X, Iterable):
            raise ValueError(
                f"X must be an array or an iterable of batches; got {X!r}. Open a "
                "file with numpy.load(path, mmap_mode='r')."
            )
        return None, (batch for batch in X if (shape_of(batch) or ())[:1] != (0,))
    # A stored data set is then read in whole chunks of its file.
    X = numbers_of(X, "X") if sparse.issparse(X) or is_stored(X) else X
    n_rows = shape[0]
    stored = X.nnz / max(n_rows, 1) if sparse.issparse(X) else math.prod(shape[1:])
    size = choose_size(slice_rows(X, slice(0, 1)), stored) if n_rows else 1
    return n_rows, (slice_rows(X, part) for part in slices(n_rows, size))


def _shape(item: Data) -> Shape:
    return shape_of(item) or np.shape(item)
