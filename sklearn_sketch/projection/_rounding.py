"""Keep the distances of float32 rows that lie far from the origin."""

import numpy as np

from .._core.chunked_rows import ChunkedRows
from .._core.pairs import take_rows, without_empty_columns
from .._core.sparse import dense
from .._core.types import Rows
from .._warn import warn_caller
from ..exceptions import GuaranteeWarning
from ._operators.base import Operator

_SAMPLED_ROWS = 8
_FLOAT32_ROUNDING = 2.0**-24
# A float32 sum over a wide row can lose a few hundred roundings of the row's length.
# Up to this ratio of length to distance, that is below 1% of the distance.
_SAFE_RATIO = 500


def is_far_from_origin(X: Rows) -> bool:
    """Tell whether a sample has float32 rows far longer than their distance apart."""
    has_pairs = X.dtype.char == "f" and X.shape[0] > 1
    return has_pairs and _length_over_distance(X) > _SAFE_RATIO


def project_accurately(
    operator: Operator, in_float64: bool, eps: float, n_jobs: int | None, X: Rows
) -> Rows:
    """Project X, with sums in float64 if `in_float64` or if float32 will not do.

    Warn if merely storing the sketches in float32 could use up `eps`.
    """
    if not in_float64 or X.dtype.char != "f":
        sketches = operator.project(X, n_jobs)
        # The sketches keep lengths and distances, and are quicker to check than X.
        if not (is_far_from_origin(sketches) and is_far_from_origin(X)):
            return sketches
    if (ratio := _length_over_distance(X)) * _FLOAT32_ROUNDING > eps / 4:
        warn_caller(
            f"Some float32 rows of X are {ratio:.1g} times as far from the origin as "
            "from each other, so rounding their sketches to float32 can distort "
            f"distances by more than eps={eps}. Convert X to float64. If the rows "
            "share an offset, it is enough to subtract their mean.",
            GuaranteeWarning,
        )
    return operator.project(X, n_jobs, in_float64=True)


def _length_over_distance(X: Rows) -> float:
    """Return the largest ratio above `_SAFE_RATIO` in a sample of pairs, or 0."""
    # Scattered rows of a file or a frame would be slow to read.
    step = 1 if isinstance(X, ChunkedRows) else -(-X.shape[0] // _SAMPLED_ROWS)
    rows = take_rows(X, slice(0, _SAMPLED_ROWS * step, step))
    rows = rows if isinstance(rows, np.ndarray) else without_empty_columns(rows)
    with np.errstate(invalid="ignore"):  # NaN is reported by others.
        products = dense(rows @ rows.T)
        sums = products.diagonal() + products.diagonal()[:, None]
        is_close = (sums - 2 * products) * _SAFE_RATIO**2 < sums
    ratio = 0.0
    # For close rows the formula above has lost its digits, so subtract them directly.
    for a, b in zip(*(axis.tolist() for axis in is_close.nonzero()), strict=True):
        if a < b:
            difference = rows[a : a + 1] - rows[b : b + 1]
            if square := (difference * difference).sum():
                ratio = max(ratio, float(sums[a, b] / 2 / square) ** 0.5)
    return ratio
