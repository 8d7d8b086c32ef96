"""Read the two streams together, and check their values."""

import numpy as np
from sklearn.base import BaseEstimator

from .._core.norms import LARGEST
from .._core.sparse import is_sparse
from .._core.types import Data, Rows
from .._input import Form, Input, read_input, require_finite
from .._input.labels import labels_differ, warn_if_dates_across
from .._warn import warn_caller
from ._blas import float64_chunks

_GAP_ADVICE = (
    "Drop such rows from both X and y (returns and differences begin with one). "
    "rolling_correlations takes records with gaps as they are."
)
STREAM = Form("lazy", gap_advice=_GAP_ADVICE, as_column=True)
# A series might as well be one row, unless X is known to have one feature.
STREAM_OR_ROW = STREAM._replace(as_column=False)
# A record is replayed in order, so lazy rows are computed first.
RECORD = Form("chunked", gap_advice=None, as_column=True)
_AS_Y = {form: form._replace(min_ndim=1) for form in (STREAM, RECORD)}
_AS_Y[STREAM_OR_ROW] = _AS_Y[STREAM]


def read_streams(
    cca: BaseEstimator, X: Data, y: Data, form: Form, *, reset: bool = False
) -> tuple[Input, Input]:
    """Return both streams in 2-D, and record or check their widths and names."""
    if y is None:
        raise ValueError(
            f"{type(cca).__name__} requires y to be passed, but the target y is None. "
            "Pass the second stream as y."
        )
    X = read_input(X, form, estimator=cca, reset=reset, y=(y, _AS_Y[form]))
    y = X.aligned["y"]
    names, width = y.column_names, y.rows.shape[1]
    if reset:
        cca.n_y_features_in_ = width
        vars(cca).pop("y_feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            cca.y_feature_names_in_ = np.array(names, dtype=object)
    elif width != cca.n_y_features_in_:
        raise ValueError(
            f"y has {width} features, but {type(cca).__name__} is expecting "
            f"{cca.n_y_features_in_} features in y. Pass the same features as in fit."
        )
    elif names:
        known = getattr(cca, "y_feature_names_in_", names)
        for column, (name, expected) in enumerate(zip(names, known, strict=True)):
            if name != expected:
                raise ValueError(
                    "The feature names of y should match those that were passed during "
                    f"fit, but column {column} is {name!r}, not {expected!r}. Pass "
                    "y[estimator.y_feature_names_in_]."
                )
    return X, y


def warn_if_out_of_step(X: Input, y: Input) -> None:
    """Warn of row labels that disagree with pairing rows by position."""
    if X.row_labels is None:
        return
    warn_if_dates_across(X.given)
    if labels_differ(X.given, y.given):
        warn_caller(
            "X and y have different indexes, but rows are paired by position. Pair "
            "them by label with X.align(y, join='inner', axis=0), or pass y.to_numpy() "
            "if a lag or another period is meant."
        )


def require_usable(X: Rows, name: str) -> None:
    """Refuse NaN, infinity and values whose squares would overflow."""
    if X.dtype.kind != "f":
        return
    values = X.data[: X.indptr[-1], None] if is_sparse(X) else X
    # Cutting a single row into chunks would cost more than to check it.
    for rows in float64_chunks(*values.shape) if len(values) != 1 else [slice(1)]:
        # NaN fails the comparison too.
        if not float(np.abs(values[rows]).max()) < LARGEST:
            require_finite(X, name)
            raise ValueError(
                f"{name} holds values beyond {LARGEST:g}, whose squares could overflow "
                "float64. Scale it down, or replace such values."
            )
