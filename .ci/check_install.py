"""Check an installed wheel: it has the kernels, and they give the known answers.

cibuildwheel runs this on every wheel. It needs only the package's own dependencies.
"""

import sys
import sysconfig
import warnings
from pathlib import Path

import numpy as np
from sklearn.exceptions import DataDimensionalityWarning

import sklearn_sketch
from sklearn_sketch import _kernels

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))

from tests.stored.cases import CASES, assert_known, fitted  # noqa: E402

sklearn_sketch.show_config()
if Path(sklearn_sketch.__file__).resolve().parent == ROOT / "sklearn_sketch":
    sys.exit("This is the checkout, not an installed wheel.")
if _kernels.why_missing:
    sys.exit("The wheel lacks the compiled kernels.")
if sysconfig.get_config_var("Py_GIL_DISABLED") and sys._is_gil_enabled():
    sys.exit("An import has switched the GIL on.")

# Python 3.11 aborts once None has lost all its references, and newer headers can make
# an extension lose one with each call.
N_CALLS = 1000
with _kernels.using("compiled"):
    before = sys.getrefcount(None)
    for _ in range(N_CALLS):
        _kernels.active().normal(np.zeros(1, np.int64), np.empty((1, 1)), 0, 1.0)
    if before - sys.getrefcount(None) > N_CALLS / 2:
        sys.exit("The kernels return None without a new reference.")

warnings.simplefilter("ignore", DataDimensionalityWarning)
paths = sorted(ROOT.glob("tests/stored/format_*/*.json"))
if not paths:
    sys.exit("Found no known answers.")
for backend in _kernels.available():
    for path in paths:
        with _kernels.using(backend):
            assert_known(fitted(*CASES[path.stem]), path, is_refit=True)
print(f"{len(paths)} known answers hold on {', '.join(_kernels.available())}.")
