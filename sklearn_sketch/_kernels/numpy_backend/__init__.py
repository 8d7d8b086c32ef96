"""A NumPy twin of each compiled kernel. `interface.Kernels` says what each does."""

from .inverted import *  # noqa: F403
from .minkowski import *  # noqa: F403
from .neighbors import *  # noqa: F403
from .projection import *  # noqa: F403
from .series import *  # noqa: F403
