"""From any container to numbers, by its type."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._core.chunked_rows import ChunkedRows
from .._core.sparse import dense
from .._core.types import Data, Rows, Sparse, float_dtype
from . import kinds
from .frames.schema import series_as_frame
from .frames.values import frame_values
from .objects import objects_as_floats, refuse_values, require_real_dtype
from .readers import ConvertedRows, StoredRows
from .sparse import checked_csr

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def numbers_of(X: Data, name: str) -> Rows:
    """Return the numbers in X, in its own shape and without a large copy.

    Whatever marks a value as missing becomes NaN. A Dask collection is computed.
    """
    if isinstance(X, np.ndarray):
        return _from_array(X, name)
    if isinstance(X, ChunkedRows):
        return X
    if sparse.issparse(X):
        require_real_dtype(X.dtype, name)
        return checked_csr(X, name) if X.ndim == 2 else X
    if isinstance(X, list | tuple):
        return _from_sequence(X, name)
    if kinds.is_frame(X):
        return frame_values(X, name)
    if kinds.is_series(X):
        return dense(frame_values(series_as_frame(X), name))[:, 0]
    if kinds.is_xarray(X):
        return numbers_of(X.data, name)
    if kinds.is_dask(X):
        return numbers_of(X.compute(), name)
    if kinds.is_stored(X) and X.shape:
        dtype = _FLOAT32 if kinds.is_short_float(X.dtype) else X.dtype
        require_real_dtype(dtype, name)
        return StoredRows(X, dtype)
    if kinds.is_instance(X, "torch", "Tensor"):
        return _from_tensor(X, name)
    if kinds.is_instance(X, "sparse", "SparseArray"):
        return numbers_of(X.tocsr() if X.ndim == 2 else X.todense(), name)
    if (native := kinds.unwrap(X)) is not X:
        return numbers_of(native, name)
    _refuse_unreadable(X, name)
    return _from_array(np.asanyarray(X), name)


def array_of(X: Data, name: str) -> np.ndarray | Sparse:
    """Return `numbers_of`, converted whole if they would be read by chunk."""
    numbers = numbers_of(X, name)
    return np.asarray(numbers) if isinstance(numbers, ChunkedRows) else numbers


def as_column(vector: Data) -> Data:
    """Return checked numbers of one axis as a table of one column; lazy if they are."""
    if sparse.issparse(vector):
        return checked_csr(vector.reshape((-1, 1)))
    return vector[:, None]


def class_labels_of(y: Data, name: str) -> np.ndarray:
    """Return labels, such as classes or groups, as an array of their own dtype."""
    if np.ma.is_masked(y):
        raise ValueError(f"{name} has masked labels. Drop the rows that have no label.")
    if isinstance(y, np.ndarray) and kinds.is_short_float(y.dtype):
        y = y.astype(np.float32)
    elif sparse.issparse(y) or kinds.is_instance(y, "torch", "Tensor"):
        y = dense(array_of(y, name))
    elif not kinds.is_pandas(y):  # scikit-learn knows what pandas' own dtypes mean.
        y = np.asarray(y)
    labels = check_array(
        y, input_name=name, ensure_2d=False, dtype=None, ensure_min_samples=0
    )
    if labels.dtype == object and any(label is None for label in labels.flat):
        raise ValueError(f"{name} has missing labels. Drop the rows that have none.")
    return labels


def _from_array(X: np.ndarray, name: str) -> Rows:
    if np.ma.is_masked(X):
        dtype = _FLOAT32 if kinds.is_short_float(X.dtype) else float_dtype(X)
        if X.dtype.kind != "O" and dtype != _FLOAT32:
            require_real_dtype(X.dtype, name)
        return _converted(X, dtype, lambda part: part.astype(dtype).filled(np.nan))
    X = np.asarray(X)
    if X.dtype.kind == "O":
        return objects_as_floats(X, name)
    if kinds.is_short_float(X.dtype):
        return _converted(X, _FLOAT32, lambda part: part.astype(_FLOAT32))
    require_real_dtype(X.dtype, name)
    return X


def _converted(X: Data, dtype: np.dtype, convert: Callable[[Data], np.ndarray]) -> Rows:
    return ConvertedRows(X, dtype, convert) if X.ndim else np.asarray(convert(X))


def _from_sequence(X: list | tuple, name: str) -> Rows:
    if X and isinstance(X[0], str | bytes):
        refuse_values(name, "it is a list of texts")
    plain = (list, tuple, int, float, np.generic, type(None), str)
    if X and not all(issubclass(kind, plain) for kind in set(map(type, X))):
        # NumPy would drop the masks of the items, and the dtypes of their columns.
        X = [
            item if np.isscalar(item) else array_of(item, f"An item of {name}")
            for item in X
        ]
        if any(map(sparse.issparse, X)):
            refuse_values(
                name, "it lists sparse matrices", "Join them with scipy.sparse.vstack"
            )
    try:
        array = np.asarray(X)
    except ValueError as error:
        shapes = sorted({getattr(item, "shape", ()) for item in X} - {()})
        span = f", from {shapes[0]} to {shapes[-1]}" if len(shapes) > 1 else ""
        raise ValueError(
            f"The items of {name} differ in shape{span}, so they do not form an array. "
            "Cut, resize or pad them to one shape."
        ) from error
    return _from_array(array, name)


def _from_tensor(X: Data, name: str) -> Rows:
    import torch

    if X.device.type != "cpu":
        raise ValueError(f"{name} is a tensor on {X.device}. Pass {name}.cpu().")
    X = X.detach()
    if X.layout != torch.strided:
        entries = X.to_sparse_coo().coalesce()
        if entries.ndim != 2 or entries.dense_dim():
            return _from_tensor(X.to_dense(), name)
        values = array_of(entries.values(), name), tuple(entries.indices().numpy())
        return numbers_of(sparse.coo_array(values, shape=tuple(X.shape)), name)
    known = torch.float16, torch.float32, torch.float64
    if X.is_floating_point() and X.dtype not in known:
        return _converted(X, _FLOAT32, lambda part: part.float().numpy())
    return _from_array(X.numpy(force=True), name)


def _refuse_unreadable(X: Data, name: str) -> None:
    """Refuse the containers that NumPy would take for a single object."""
    if kinds.is_instance(X, "polars", "LazyFrame"):
        fix = f"Pass {name}.collect()"
    elif kinds.is_instance(X, "xarray", "Dataset"):
        fix = f"Pass one of its variables, or {name}.to_dataarray().T"
    elif isinstance(X, Mapping):
        fix = "Pass one of its arrays, or make a data frame of them"
    elif isinstance(X, Iterator):
        fix = f"Pass list({name}), or give its batches to transform_batches"
    else:
        return
    raise ValueError(
        f"{name} must be an array or a data frame; got a {type(X).__name__}. {fix}."
    )
