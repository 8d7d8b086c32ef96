"""Tell containers apart by their type, without importing their libraries."""

import sys

import narwhals as nw
import numpy as np
from narwhals import dependencies

from .._core.types import Data


def is_instance(value: object, module: str, *names: str) -> bool:
    """Tell whether `value` is of one of these classes of an optional library."""
    # A library that nobody has imported can have no instances.
    library = sys.modules.get(module)
    if library is None:
        return False
    return isinstance(value, tuple([getattr(library, name, ()) for name in names]))


def is_dask_frame(X: object) -> bool:
    """Tell whether X is a Dask frame or series."""
    return is_instance(X, "dask.dataframe", "DataFrame", "Series", "Index")


def is_dask(X: object) -> bool:
    """Tell whether X is lazy: a Dask array or frame, or an xarray that wraps one."""
    if type(X) is np.ndarray:
        return False
    if is_xarray(X):
        return X.chunks is not None and is_dask(X.data)  # type: ignore[attr-defined]
    return is_instance(X, "dask.array", "Array") or is_dask_frame(X)


def is_xarray(X: object) -> bool:
    """Tell whether X is one array of xarray, in memory or on Dask."""
    return is_instance(X, "xarray", "DataArray", "Variable")


def is_pandas(X: object) -> bool:
    """Tell whether X is a frame or series of pandas."""
    return is_instance(X, "pandas", "DataFrame", "Series")


def is_polars_frame(X: object) -> bool:
    """Tell whether X is a frame of polars in memory."""
    return is_instance(X, "polars", "DataFrame")


def is_arrow_frame(X: object) -> bool:
    """Tell whether X is a table or a record batch of pyarrow."""
    return is_instance(X, "pyarrow", "Table", "RecordBatch")


def is_frame(X: object) -> bool:
    """Tell whether X is a data frame in memory, of any library that narwhals reads."""
    return not isinstance(X, np.ndarray | list | tuple) and (
        is_polars_frame(X)
        or dependencies.is_pandas_like_dataframe(X)
        or is_arrow_frame(X)
    )


def is_series(X: object) -> bool:
    """Tell whether X is one column of such a frame."""
    return not isinstance(X, np.ndarray | list | tuple) and (
        dependencies.is_pandas_like_series(X)
        or dependencies.is_polars_series(X)
        or is_instance(X, "pyarrow", "ChunkedArray", "Array")
        or is_instance(X, "pandas", "Index")
        or is_instance(X, "pandas.api.extensions", "ExtensionArray")
    )


def is_stored(X: object) -> bool:
    """Tell whether X is a data set of h5py or Zarr, which slicing reads from a file."""
    return is_instance(X, "h5py", "Dataset") or is_instance(X, "zarr", "Array")


def is_short_float(dtype: np.dtype) -> bool:
    """Tell whether this is bfloat16 or a relative, which NumPy does not call floats."""
    return dtype.type.__module__ == "ml_dtypes" and "complex" not in dtype.name


def unwrap(X: Data) -> Data:
    """Return what a narwhals frame or series wraps; leave any other container."""
    is_wrapped = isinstance(X, nw.DataFrame | nw.Series | nw.LazyFrame)
    return X.to_native() if is_wrapped else X
