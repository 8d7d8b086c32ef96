"""The slow trend of a series: what changes more slowly than any period sought."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from .._series import clip_wild_values
from .repetition import mean_cycle

# A spline follows a cycle only if that spans about three of its pieces or more.
_PERIODS_IN_A_PIECE = 2
# A short series gets a spline of lower degree: one degree for this many samples.
_SAMPLES_FOR_A_DEGREE = 8
# This weak pull between neighbouring coefficients carries the curve across long gaps.
_STIFFNESS = 1e-9
_MAX_PASSES = 30
# The passes stop when one moves the curve by under this share of what is unexplained.
_TOLERANCE = 1e-3


class TrendFitter:
    """Least-squares splines, too stiff to follow a cycle of `max_period` or less."""

    def __init__(self, x: np.ndarray, max_period: int) -> None:
        n = len(x)
        n_pieces = max(1, n // (_PERIODS_IN_A_PIECE * max_period))
        degree = max(1, min(3, n // max_period, n // _SAMPLES_FOR_A_DEGREE))
        knots = np.arange(-degree, n_pieces + degree + 1.0)
        times = np.arange(n) * (n_pieces / n)
        self._x, self._known = x, ~np.isnan(x)
        self._basis = BSpline.design_matrix(times, knots, degree)
        used, size = self._basis[self._known], n_pieces + degree
        steps = sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size)
        normal_matrix = used.T @ used + _STIFFNESS * (steps.T @ steps)
        self._solver = splu(sparse.csc_matrix(normal_matrix), permc_spec="NATURAL")

    def remove_trend(self, period: int | None = None) -> np.ndarray:
        """Return the series less its trend.

        A curve fitted alone takes up a little of any cycle. Given the `period`, the
        curve and the mean cycle are fitted in turn, until neither holds the other.
        """
        rest = self._x
        for _ in range(_MAX_PASSES):
            unexplained = rest - mean_cycle(rest, period) if period else rest
            # Spikes would bend the curve. What counts as one narrows with each pass.
            values = np.where(self._known, clip_wild_values(unexplained), 0)
            change = self._basis @ self._solver.solve(self._basis.T @ values)
            rest = rest - change
            if change[self._known].std() <= _TOLERANCE * values.std():
                break
        return rest
