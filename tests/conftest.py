import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from sklearn_sketch import _kernels


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data; the test is skipped if none is named."""
    folder = os.environ.get("SKLEARN_SKETCH_DATA")
    if not folder:
        pytest.skip("SKLEARN_SKETCH_DATA does not name a folder of real data")
    return Path(folder)


@pytest.fixture(scope="session")
def load(data_folder):
    """Read a real data set as a dict of arrays; a sparse one gets its matrix as "X"."""

    def read(name):
        with np.load(data_folder / f"{name}.npz") as file:
            arrays = dict(file)
        if "indptr" in arrays:
            parts = arrays["data"], arrays["indices"], arrays["indptr"]
            arrays["X"] = sparse.csr_array(parts, shape=tuple(arrays["shape"]))
        return arrays

    return read


@pytest.fixture(params=_kernels.available())
def backend(request):
    """Run the test on the NumPy twins and on each instruction set of this machine."""
    with _kernels.using(request.param):
        yield request.param
