"""Store the cases that the current format lacks: ``python -m tests.stored.write``.

Run it on the oldest supported NumPy, whose pickles every later one reads.
"""

import json
import pickle
from pathlib import Path

import numpy as np

from sklearn_sketch._core.base import FORMAT_VERSION

from .cases import CASES, answers, fitted

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, (template, shape) in CASES.items():
        path = folder / f"{name}.pickle"
        if not path.exists():
            estimator = fitted(template, shape)
            path.write_bytes(pickle.dumps(estimator, protocol=4))
            known = [np.asarray(part).tolist() for part in answers(estimator, shape)]
            path.with_suffix(".json").write_text(json.dumps(known) + "\n")
