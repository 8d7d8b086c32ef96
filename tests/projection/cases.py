"""The random projections, with one setting for each path through their operators."""

import pytest
from sklearn.base import clone

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)

CLASSES = [GaussianSketch, AchlioptasSketch, HadamardSketch, SparseSignSketch]
VARIANTS = [
    *(cls() for cls in CLASSES),
    GaussianSketch(basis="unit"),
    GaussianSketch(basis="orthogonal"),
    AchlioptasSketch(density=1),
    AchlioptasSketch(density=0.03),
    HadamardSketch(n_rounds=1),
    SparseSignSketch(n_nonzero=1),
]

each_class = pytest.mark.parametrize("cls", CLASSES)
each_variant = pytest.mark.parametrize("variant", VARIANTS, ids=repr)


def sized(variant, n_components=12, **parameters):
    parameters = {"n_components": n_components, "random_state": 0, **parameters}
    return clone(variant).set_params(**parameters)
