import numpy as np
import pytest

from sklearn_sketch.datasets import make_process

SENSORS = np.arange(1, 11)


@pytest.mark.parametrize(
    ("covariance", "expected"),
    [
        ("identity", np.eye(10)),
        ("compound", 0.6 + 0.4 * np.eye(10)),
        ("1/i", np.diag(1 / SENSORS)),
        ("1/i^2", np.diag(1 / SENSORS**2)),
        ("spiked", np.diag([3] * 5 + [1] * 5)),
    ],
)
def test_covariance(covariance, expected):
    X = make_process(20_000, 10, covariance=covariance, random_state=0)
    variances = np.diag(expected)
    error = np.sqrt((np.outer(variances, variances) + expected**2) / len(X))
    assert (abs(X.T @ X / len(X) - expected) < 5 * error).all()


def test_mistakes():
    with pytest.raises(ValueError, match="Did you mean 'spiked'"):
        make_process(covariance="spike")
    with pytest.raises(MemoryError, match="in batches"):
        make_process(10**9, 10**9)
