"""Share a row's T² among the sensors, by how much correcting each one would lower it.

With T² = ``x @ M @ x``, the best correction of sensor j alone lowers it by
``(M @ x)[j]**2 / M[j, j]`` (C. F. Alcala and S. J. Qin, "Reconstruction-based
contribution for process monitoring", 2009).

That fails for sensors that vouch for each other. If two duplicates both jump, neither
can be corrected alone. Correcting a sensor together with all that follows it lowers T²
by its own squared z-score, so that is the measure where it does far more.
"""

from typing import NamedTuple, Self

import numpy as np

from ._statistics import Averaged, Fixed

# A joint correction takes over if it does this many times as much as any single one,
_JOINT_GAIN = 4
# and if some sensor is this many standard deviations out, as noise seldom is.
_JOINT_Z = 4


class Blame(NamedTuple):
    """What the shares need to know of each sensor, besides the statistic."""

    variances: np.ndarray
    unit_t2: np.ndarray
    """The diagonal of M."""

    @classmethod
    def of(cls, statistic: Fixed | Averaged, variances: np.ndarray) -> Self:
        """Prepare to explain a statistic. A constant sensor has no z-score."""
        unit_t2 = statistic.unit_step_t2()
        return cls(*(np.where(a > 0, a, np.inf) for a in (variances, unit_t2)))

    def shares(
        self,
        statistic: Fixed | Averaged,
        centered: np.ndarray,
        t2: np.ndarray,
        was_filled: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Split each row's `t2`, in proportion to what each correction would do."""
        falls = (statistic.times_matrix(centered) / np.sqrt(self.unit_t2)) ** 2
        joint = centered**2 / self.variances
        if (joint > _JOINT_Z**2).any():
            joint = np.where(was_filled, 0, joint)
            most, alone = joint.max(axis=1), _JOINT_GAIN * falls.max(axis=1)
            is_joint = (most > _JOINT_Z**2) & (np.minimum(most, t2) > alone)
            falls[is_joint] = joint[is_joint]
        total = falls.sum(axis=1, keepdims=True)
        falls /= total + (total == 0)
        falls *= t2[:, None]
        return falls
