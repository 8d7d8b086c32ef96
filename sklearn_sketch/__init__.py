"""Random projections for scikit-learn that keep their error promise."""

from . import (
    correlation,
    datasets,
    exceptions,
    metrics,
    monitoring,
    plot,
    timeseries,
    utils,
)
from ._config import show_config
from ._transform_batches import transform_batches
from ._version import __version__
from .correlation import StreamCCA
from .monitoring import CalibratedHotelling, ProjectedHotelling
from .neighbors import (
    SketchNeighbors,
    SketchNeighborsClassifier,
    SketchNeighborsClassifierCV,
    SketchNeighborsRegressor,
    SketchNeighborsRegressorCV,
)
from .projection import (
    AchlioptasSketch,
    BlockSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
    SpectralSketch,
    compress_mlp,
)
from .timeseries import (
    MultiscaleSketch,
    SubsequenceIndex,
    SubsequencePool,
    SubsequenceSketch,
)

__all__ = [
    "AchlioptasSketch",
    "BlockSketch",
    "CalibratedHotelling",
    "GaussianSketch",
    "HadamardSketch",
    "MultiscaleSketch",
    "ProjectedHotelling",
    "SketchNeighbors",
    "SketchNeighborsClassifier",
    "SketchNeighborsClassifierCV",
    "SketchNeighborsRegressor",
    "SketchNeighborsRegressorCV",
    "SparseSignSketch",
    "SpectralSketch",
    "StreamCCA",
    "SubsequenceIndex",
    "SubsequencePool",
    "SubsequenceSketch",
    "__version__",
    "compress_mlp",
    "correlation",
    "datasets",
    "exceptions",
    "metrics",
    "monitoring",
    "plot",
    "show_config",
    "timeseries",
    "transform_batches",
    "utils",
]
