"""Which kernels run, and what a user is told who lacks the compiled ones."""

import os
import platform
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from sklearn.exceptions import EfficiencyWarning

import sklearn_sketch
from sklearn_sketch import _kernels
from sklearn_sketch._kernels import fallback

needs_kernels = pytest.mark.skipif(
    len(_kernels.available()) == 1, reason="no compiled kernels"
)

WITHOUT_KERNELS = """
import sys, warnings
sys.modules["sklearn_sketch._kernels._compiled"] = None
import numpy as np
import sklearn_sketch

def transform(n_rows, n_calls):
    X = np.ones((n_rows, 4096), np.float32)
    sketch = sklearn_sketch.HadamardSketch(64, n_jobs=2).fit(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(n_calls):
            sketch.transform(X)
    print(len(caught))
    for warning in caught:
        print(warning.filename, warning.category.__name__, warning.message)

transform(11, 100)
transform(1500, 1)
transform(1500, 1)
"""


def run(script, backend):
    result = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "SKLEARN_SKETCH_BACKEND": backend, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


@pytest.mark.slow
def test_the_first_large_call_without_kernels_warns_at_the_users_line():
    small, first, message, second = run(WITHOUT_KERNELS, "")
    assert (small, first, second) == ("0", "1", "0")
    assert message.startswith("<string> EfficiencyWarning")
    assert "compiler" in message and "SKLEARN_SKETCH_BACKEND=numpy" in message


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
@pytest.mark.parametrize(
    ("name", "n_components", "shape"),
    [
        ("HadamardSketch", 256, (2000, 4096)),
        ("SparseSignSketch", 256, (2000, 4096)),
        ("AchlioptasSketch", 256, (2000, 4096)),
        ("GaussianSketch", 256, (2, 20_000)),
        ("MultiscaleSketch", 64, (400, 10_000)),
        ("SketchNeighbors", "auto", (20_000, 512)),
    ],
)
def test_each_family_with_kernels_warns(name, n_components, shape, monkeypatch):
    X = np.random.default_rng(0).random(shape, np.float32)
    estimator = getattr(sklearn_sketch, name)(n_components=n_components)
    monkeypatch.setattr(fallback, "_values_seen", 0)
    monkeypatch.setattr(fallback, "_has_warned", threading.Lock())
    with _kernels.using("numpy"), monkeypatch.context() as unasked:
        unasked.setattr(_kernels, "_active", fallback.WatchedTwins())
        with pytest.raises(EfficiencyWarning, match="without its compiled kernels"):
            estimator.fit_transform(X)


@pytest.mark.slow
def test_asking_for_numpy_silences_the_warning():
    assert run(WITHOUT_KERNELS, "numpy") == ["0", "0", "0"]


@needs_kernels
def test_a_kernel_missing_from_an_old_build_says_to_reinstall():
    with _kernels.using("compiled"), pytest.raises(AttributeError, match="pip install"):
        _kernels.active().kernel_of_a_later_release  # noqa: B018


@needs_kernels
@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="Linux on x86-64"
)
def test_the_instruction_sets_are_those_that_linux_reports():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    expected = ["numpy", "baseline"]
    if {"avx2", "fma", "f16c"} <= flags:
        expected.append("avx2")
        if {"avx512f", "avx512dq", "avx512bw", "avx512vl"} <= flags:
            expected.append("avx512")
    assert list(_kernels.available()) == expected
