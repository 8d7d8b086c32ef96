"""Means and centred cross-products of two streams, as rows enter and leave.

Updates follow Chan, Golub and LeVeque's formula for joining two samples.
`add_and_remove_rows` and `resum_columns` overwrite the three matrices that they are
given, but never a vector.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from .._core.sparse import dense
from .._core.types import Rows
from ._blas import float64_chunks, product

# A sum of squares below this is made of terms that underflow.
_SMALLEST_SQUARES = 1e-280


class Moments(NamedTuple):
    """The mean and the centred cross-products of some rows of X and y.

    Each vector lists the columns of X, then those of y. The mean is kept in two parts,
    ``origin + offset``. The origin is a row of the data, so a large level costs no
    digits, and a constant column gives exact zeros. Of `xx` and `yy`, only the lower
    triangles are valid. `peak` is each column's largest sum of squares since it was
    last summed afresh; its rounding errors are relative to that.
    """

    n_rows: int
    origin: np.ndarray
    offset: np.ndarray
    peak: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    @property
    def sides(self) -> tuple[slice, slice]:
        """The slices of a vector that belong to X and to y."""
        return slice(0, len(self.xx)), slice(len(self.xx), None)

    @property
    def matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three blocks of cross-products."""
        return self.xx, self.xy, self.yy

    @property
    def squares(self) -> np.ndarray:
        """Each column's centred sum of squares."""
        return np.concatenate([self.xx.diagonal(), self.yy.diagonal()])

    @property
    def mean(self) -> np.ndarray:
        """Each column's mean, rounded to one float64."""
        return self.origin + self.offset

    def centre(self, rows: np.ndarray, side: slice = slice(None)) -> np.ndarray:
        """Subtract the mean, in float64."""
        centred = np.subtract(rows, self.origin[side], dtype=np.float64)
        centred -= self.offset[side]
        return centred


def varies(squares: np.ndarray) -> np.ndarray:
    """Tell which sums of squares belong to columns that are not constant."""
    return squares > _SMALLEST_SQUARES


def moments_of(X: Rows, y: Rows) -> Moments:
    """Return the moments of one or more rows."""
    p, q = X.shape[1], y.shape[1]
    first = slice(0, 1)
    origin = np.concatenate([dense(X[first])[0], dense(y[first])[0]], dtype=np.float64)
    blocks = (np.zeros(shape, order="F") for shape in [(p, p), (p, q), (q, q)])
    empty = Moments(0, origin, np.zeros(p + q), np.zeros(p + q), *blocks)
    return _accumulate(empty, X, y, 1)


def add_and_remove_rows(
    moments: Moments, entering: tuple[Rows, Rows], leaving: tuple[Rows, Rows]
) -> Moments:
    """Add rows of (X, y), then take away others."""
    return _accumulate(_accumulate(moments, *entering, 1), *leaving, -1)


def merge_moments(total: Moments, *others: Moments) -> Moments:
    """Join the moments of separate sets of rows."""
    total = copy_moments(total)
    for other in others:
        n_rows = total.n_rows + other.n_rows
        gap = (other.origin - total.origin) + (other.offset - total.offset)
        # The two sets' means differ by `gap`, which adds as much as this one row.
        extra_row = np.sqrt(total.n_rows * other.n_rows / n_rows) * gap[None]
        x_side, y_side = total.sides
        total = _add_products(total, extra_row[:, x_side], extra_row[:, y_side], 1)
        for block, addend in zip(total.matrices, other.matrices, strict=True):
            block += addend
        offset = total.offset + gap * (other.n_rows / n_rows)
        total = total._replace(n_rows=n_rows, offset=offset, peak=total.squares)
    return total


def remove_products(moments: Moments, rows: np.ndarray) -> Moments:
    """Subtract the products of rows, X beside y, overwriting the matrices."""
    x_side, y_side = moments.sides
    return _add_products(moments, rows[:, x_side], rows[:, y_side], -1)


def resum_columns(moments: Moments, rows: np.ndarray, columns: np.ndarray) -> Moments:
    """Recompute the moments that involve `columns`, to rid them of rounding errors.

    `rows` holds all the rows that count, with X and y side by side.
    """
    origin, offset, peak = map(np.copy, (moments.origin, moments.offset, moments.peak))
    origin[columns] = rows[0, columns]
    offset[columns] = (rows[:, columns] - origin[columns]).mean(axis=0)
    moments = moments._replace(origin=origin, offset=offset, peak=peak)
    cross = np.zeros((rows.shape[1], len(columns)))
    for part in float64_chunks(*rows.shape):
        centred = moments.centre(rows[part])
        cross += product(centred.T, centred[:, columns])
    p = len(moments.xx)
    in_x = columns < p
    of_x, of_y = columns[in_x], columns[~in_x] - p
    moments.xx[:, of_x], moments.xx[of_x] = cross[:p, in_x], cross[:p, in_x].T
    moments.yy[:, of_y], moments.yy[of_y] = cross[p:, ~in_x], cross[p:, ~in_x].T
    moments.xy[:, of_y], moments.xy[of_x] = cross[:p, ~in_x], cross[p:, in_x].T
    peak[columns] = moments.squares[columns]
    return moments


def copy_moments(moments: Moments) -> Moments:
    """Return moments with matrices of their own."""
    xx, xy, yy = (block.copy(order="F") for block in moments.matrices)
    return moments._replace(xx=xx, xy=xy, yy=yy)


def zero_columns(moments: Moments, columns: np.ndarray) -> Moments:
    """Return a copy in which the columns marked True do not vary."""
    moments = copy_moments(moments)
    of_x, of_y = (columns[side] for side in moments.sides)
    moments.xx[of_x], moments.xx[:, of_x], moments.xy[of_x] = 0, 0, 0
    moments.yy[of_y], moments.yy[:, of_y], moments.xy[:, of_y] = 0, 0, 0
    return moments


def _accumulate(moments: Moments, X: Rows, y: Rows, sign: int) -> Moments:
    """Add rows (`sign` 1) or take them away (-1), overwriting the three matrices."""
    for rows in float64_chunks(X.shape[0], len(moments.origin)):
        size = rows.stop - rows.start
        n_rows = moments.n_rows + sign * size
        # The overall mean moves when these rows join or leave. Shifting them by this
        # share of their own mean makes one product account for that move too.
        shift_share = 1 - np.sqrt(moments.n_rows / n_rows)
        x_rows, y_rows = (
            moments.centre(dense(stream[rows]), side)
            for stream, side in zip((X, y), moments.sides, strict=True)
        )
        gaps = x_rows.mean(axis=0), y_rows.mean(axis=0)
        x_rows -= shift_share * gaps[0]
        y_rows -= shift_share * gaps[1]
        moments = _add_products(moments, x_rows, y_rows, sign)
        moments = moments._replace(
            n_rows=n_rows,
            offset=moments.offset + np.concatenate(gaps) * (sign * size / n_rows),
            peak=np.maximum(moments.peak, moments.squares),
        )
    return moments


def _add_products(moments: Moments, x: np.ndarray, y: np.ndarray, sign: int) -> Moments:
    in_place = {"beta": 1.0, "overwrite_c": True}
    return moments._replace(
        xx=blas.dsyrk(sign, x.T, c=moments.xx, lower=True, **in_place),
        xy=blas.dgemm(sign, x.T, y.T, c=moments.xy, trans_b=True, **in_place),
        yy=blas.dsyrk(sign, y.T, c=moments.yy, lower=True, **in_place),
    )
