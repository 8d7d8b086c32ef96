"""Set-up for the tests and the docstring examples alike."""

import gc
import os
import sys
from collections.abc import Iterator

import pytest

os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config: pytest.Config) -> None:
    """Keep idle threads and the search for garbage from slowing the tests."""
    if config.getoption("numprocesses", None):
        # Workers inherit this. In their own conftest.py, a plug-in has loaded BLAS.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    gc.set_threshold(50_000)


def pytest_collection_finish() -> None:
    """Spare later searches for garbage the libraries and the tests, which all stay."""
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures() -> Iterator[None]:
    """Close whatever a test has drawn."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
