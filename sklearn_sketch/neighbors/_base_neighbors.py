"""What the three neighbour estimators share: fitting, and asking for neighbours."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

import numpy as np
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted
from .._core.memory import require_memory
from .._core.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_option,
    check_real,
)
from .._core.progress import progress_bar
from .._core.random import Seed, make_key
from .._core.types import Data, Sparse, float_dtype
from .._input import Form, Input, read_input
from .._search import Neighbors
from ..exceptions import InvalidParameterError
from . import _dask
from ._queries import (
    Metric,
    Mode,
    Outputs,
    Query,
    as_graph,
    as_tables,
    configured_graph_type,
    search_in_batches,
    stack_outputs,
)
from ._shards import (
    IndexOptions,
    ReportProgress,
    Shard,
    append_rows,
    keep_rows,
    rows_of,
)

MetricName = Literal["euclidean", "cosine", "l2", "minkowski"]
Algorithm = Literal["auto", "brute", "kd_tree", "ball_tree"]

MODES = ("connectivity", "distance")
_GAP_ADVICE = "Drop such rows, or fill the gaps first, for example with SimpleImputer."
QUERIES = Form("lazy", gap_advice=_GAP_ADVICE)
TRAINING_ROWS = QUERIES._replace(is_reread=True)


class BaseNeighbors(SketchEstimator):
    """An estimator that indexes its training rows, and finds neighbours among them."""

    n_features_in_: int

    def __init__(
        self,
        n_neighbors: int,
        metric: MetricName,
        delta: float,
        n_components: int | Literal["auto"],
        algorithm: Algorithm,
        leaf_size: int,
        p: float,
        metric_params: None,
        progress: bool,
        random_state: Seed,
        n_jobs: int | None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.delta = delta
        self.n_components = n_components
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.p = p
        self.metric_params = metric_params
        self.progress = progress
        self.random_state = random_state
        self.n_jobs = n_jobs

    def kneighbors(
        self,
        X: Data = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> tuple[np.ndarray, np.ndarray] | np.ndarray:
        """Find the nearest training rows of each query.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), default=None
            The queries. None asks for the neighbours of each training row, of which the
            row itself is not one. Dask queries give lazy results.
        n_neighbors : int, default=None
            Neighbours for each query. None takes the estimator's.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The true distances, rising. They are float32 if both the training rows and
            the queries are. Only with `return_distance`.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' rows. Of equally near rows, the earlier comes first.
        """
        queries, k = self._check_queries(X), self._count_neighbors(n_neighbors, X)
        dtype = self._distance_dtype(queries) if return_distance else None
        outputs = self._search_for(queries, partial(as_tables, k, dtype), n_neighbors=k)
        return outputs if return_distance else outputs[0]

    def kneighbors_graph(
        self,
        X: Data = None,
        n_neighbors: int | None = None,
        mode: Mode = "connectivity",
    ) -> Sparse:
        """Return the graph that links each query to its nearest training rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), default=None
            The queries, as for `kneighbors`.
        n_neighbors : int, default=None
            Neighbours for each query. None takes the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether an edge holds 1 or the distance. A distance of 0 is stored too.

        Returns
        -------
        graph : sparse matrix of shape (n_queries, n_samples_fit_)
            In CSR format, with each row's nearest neighbour first.
        """
        queries, k = self._check_queries(X), self._count_neighbors(n_neighbors, X)
        return self._search_for(
            queries, self._graph_maker(mode, queries), n_neighbors=k
        )[0]

    def _check_parameters(self) -> Metric:
        """Check the parameters that `fit` needs, and return the metric's plain name."""
        check_integer(self.n_neighbors, "n_neighbors")
        check_option(self.metric, "metric", ("euclidean", "cosine", "l2", "minkowski"))
        check_real(self.delta, "delta", 0, 1, closed="left")
        check_option(
            self.algorithm, "algorithm", ("auto", "brute", "kd_tree", "ball_tree")
        )
        check_integer(self.leaf_size, "leaf_size")
        check_flag(self.progress, "progress")
        check_n_jobs(self.n_jobs)
        # scikit-learn's default metric is "minkowski", so p alone can change the norm.
        if self.metric_params or (self.metric != "cosine" and self.p not in (2, None)):
            raise InvalidParameterError(
                "A sketch bounds only Euclidean and cosine distances, so p must be 2 "
                f"and metric_params None; got p={self.p!r} and metric_params="
                f"{self.metric_params!r}. To weight features, scale the columns; for "
                "other norms, use sklearn.neighbors."
            )
        return "cosine" if self.metric == "cosine" else "euclidean"

    def _add_rows(self, data: Input, *, reset: bool, may_borrow: bool) -> int:
        """Add training rows, or with `reset` replace them; return how many came.

        Call this inside `unchanged_on_error`.
        """
        metric = self._check_parameters()
        n_components = check_integer(self.n_components, "n_components", also=["auto"])
        if reset:
            self._shards: list[Any] = []  # each a Shard or a LazyShard
            self._key, self._is_float32 = make_key(self.random_state, "neighbors"), True
            self.effective_metric_: Metric = metric
            self.effective_metric_params_: dict[str, float] = {}
            self.n_samples_fit_ = 0
        elif metric != self.effective_metric_:
            raise ValueError(
                f"The rows so far have metric={self.effective_metric_!r}, but "
                f"metric is now {self.metric!r}. Set it back, or call fit."
            )
        options = IndexOptions(
            "unit" if metric == "cosine" else "none",
            self._key,
            float(self.delta),
            n_components if self.algorithm == "auto" else None,
            int(self.n_neighbors),
            self.n_jobs,
        )
        rows, shards = data.rows, self._shards
        n_expected = None if math.isnan(rows.shape[0]) else rows.shape[0]
        with data.explain_gaps(), progress_bar(self.progress, n_expected) as report:
            if data.is_lazy:
                self._shards = shards + _dask.index_blocks(rows, options, report)
            else:
                n_fixed = len(shards) if self._has_lazy_shards() else 0
                new = keep_rows(rows, options.normalization, data.given, may_borrow)
                joined = append_rows(shards[n_fixed:], *new, options, report)
                self._shards = shards[:n_fixed] + joined
        summaries = list(map(_dask.summarize, self._shards))
        n_added = sum(summary.n_rows for summary in summaries) - self.n_samples_fit_
        if not n_added:
            raise ValueError("X has no rows. Pass some data.")
        _, is_sketched, self.n_components_ = max(summaries)
        self.algorithm_ = "sketch" if is_sketched else "exact"
        self.n_samples_fit_ += n_added
        self._is_float32 &= float_dtype(rows) == np.float32
        return n_added

    def _is_fitted(self) -> bool:
        return "_shards" in vars(self)

    def _has_lazy_shards(self) -> bool:
        return any(isinstance(shard, _dask.LazyShard) for shard in self._shards)

    def _check_queries(self, X: Data) -> Input | None:
        require_fitted(self, "n_samples_fit_")
        return None if X is None else read_input(X, QUERIES, estimator=self)

    def _count_neighbors(self, n_neighbors: int | None, X: Data) -> int:
        """Resolve a method's `n_neighbors`, and require as many rows to choose from."""
        n_neighbors = self.n_neighbors if n_neighbors is None else n_neighbors
        n_neighbors = check_integer(n_neighbors, "n_neighbors")
        n_rows = self.n_samples_fit_
        if n_neighbors > n_rows - (X is None):
            # scikit-learn's common checks look for "n_samples = 1".
            raise ValueError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, but "
                f"n_neighbors = {n_neighbors} and fit saw n_samples = {n_rows}. Lower "
                "n_neighbors, or fit on more rows."
            )
        return n_neighbors

    def _distance_dtype(self, queries: Input | None) -> np.dtype:
        if not self._is_float32:
            return np.dtype(np.float64)
        return np.dtype(np.float32) if queries is None else float_dtype(queries.rows)

    def _graph_maker(
        self, mode: Mode, queries: Input | None
    ) -> Callable[[Neighbors], Outputs]:
        check_option(mode, "mode", MODES)
        dtype = self._distance_dtype(queries)
        return partial(
            as_graph, configured_graph_type(), mode, self.n_samples_fit_, dtype
        )

    def _search_for(
        self,
        queries: Input | None,
        present: Callable[[Neighbors], Outputs],
        *,
        n_neighbors: int = 0,
        radius: float = math.inf,
    ) -> tuple[Any, ...]:
        """Search for the queries, or without them for the training rows.

        `present` turns what a batch of queries found into its rows of the outputs.
        """
        shards, is_lazy = self._shards, self._has_lazy_shards()
        metric = self.effective_metric_
        query = Query(n_neighbors, radius, metric, queries is None, present)
        if queries is None and is_lazy:
            blocks = _dask.training_blocks(shards)
            return _dask.answer_lazily(shards, blocks, query, self.n_jobs)
        if queries and queries.is_lazy:
            blocks = _dask.query_blocks(queries.rows)
            return _dask.answer_lazily(shards, blocks, query, self.n_jobs)
        n_queries = queries.rows.shape[0] if queries else self.n_samples_fit_
        # Each neighbour has an index and a distance, the latter perhaps in float32.
        require_memory(
            (8 + 4) * n_queries * n_neighbors,
            "The neighbours",
            "Lower n_neighbors, or ask in batches.",
        )
        with (
            queries.explain_gaps() if queries else nullcontext(),
            progress_bar(self.progress, n_queries) as report_progress,
        ):
            if queries and is_lazy:
                outputs = _dask.answer_now(shards, queries.rows, query, self.n_jobs)
                report_progress(n_queries)
                return outputs
            return stack_outputs(
                self._answer_batches(queries, query, report_progress), n_queries
            )

    def _answer_batches(
        self, queries: Input | None, query: Query, report_progress: ReportProgress
    ) -> Iterator[Outputs]:
        shards: list[Shard] = self._shards
        limits, n_before = query.limits(), 0
        for rows in (
            [queries.rows] if queries else [rows_of(shard).values for shard in shards]
        ):
            for start, found in search_in_batches(
                shards, rows, limits, self.n_jobs, report_progress
            ):
                yield query.answer(found, n_before + start)
            n_before += rows.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if self._is_fitted():
            state["_shards"] = _dask.gather(self._shards)
        return state

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_parts" in state:  # Loaded rows are owned, so none need be watched.
            unwatched = {"watched": np.empty(0)}
            state["_shards"] = [shard | unwatched for shard in state.pop("_parts")]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
