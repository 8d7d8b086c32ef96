"""The true nearest neighbours, found with a sketch as a filter."""

from ._sketch_neighbors import SketchNeighbors
from ._sketch_neighbors_classifier import SketchNeighborsClassifier
from ._sketch_neighbors_classifier_cv import SketchNeighborsClassifierCV
from ._sketch_neighbors_regressor import SketchNeighborsRegressor
from ._sketch_neighbors_regressor_cv import SketchNeighborsRegressorCV

__all__ = [
    "SketchNeighbors",
    "SketchNeighborsClassifier",
    "SketchNeighborsClassifierCV",
    "SketchNeighborsRegressor",
    "SketchNeighborsRegressorCV",
]
