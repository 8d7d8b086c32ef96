"""The errors of a sketch on pairs of rows."""

from dataclasses import dataclass, field

import numpy as np

from .._core import pairs
from .._core.chunks import BATCH_BYTES, row_chunks, slices
from .._core.memory import require_memory
from .._core.parameters import check_integer
from .._core.random import Seed, make_key, permutation
from .._core.types import Data, Rows
from .._input import Form, read_input


@dataclass(frozen=True, eq=False)
class PairErrors:
    """An error for each measured pair of rows.

    Attributes
    ----------
    max, mean : float
        The largest and the mean error; 0 if there is no pair of distinct rows.
    errors : ndarray of shape (n_pairs,)
        The error of each pair.
    pairs : ndarray of shape (n_pairs, 2)
        The row numbers of each pair.
    sampled : bool
        Whether the pairs are a sample, in which case `max` is a lower bound.

    Examples
    --------
    >>> from sklearn_sketch.metrics import absolute_relative_error
    >>> absolute_relative_error([[0], [2]], [[0], [3]])
    PairErrors(max=50.0, mean=50.0, sampled=False)
    """

    max: float
    mean: float
    sampled: bool
    errors: np.ndarray = field(repr=False)
    pairs: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Distortion(PairErrors):
    """The :class:`PairErrors` of squared distances, ``abs(ratios - 1)``.

    Attributes
    ----------
    ratios : ndarray of shape (n_pairs,)
        Sketched over true squared distance.
    distances : ndarray of shape (n_pairs,)
        The true Euclidean distances, not squared.

    Examples
    --------
    >>> from sklearn_sketch.metrics import distortion
    >>> distortion([[0], [2]], [[0], [3]]).ratios
    array([2.25])
    """

    ratios: np.ndarray = field(repr=False)
    distances: np.ndarray = field(repr=False)


def distortion(
    X: Data,
    X_sketch: Data,
    *,
    max_pairs: int | None = 2_000_000,
    random_state: Seed = None,
) -> Distortion:
    """Measure the relative error of squared distances: what `eps` promises to bound.

    Pairs of identical rows are skipped.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data.
    X_sketch : {array-like, sparse matrix} of shape (n_samples, n_components)
        Their sketches, in the same order.
    max_pairs : int or None, default=2_000_000
        Beyond this many pairs (2000 rows by default), a sample is measured in which
        every pair is equally likely. None measures all.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    result : Distortion
        With ``max``, ``mean`` and ``ratios``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import HadamardSketch
    >>> from sklearn_sketch.metrics import distortion
    >>> X = np.random.default_rng(0).random((50, 5000))
    >>> X_sketch = HadamardSketch(eps=0.3, random_state=0).fit_transform(X)
    >>> distortion(X, X_sketch).max < 0.3
    True
    """
    X, X_sketch = _check_both(X, X_sketch)
    key, sampled = _plan_sample(X, max_pairs, random_state)
    rows, (true, sketched) = pairs.pair_values((X, X_sketch), max_pairs, key)
    distinct = true > 0
    ratios = sketched[distinct] / true[distinct]
    errors = _summarise(abs(ratios - 1), rows[distinct], sampled)
    return Distortion(**vars(errors), ratios=ratios, distances=np.sqrt(true[distinct]))


def absolute_relative_error(
    X: Data,
    X_sketch: Data,
    *,
    max_pairs: int | None = 2_000_000,
    random_state: Seed = None,
) -> PairErrors:
    """Measure ``100 * |true - sketched| / true`` for Euclidean distances, in percent.

    Pairs of identical rows are skipped.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data.
    X_sketch : {array-like, sparse matrix} of shape (n_samples, n_components)
        Their sketches, in the same order.
    max_pairs : int or None, default=2_000_000
        As in :func:`distortion`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    result : PairErrors
        With ``max``, ``mean`` and ``errors``.

    Examples
    --------
    >>> from sklearn_sketch.metrics import absolute_relative_error
    >>> absolute_relative_error([[0, 0], [3, 4]], [[0], [2.5]]).mean
    50.0
    """
    result = distortion(X, X_sketch, max_pairs=max_pairs, random_state=random_state)
    errors = 100 * abs(np.sqrt(result.ratios) - 1)
    return _summarise(errors, result.pairs, result.sampled)


def inner_product_error(
    X: Data,
    X_sketch: Data,
    *,
    max_pairs: int | None = 2_000_000,
    random_state: Seed = None,
) -> PairErrors:
    """Measure the error of inner products, relative to the rows' lengths.

    The error of a pair is ``|<Sx, Sy> - <x, y>| / (|x| |y|)``. Pairs of identical rows
    and pairs with a row of zeros are skipped.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data.
    X_sketch : {array-like, sparse matrix} of shape (n_samples, n_components)
        Their sketches, in the same order.
    max_pairs : int or None, default=2_000_000
        As in :func:`distortion`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    result : PairErrors
        With ``max``, ``mean`` and ``errors``.

    Examples
    --------
    >>> from sklearn_sketch.metrics import inner_product_error
    >>> inner_product_error([[2, 0], [0, 2]], [[1], [1]]).max
    0.25
    """
    X, X_sketch = _check_both(X, X_sketch)
    key, sampled = _plan_sample(X, max_pairs, random_state)
    rows, (true, sketched) = pairs.pair_values(
        (X, X_sketch), max_pairs, key, inner=True
    )
    length_products = pairs.row_lengths(X)[rows].prod(axis=1)
    _, (squared_distances,) = pairs.pair_values((X,), max_pairs, key)
    keep = (length_products > 0) & (squared_distances > 0)
    errors = abs(sketched - true)[keep] / length_products[keep]
    return _summarise(errors, rows[keep], sampled)


def neighbor_recall(
    X: Data,
    X_sketch: Data,
    n_neighbors: int = 10,
    *,
    max_pairs: int | None = 4_000_000,
    random_state: Seed = None,
) -> float:
    """Measure the share of each row's nearest neighbours that the sketch finds.

    A neighbour in the sketch counts if, in the data, it is no farther than the last
    true neighbour, so ties cost nothing. A row's identical copies are not neighbours.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data.
    X_sketch : {array-like, sparse matrix} of shape (n_samples, n_components)
        Their sketches, in the same order.
    n_neighbors : int, default=10
        Neighbours of each row; fewer than there are rows.
    max_pairs : int or None, default=4_000_000
        Beyond this many distances, ``max_pairs // n_samples`` random rows, and at
        least 100, are compared with all rows. None takes every row.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    recall : float
        From 0 to 1.

    Examples
    --------
    >>> from sklearn_sketch.metrics import neighbor_recall
    >>> neighbor_recall([[0], [1], [5], [6]], [[0], [1], [1.5], [6]], n_neighbors=1)
    0.5
    """
    X, X_sketch = _check_both(X, X_sketch)
    n = X.shape[0]
    n_neighbors = check_integer(n_neighbors, "n_neighbors", 1, n - 1)
    check_integer(max_pairs, "max_pairs", also=[None])
    queries = np.arange(n)
    if max_pairs is not None and n * n > max_pairs:
        queries = permutation(make_key(random_state, "pairs"), n)
        queries = queries[: max(100, int(max_pairs) // n)]
    columns = [np.arange(part.start, part.stop) for part in slices(n, 4096)]
    found = wanted = 0
    query_bytes = 4 * 8 * n  # true and sketched distances, and a partition of each
    for part in row_chunks(len(queries), query_bytes, budget=BATCH_BYTES, at_least=16):
        true, sketched = (
            np.hstack([pairs.squared_distances(Z, queries[part], b) for b in columns])
            for Z in (X, X_sketch)
        )
        # A row itself, and its copies, are not neighbours.
        sketched[true == 0] = true[true == 0] = np.inf
        last = np.partition(true, n_neighbors - 1)[:, [n_neighbors - 1]]
        chosen = np.argpartition(sketched, n_neighbors - 1)[:, :n_neighbors]
        reached = np.take_along_axis(true, chosen, axis=1)
        found += int((np.isfinite(reached) & (reached <= last * (1 + 1e-9))).sum())
        wanted += int(np.isfinite(reached).sum())
    return found / wanted if wanted else 1.0


def _check_both(X: Data, X_sketch: Data) -> tuple[Rows, Rows]:
    data = read_input(X, Form(min_rows=2), X_sketch=(X_sketch, Form()))
    return data.finite_rows(), data.aligned["X_sketch"].finite_rows()


def _plan_sample(
    X: Rows, max_pairs: int | None, random_state: Seed
) -> tuple[int, bool]:
    """Return the key of the sample of pairs, and whether one is needed."""
    check_integer(max_pairs, "max_pairs", also=[None])
    total = X.shape[0] * (X.shape[0] - 1) // 2
    n_pairs = total if max_pairs is None else min(total, int(max_pairs))
    require_memory(100 * n_pairs, f"Measuring {n_pairs} pairs", "Lower max_pairs.")
    sampled = n_pairs < total
    return make_key(random_state, "pairs") if sampled else 0, sampled


def _summarise(errors: np.ndarray, rows: np.ndarray, sampled: bool) -> PairErrors:
    mean = float(errors.mean()) if errors.size else 0.0
    return PairErrors(float(errors.max(initial=0)), mean, sampled, errors, rows)
