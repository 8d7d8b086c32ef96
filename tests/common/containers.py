"""Ways to hold the same numbers. Each takes an array, and a folder for its files."""

import dask.array as da
import dask.dataframe as dd
import h5py
import ml_dtypes
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr


def named(X):
    """A frame with named columns, or a series."""
    return pd.Series(X, name="x") if X.ndim == 1 else pd.DataFrame(X).add_prefix("x")


def mixed(X):
    """Integers in the first column."""
    return named(X).astype("i2" if X.ndim == 1 else {"x0": "i2"})


def to_polars(frame):
    return pl.from_pandas(frame)


def to_arrow(frame):
    # In two chunks, as a table that is read from a file usually is.
    if frame.ndim == 1:
        return pa.chunked_array([frame[:3], frame[3:]])
    halves = frame[:3], frame[3:]
    return pa.concat_tables(
        pa.Table.from_pandas(h, preserve_index=False) for h in halves
    )


def in_blocks(X):
    return da.from_array(X, chunks=[-(-size // 2) for size in X.shape])


def new_path(folder, suffix):
    return folder / f"{len(list(folder.iterdir()))}.{suffix}"


def memory_map(X, folder):
    np.save(path := new_path(folder, "npy"), X)
    return np.load(path, mmap_mode="r")


def hdf5(X, folder):
    file = h5py.File(new_path(folder, "h5"), "w")
    return file.create_dataset("X", data=X, chunks=(7, *X.shape[1:]))


def zarr_array(X, folder):
    return zarr.array(X, chunks=(7, *X.shape[1:]))


def tensor(X, dtype="float64"):
    torch = pytest.importorskip("torch")
    return torch.tensor(X, dtype=getattr(torch, dtype), requires_grad=True)


def in_memory(convert):
    return lambda X, folder: convert(X)


FRAMES = {
    "pandas": named,
    "pandas, mixed": mixed,
    "pandas, objects": lambda X: named(X).astype(object),
    "pandas, nullable": lambda X: mixed(X).convert_dtypes(),
    "pandas, Arrow": lambda X: mixed(X).convert_dtypes(dtype_backend="pyarrow"),
    "pandas, nullable float32": lambda X: named(X).astype("Float32"),
    "pandas, Arrow float32": lambda X: named(X).astype("float[pyarrow]"),
    "polars, mixed": lambda X: to_polars(mixed(X)),
    "polars, float32": lambda X: to_polars(named(X.astype("f4"))),
    "narwhals, mixed": lambda X: nw.from_native(to_polars(mixed(X)), allow_series=True),
    "pyarrow, mixed": lambda X: to_arrow(mixed(X)),
    "pyarrow, float32": lambda X: to_arrow(named(X.astype("f4"))),
    "Dask frame, mixed": lambda X: dd.from_pandas(mixed(X), 2),
    "Dask frame, float32": lambda X: dd.from_pandas(named(X).astype("Float32"), 2),
}
ARRAYS = {
    "list": np.ndarray.tolist,
    "int8": lambda X: X.astype("i1"),
    "float16": lambda X: X.astype("f2"),
    "column-major float32": lambda X: np.asfortranarray(X, "f4"),
    "big-endian": lambda X: X.astype(">f8"),
    "masked": np.ma.masked_invalid,
    "bfloat16 as float32": lambda X: X.astype(ml_dtypes.bfloat16),
    "xarray": xr.DataArray,
    "xarray on Dask": lambda X: xr.DataArray(in_blocks(X)),
    "Dask": in_blocks,
    "Dask, masked": lambda X: da.ma.masked_invalid(in_blocks(X)),
    "torch": tensor,
    "torch, bfloat16 as float32": lambda X: tensor(X, "bfloat16"),
}
CONTAINERS = {
    **{name: in_memory(convert) for name, convert in (FRAMES | ARRAYS).items()},
    "memory map": memory_map,
    "h5py": hdf5,
    "Zarr": zarr_array,
}
