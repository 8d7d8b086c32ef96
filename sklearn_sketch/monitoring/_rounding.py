"""Tell the user when alarms come from readings with fewer decimals than the history's.

`RESOLUTION` absorbs mild rounding. A step near a sensor's whole spread is beyond it.
"""

from typing import NamedTuple, Self

import numpy as np

from ._blame import Blame
from ._constant_sensors import ConstantSensors, rounding_error
from ._diagnostics import warn
from ._model import Model

_MAX_DECIMALS = 6
# Rounding matters if it adds this share of the limit to T², on average.
_HARMFUL_SHARE = 0.25
# So many finer readings all end in zero by chance once in a million times.
_MIN_READINGS = 6


class Rounding(NamedTuple):
    """The finest rounding that would cause false alarms."""

    decimals: int
    columns: np.ndarray
    """The sensors that had more decimals in the history."""

    @classmethod
    def of(
        cls, history: np.ndarray, model: Model, constants: ConstantSensors, limit: float
    ) -> Self | None:
        """Find that rounding; None if even whole numbers would do."""
        assert model.blame is not None
        gains = Blame(*model.blame).unit_t2 / model.scale**2
        gains *= 1 + np.sum(model.coefficients**2, axis=0)
        gains *= model.smoothing / (2 - model.smoothing)
        gains[np.isinf(gains)] = 0
        for decimals in range(_MAX_DECIMALS, -1, -1):
            # A rounding error is uniform, so its variance is a twelfth of step².
            harms = gains * 100.0**-decimals / 12
            moves = ~_is_rounded(constants.values.astype(history.dtype), decimals)
            if harms.sum() > _HARMFUL_SHARE * limit or moves.any():
                is_finer = np.sum(~_is_rounded(history, decimals), axis=0) > 0
                harm = harms[is_finer[model.columns]].sum()
                if harm > _HARMFUL_SHARE * limit or moves.any():
                    return cls(decimals, np.flatnonzero(is_finer))
        return None

    def check(self, alarms: np.ndarray) -> None:
        """Warn if these raw rows, which raise alarms, are all rounded so far."""
        values = alarms[:, self.columns]
        values = values[np.abs(values) > 0]  # A gap or a dead sensor tells nothing.
        if len(np.unique(values)) < _MIN_READINGS:
            return
        for decimals in range(self.decimals + 1):
            if _is_rounded(values, decimals).all():
                warn(
                    f"The rows that raise alarms have only {decimals} decimal(s), and "
                    "the history had more. Rounding so coarse can cause alarms by "
                    f"itself. Fit on history.round({decimals}), or pass finer readings."
                )
                return


def _is_rounded(values: np.ndarray, decimals: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        errors = np.abs(values - values.astype(np.float64).round(decimals))
        return ~(errors > rounding_error(values, values.dtype) / 4)
