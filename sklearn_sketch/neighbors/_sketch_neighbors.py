"""Unsupervised neighbour search, and neighbour graphs for other estimators."""

from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.neighbors import KNeighborsTransformer, NearestNeighbors
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._core.base import unchanged_on_error
from .._core.parameters import check_integer, check_option, check_real
from .._core.random import Seed
from .._core.types import Data, Sparse
from .._input import Input
from .._input.dask_arrays import count_rows
from .._input.dask_graphs import refuse_frame_output
from ..exceptions import InvalidParameterError
from ._base_neighbors import MODES, Algorithm, BaseNeighbors, MetricArgument
from ._metric import takes_more_rows
from ._outputs import Mode, as_lists


class SketchNeighbors(BaseNeighbors, KNeighborsTransformer, NearestNeighbors):
    """Find the true nearest neighbours, with a sketch as a filter.

    Sketches give lower bounds on distances, which rule out nearly every training row.
    The few that remain are measured, so the distances returned are always true ones.
    It is proved that each true neighbour is found with probability at least
    ``1 - delta`` over `random_state`, on any data.

    This stands in for :class:`~sklearn.neighbors.NearestNeighbors` and
    :class:`~sklearn.neighbors.KNeighborsTransformer`, from which it derives, and for
    :class:`~sklearn.neighbors.RadiusNeighborsTransformer`.

    Read more in the :doc:`User Guide </neighbors>`.

    Parameters
    ----------
    n_neighbors : int or None, default=5
        Neighbours for each query, unless a method is given another number. With None,
        `transform` goes by `radius`.
    mode : {"distance", "connectivity"}, default="distance"
        What the edges from `transform` hold.
    radius : float, default=1.0
        The distance for `radius_neighbors`, unless it is given another.
    metric : str, callable or DistanceMetric, default="minkowski"
        Any that scikit-learn takes, "precomputed" and "nan_euclidean" among them. Only
        those that are Euclidean after a map use a sketch; the others miss nothing. The
        guide lists each one's route.
    delta : float, default=0.001
        The largest chance of missing a given true neighbour. 0 misses nothing.
    n_components : int or "auto", default="auto"
        The size of a row's sketch, in about a byte for each component. It affects the
        speed, never the promise. "auto" tries sizes on a sample, for `n_neighbors`, and
        may decide against a sketch. Sparse training rows are never sketched.
    algorithm : {"auto", "brute", "kd_tree", "ball_tree"}, default="auto"
        Any but "auto" asks for the exact search without a sketch. "brute" also calls a
        callable metric on every pair, where it might be taken for a true metric.
    leaf_size : int, default=30
        Has no effect. It lets a call that was written for scikit-learn run unchanged.
    p : float, default=2
        The power for "minkowski": 2 is Euclidean, 1 Manhattan and infinity Chebyshev.
    metric_params : dict, default=None
        More arguments of the metric, such as ``w`` for "minkowski", ``V`` for
        "seuclidean" and ``VI`` for "mahalanobis".
    progress : bool, default=False
        Show a progress bar while fitting and searching. It needs tqdm.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. It decides only which neighbours, if any, are missed. None
        follows NumPy's global generator, and does not move it.
    n_jobs : int, default=None
        Threads. Unlike in scikit-learn, None means as many as BLAS may use, so
        ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    algorithm_ : {"sketch", "exact"}
        How the rows are searched. "exact" compares whole rows and misses nothing. If
        the rows came in parts, this and `n_components_` describe the largest.
    n_components_ : int
        The size of a row's sketch, or the number of features if there is none.
    effective_metric_ : str or callable
        The metric in use, such as "manhattan" for "minkowski" with ``p=1``.
    effective_metric_params_ : dict
        Its arguments.
    n_samples_fit_ : int
        Number of training rows.
    n_features_in_ : int
        Number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X was a frame whose column names are all strings.

    See Also
    --------
    SketchNeighborsClassifier : Votes among the neighbours.
    SketchNeighborsRegressor : Averages the neighbours' targets.

    References
    ----------
    C. Faloutsos, M. Ranganathan and Y. Manolopoulos, "Fast subsequence matching in
    time-series databases", 1994.

    J. Gao and C. Long, "High-dimensional approximate nearest neighbor search: with
    reliable and efficient distance comparison operations", 2023.

    Examples
    --------
    >>> from sklearn_sketch import SketchNeighbors
    >>> X = [[0, 0], [3, 4], [6, 8]]
    >>> SketchNeighbors(2).fit(X).kneighbors([[0, 0]])
    (array([[0., 5.]]), array([[0, 1]]))
    """

    def __init__(
        self,
        n_neighbors: int | None = 5,
        *,
        mode: Mode = "distance",
        radius: float | None = 1.0,
        metric: MetricArgument = "minkowski",
        delta: float = 0.001,
        n_components: int | Literal["auto"] = "auto",
        algorithm: Algorithm = "auto",
        leaf_size: int = 30,
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        progress: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            n_neighbors,
            metric,
            delta,
            n_components,
            algorithm,
            leaf_size,
            p,
            metric_params,
            progress,
            random_state,
            n_jobs,
        )
        self.mode = mode
        self.radius = radius

    def fit(self, X: Data, y: Data = None) -> Self:
        """Index the training rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            A NumPy array of over 64 MiB is kept without a copy, so do not change it
            afterwards. A memory map stays on disk, and Dask blocks where they are.
            For "precomputed", the square matrix or sparse graph of their distances.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._take(X, reset=True, may_borrow=True)
        return self

    def fit_transform(self, X: Data, y: Data = None) -> Sparse:
        """Index the training rows, and return their graph, as from `transform`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, which are kept as by `fit`.
        y : None
            Ignored.

        Returns
        -------
        graph : sparse matrix of shape (n_samples, n_samples)
            Its rows and columns are in one order, even for a shuffled Dask frame.
        """
        with unchanged_on_error(self):
            return self.transform(self._take(X, reset=True, may_borrow=True).given)

    @available_if(takes_more_rows)
    def partial_fit(self, X: Data, y: Data = None) -> Self:
        """Add training rows, which are numbered on from those so far.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Rows in memory are copied, so the caller may reuse its array.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._take(X, reset=not self._is_fitted(), may_borrow=False)
        return self

    def transform(self, X: Data) -> Sparse:
        """Return the neighbour graph for an estimator with ``metric="precomputed"``.

        A training row is its own nearest neighbour here, so in "distance" mode each
        row gets one more than `n_neighbors`. With ``n_neighbors=None`` it gets all rows
        within `radius`, which is what ``DBSCAN`` needs.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            The queries.

        Returns
        -------
        graph : sparse matrix of shape (n_queries, n_samples_fit_)
            In CSR format, with each row's nearest neighbour first.
        """
        queries = self._check_queries(X)
        if queries and queries.is_lazy:
            refuse_frame_output(self)
        present = self._graph_maker(self.mode, queries)
        if self.n_neighbors is None:
            radius = self._radius(None, queries)
            return self._search_for(queries, present, radius=radius)[0]
        k = check_integer(self.n_neighbors, "n_neighbors") + (self.mode == "distance")
        k = self._count_neighbors(k, X)
        return self._search_for(queries, present, n_neighbors=k)[0]

    def radius_neighbors(
        self,
        X: Data = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> tuple[np.ndarray, np.ndarray] | np.ndarray:
        """Find all training rows within a distance of each query.

        Each is found with probability at least ``1 - delta``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), default=None
            The queries, as for `kneighbors`.
        radius : float or array-like of shape (n_queries,), default=None
            Rows at exactly this distance count. None takes the estimator's.
        return_distance : bool, default=True
            Whether to return the distances too.
        sort_results : bool, default=False
            Has no effect: the nearest always comes first.

        Returns
        -------
        distances : ndarray of shape (n_queries,)
            An array of true distances for each query. Only with `return_distance`.
        indices : ndarray of shape (n_queries,)
            An array of row numbers for each query.
        """
        queries = self._check_queries(X)
        dtype = self._distance_dtype(queries) if return_distance else None
        outputs = self._search_for(
            queries, partial(as_lists, dtype), radius=self._radius(radius, queries)
        )
        return outputs if return_distance else outputs[0]

    def radius_neighbors_graph(
        self,
        X: Data = None,
        radius: ArrayLike | None = None,
        mode: Mode = "connectivity",
        sort_results: bool = False,
    ) -> Sparse:
        """Return the graph that links each query to all rows within a distance.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features), default=None
            The queries, as for `kneighbors`.
        radius : float or array-like of shape (n_queries,), default=None
            Rows at exactly this distance count. None takes the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether an edge holds 1 or the distance. A distance of 0 is stored too.
        sort_results : bool, default=False
            Has no effect: the nearest always comes first.

        Returns
        -------
        graph : sparse matrix of shape (n_queries, n_samples_fit_)
            In CSR format.
        """
        queries = self._check_queries(X)
        present = self._graph_maker(mode, queries)
        return self._search_for(queries, present, radius=self._radius(radius, queries))[
            0
        ]

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def _take(self, X: Data, *, reset: bool, may_borrow: bool) -> Input:
        with unchanged_on_error(self):
            data = self._read_rows(X, reset=reset)
            self._add_rows(data, reset=reset, may_borrow=may_borrow)
        return data

    def _radius(self, radius: Any, queries: Input | None) -> float | np.ndarray:
        """Resolve a method's `radius`: one for all queries, or one for each."""
        radius = self.radius if radius is None else radius
        if isinstance(radius, float) or not np.ndim(radius):
            radius = radius.item() if isinstance(radius, np.ndarray) else radius
            check_real(radius, "radius", closed="both")
            return float(radius)
        radii = np.array(radius, np.float64)
        n_queries = count_rows(queries.rows) if queries else self.n_samples_fit_
        if radii.shape not in ((1,), (n_queries,)) or not (radii >= 0).all():
            raise InvalidParameterError(
                f"radius must be a number of at least 0, or one for each of the "
                f"{n_queries} queries; got shape {radii.shape}, with least value "
                f"{radii.min(initial=np.inf)}."
            )
        return radii if len(radii) > 1 else radii.item()

    def _check_parameters(self) -> tuple[Any, dict[str, Any]]:
        check_option(self.mode, "mode", MODES)
        check_real(self.radius, "radius", closed="both", also=[None])
        return super()._check_parameters()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
