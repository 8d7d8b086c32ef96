"""Read `metric`, `p` and `metric_params` as scikit-learn's neighbours read them."""

import copy
import math
from typing import Any

import numpy as np
from sklearn.metrics import DistanceMetric

from .._core.parameters import check_option, check_real
from .._core.sparse import is_sparse
from .._core.types import Data, Shape
from .._input import Form
from .._search.measures import choose_measure
from .._search.routes import METRIC_NAMES, Metric, choose_route
from .._warn import warn_caller
from ..exceptions import InvalidParameterError

_NAMED_NORMS = {1: "manhattan", 2: "euclidean", math.inf: "chebyshev"}
_OPTIONS = dict.fromkeys([*METRIC_NAMES, "pyfunc"])


def effective_metric(metric: Any, p: Any, params: Any) -> tuple[Any, dict[str, Any]]:
    """Check the three parameters; return the two ``effective_`` attributes."""
    if not (callable(metric) or isinstance(metric, DistanceMetric)):
        check_option(metric, "metric", _OPTIONS)
    if not (params is None or isinstance(params, dict)):
        raise InvalidParameterError(
            f"metric_params must be a dict or None; got {params!r}."
        )
    check_real(p, "p", closed="right", also=[None])
    params = dict(params or {})
    if metric not in ("minkowski", "p"):
        return metric, params
    p, weights = params.pop("p", p), params.pop("w", None)
    check_real(p := 2 if p is None else p, "p", closed="right")
    if weights is None and p in _NAMED_NORMS:
        return _NAMED_NORMS[p], params
    return "minkowski", params | {"p": p, "w": weights}


def form_for(metric: Any, X: Data, form: Form) -> Form:
    """Adapt the form of training rows or queries to what the metric takes."""
    if metric == "nan_euclidean":
        return form._replace(gap_advice=None)
    if metric != "precomputed":
        return form
    if is_sparse(X) and (layout := X.format) in ("bsr", "dia", "dok"):
        # scikit-learn's tests prescribe some of these words.
        raise TypeError(
            f"A sparse graph in {layout!r} format is not supported due to its handling "
            "of explicit zeros, which are distances here. Build it as CSR or COO."
        )
    advice = "Give every pair a distance, or pass a sparse graph of some pairs."
    # The training rows are the columns of a query, so they cannot be cut into shards.
    return Form("array" if form.is_reread else "lazy", gap_advice=advice)


def route_metric(name: Any, params: dict[str, Any], shape: Shape) -> Metric:
    """Choose the route of an effective metric, and refuse parameters that it lacks."""
    n_rows, n_features = shape
    if name == "precomputed" and n_rows != n_features:
        raise ValueError(
            f"A precomputed matrix must be square, but X has shape {shape}. Pass the "
            "distances between all training rows to fit, in one call."
        )
    if isinstance(name, str):
        params = copy.deepcopy(params)  # The user may go on to edit their arrays.
        if name == "pyfunc":
            name = params.pop("func", None)
            if not callable(name):
                raise InvalidParameterError("Pass the function itself as the metric.")
        elif name != "minkowski":
            params.pop("p", None)
    metric = choose_route(name, params, n_features)
    if metric["route"] == "pairwise" and isinstance(name, str) and metric["params"]:
        row = np.arange(1.0, n_features + 1)[None]
        try:
            choose_measure(metric["name"], metric["params"]).table(row, row, 1, row[0])
        except (TypeError, ValueError) as error:
            raise InvalidParameterError(
                f"metric={name!r} cannot take these metric_params: {error}. To weight "
                "the features, use metric='minkowski' with a 'w' for each."
            ) from error
    return metric


def warn_of_surprises(metric: Metric, p: float | None, params: dict | None) -> None:
    """Give the two warnings that scikit-learn gives, where they tell something."""
    if metric["name"] == "minkowski" and metric["params"]["p"] < 1:
        # In scikit-learn's words, so that a user's filter for them goes on working.
        warn_caller(
            "Mind that for 0 < p < 1, Minkowski metrics are not distance metrics. "
            "Continuing the execution with `algorithm='brute'`.",
            UserWarning,
        )
    if params and p is not None and params.get("p", p) != p:
        warn_caller(
            f"p={p!r} is ignored, since metric_params has a p too. Pass p=None.",
            SyntaxWarning,
        )


def takes_more_rows(estimator: Any) -> bool:
    """Tell whether an estimator has `partial_fit`, as ``available_if`` asks."""
    if estimator.metric == "precomputed":
        raise AttributeError(
            "partial_fit cannot add rows to precomputed distances, since each new row "
            "is also a new column. Call fit with the whole square matrix."
        )
    return True


def require_same_metric(fitted: Metric, asked: Metric) -> None:
    """Refuse to add rows under another metric."""
    a, b = fitted["params"], asked["params"]
    is_same = fitted["name"] == asked["name"] and a.keys() == b.keys()
    if not (
        is_same and all(a[key] is b[key] or _are_equal(a[key], b[key]) for key in a)
    ):
        raise ValueError(
            f"The rows so far have metric={fitted['name']!r}, but metric, p or "
            "metric_params has changed since. Set it back, or call fit."
        )


def _are_equal(a: Any, b: Any) -> bool:
    return np.array_equal(a, b) or (isinstance(a, float) and a != a and b != b)
