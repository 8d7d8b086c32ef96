"""Tables of the distances from some queries to some rows, for `pairwise`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import distance_metrics

from .._core.chunks import row_chunks
from .._core.norms import SMALLEST
from .._core.sparse import dense
from .._core.types import Rows

Table = Callable[[Any, Any, int, np.ndarray], np.ndarray]
"""Given queries, rows, a count and each query's limit, returns their distances.

The last two allow a shortcut: where a distance is beyond the limit, or beyond that many
others of its query, any value that is beyond them too will do.
"""


class Measure(NamedTuple):
    """A way to fill tables, and its rough cost, which only sizes them.

    Attributes
    ----------
    table : Table
    pair_ns, value_ns : float
        Nanoseconds for a pair of rows, and for each of their features.
    takes_threads : bool
        False if BLAS brings its own, or if the user's code might not bear them.
    paired : callable or None
        For `cells`: the distances of two arrays whose first axis holds the features.
        Only if a distance never grows as a feature moves towards the query's.
    dtype : type
        The values as the metric sees them.
    ignores_units : bool
        Whether scaling a column changes no distance.
    few_features : int
        With more, the bounds of `cells` cost more than they save.
    """

    table: Table
    pair_ns: float = 5
    value_ns: float = 4
    takes_threads: bool = True
    paired: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    dtype: type = np.float64
    ignores_units: bool = True
    few_features: int = 12


def _divide(top: np.ndarray, bottom: np.ndarray | int) -> np.ndarray:
    return np.divide(top, bottom, dtype=np.float64)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with 0 for 0 / 0."""
    return _divide(top, bottom + (bottom == 0))


def _yule(both: np.ndarray, a: np.ndarray, b: np.ndarray, n: int) -> np.ndarray:
    both = both.astype(np.float64)
    unlike = (a - both) * (b - both)
    return _ratio(2 * unlike, both * (n - a - b + both) + unlike)


def _of_unlike(formula: Callable) -> Callable:
    return lambda both, a, b, n: formula(both, a + b - 2 * both, n)


BOOLEAN_FORMULAS: dict[str, Callable] = {
    "dice": _of_unlike(lambda both, unlike, n: _divide(unlike, 2 * both + unlike)),
    "jaccard": _of_unlike(lambda both, unlike, n: _ratio(unlike, both + unlike)),
    "rogerstanimoto": _of_unlike(
        lambda _, unlike, n: _divide(unlike, (n + unlike) / 2)
    ),
    "russellrao": lambda both, a, b, n: _divide(n - both, n),
    "sokalsneath": _of_unlike(
        lambda both, unlike, n: _divide(unlike, both / 2 + unlike)
    ),
    "yule": _yule,
}
"""By how many of the n features are true in both rows, the first and the second."""
BOOLEAN_FORMULAS["sokalmichener"] = BOOLEAN_FORMULAS["rogerstanimoto"]


_PAIRED = {
    "canberra": lambda a, b: _ratio(abs(a - b), abs(a) + abs(b)).sum(axis=0),
    "hamming": lambda a, b: (a != b).mean(axis=0),
}


def choose_measure(metric: Any, params: dict[str, Any]) -> Measure:
    """Return the measure of a metric's name, a function or a ``DistanceMetric``."""
    if callable(metric):
        # The user's function may take a millisecond, and must not hold up Ctrl-C.
        return Measure(partial(_by_function, partial(metric, **params)), 2e5, 0, False)
    if not isinstance(metric, str):
        return Measure(lambda queries, rows, *_: metric.pairwise(queries, rows), 5, 20)
    if metric in BOOLEAN_FORMULAS and not params:
        formula = BOOLEAN_FORMULAS[metric]
        paired = partial(_paired_by_counts, formula)
        return Measure(partial(_by_counts, formula), 10, 0.05, False, paired, bool)
    if metric == "nan_euclidean" and not params:
        return Measure(_nan_euclidean, 10, 0.3, False)
    if metric == "braycurtis" and not params:
        return Measure(_bray_curtis, paired=_paired_bray_curtis, ignores_units=False)
    function = distance_metrics().get(metric) or partial(cdist, metric=metric)
    dtype = bool if metric in BOOLEAN_FORMULAS else np.float64

    def table(queries: Rows, rows: Rows, *_: object) -> np.ndarray:
        pair = (dense(X).astype(dtype, copy=False) for X in (queries, rows))
        return function(*pair, **params)

    if params.keys() == {"p"}:
        mended, paired = (
            partial(f, params["p"]) for f in (_minkowski, _paired_minkowski)
        )
        return Measure(
            mended, 5, 20, paired=paired, ignores_units=False, few_features=4
        )
    if "p" in params:
        return Measure(table, value_ns=20)
    return Measure(table, paired=None if params else _PAIRED.get(metric))


def _by_function(function: Callable, queries: Any, rows: Any, *_: object) -> np.ndarray:
    """Call a function on each pair. A sparse row is a matrix of one row."""
    queries, rows = (
        [X[i : i + 1] for i in range(X.shape[0])] if sparse.issparse(X) else list(X)
        for X in (queries, rows)
    )
    table = [[function(query, row) for row in rows] for query in queries]
    try:
        return np.array(table, np.float64).reshape(len(queries), len(rows))
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"The metric gave {table[0][0]!r} for two rows. It must return one number."
        ) from error


def _by_counts(formula: Callable, queries: Rows, rows: Rows, *_: object) -> np.ndarray:
    """Count the shared features by a product. Any value but 0 is true."""
    n_features = rows.shape[1]
    dtype: Any = np.float32 if n_features < 2**22 else np.float64  # to count exactly
    a, b = (dense(X).astype(bool, copy=False).astype(dtype) for X in (queries, rows))
    return formula(a @ b.T, a.sum(axis=1)[:, None], b.sum(axis=1), n_features)


def _paired_by_counts(formula: Callable, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return formula((a * b).sum(axis=0), a.sum(axis=0), b.sum(axis=0), len(a))


def _paired_minkowski(p: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    differences = abs(a - b)
    # Shares of the largest difference keep their powers in range, whatever p is.
    peaks = differences.max(axis=0)
    differences /= np.where(peaks > 0, peaks, 1)
    return peaks * (differences**p).sum(axis=0) ** (1 / p)


def _minkowski(p: float, queries: Rows, rows: Rows, *_: object) -> np.ndarray:
    """Sum the plain powers, but mend the pairs whose sums have left float64's range."""
    a, b = (dense(X).astype(np.float64, copy=False) for X in (queries, rows))
    if p == 0.5:  # Roots are several times as fast as SciPy's powers.
        table = np.square([np.einsum("ij->i", np.sqrt(abs(b - query))) for query in a])
    else:
        table = cdist(a, b, "minkowski", p=p)
    is_lost = (table == np.inf) | (table < (SMALLEST**2) ** (1 / p))
    for query in np.flatnonzero(is_lost.any(axis=1)):
        lost = is_lost[query]
        table[query, lost] = _paired_minkowski(p, a[query, :, None], b[lost].T)
    return table


def _paired_bray_curtis(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _ratio(abs(a - b).sum(axis=0), abs(a).sum(axis=0) + abs(b).sum(axis=0))


def _bray_curtis(queries: Rows, rows: Rows, *_: object) -> np.ndarray:
    """Divide by the sum of all magnitudes, as scikit-learn does and SciPy does not."""
    a, b = (dense(X).astype(np.float64, copy=False) for X in (queries, rows))
    sizes = abs(a).sum(axis=1)[:, None] + abs(b).sum(axis=1)
    return _ratio(cdist(a, b, "cityblock"), sizes)


def _nan_euclidean(
    queries: Rows, rows: Rows, n_neighbors: int, limits: np.ndarray
) -> np.ndarray:
    """Bound the distances by products, which cancel badly, and measure the nearest."""
    a, b = (dense(X).astype(np.float64, copy=False) for X in (queries, rows))
    n_features = a.shape[1]
    (has_a, filled_a), (has_b, filled_b) = (
        ((X == X).astype(np.float64), np.where(X == X, X, 0)) for X in (a, b)
    )
    # Each of the 3 n terms of a product is rounded, by no more than the squares' sum.
    kept = 1 - (3 * n_features + 8) * 2.0**-51
    table = np.hstack([kept * filled_a**2, has_a, -2 * filled_a]) @ (
        np.hstack([has_b, kept * filled_b**2, filled_b]).T
    )
    # A bound that has overflowed becomes 0. Without a shared feature, 0 / 0 stays NaN.
    table[~(table < np.inf) | (table < 0)] = 0
    shares = (has_a @ has_b.T) / n_features
    np.sqrt(np.divide(table, shares, out=table), out=table)

    def measure(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        sums = np.empty(len(i))
        for part in row_chunks(len(i), 3 * 8 * n_features):
            sums[part] = np.nansum((a[i[part]] - b[j[part]]) ** 2, axis=1)
        return np.sqrt(sums / shares[i, j])

    if 0 < n_neighbors < len(b) and not np.isfinite(limits).all():
        nearest = np.argpartition(table, n_neighbors - 1)[:, :n_neighbors]
        measured = measure(np.arange(len(a)).repeat(n_neighbors), nearest.ravel())
        limits = np.fmin(limits, measured.reshape(nearest.shape).max(axis=1))
    i, j = np.divmod(np.flatnonzero(~(table > limits[:, None])), len(b))
    table[i, j] = measure(i, j)
    return table
