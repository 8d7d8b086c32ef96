"""Checks of input data that leave them where they are.

Arrays keep their dtype and layout; callers convert a chunk at a time.
"""

import math
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .memory import CHUNK_BYTES, slices
from .sparse import checked_csr
from .warn import warn_caller

_DATES = ("datetime64", "datetime", "date", "period")
_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def float_dtype(X: Any) -> np.dtype:
    """Return the result's dtype: float32 for float32 in any order, else float64."""
    return _FLOAT32 if X.dtype.char == "f" else _FLOAT64


def as_numeric(X: Any, name: str = "X", **options: Any) -> Any:
    """Return a numeric array, or a checked CSR matrix; NaN is left to the caller.

    `options` go to :func:`sklearn.utils.check_array`. Sparse input is accepted unless
    they say otherwise.
    """
    options = {"accept_sparse": True, "ensure_all_finite": False, **options}
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float_dtype(X)), np.nan)
    elif isinstance(X, np.matrix):
        X = np.asarray(X)
    elif sparse.issparse(X) and X.ndim == 2 and options["accept_sparse"]:
        X = checked_csr(X, name)
    # scikit-learn would widen pandas's nullable Float32.
    kinds = (
        {str(kind).lower() for kind in set(X.dtypes)}
        if hasattr(X, "columns") and hasattr(X, "iloc")
        else None
    )
    dtype = np.float32 if kinds == {"float32"} else "numeric"
    try:
        array = check_array(X, dtype=dtype, input_name=name, **options)
        if array.dtype.kind == "O":
            array = check_array(array, dtype=np.float64, input_name=name, **options)
    except (ValueError, TypeError) as error:
        if columns := _other_columns(X):
            _refuse_text(name, f"its columns {columns} are not numeric", error)
        if isinstance(X, list | tuple) and X and isinstance(X[0], str | bytes):
            _refuse_text(name, "it is a list of texts", None)
        if "string to float" in str(error) or "bytes/strings" in str(error):
            _refuse_text(name, f"it holds text ({str(error).splitlines()[0]})", error)
        if "Found array with dim" in str(error):
            raise ValueError(
                f"{error} Flatten each sample with {name}.reshape(len({name}), -1); "
                "BlockSketch takes images, and SubsequenceSketch takes channels."
            ) from None
        if hasattr(X, "to_frame") and "2-dimensional container" in str(error):
            raise ValueError(f"{error} For one row, use frame.iloc[[i]].") from None
        raise
    if array.dtype.kind not in "biuf":
        _refuse_text(name, f"its dtype is {array.dtype}", None)
    # A frame of sparse columns has only now become a sparse matrix.
    return array.tocsr() if sparse.issparse(array) else array


def check_rows(estimator: Any, X: Any, *, reset: bool, **options: Any) -> Any:
    """Apply `as_numeric`, and record or check the features' number and names."""
    if (
        not reset
        and type(X) is np.ndarray
        and X.ndim == 2
        and X.shape[0]
        and X.shape[1] == estimator.n_features_in_
        and X.dtype.kind in "biuf"
        and not hasattr(estimator, "feature_names_in_")
    ):
        # The full checks cost more than projecting one row.
        return X
    if hasattr(X, "columns"):
        # Names first: a frame with the wrong columns has other faults in their wake.
        check_features(estimator, X, reset=reset)
        return as_numeric(X, estimator=estimator, **options)
    array = as_numeric(X, estimator=estimator, **options)
    check_features(estimator, array, reset=reset)
    return array


def check_features(estimator: Any, X: Any, *, reset: bool) -> None:
    """Record or check the names and number of features, reading no values."""
    try:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    except ValueError as error:
        if "is expecting" not in str(error):
            raise
        fix = "Pass the same features as in fit"
        if X.shape[0] == estimator.n_features_in_:
            fix = "The axes look swapped: pass X.T, with one sample in each row"
        raise ValueError(f"{error} {fix}.") from None


def warn_if_dates_across(X: Any) -> None:
    """Warn of a data frame whose columns, not its rows, are dates."""
    if getattr(getattr(X, "columns", None), "inferred_type", "") in _DATES:
        warn_caller(
            "The columns of X are dates, so its axes look swapped. Pass X.T, with one "
            "row for each instant.",
            UserWarning,
        )


def require_finite(X: Any, name: str = "X", rows: slice = slice(None)) -> None:
    """Name the position of the first NaN or infinity in `rows` of an array or CSR."""
    if X.dtype.kind != "f":
        return
    start, stop, _ = rows.indices(X.shape[0])
    is_sparse = sparse.issparse(X)
    if is_sparse:
        start, stop = int(X.indptr[start]), int(X.indptr[stop])
    values = (X.data if is_sparse else X)[start:stop]
    row_bytes = values.itemsize * max(1, math.prod(values.shape[1:]))
    for part in slices(len(values), CHUNK_BYTES / row_bytes):
        finite = np.isfinite(values[part])
        if finite.all():
            continue
        where = np.unravel_index(np.argmin(finite), finite.shape)
        kind = "NaN" if np.isnan(values[part][where]) else "infinity"
        position = [start + part.start + where[0], *where[1:]]
        if is_sparse:
            entry = position[0]
            position = [np.searchsorted(X.indptr, entry, "right") - 1, X.indices[entry]]
        place = (
            f"row {position[0]}, column {position[1]}"
            if len(position) == 2
            else f"position {', '.join(map(str, position))}"
        )
        is_table = name == "X" and len(position) == 2 and kind == "NaN"
        raise ValueError(
            f"Input {name} contains {kind} at {place}. Drop or replace such values "
            f"first{', as sklearn.impute.SimpleImputer does' if is_table else ''}."
        )


def require_finite_result(
    result: np.ndarray, X: Any, rows: slice = slice(None)
) -> None:
    """Check the small `result` of `rows` in place of X, which saves a read of X.

    Valid only where every value of X reaches some value of the result.
    """
    if not np.isfinite(result).all():
        require_finite(X, rows=rows)
        wider = "Convert X to float64, or scale" if result.itemsize == 4 else "Scale"
        raise ValueError(
            f"X holds values so large that the result overflows {result.dtype}. "
            f"{wider} it down."
        )


def _other_columns(X: Any) -> list[str]:
    """List the first few columns of a data frame that do not hold numbers."""
    if not (hasattr(X, "columns") and hasattr(X, "dtypes")):
        return []
    numeric = ("int", "uint", "float", "bool", "sparse")
    return [
        str(column)
        for column, dtype in zip(X.columns, X.dtypes, strict=True)
        if not str(dtype).lower().startswith(numeric)
    ][:5]


def _refuse_text(name: str, cause: str, error: Exception | None) -> NoReturn:
    raise ValueError(
        f"{name} must hold real numbers, but {cause}. Move dates to the index with "
        "set_index; encode text with HashingVectorizer, and categories with "
        "OneHotEncoder."
    ) from error
