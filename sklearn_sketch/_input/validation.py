"""Checks of the shape of input data, on top of the conversions in `input`.

Arrays keep their dtype and layout; callers convert a chunk at a time.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._core.types import Data, Shape, float_dtype
from . import kinds
from .containers import array_of, numbers_of
from .features import check_feature_count, check_feature_names
from .finite import explain_gaps, require_finite, require_finite_result
from .known_frames import checked_frame_values
from .labels import warn_if_dates_across

__all__ = [
    "as_numeric",
    "check_rows",
    "explain_gaps",
    "float_dtype",
    "require_finite",
    "require_finite_result",
    "require_shape",
    "warn_if_dates_across",
]


def as_numeric(
    X: Data,
    name: str = "X",
    *,
    by_chunk: bool = False,
    accept_sparse: bool = True,
    ensure_2d: bool = True,
    allow_nd: bool = False,
    ensure_min_samples: int = 1,
) -> Any:
    """Return a numeric array, or a checked CSR matrix; NaN is left to the caller.

    With `by_chunk`, data that are no array as they stand, such as an h5py data set or
    a large frame of mixed dtypes, come as `ChunkedRows` and are not copied. The other
    options are those of :func:`sklearn.utils.check_array`.
    """
    rows = (numbers_of if by_chunk else array_of)(X, name)
    if sparse.issparse(rows) and not accept_sparse:
        raise TypeError(
            f"{name} is sparse, but dense data are required. Pass {name}.toarray()."
        )
    if ensure_2d and rows.ndim == 1 and kinds.is_series(X):
        one_row = "frame.iloc[[i]]" if kinds.is_pandas(X) else "frame[i : i + 1]"
        raise ValueError(
            f"Expected a 2-dimensional container, but {name} is a series. For one "
            f"feature, pass a frame of one column. For one row, use {one_row}."
        )
    require_shape(
        rows.shape,
        name,
        ensure_2d=ensure_2d,
        allow_nd=allow_nd,
        ensure_min_samples=ensure_min_samples,
    )
    return rows


def require_shape(
    shape: Shape,
    name: str = "X",
    *,
    ensure_2d: bool = True,
    allow_nd: bool = False,
    ensure_min_samples: int = 1,
) -> None:
    """Refuse too few or too many axes, too few rows, and rows without features."""
    # scikit-learn's common checks prescribe some words of these messages.
    if len(shape) < (2 if ensure_2d else min(ensure_min_samples, 1)):
        raise ValueError(
            f"Expected {'a 2D' if ensure_2d else 'an'} array, but {name} has shape "
            f"{shape}. Reshape your data with {name}.reshape(-1, 1) if it has one "
            f"feature, or {name}.reshape(1, -1) if it is one sample."
        )
    if len(shape) > 2 and not allow_nd:
        raise ValueError(
            f"Found array with dim {len(shape)}, but {name} must have one sample in "
            f"each row. Flatten each with {name}.reshape(len({name}), -1); BlockSketch "
            "takes images, and MultiscaleSketch takes series with channels."
        )
    for size, what, least in (
        (shape[0] if shape else 1, "sample", ensure_min_samples),
        (shape[1] if len(shape) == 2 else 1, "feature", 1),
    ):
        if size < least:
            raise ValueError(
                f"Found array with {size} {what}(s) (shape={shape}) while a minimum of "
                f"{least} is required. Pass more data as {name}."
            )


def check_rows(
    estimator: BaseEstimator, X: Data, *, reset: bool, **options: Any
) -> Any:
    """Apply `as_numeric`, and record or check the features' number and names."""
    if (
        not reset
        and type(X) is np.ndarray
        and X.ndim == 2
        and X.shape[0]
        and X.shape[1] == estimator.n_features_in_
        and X.dtype.kind in "biuf"
        and "feature_names_in_" not in vars(estimator)
    ):
        # The full checks cost more than projecting one row.
        return X
    # A frame's names are checked first: wrong columns would cause other, vaguer errors.
    if kinds.is_frame(X):
        name = options.get("name", "X")
        values = checked_frame_values(estimator, X, name, reset=reset)
        rows = as_numeric(values, **options)
    else:
        rows = as_numeric(X, **options)
        check_feature_names(estimator, X, reset=reset)
    check_feature_count(estimator, rows.shape, reset=reset)
    return rows
