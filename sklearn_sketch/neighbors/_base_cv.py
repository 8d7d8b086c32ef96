"""What the two self-tuning estimators share: the grid, the splits and the choice."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import MultiOutputMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.parameters import check_flag, check_integer, is_whole
from .._core.progress import progress_bar
from .._core.random import Seed
from .._core.sparse import dense
from .._core.types import Data
from .._input import Form, Input, read_input
from .._warn import warn_caller
from ..exceptions import InvalidParameterError
from ._base_neighbors import TRAINING_ROWS
from ._base_predictor import BasePredictor, Weights
from ._cv_results import Candidate, Scorer, Scores, named_scores
from ._held_out import HeldOut, LeftOut

Metric = str | Callable[..., float]
Split = tuple[np.ndarray, np.ndarray]

_ROWS = TRAINING_ROWS._replace(rows="array")
_LABELS = Form("classes", min_ndim=1)


class BaseNeighborsCV(MultiOutputMixin, SketchEstimator):
    """An estimator that chooses the parameters of a `BasePredictor`, and fits that."""

    _PREDICTOR: type[BasePredictor]
    # The splitter asks for the groups, not this estimator.
    __metadata_request__fit = {"groups": UNUSED}  # noqa: RUF012

    def __init__(
        self,
        n_neighbors: int | Sequence[int] = (1, 3, 5, 7, 9, 15, 21, 31),
        *,
        weights: Weights | Sequence[Weights] = ("uniform", "distance"),
        metric: Metric | Sequence[Metric] = "euclidean",
        cv: Any = None,
        scoring: Any = None,
        delta: float = 0.001,
        progress: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.metric = metric
        self.cv = cv
        self.scoring = scoring
        self.delta = delta
        self.progress = progress
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Data, y: Data, groups: Data = None, **params: Any) -> Self:
        """Score every candidate, and fit the best on all rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows; for "precomputed", their distances to each other. Lazy rows are
            computed.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets.
        groups : array-like of shape (n_samples,), default=None
            For a `cv` such as :class:`~sklearn.model_selection.GroupKFold`.
        **params : dict
            With scikit-learn's metadata routing, what `cv` or `scoring` requests.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        candidates, scorer = self._candidates(), self._scorer(raise_exc=False)
        with unchanged_on_error(self):
            data = self._read(X, y, groups)
            for_splitter, for_scorer = self._route(data, params)
            splits = self._split(data, for_splitter)
            scores = Scores(candidates, len(splits), scorer, self.scoring)
            self._score_all(data, splits, for_scorer, scores)
            self.cv_results_, name = scores.as_results()
            self.n_splits_ = data.rows.shape[0] if self.cv is None else len(splits)
            self.best_index_ = int(self.cv_results_[f"rank_test_{name}"].argmin())
            means = self.cv_results_[f"mean_test_{name}"]
            self.best_score_ = float(means[self.best_index_])
            self.best_params_ = dict(candidates[self.best_index_])
            self.best_estimator_ = self._predictor(**self.best_params_).fit(
                data.given, data.aligned["y"].select()
            )
        return self

    def predict(self, X: Data) -> np.ndarray:
        """Predict with `best_estimator_`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predictions.
        """
        return self._best().predict(X)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Apply `scoring` to `best_estimator_`, as ``GridSearchCV`` does.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            The queries.
        y : array-like of shape (n_queries,) or (n_queries, n_outputs)
            The true targets.
        sample_weight : array-like of shape (n_queries,), default=None
            The queries' weights.

        Returns
        -------
        score : float
            Higher is better. Of several scores, this is the first.
        """
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        found = self._scorer()(self._best(), X, y, **weights)
        return next(iter(named_scores(found).values()))

    def get_metadata_routing(self) -> MetadataRouter:
        """Say where :meth:`fit` sends its metadata: to `cv` and to `scoring`.

        Returns
        -------
        routing : MetadataRouter
            See scikit-learn's guide to metadata routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        to_split = MethodMapping().add(caller="fit", callee="split")
        to_score = MethodMapping().add(caller="fit", callee="score")
        scorer = None if self.scoring is None else self._scorer()
        router.add(splitter=self.cv, method_mapping=to_split)
        return router.add(scorer=scorer, method_mapping=to_score)

    def _best(self) -> Any:
        require_fitted(self, "best_estimator_")
        return self.best_estimator_

    def _predictor(self, **parameters: Any) -> Any:
        shared = "delta", "progress", "random_state", "n_jobs"
        settings = {name: getattr(self, name) for name in shared} | parameters
        # As in GridSearchCV, every fit gets a copy of a random generator.
        return clone(self._PREDICTOR(**settings))

    def _candidates(self) -> list[Candidate]:
        """List the grid in GridSearchCV's order, which keeps each metric's together."""
        check_flag(self.progress, "progress")
        names = "metric", "n_neighbors", "weights"
        grid = {name: _choices(getattr(self, name)) for name in names}
        for name, choices in grid.items():
            if not choices:
                raise InvalidParameterError(
                    f"{name} is empty. Give at least one value."
                )
        if "precomputed" in grid["metric"] and len(set(grid["metric"])) > 1:
            raise InvalidParameterError(
                "With metric='precomputed', X holds distances, so no other metric can "
                "be tried on it. Fit once for each kind of X, and compare best_score_."
            )
        if "seuclidean" in grid["metric"] or "mahalanobis" in grid["metric"]:
            raise InvalidParameterError(
                "'seuclidean' and 'mahalanobis' need metric_params, which "
                f"{type(self).__name__} does not take. Use 'euclidean' after "
                "StandardScaler() or PCA(whiten=True), which is the same."
            )
        grid["n_neighbors"] = [
            check_integer(count, "n_neighbors") for count in grid["n_neighbors"]
        ]
        candidates = list(ParameterGrid(grid))
        for candidate in candidates:
            self._PREDICTOR(**candidate)._check_parameters()
        return candidates

    def _scorer(self, raise_exc: bool = True) -> Scorer:
        if isinstance(self.scoring, set):
            raise InvalidParameterError(
                "The first of several scores chooses the best candidate, but scoring "
                "is a set, which has no order. Pass a list."
            )
        return check_scoring(self._PREDICTOR(), self.scoring, raise_exc=raise_exc)

    def _read(self, X: Data, y: Data, groups: Data) -> Input:
        """Check all rows now: an error from a fold would misnumber its row."""
        if y is None:
            # scikit-learn's common checks prescribe these words.
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None. Pass the targets by which to score the candidates."
            )
        aligned: dict[str, Any] = {
            "y": (y, self._PREDICTOR._TARGETS),
            "groups": (groups, _LABELS),
        }
        data = read_input(X, _ROWS, estimator=self, reset=True, **aligned)
        tags, targets = get_tags(self).input_tags, data.aligned["y"]
        if not tags.allow_nan:
            data.finite_rows()
        if not is_classifier(self):
            targets.rows = dense(targets.finite_rows())
        if tags.pairwise and data.rows.shape[0] != data.rows.shape[1]:
            raise ValueError(
                "With metric='precomputed', X must be the square matrix of distances "
                f"between the training rows; got shape {data.rows.shape}."
            )
        return data

    def _route(self, data: Input, params: dict[str, Any]) -> tuple[dict, dict]:
        """Return the metadata for the splitter, and those for the scorer."""
        groups = data.aligned["groups"].select() if "groups" in data.aligned else None
        if get_config()["enable_metadata_routing"]:
            given = params if groups is None else params | {"groups": groups}
            routed = process_routing(self, "fit", **given)
            return dict(routed.splitter.split), dict(routed.scorer.score)
        if params:
            raise TypeError(
                f"fit got {', '.join(params)}, which only metadata routing passes on. "
                "Call sklearn.set_config(enable_metadata_routing=True), and let cv or "
                "scoring request it."
            )
        return {"groups": groups}, {}

    def _split(self, data: Input, metadata: dict[str, Any]) -> Sequence[Split | None]:
        """List the rows to train and to test on. Leave-one-out is a single None."""
        if self.cv is None:
            if metadata.get("groups") is not None:
                warn_caller(
                    "The groups are ignored by cv=None, which leaves out one row at a "
                    "time. Pass cv=GroupKFold() to hold whole groups out.",
                    UserWarning,
                )
            return [None]
        y, rows = data.aligned["y"].select(), np.arange(data.rows.shape[0])
        cv = int(self.cv) if is_whole(self.cv) else self.cv
        splitter = check_cv(cv, y, classifier=is_classifier(self))
        splits = splitter.split(data.select(), y, **metadata)
        if not (listed := [(rows[train], rows[test]) for train, test in splits]):
            raise ValueError(
                "cv gave no splits. If it is a generator that has been used, pass a "
                "list of the splits, or the splitter itself."
            )
        return listed

    def _score_all(
        self,
        data: Input,
        splits: Sequence[Split | None],
        metadata: dict[str, Any],
        scores: Scores,
    ) -> None:
        candidates, n_metrics = scores.candidates, len(_choices(self.metric))
        n_votes = len(candidates) // n_metrics
        largest = max(candidate["n_neighbors"] for candidate in candidates)
        n_tested = [0 if split is None else len(split[1]) for split in splits]
        # Leave-one-out is one long search, which shows its own progress.
        has_own_bar = self.progress and self.cv is None
        has_bar = self.progress and not has_own_bar
        with progress_bar(has_bar, n_metrics * sum(n_tested)) as report_progress:
            for number, split in enumerate(splits):
                training, tested, tested_metadata = self._fold(data, split, metadata)
                for first in range(0, len(candidates), n_votes):
                    start = time.perf_counter()
                    model = self._predictor(
                        n_neighbors=largest,
                        metric=candidates[first]["metric"],
                        progress=has_own_bar,
                    ).fit(*training)
                    fit_time = time.perf_counter() - start
                    held_out = (LeftOut if split is None else HeldOut)(model, *tested)
                    members = range(first, first + n_votes)
                    scores.add(number, members, held_out, tested_metadata, fit_time)
                    report_progress(n_tested[number])
                del training, tested, model, held_out  # One fold in memory at a time.

    def _fold(
        self, data: Input, split: Split | None, metadata: dict[str, Any]
    ) -> tuple[tuple, tuple, dict[str, Any]]:
        """Return X and y to train on, those to test on, and the scorer's metadata."""
        y, n_rows = data.aligned["y"], data.rows.shape[0]
        if split is None:
            whole = data.select(), y.select()
            return whole, whole, metadata
        train, test = split
        if get_tags(self).input_tags.pairwise:
            X_train, X_test = (data.rows[np.ix_(rows, train)] for rows in split)
        else:
            X_train, X_test = (data.select(rows, self.n_jobs) for rows in split)
        tested_metadata = {
            name: read_input(value, _LABELS, name).select(test)
            for name, value in metadata.items()
            if np.shape(value)[:1] == (n_rows,)
        }
        training, tested = (X_train, y.select(train)), (X_test, y.select(test))
        return training, tested, metadata | tested_metadata

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        each = [
            get_tags(self._PREDICTOR(metric=metric)).input_tags
            for metric in _choices(self.metric) or ["euclidean"]
        ]
        tags.input_tags = each[0]
        tags.input_tags.allow_nan = all(taken.allow_nan for taken in each)
        return tags


def _choices(value: Any) -> list:
    """Return one value, or a sequence of them, as a list of built-in values."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_sequence = isinstance(value, Collection) and not isinstance(value, str)
    return list(value) if is_sequence else [value]
