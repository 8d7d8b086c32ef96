"""Score candidates, and lay the scores out as GridSearchCV's `cv_results_`."""

import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._warn import warn_caller
from ._base_predictor import BasePredictor
from ._held_out import HeldOut, LeftOut

Candidate = dict[str, Any]
Scorer = Callable[..., Any]

_SINGLE = "score"  # GridSearchCV's name for a score that has no name
_ROW_LOSSES = {"neg_mean_squared_error": np.square, "neg_mean_absolute_error": np.abs}


class Scores:
    """What each candidate scored on each split; NaN where the scorer failed."""

    def __init__(
        self, candidates: list[Candidate], n_splits: int, scorer: Scorer, scoring: Any
    ) -> None:
        self.candidates, self.scorer, self.scoring = candidates, scorer, scoring
        self.shape = len(candidates), n_splits
        self.times = {name: np.zeros(self.shape) for name in ("fit_time", "score_time")}
        self.values: dict[str, np.ndarray] = {}
        self.row_deviations: dict[str, np.ndarray] = {}  # only for leave-one-out
        self.first_error: Exception | None = None
        self.has_succeeded = False

    def add(
        self,
        split: int,
        members: range,
        held_out: HeldOut,
        metadata: dict[str, Any],
        fit_time: float,
    ) -> None:
        """Score the candidates numbered `members`, which share a metric."""
        start = time.perf_counter()
        for i in sorted(members, key=lambda i: -self.candidates[i]["n_neighbors"]):
            with held_out.candidate(**self.candidates[i]) as model:
                for name, score in self._score(model, held_out, metadata).items():
                    self.values.setdefault(name, np.full(self.shape, np.nan))
                    self.values[name][i, split] = score
                    if isinstance(held_out, LeftOut):
                        unknown = np.full(len(self.candidates), np.nan)
                        self.row_deviations.setdefault(name, unknown)[i] = (
                            self._row_deviation(name, score, model, held_out)
                        )
        score_time = time.perf_counter() - start
        self.times["fit_time"][members, split] = fit_time / len(members)
        self.times["score_time"][members, split] = score_time / len(members)

    def as_results(self) -> tuple[dict[str, Any], str]:
        """Return `cv_results_`, and the name of the score that chooses."""
        if self.first_error and not self.has_succeeded:
            raise self.first_error
        results: dict[str, Any] = {}
        for name, times in self.times.items():
            results[f"mean_{name}"] = times.mean(axis=1)
            results[f"std_{name}"] = times.std(axis=1)
        for name in self.candidates[0]:
            column = [candidate[name] for candidate in self.candidates]
            dtype = np.int64 if name == "n_neighbors" else object
            results[f"param_{name}"] = np.ma.masked_array(column, False, dtype)
        results["params"] = self.candidates
        for name, values in self.values.items():
            deviations = self.row_deviations.get(name)
            if deviations is None:
                deviations = np.full(len(values), np.nan)
                is_finite = np.isfinite(values).all(axis=1)
                deviations[is_finite] = values[is_finite].std(axis=1)
                for split, scores in enumerate(values.T):
                    results[f"split{split}_test_{name}"] = scores.copy()
            results[f"mean_test_{name}"] = means = values.mean(axis=1)
            results[f"std_test_{name}"] = deviations
            results[f"rank_test_{name}"] = _ranks(means)
        self._warn_of_failures()
        return results, next(iter(self.values))

    def _score(
        self, model: BasePredictor, held_out: HeldOut, metadata: dict[str, Any]
    ) -> dict[str, float]:
        try:
            found = self.scorer(model, held_out.X, held_out.y, **metadata)
        except Exception as error:
            self.first_error = self.first_error or error
            return {}
        scores = {}
        is_several = isinstance(self.scoring, list | tuple | dict)
        for name, score in named_scores(found).items():
            if is_several and isinstance(score, str):  # the traceback of one of them
                self.first_error = self.first_error or ValueError(score)
                scores[name] = math.nan
                continue
            score = score.item() if getattr(score, "size", 0) == 1 else score
            if not isinstance(score, Real):
                raise ValueError(f"scoring must return a number; got {score!r}.")
            scores[name], self.has_succeeded = float(score), True
        return scores

    def _row_deviation(
        self, name: str, score: float, model: Any, held_out: HeldOut
    ) -> float:
        """Return the deviation of the rows' own scores, if `score` is their mean."""
        scoring = self.scoring
        if isinstance(scoring, list | tuple | dict):
            scoring = scoring[name] if isinstance(scoring, dict) else name
        if scoring == "accuracy" or (scoring is None and is_classifier(model)):
            return math.sqrt(score * (1 - score))
        if math.isnan(score) or not (
            isinstance(scoring, str) and scoring in _ROW_LOSSES
        ):
            return math.nan
        predicted = model.predict(held_out.X)
        errors = np.asarray(held_out.y, np.float64).reshape(predicted.shape) - predicted
        return _ROW_LOSSES[scoring](errors).reshape(len(errors), -1).mean(axis=1).std()

    def _warn_of_failures(self) -> None:
        is_missing = np.isnan([values.mean(axis=1) for values in self.values.values()])
        if not is_missing.any():
            return
        outcome = (
            "None has a score, so best_params_ is merely the first."
            if is_missing[0].all()
            else "They rank last."
        )
        cause = self.first_error or "The scorer returned NaN."
        warn_caller(
            f"Scoring failed on some split for {is_missing.any(axis=0).sum()} of "
            f"{len(self.candidates)} candidates, whose test scores are non-finite. "
            f"{outcome} The first cause: {cause}",
            UserWarning,
        )


def named_scores(found: Any) -> dict[str, Any]:
    """Return what a scorer gave as scores by name, with the one that chooses first."""
    return found if isinstance(found, dict) else {_SINGLE: found}


def _ranks(means: np.ndarray) -> np.ndarray:
    """Rank from 1 for the highest. Equal means share a rank, and NaN comes last."""
    return (1 + np.searchsorted(np.sort(-means), -means)).astype(np.int32)
