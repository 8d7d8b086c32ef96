"""A plain install works, and the usual first mistakes are caught."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.preprocessing import scale

from sklearn_sketch import (
    BlockSketch,
    HadamardSketch,
    ProjectedHotelling,
    StreamCCA,
    SubsequenceIndex,
)
from sklearn_sketch.correlation import rolling_correlations
from sklearn_sketch.exceptions import GuaranteeWarning
from sklearn_sketch.plot import ControlChartDisplay, DistortionDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.random.default_rng(0).normal(size=(200, 6))
FRAME = pd.DataFrame(ROWS, pd.date_range("2026-01-01", periods=200), list("abcdef"))
X, Y = FRAME.iloc[:, :3], FRAME.iloc[:, 3:]

WITHOUT_EXTRAS = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in "dask distributed matplotlib pandas polars pyarrow tqdm".split():
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import sklearn_sketch as s
from tests.stored.cases import CASES, answers, fitted, numbers
for template, shape in CASES.values():
    answers(fitted(template, shape), shape)
X, x = numbers(60, 8), numbers(900)
sketch = s.SubsequenceSketch(2, window=8, random_state=0).fit(X)
sketch.sketch_series(x)
s.metrics.distortion(X, s.transform_batches(sketch, X))
s.timeseries.average_trend(x, 2, 200)
s.correlation.rolling_correlations(s.StreamCCA(window=30), X[:, :4], X[:, 4:])
s.datasets.load_temperatures()
"""


@pytest.mark.slow
def test_nothing_needs_an_optional_package():
    root = Path(__file__).parents[2]
    result = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS], cwd=root, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HadamardSketch(2).fit(np.ones((2, 3, 4))), "BlockSketch takes images"),
        (lambda: HadamardSketch(2).fit(["a text", "another"]), "HashingVectorizer"),
        (lambda: HadamardSketch(2).fit(FRAME.reset_index()), "'index'.*set_index"),
        (lambda: ProjectedHotelling().fit(FRAME).predict(FRAME.iloc[0]), r"iloc\[\[i"),
        (lambda: StreamCCA().fit(ROWS.T[:2], ROWS.T[2:]), "axes are swapped"),
        (lambda: DistortionDisplay.from_estimator(None, ["a", "b"]), "sketch alone"),
    ],
)
def test_errors_name_the_fix(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StreamCCA().fit(X[1:], Y[:-1]), "different indexes"),
        (lambda: rolling_correlations(StreamCCA(), X, Y[::-1]), "different indexes"),
        (lambda: ProjectedHotelling().fit(FRAME.T), "axes look swapped"),
        (lambda: ProjectedHotelling().fit(FRAME.cumsum()), "Successive rows"),
        (
            lambda: BlockSketch(normalize=True, output="norms").fit(np.ones((1, 9, 9))),
            "noise",
        ),
    ],
)
def test_doubtful_input_gets_a_warning(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


def test_sound_input_gets_none():
    expected = StreamCCA(window=50).fit(X, Y).correlations_
    for y in Y.reset_index(drop=True), Y.to_numpy():
        np.testing.assert_allclose(
            StreamCCA(window=50).fit(X, y).correlations_, expected
        )


def test_blocks_that_widen_the_image():
    with pytest.warns(DataDimensionalityWarning, match="widens"):
        BlockSketch(17, block_shape=4).fit(np.ones((1, 8, 8)))


def test_consecutive_plant_readings_are_told_from_spaced_ones(load):
    train = load("tennessee_eastman")["train"].astype(float)
    ProjectedHotelling().fit(scale(train[::12][:40]))
    with pytest.warns(GuaranteeWarning, match="Successive rows"):
        ProjectedHotelling().fit(scale(train[:40]))


def test_looking_at_a_stream_makes_no_solve():
    cca = StreamCCA(jump=0.04).partial_fit(X[:1], Y[:1])
    assert "n_solves_" in dir(cca) and cca._repr_html_()
    assert cca.n_solves_ == 0
    assert "correlations_" in dir(cca.fit(X, Y))


def test_a_slice_of_the_indexed_frame_is_a_query():
    index = SubsequenceIndex(window=16).fit(FRAME[["a"]])
    assert index.kneighbors(FRAME[["a"]][40:56])[1].tolist() == [[40]]


def test_a_date_between_rows_explains_the_row_before():
    chart = ProjectedHotelling().fit(FRAME)
    assert (
        ControlChartDisplay.from_estimator(chart, FRAME, at="2026-01-03 12:00").row == 2
    )
