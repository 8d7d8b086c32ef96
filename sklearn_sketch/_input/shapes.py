"""Checks of the shape of data. scikit-learn's common checks prescribe some words."""

import math

from .._core.types import Data, Shape
from . import kinds

ANY_NDIM = 64
"""The most axes that a NumPy array can have."""


def require_shape(
    X: Data, shape: Shape, name: str, min_ndim: int, max_ndim: int, min_rows: int
) -> None:
    """Refuse too few or too many axes, too few rows, and rows without features."""
    if len(shape) < min_ndim and kinds.is_series(X):
        one_row = "frame.iloc[[i]]" if kinds.is_pandas(X) else "frame[i : i + 1]"
        raise ValueError(
            f"Expected a 2-dimensional container, but {name} is a series. For one "
            f"feature, pass a frame of one column. For one row, use {one_row}."
        )
    if len(shape) < min_ndim:
        raise ValueError(
            f"Expected {'a 2D' if min_ndim == 2 else 'an'} array, but {name} has shape "
            f"{shape}. Reshape your data with {name}.reshape(-1, 1) if it has one "
            f"feature, or {name}.reshape(1, -1) if it is one sample."
        )
    if len(shape) > max_ndim:
        raise ValueError(
            f"Found array with dim {len(shape)}, but {name} must have one sample in "
            f"each row. Flatten each with {name}.reshape(len({name}), -1); BlockSketch "
            "takes images, and MultiscaleSketch takes series with channels."
        )
    for size, what, least in (
        (shape[0] if shape else 1, "sample", min_rows),
        (shape[1] if len(shape) == 2 else 1, "feature", 1),
    ):
        if size < least:
            raise ValueError(
                f"Found array with {size} {what}(s) (shape={shape}) while a minimum of "
                f"{least} is required. Pass more data as {name}."
            )
    if any(map(math.isnan, shape[1:])):
        raise ValueError(
            f"The width of the Dask array {name} is unknown. Call "
            f"{name}.compute_chunk_sizes()."
        )


def require_same_length(
    n_rows: float, n_other_rows: float, name: str = "X", other: str = "y"
) -> None:
    """Refuse aligned data of different lengths. A lazy length may be NaN: unknown."""
    if abs(n_rows - n_other_rows) > 0:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: {name} has "
            f"{n_rows} rows, and {other} has {n_other_rows}. Pass one row of {other} "
            f"for each row of {name}. For data frames, {name}.align({other}, "
            "join='inner', axis=0) does that; if the axes are swapped, pass the "
            f"transposes {name}.T and {other}.T. One sample is {other}.reshape(1, -1)."
        )
