import pytest

MODES = ["fixed", "fresh", "averaged"]
METHODS = [
    "t2",
    "p_values",
    "score_samples",
    "decision_function",
    "predict",
    "transform",
    "contributions",
]

each_mode = pytest.mark.parametrize("mode", MODES)
each_method = pytest.mark.parametrize("method", METHODS)
