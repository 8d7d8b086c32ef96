"""The binding refuses whatever would make C read or write out of bounds."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sklearn_sketch import _kernels
from sklearn_sketch._kernels.interface import Kernels, SparseRows

ROWS = np.ones((2, 5))
CSR = SparseRows(np.ones(3), np.array([0, 4, 2]), np.array([0, 1, 3]), 5)
BITS, PLACES, PICKS = np.zeros((2, 1), np.uint64), np.array([0]), np.arange(3)
OFFSETS, TARGETS = np.arange(6), np.zeros(5, np.uint32)
UNALIGNED = np.zeros(81, np.uint8)[1:].view(np.float64).reshape(2, 5)

REFUSED = {
    "rows differ": ("hashed_signs", ROWS[:1], 0, 1),
    "complex": ("hashed_signs", ROWS.astype(np.complex64), 0, 1),
    "no columns": ("hashed_signs", ROWS[:, :0], 0, 1),
    "other width": ("copy_rows", ROWS),
    "byte order": ("hashed_signs", ROWS.astype(">f8"), 0, 1),
    "unaligned": ("hashed_signs", UNALIGNED, 0, 1),
    "one axis": ("hashed_signs", ROWS[0], 0, 1),
    "no bands": ("hashed_signs", ROWS, 0, 0),
    "many bands": ("hashed_signs", ROWS, 0, 4),
    "large index": ("hashed_signs", CSR._replace(n_features=4), 0, 1),
    "negative index": ("hashed_signs", CSR._replace(indices=-CSR.indices), 0, 1),
    "long indptr": ("hashed_signs", CSR._replace(indptr=np.array([0, 1, 4])), 0, 1),
    "falling indptr": ("hashed_signs", CSR._replace(indptr=np.array([0, 3, 2])), 0, 1),
    "short indptr": ("hashed_signs", CSR._replace(indptr=np.array([0, 3])), 0, 1),
    "few values": ("hashed_signs", CSR._replace(values=np.ones(2)), 0, 1),
    "dense for sparse": ("sparse_times_dense", ROWS, np.ones((5, 3))),
    "small matrix": ("sparse_times_dense", CSR, np.ones((4, 3))),
    "odd block": ("hadamard", ROWS, BITS, PLACES, PICKS, 6),
    "few signs": ("hadamard", ROWS, BITS, np.arange(8), PICKS, 128),
    "one round, two blocks": ("hadamard", ROWS, BITS[:1], PLACES.repeat(2), PICKS, 4),
    "few places": ("hadamard", ROWS, BITS, PLACES, PICKS, 4),
    "large place": ("hadamard", ROWS, BITS, PLACES + 1, PICKS, 8),
    "large pick": ("hadamard", ROWS, BITS, PLACES, PICKS + 6, 8),
    "few offsets": ("listed_signs", ROWS, OFFSETS[:5], TARGETS, 1.0),
    "large offset": ("listed_signs", ROWS, OFFSETS * 2, TARGETS, 1.0),
    "large target": ("listed_signs", CSR, OFFSETS, TARGETS + 6, 1.0),
    "few codes": ("table_product", ROWS, np.zeros((0, 3, 16), np.uint8), 3, 1.0),
    "other group": ("table_product", ROWS, np.zeros((1, 3, 16), np.uint8), 6, 1.0),
    "few features": ("normal", np.arange(1), 0, 1.0),
}


@pytest.mark.skipif(len(_kernels.available()) == 1, reason="no compiled kernels")
@pytest.mark.parametrize("case", REFUSED)
def test_bad_arguments_are_refused(case):
    name, rows, *arguments = REFUSED[case]
    with _kernels.using("compiled"), pytest.raises(ValueError):
        getattr(_kernels.active(), name)(rows, np.empty((2, 3)), *arguments)


@pytest.mark.parametrize(
    ("value", "expected"),
    [("numpy", "backend: numpy"), ("cuda", "choose one of numpy")],
)
@pytest.mark.slow
def test_the_environment_chooses_the_backend(value, expected):
    result = subprocess.run(
        [sys.executable, "-c", "import sklearn_sketch; sklearn_sketch.show_config()"],
        env={**os.environ, "SKLEARN_SKETCH_BACKEND": value},
        capture_output=True,
        text=True,
    )
    assert expected in result.stdout + result.stderr


def test_the_compiled_module_has_the_kernels_of_the_interface():
    """mypy checks the NumPy back end against the interface, but cannot see into C."""
    compiled = pytest.importorskip("sklearn_sketch._kernels._compiled")
    declared = {name for name in vars(Kernels) if name[0] != "_"}
    defined = {name for name in vars(compiled) if name[0] != "_"}
    assert defined - {"supported_instruction_sets", "use_instruction_set"} == declared
