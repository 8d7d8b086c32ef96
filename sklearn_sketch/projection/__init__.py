"""Linear maps from rows to shorter rows."""

from ._achlioptas_sketch import AchlioptasSketch
from ._gaussian_sketch import GaussianSketch
from ._hadamard_sketch import HadamardSketch
from ._sparse_sign_sketch import SparseSignSketch

__all__ = ["AchlioptasSketch", "GaussianSketch", "HadamardSketch", "SparseSignSketch"]
