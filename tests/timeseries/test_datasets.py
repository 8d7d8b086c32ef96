import numpy as np
import pytest

from sklearn_sketch.datasets import load_temperatures, make_heartbeats


def test_temperatures():
    temperatures = load_temperatures()
    assert temperatures.data.shape == (19, len(temperatures.feature_names))
    assert list(temperatures.years) == list(range(1986, 2005))
    assert temperatures.data[1].mean() == pytest.approx(22.49, abs=0.005)


def test_ectopic_beats_are_early_and_wide():
    x, peaks, is_ectopic = make_heartbeats(50_000, ectopic_rate=0.3, random_state=0)
    pauses, shoulders = np.diff(peaks, prepend=0), x[peaks - 10]
    assert pauses[is_ectopic].max() < pauses[~is_ectopic].min()
    assert shoulders[is_ectopic].min() > shoulders[~is_ectopic].max()
    assert len(x) - peaks[-1] < 360


@pytest.mark.parametrize("n_timepoints", [1, 300, 2000])
def test_heartbeats_follow_their_seed(n_timepoints):
    a, b, c = (make_heartbeats(n_timepoints, random_state=s)[0] for s in (0, 0, 1))
    assert a.shape == (n_timepoints,) and (a == b).all() and (a != c).all()
