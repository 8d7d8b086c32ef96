"""Random projections for scikit-learn that keep their error promise."""

from . import exceptions, metrics, utils
from ._config import show_config
from ._version import __version__
from .projection import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)

__all__ = [
    "AchlioptasSketch",
    "GaussianSketch",
    "HadamardSketch",
    "SparseSignSketch",
    "__version__",
    "exceptions",
    "metrics",
    "show_config",
    "utils",
]
