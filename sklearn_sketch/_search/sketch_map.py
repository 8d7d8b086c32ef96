"""The linear map whose sketches bound distances from below.

Let H hold orthonormal directions chosen from the data, and R hold t orthonormal
directions drawn uniformly among the m that H leaves out. For any fixed difference v,
with v' its part outside H, |R'v|^2 / |v'|^2 follows the law Beta(t / 2, (m - t) / 2).
With b its upper `delta` quantile, |H'v|^2 + |R'v|^2 / b exceeds |v|^2 with probability
at most `delta`. R must not depend on the rows, so it has a key of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import betainccinv

from .._core.random import normal, subkey
from .._kernels.interface import BLOCK_ROWS, FIRST_LEADING, MAX_LEADING


class Layout(NamedTuple):
    """How a sketch's coordinates are used.

    Attributes
    ----------
    n_principal : int
        Coordinates along the directions in which the rows vary most.
    n_random : int
        Coordinates along random directions outside those.
    n_leading : int
        The first principal coordinates, which stay float32. The rest get 8 bits.
    n_early : int
        The next principal coordinates. A scan looks at the rest only in blocks where
        these leave a row within range. A multiple of 4.
    """

    n_principal: int
    n_random: int
    n_leading: int
    n_early: int

    @property
    def n_components(self) -> int:
        """All coordinates of a sketch."""
        return self.n_principal + self.n_random

    @property
    def n_coded(self) -> int:
        """The coordinates that are rounded to 8 bits."""
        return self.n_components - self.n_leading

    def bytes_per_row(self, n_rows: int, n_features: int) -> float:
        """Return the size of the index, with a row's share of its boxes and its map."""
        floats = FIRST_LEADING + self.n_leading + (2 * self.n_boxed + 2) / BLOCK_ROWS
        map_floats = n_features * (self.n_boxed + self.n_coded + 16) / n_rows
        return self.n_coded + 4 * (floats + map_floats) + 8

    @property
    def n_boxed(self) -> int:
        """The principal coordinates by which similar rows are put in one block."""
        return self.n_leading or min(MAX_LEADING, self.n_early)


def random_share_limit(layout: Layout, n_features: int, delta: float) -> float:
    """Return b, the share of |v'|^2 that R exceeds with probability `delta`."""
    n_unused = n_features - layout.n_components
    if not (layout.n_random and n_unused and delta):
        return 1.0
    return float(betainccinv(layout.n_random / 2, n_unused / 2, delta))


def draw_matrix(
    principal: np.ndarray, layout: Layout, share_limit: float, key: int
) -> np.ndarray:
    """Return [H, R / sqrt(b)] in float64, with each run of 8-bit columns mixed.

    The boxed columns come first, even if the early run repeats them.
    `principal` holds the directions for H, of which there may be too few.
    """
    columns = normal(subkey(key, "random"), len(principal), layout.n_components)
    principal = principal[:, : layout.n_principal]
    filler = normal(subkey(key, "filler"), len(principal), layout.n_principal)
    # A little noise makes the columns independent, whatever the sample's rank.
    columns[:, : layout.n_principal] = filler * (1e-4 / len(principal) ** 0.5)
    columns[:, : principal.shape[1]] += principal
    matrix = _orthonormalize(columns)
    matrix[:, layout.n_principal :] /= share_limit**0.5
    boxed = matrix[:, : layout.n_boxed]
    runs = np.hsplit(matrix[:, layout.n_leading :], [layout.n_early])
    # A rotation keeps distances, and evens out the coordinates, so 8 bits go further.
    mixed = [dct(run, axis=1, norm="ortho") for run in runs if run.size]
    return np.hstack([boxed, *mixed])


def _orthonormalize(columns: np.ndarray) -> np.ndarray:
    """Orthonormalise each column against those before it."""
    if len(columns) >= 1.5 * columns.shape[1]:
        # Cholesky's way is much faster on a tall matrix, but needs a check.
        try:
            factor = np.linalg.cholesky(columns.T @ columns)
        except np.linalg.LinAlgError:
            return np.linalg.qr(columns)[0]
        basis = columns @ np.linalg.inv(factor).T
        if np.linalg.norm(basis.T @ basis - np.eye(len(factor))) < 1e-9:
            return basis
    return np.linalg.qr(columns)[0]
