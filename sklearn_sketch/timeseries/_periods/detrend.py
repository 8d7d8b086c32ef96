"""The slow trend of a series: what changes more slowly than any period sought."""

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from .._series import clip_wild_values, sum_in_windows
from .repetition import less_cycle

# A spline follows a cycle only if that spans about three of its pieces or more.
_PERIODS_IN_A_PIECE = 2
# A short series gets a spline of lower degree: one degree for this many samples.
_SAMPLES_FOR_A_DEGREE = 8
# This weak pull between neighbouring coefficients carries the curve across long gaps.
_STIFFNESS = 1e-9
# A jump in level is part of the trend if it explains this share of what is left.
_JUMP_SHARE = 0.2
_MAX_PASSES = 30
# The passes stop when one moves the curve by under this share of what is unexplained.
_TOLERANCE = 1e-3
# Another wave is taken out if it holds this share of the noise.
_WAVE_SHARE = 0.5
# It is sought among this many times the frequencies of a plain FFT.
_FINER_FREQUENCIES = 8


class TrendFitter:
    """Least-squares splines, too stiff to follow a cycle of `max_period` or less."""

    def __init__(self, x: np.ndarray, max_period: int) -> None:
        n = len(x)
        n_pieces = max(1, n // (_PERIODS_IN_A_PIECE * max_period))
        degree = max(1, min(3, n // max_period, n // _SAMPLES_FOR_A_DEGREE))
        knots = np.arange(-degree, n_pieces + degree + 1.0)
        times = np.arange(n) * (n_pieces / n)
        self._x, self._known = x, ~np.isnan(x)
        self._reach = max(1, max_period // 2)
        self._basis = BSpline.design_matrix(times, knots, degree)
        used, size = self._basis[self._known], n_pieces + degree
        steps = sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size)
        normal_matrix = used.T @ used + _STIFFNESS * (steps.T @ steps)
        self._solver = splu(sparse.csc_matrix(normal_matrix), permc_spec="NATURAL")

    def remove_trend(
        self, period: int | None = None, *, with_jumps: bool = True
    ) -> tuple[np.ndarray, int]:
        """Return the series less its trend, and the number of jumps in that.

        A curve fitted alone takes up a little of any cycle. Given the `period`, the
        curve and the mean cycle are fitted in turn, until neither holds the other.
        """
        rest, jumps = self._x, np.empty((0, len(self._x)))
        for _ in range(_MAX_PASSES):
            unexplained = less_cycle(rest, period) if period else rest
            # Spikes would bend the curve. What counts as one narrows with each pass.
            values = np.where(self._known, clip_wild_values(unexplained), 0)
            change = self._fit_curve(values)
            left = np.where(self._known, values - change, 0)
            if with_jumps:
                jumps = np.vstack([jumps, *self._find_jump(left)])
            change += (
                np.linalg.lstsq(jumps @ jumps.T, jumps @ left, rcond=None)[0] @ jumps
            )
            rest = rest - change
            if change[self._known].std() <= _TOLERANCE * values.std():
                break
        return rest, len(jumps)

    def _fit_curve(self, values: np.ndarray) -> np.ndarray:
        return self._basis @ self._solver.solve(self._basis.T @ values)

    def _find_jump(self, left: np.ndarray) -> list[np.ndarray]:
        """List a jump in level, less its curve, if it explains much of `left`."""
        sums = sum_in_windows(np.pad(left, self._reach), self._reach)
        first = abs(sums[self._reach :] - sums[: -self._reach]).argmax()
        jump = 1.0 * (self._known & (np.arange(len(left)) >= first))
        jump = np.where(self._known, jump - self._fit_curve(jump), 0)
        share = (jump @ left) ** 2 / (jump @ jump) / (left @ left)
        return [jump] if share > _JUMP_SHARE else []


def less_other_wave(x: np.ndarray, period: int) -> np.ndarray:
    """Subtract a sine that holds most of what does not repeat at `period`, if any."""
    rest = np.nan_to_num(less_cycle(x, period))
    power = abs(fft.rfft(rest, fft.next_fast_len(len(x), real=True))) ** 2
    # Such a sine leaves this much at one frequency, even if it lies between two.
    if not power.max() > _WAVE_SHARE / 3 * power.sum():
        return x
    size = fft.next_fast_len(_FINER_FREQUENCIES * len(x), real=True)
    angles = 2 * np.pi * abs(fft.rfft(rest, size)).argmax() / size * np.arange(len(x))
    waves = np.where(np.isnan(x), np.nan, [np.sin(angles), np.cos(angles)])
    own = np.nan_to_num([less_cycle(wave, period) for wave in waves])
    weights = np.linalg.lstsq(own @ own.T, own @ rest, rcond=None)[0]
    return (
        x - weights @ waves if weights @ own @ rest > _WAVE_SHARE * (rest @ rest) else x
    )
