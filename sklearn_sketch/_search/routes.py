"""The route that each metric takes, and the engine that searches some rows by it.

Where a map of the rows turns a metric into a p-norm, an engine with an index serves:

=========== ===================== ===================
Rows        p = 2                 Other p from 1 up
=========== ===================== ===================
Dense       `scan`, by a sketch   `minkowski`
Sparse      `inverted`            `inverted` for p = 1
=========== ===================== ===================

All else goes to `pairwise`, or with few features to `cells` or `ball_tree`.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from .._core.chunks import row_chunks
from .._core.memory import require_memory
from .._core.sparse import dense, is_sparse
from .._core.threads import run_chunks
from .._core.types import Rows, Sparse
from .._input import require_finite
from .._input.ownership import readable
from .._kernels.interface import Normalization
from . import ball_tree, cells, inverted, minkowski, pairwise, scan
from . import index as sketch
from . import metric_maps as maps
from .measures import BOOLEAN_FORMULAS, choose_measure
from .neighbors import Neighbors, SearchLimits
from .rows import SearchRows

ReportProgress = Callable[[int], object]
"""Called with each number of rows done."""


class Route(NamedTuple):
    """How a metric is searched.

    Attributes
    ----------
    p : float or None
        The norm that ranks the mapped rows as the metric does. None if there is none.
    normalization : {"none", "unit"}
        What the engines do to a row after the map.
    map_rows, make_factor : callable or None
        The map, of float64 rows and a factor, and what makes that of the parameters.
    from_norm, to_norm : callable or None
        The distance for a norm and back, unless they are equal.
    parameters : tuple of str
        The `metric_params` that the route knows. With others, `pairwise` takes over.
    """

    p: float | None = None
    normalization: Normalization = "none"
    map_rows: Callable[[np.ndarray, Any], np.ndarray] | None = None
    make_factor: Callable[[dict[str, Any], int], np.ndarray | None] | None = None
    from_norm: Callable[[np.ndarray], np.ndarray] | None = None
    to_norm: Callable[[np.ndarray], np.ndarray] | None = None
    parameters: tuple[str, ...] = ()


_COSINE = Route(2, "unit", from_norm=maps.cosine_of_chord, to_norm=maps.chord_of_cosine)
_SCALED = Route(2, map_rows=maps.scale)
ROUTES: dict[str, Route] = {
    "euclidean": Route(2),
    "sqeuclidean": Route(2, from_norm=np.square, to_norm=np.sqrt),
    "cosine": _COSINE,
    "correlation": _COSINE._replace(map_rows=maps.center),
    "seuclidean": _SCALED._replace(make_factor=maps.variance_factor, parameters=("V",)),
    "mahalanobis": _SCALED._replace(
        make_factor=maps.precision_factor, parameters=("V", "VI")
    ),
    "haversine": Route(
        2,
        map_rows=maps.on_sphere,
        make_factor=maps.require_two_angles,
        from_norm=maps.arc_of_chord,
        to_norm=maps.chord_of_arc,
    ),
    "manhattan": Route(1),
    "chebyshev": Route(math.inf),
    # Their p is a parameter.
    "minkowski": Route(2, parameters=("p",)),
    "weighted": _SCALED._replace(make_factor=maps.weight_factor, parameters=("p", "w")),
    "precomputed": Route(),
    "pairwise": Route(),
}
ALIASES = {
    "l2": "euclidean",
    "l1": "manhattan",
    "cityblock": "manhattan",
    "infinity": "chebyshev",
    "p": "minkowski",
}
METRIC_NAMES = sorted(
    {*ROUTES, *ALIASES, *BOOLEAN_FORMULAS} - {"weighted", "pairwise"}
    | {"braycurtis", "canberra", "hamming", "nan_euclidean"}
)


class Metric(TypedDict):
    """A metric and its way through `ROUTES`, as values that can be stored."""

    name: Any  # or the user's function or ``DistanceMetric``
    params: dict[str, Any]
    route: str
    p: float | None
    factor: np.ndarray | None


class IndexOptions(NamedTuple):
    """How to index some rows. The last five fields go to `sketch.build_index`."""

    metric: Metric
    is_brute: bool  # Assume nothing of a user's metric.
    key: int
    delta: float
    n_components: int | Literal["auto"] | None
    n_neighbors: int
    n_jobs: int | None


class Index(TypedDict):
    """All that a search needs besides the rows, as values that can be stored."""

    engine: str  # "sketch", or the name of its module
    table: Any  # the engine's own index
    mapped: np.ndarray | None  # the rows after the route's map


def choose_route(name: Any, params: dict[str, Any], n_features: int) -> Metric:
    """Look up one of `METRIC_NAMES`, or a function or object, and check `params`."""
    key = "pairwise"
    if isinstance(name, str):
        name = ALIASES.get(name, name)
        params = {key: value for key, value in params.items() if value is not None}
        key = "weighted" if name == "minkowski" and "w" in params else name
    is_known = key in ROUTES and set(params) <= set(ROUTES[key].parameters)
    if key != "precomputed" and not (is_known and params.get("p", 1) >= 1):
        key = "pairwise"
    route = ROUTES[key]
    p = route.p and float(params.get("p", route.p))
    factor = route.make_factor(params, n_features) if route.make_factor else None
    if factor is None and route.map_rows is maps.scale:
        key, p = "pairwise", None
    return Metric(name=name, params=params, route=key, p=p, factor=factor)


def require_valid(X: np.ndarray | Sparse, metric: Metric) -> None:
    """Refuse rows that hold what the metric cannot take."""
    require_finite(X, allow_nan=metric["name"] == "nan_euclidean")
    if metric["route"] == "precomputed":
        values = X.data if is_sparse(X) else X
        if values.size and values.min() < 0:
            # scikit-learn's common checks prescribe the first words.
            raise ValueError(
                "Negative values in data passed to precomputed distance matrix. Pass "
                "distances, not similarities, and clip rounding errors to 0."
            )


def sparse_rows(X: Sparse, metric: Metric, is_normalized: bool = False) -> SearchRows:
    """Return a copy of sparse rows, in the form that their engine reads."""
    route = ROUTES[metric["route"]]
    if metric["p"] not in (1, 2) or route.map_rows:
        return SearchRows(X.copy(), route.normalization)
    rows = SearchRows.from_sparse(X, "none" if is_normalized else route.normalization)
    return SearchRows(rows.values, route.normalization)


def build_index(
    rows: SearchRows, options: IndexOptions, report_progress: ReportProgress
) -> Index:
    """Index readable rows or `sparse_rows`. Dense ones pass `require_valid` here."""
    metric, n_jobs, mapped = options.metric, options.n_jobs, None
    p, is_mapped = metric["p"], ROUTES[metric["route"]].map_rows is not None
    if not rows.is_sparse and (p != 2 or is_mapped):
        require_valid(rows.values, metric)
    if is_mapped:
        mapped = _map_rows(rows.values, metric, n_jobs)
        rows = SearchRows(mapped, rows.normalization)
    common: dict[str, Any] = {"report_progress": report_progress}
    if p is None or (rows.is_sparse and p not in (1, 2)):
        report_progress(len(rows))
        return _index_for_tables(rows, options)
    if rows.is_sparse:
        lists = inverted.build_index(rows, p=int(p), **common)
        return Index(engine="inverted", table=lists, mapped=None)
    if p != 2:
        grid = minkowski.build_index(rows, p, n_jobs=n_jobs, **common)
        return Index(engine="minkowski", table=grid, mapped=mapped)
    table = sketch.build_index(
        rows,
        options.key,
        delta=options.delta,
        n_components=options.n_components,
        n_neighbors=options.n_neighbors,
        n_jobs=n_jobs,
        **common,
    )
    # Asking the index first saves a second read of rows that may lie on disk.
    if not (is_mapped or sketch.is_known_finite(table)):
        require_finite(rows.values)
    return Index(engine="sketch", table=table, mapped=mapped)


def sketch_size(index: Index) -> int:
    """Return the number of components in a row's sketch, or 0 if there is none."""
    is_sketched = index["engine"] == "sketch" and sketch.is_sketched(index["table"])
    return index["table"]["n_components"] if is_sketched else 0


def search(
    index: Index,
    metric: Metric,
    rows: SearchRows,
    queries: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report_progress: ReportProgress,
    are_held: bool = False,
) -> Neighbors:
    """Search for one or more valid queries. Limits and distances are those of the norm.

    With a count, a row beyond the radius may be returned too. Queries that `are_held`
    are indexed rows. Sparse ones are normalised already, and to do that again would
    round them away from their own copies.
    """
    if metric["route"] == "precomputed":
        return pairwise.search_given(queries, limits, n_jobs, report_progress)
    if index["engine"] not in _ENGINES:
        return _search_by_tables(
            index, metric, rows.values, queries, limits, n_jobs, report_progress
        )
    if index["mapped"] is not None:
        index["mapped"] = mapped = readable(index["mapped"])
        rows = SearchRows(mapped, rows.normalization)
        queries = _map_rows(queries, metric, n_jobs)
    if not rows.is_sparse:
        asked = SearchRows(readable(dense(queries)), rows.normalization)
    elif isinstance(queries, np.ndarray):
        values = sparse.csr_array(queries.astype(np.float64, copy=False))
        asked = sparse_rows(values, metric)
    else:
        asked = sparse_rows(queries, metric, is_normalized=are_held)
    engine: Any = _ENGINES[index["engine"]]
    return engine.search(
        index["table"],
        rows,
        asked,
        limits,
        n_jobs=n_jobs,
        report_progress=report_progress,
    )


_ENGINES = {"sketch": scan, "minkowski": minkowski, "inverted": inverted}


def _index_for_tables(rows: SearchRows, options: IndexOptions) -> Index:
    """Index rows for a metric that is no norm, if anything can spare its tables."""
    name, params = options.metric["name"], options.metric["params"]
    table: Any = None
    engine = "cells" if isinstance(name, str) else "ball_tree"
    if not rows.is_sparse and name != "precomputed":
        if engine == "cells":
            measure = choose_measure(name, params)
            table = cells.build_index(rows.values, measure, options.n_jobs)
        elif not options.is_brute:
            table = ball_tree.build_index(rows.values, name, params)
    return Index(
        engine="pairwise" if table is None else engine, table=table, mapped=None
    )


def _search_by_tables(
    index: Index,
    metric: Metric,
    rows: Any,
    queries: np.ndarray | Sparse,
    limits: SearchLimits,
    n_jobs: int | None,
    report: ReportProgress,
) -> Neighbors:
    engine, name, params = index["engine"], metric["name"], metric["params"]
    if engine == "ball_tree" and not is_sparse(queries):
        if not isinstance(index["table"], ball_tree.Tree):  # It has been pickled.
            index["table"] = ball_tree.Tree()
        return ball_tree.search(
            index["table"], name, params, rows, queries, limits, report
        )
    measure, table = choose_measure(name, params), index["table"]
    if engine == "cells" and limits.n_neighbors <= table["cell_rows"]:
        return cells.search(table, measure, rows, dense(queries), limits, report)
    return pairwise.search(measure, rows, queries, limits, n_jobs, report)


def _map_rows(X: Rows, metric: Metric, n_jobs: int | None) -> np.ndarray:
    """Apply the route's map to finite rows, which become dense and float64."""
    map_rows: Any = ROUTES[metric["route"]].map_rows
    n_rows, width = X.shape[0], X.shape[1] + (metric["route"] == "haversine")
    require_memory(
        8 * n_rows * width,
        f"A copy of the rows for metric={metric['name']!r}",
        "Pass fewer rows, or transform them yourself for a metric that needs no copy.",
    )
    mapped = np.empty((n_rows, width))

    def map_chunk(part: slice) -> None:
        values = np.ascontiguousarray(dense(X[part]), np.float64)
        mapped[part] = map_rows(values, metric["factor"])
        if not np.isfinite(mapped[part]).all():
            raise ValueError(
                f"X holds values so large that metric={metric['name']!r} overflows. "
                "Scale it down."
            )

    run_chunks(map_chunk, row_chunks(n_rows, 4 * 8 * width), n_jobs)
    return mapped
