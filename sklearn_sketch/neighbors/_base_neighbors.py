"""What the three neighbour estimators share: fitting, and asking for neighbours."""

import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import numpy as np
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import BallTree, KDTree
from sklearn.utils import Tags, check_random_state

from .._core.base import SketchEstimator, require_fitted
from .._core.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_option,
    check_real,
)
from .._core.progress import progress_bar
from .._core.random import Seed, make_key, subkey
from .._core.types import Data, Sparse, float_dtype
from .._input import Form, Input, read_input
from .._search import Neighbors, inverted
from .._search.routes import IndexOptions, ReportProgress, choose_route
from ..exceptions import InvalidParameterError
from . import _dask, _metric
from ._outputs import (
    Mode,
    Outputs,
    as_graph,
    as_tables,
    bytes_per_query,
    configured_graph_type,
    require_room,
    stack_outputs,
)
from ._queries import Query, search_in_batches
from ._shards import append_rows, keep_rows, rows_of, stack_rows

MetricArgument: TypeAlias = str | Callable[..., float] | DistanceMetric
Algorithm = Literal["auto", "brute", "kd_tree", "ball_tree"]

MODES = ("connectivity", "distance")
QUERIES = Form(
    "lazy",
    gap_advice="Drop such rows, fill the gaps first, for example with SimpleImputer, "
    "or use metric='nan_euclidean'.",
)
TRAINING_ROWS = QUERIES._replace(is_reread=True)
# What the sketch is sized for, without a count.
_USUAL_NEIGHBORS = 5
# The outputs of so few queries are small beside the estimator, whatever they are.
_FEW_QUERIES = 16


class BaseNeighbors(SketchEstimator):
    """An estimator that indexes its training rows, and finds neighbours among them."""

    n_features_in_: int
    n_samples_fit_: int
    _is_float32: bool
    _shards: list[Any]  # each a Shard or a LazyShard
    # With `_fit_X`, what scikit-learn reads of a fitted model that is passed as X.
    _fit_method, _tree = "brute", None

    def __init__(
        self,
        n_neighbors: int | None,
        metric: MetricArgument,
        delta: float,
        n_components: int | Literal["auto"],
        algorithm: Algorithm,
        leaf_size: int,
        p: float | None,
        metric_params: dict[str, Any] | None,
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

    @property
    def _fit_X(self) -> np.ndarray | Sparse:
        if not self._is_fitted():
            raise AttributeError("_fit_X")
        return stack_rows([rows_of(s).values for s in _dask.gather(self._shards)])

    def _check_parameters(self) -> tuple[Any, dict[str, Any]]:
        """Check the parameters that `fit` needs; return the effective metric."""
        check_integer(self.n_neighbors, "n_neighbors", also=[None])
        check_real(self.delta, "delta", 0, 1, closed="left")
        check_option(
            self.algorithm, "algorithm", ("auto", "brute", "kd_tree", "ball_tree")
        )
        check_integer(self.leaf_size, "leaf_size")
        check_flag(self.progress, "progress")
        check_n_jobs(self.n_jobs)
        return _metric.effective_metric(self.metric, self.p, self.metric_params)

    def _read_rows(self, X: Data, *, reset: bool, **aligned: Any) -> Input:
        """Read training rows, which may also be those of a tree or a fitted model."""
        if isinstance(X, BaseNeighbors):
            require_fitted(X, "n_samples_fit_")
            X = X._fit_X
        elif isinstance(X, BallTree | KDTree):
            X = np.asarray(X.data)
        form = _metric.form_for(self.metric, X, TRAINING_ROWS)
        return read_input(X, form, estimator=self, reset=reset, **aligned)

    def _add_rows(self, data: Input, *, reset: bool, may_borrow: bool) -> int:
        """Add training rows, or with `reset` replace them; return how many came.

        Call this inside `unchanged_on_error`.
        """
        options, rows = self._index_options(data, reset), data.rows
        shards = self._shards
        n_expected = None if math.isnan(rows.shape[0]) else rows.shape[0]
        with data.explain_gaps(), progress_bar(self.progress, n_expected) as report:
            if data.is_lazy:
                self._shards = _dask.append_blocks(shards, rows, options, report)
            else:
                lazy = [
                    i for i, s in enumerate(shards) if isinstance(s, _dask.LazyShard)
                ]
                n_fixed = lazy[-1] + 1 if lazy else 0
                new = keep_rows(rows, options, data.given, may_borrow)
                joined = append_rows(shards[n_fixed:], *new, options, report)
                self._shards = shards[:n_fixed] + joined
        summaries = list(map(_dask.summarize, self._shards))
        n_added = sum(summary.n_rows for summary in summaries) - self.n_samples_fit_
        if not n_added:
            raise ValueError("X has no rows. Pass some data.")
        sketch_size = max(summaries).sketch_size
        self.n_components_ = sketch_size or self.n_features_in_
        self.algorithm_ = "sketch" if sketch_size else "exact"
        self.n_samples_fit_ += n_added
        self._is_float32 &= float_dtype(rows) == np.float32
        self._token = uuid4().hex  # names these rows in Dask's graphs
        return n_added

    def _index_options(self, data: Input, reset: bool) -> IndexOptions:
        """Check the parameters against the rows, and with `reset` start anew."""
        name, params = self._check_parameters()
        n_components = check_integer(self.n_components, "n_components", also=["auto"])
        metric = _metric.route_metric(name, params, data.rows.shape)
        if reset:
            _metric.warn_of_surprises(metric, self.p, self.metric_params)
            self._shards = []
            self._key, self._is_float32 = _key_of(self.random_state), True
            self._metric, self.n_samples_fit_ = metric, 0
            self.effective_metric_, self.effective_metric_params_ = name, params
        else:
            _metric.require_same_metric(self._metric, metric)
        return IndexOptions(
            self._metric,
            self.algorithm == "brute",
            self._key,
            float(self.delta),
            n_components if self.algorithm == "auto" else None,
            int(self.n_neighbors or _USUAL_NEIGHBORS),
            self.n_jobs,
        )

    def _is_fitted(self) -> bool:
        return "_shards" in vars(self)

    def _check_queries(self, X: Data) -> Input | None:
        require_fitted(self, "n_samples_fit_")
        if X is None:
            return None
        form = _metric.form_for(self._metric["name"], X, QUERIES)
        return read_input(X, form, estimator=self)

    def _count_neighbors(self, n_neighbors: int | None, X: Data) -> int:
        """Resolve a method's `n_neighbors`, and require as many rows to choose from."""
        n_neighbors = self.n_neighbors if n_neighbors is None else n_neighbors
        if n_neighbors is None:
            raise InvalidParameterError(
                "n_neighbors is None, but this call needs a number of neighbours. Pass "
                "one, or search by radius."
            )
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
        radius: float | np.ndarray = math.inf,
    ) -> tuple[Any, ...]:
        """Search for the queries, or without them for the training rows.

        `present` turns what a batch of queries found into its rows of the outputs.
        """
        n_rows, dtype = self.n_samples_fit_, self._distance_dtype(queries)
        query = Query(
            n_neighbors, radius, self._metric, n_rows, dtype, not queries, present
        )
        lazy = None
        is_held_lazily = any(isinstance(s, _dask.LazyShard) for s in self._shards)
        if is_held_lazily or (queries and queries.is_lazy):
            lazy = _dask.LazySearch(self._shards, self._token, query, self.n_jobs)
            if not queries or queries.is_lazy:
                return lazy.answer(queries and queries.rows)
        n_queries, output_bytes = queries.rows.shape[0] if queries else n_rows, 0
        if n_queries > _FEW_QUERIES:
            output_bytes = bytes_per_query(present, n_neighbors)
            require_room(n_queries * output_bytes, by_radius=False)
        with (
            queries.explain_gaps() if queries else nullcontext(),
            progress_bar(self.progress, n_queries) as report,
        ):
            batches = self._answer_batches(queries, query, lazy, output_bytes, report)
            return stack_outputs(batches, n_queries, by_radius=not n_neighbors)

    def _answer_batches(
        self,
        queries: Input | None,
        query: Query,
        lazy: _dask.LazySearch | None,
        output_bytes: int,
        report_progress: ReportProgress,
    ) -> Iterator[Outputs]:
        shards, n_before = [] if lazy else self._shards, 0
        here = partial(query.search, shards, self.n_jobs, report_progress)
        search = lazy.find_now if lazy else here
        for rows in [queries.rows] if queries else [rows_of(s).values for s in shards]:
            for first, found in search_in_batches(
                search, shards, rows, query, n_before, output_bytes
            ):
                if lazy:
                    report_progress(len(found.counts))
                yield query.answer(found, first)
            n_before += rows.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if self._is_fitted():
            state["_shards"] = _dask.gather(self._shards)
            del state["_token"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._is_fitted():
            self._token = uuid4().hex

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_parts" not in state:
            return
        name, n_features = state["effective_metric_"], state["n_features_in_"]
        state["_metric"] = choose_route(name, {}, n_features)
        state["_shards"] = list(map(dict, state.pop("_parts")))
        for shard in state["_shards"]:
            shard["watched"] = np.empty(0)  # Loaded rows are owned.
            engine, table = "sketch", shard["index"]
            if isinstance(shard["rows"], tuple):
                shard["rows"] += (False,)
                engine, table = "inverted", inverted.build_index(rows_of(shard))
            shard["index"] = {"engine": engine, "table": table, "mapped": None}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        taken, is_given = tags.input_tags, self.metric == "precomputed"
        taken.sparse, taken.allow_nan = True, self.metric == "nan_euclidean"
        taken.pairwise = taken.positive_only = is_given
        return tags


def _key_of(random_state: Seed) -> int:
    """Follow NumPy's global seed without moving it, as scikit-learn's neighbours."""
    if random_state is None:
        state = check_random_state(None).get_state(legacy=False)
        return subkey(0, "neighbors", pickle.dumps(state).hex())
    return make_key(random_state, "neighbors")
