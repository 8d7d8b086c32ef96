"""Stored estimators keep opening, and a seed keeps giving the same operator."""

import io
import pickle
from pathlib import Path

import joblib
import pytest
from sklearn.base import BaseEstimator

import sklearn_sketch
from sklearn_sketch._core import base

from .stored.cases import CASES, assert_known, fitted

FOLDER = Path(__file__).parent / "stored"
FILES = sorted(FOLDER.glob("format_*/*.pickle"))

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.DataDimensionalityWarning"
)
each_file = pytest.mark.parametrize(
    "path", FILES, ids=lambda p: f"{p.parent.name}-{p.stem}"
)


def test_every_estimator_is_stored_in_the_current_format():
    folder = FOLDER / f"format_{base.FORMAT_VERSION}"
    assert {path.stem for path in folder.glob("*.pickle")} == set(CASES)
    public = [getattr(sklearn_sketch, name) for name in sklearn_sketch.__all__]
    estimators = {
        o for o in public if isinstance(o, type) and issubclass(o, BaseEstimator)
    }
    assert estimators == {type(template) for template, _ in CASES.values()}


@each_file
def test_a_stored_estimator_gives_its_known_answers(path, backend):
    assert_known(pickle.loads(path.read_bytes()), path)


@each_file
def test_the_seed_gives_the_known_answers_again(path, backend):
    assert_known(fitted(*CASES[path.stem]), path, is_refit=True)


@each_file
@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_joblib(path, mmap_mode, tmp_path):
    joblib.dump(fitted(*CASES[path.stem]), tmp_path / "model")
    assert_known(joblib.load(tmp_path / "model", mmap_mode), path, is_refit=True)


@pytest.mark.parametrize("name", CASES)
def test_a_pickle_names_no_private_class_and_refuses_an_older_release(
    name, monkeypatch
):
    estimator, named = fitted(*CASES[name]), []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                named.append(name)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(estimator))).load()
    inner = [estimator.best_estimator_] if hasattr(estimator, "best_params_") else []
    assert named == [type(public).__name__ for public in (estimator, *inner)]
    with monkeypatch.context() as future:
        future.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        stored = pickle.dumps(estimator)
    with pytest.raises(ValueError, match=r"newer sklearn_sketch.*Upgrade"):
        pickle.loads(stored)


@each_file
def test_a_stored_estimator_has_every_attribute_of_a_fresh_one(path):
    assert (
        vars(pickle.loads(path.read_bytes())).keys()
        == vars(fitted(*CASES[path.stem])).keys()
    )


@each_file
def test_a_later_format_repeats_no_earlier_upgrade(path, monkeypatch):
    monkeypatch.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
    assert_known(pickle.loads(path.read_bytes()), path)


def test_upgrades_run_once_each_in_order_and_bases_first(monkeypatch):
    class Parent(base.SketchEstimator):
        def _upgrade_to_2(self, state):
            state["steps"].append("parent 2")

        def _upgrade_to_3(self, state):
            state["steps"].append("parent 3")

    class Child(Parent):
        def _upgrade_to_2(self, state):
            state["steps"].append("child 2")

    monkeypatch.setattr(base, "FORMAT_VERSION", 3)
    for version, steps in [
        (1, ["parent 2", "child 2", "parent 3"]),
        (2, ["parent 3"]),
        (3, []),
    ]:
        estimator = Child()
        estimator.__setstate__({"steps": [], "_format_version": version})
        assert estimator.steps == steps
