"""Maps from rows and images to shorter rows."""

from ._achlioptas_sketch import AchlioptasSketch
from ._block_sketch import BlockSketch
from ._compress_mlp import compress_mlp
from ._gaussian_sketch import GaussianSketch
from ._hadamard_sketch import HadamardSketch
from ._sparse_sign_sketch import SparseSignSketch
from ._spectral_sketch import SpectralSketch

__all__ = [
    "AchlioptasSketch",
    "BlockSketch",
    "GaussianSketch",
    "HadamardSketch",
    "SparseSignSketch",
    "SpectralSketch",
    "compress_mlp",
]
