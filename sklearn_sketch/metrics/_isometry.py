"""Bounds on the restricted isometry constant.

`columns` holds one column of the matrix in each row, as float64. A support is a set of
column numbers; its deviation is the largest ``|eigenvalue - 1|`` of its Gram matrix.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, combinations, islice

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core.chunks import row_chunks, rows_per_chunk
from .._core.memory import require_memory
from .._core.parameters import check_integer
from .._core.random import Seed, make_key, subkey, uniform
from .._core.types import Data
from .._input import read_input

# Memory for one column number while supports are listed or drawn. It sets the size of
# a batch, and each batch has its own key, so a seed's sample depends on it.
_INDEX_BYTES = 64


@dataclass(frozen=True, eq=False)
class IsometryBounds:
    """Bounds on a restricted isometry constant.

    Attributes
    ----------
    lower, upper : float
        The constant lies between them.
    exact : bool
        Whether every support was measured, in which case the two are equal.
    support : ndarray of shape (sparsity,)
        The features of a vector that is distorted by `lower`.

    Examples
    --------
    >>> from sklearn_sketch.metrics import restricted_isometry
    >>> restricted_isometry([[1, 0], [0, 2]], 1)
    IsometryBounds(lower=3.0, upper=3.0, exact=True)
    """

    lower: float
    upper: float
    exact: bool
    support: np.ndarray = field(repr=False)


def restricted_isometry(
    sketch: BaseEstimator | Data,
    sparsity: int,
    *,
    max_supports: int | None = 50_000,
    random_state: Seed = None,
) -> IsometryBounds:
    """Bound the largest relative error of squared length over all sparse vectors.

    That is the restricted isometry constant. If it is below 1 at twice a signal's
    sparsity, no other signal as sparse has the same sketch.

    Read more in the :doc:`User Guide </choosing>`.

    Parameters
    ----------
    sketch : fitted projection, or matrix of shape (n_components, n_features)
        An estimator with ``components_``, an array, a sparse matrix or a
        ``LinearOperator``. It is held as a dense array, and is not rescaled.
    sparsity : int
        Number of non-zero entries of the vectors.
    max_supports : int or None, default=50_000
        If there are no more sets of `sparsity` features than this, or it is None, all
        are measured. Otherwise this many give the lower bound: up to half are groups
        of aligned columns, and the rest are random. The upper bound then comes from
        the columns' coherence, in time quadratic in the number of features.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    result : IsometryBounds
        With ``lower``, ``upper`` and ``exact``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import HadamardSketch
    >>> from sklearn_sketch.metrics import restricted_isometry
    >>> sketch = HadamardSketch(256, random_state=0).fit(np.zeros((1, 512)))
    >>> result = restricted_isometry(sketch, 4, max_supports=1000, random_state=0)
    >>> 0 < result.lower < result.upper < 1
    True
    """
    max_supports = check_integer(max_supports, "max_supports", also=[None])
    columns = columns_of(sketch)
    d = len(columns)
    sparsity = check_integer(sparsity, "sparsity", 1, d)
    if max_supports is None or math.comb(d, sparsity) <= max_supports:
        worst, support = worst_support(columns, all_supports(d, sparsity))
        return IsometryBounds(worst, worst, True, support)
    key = make_key(random_state, "supports")
    upper, aligned = coherence_bound(columns, sparsity)
    aligned = aligned[: (max_supports + 1) // 2]
    drawn = random_supports(d, sparsity, max_supports - len(aligned), key)
    lower, support = worst_support(columns, chain([aligned], drawn))
    # Where the bounds meet, rounding could put them in the wrong order.
    return IsometryBounds(lower, max(lower, upper), False, support)


def columns_of(sketch: BaseEstimator | Data) -> np.ndarray:
    """Read the matrix of a fitted projection, or a matrix in any form."""
    if isinstance(sketch, BaseEstimator):
        check_is_fitted(sketch)
        if not hasattr(sketch, "components_"):
            raise ValueError(
                f"{type(sketch).__name__} has no components_. Pass a fitted linear "
                "projection, or a matrix of shape (n_components, n_features)."
            )
        sketch = sketch.components_
    is_operator = isinstance(sketch, LinearOperator)
    matrix = sketch if is_operator else read_input(sketch, name="sketch").finite_rows()
    k, d = matrix.shape
    require_memory(
        16 * k * (k + d), f"The {k} x {d} matrix", "Measure a narrower sketch."
    )
    if is_operator:
        matrix = read_input(matrix.rmatmat(np.eye(k)).T, name="sketch").finite_rows()
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    return np.ascontiguousarray(matrix.T, np.float64)


def coherence_bound(columns: np.ndarray, size: int) -> tuple[float, np.ndarray]:
    """Return Gershgorin's bound on every deviation, and supports that come near it.

    Each column's support joins it to those most aligned with it, worst first. For unit
    columns the bound is at most ``size - 1`` times their coherence.
    """
    n = len(columns)
    radii, supports = np.empty(n), np.empty((n, size), np.intp)
    for part in row_chunks(n, 8 * n, at_least=16):
        gram = abs(columns[part] @ columns.T)
        diagonal = np.arange(len(gram)), np.arange(part.start, part.stop)
        own = abs(gram[diagonal] - 1)
        gram[diagonal] = np.inf
        supports[part] = np.argpartition(gram, n - size)[:, n - size :]
        gram[diagonal] = own
        radii[part] = np.take_along_axis(gram, supports[part], axis=1).sum(axis=1)
    return float(radii.max()), supports[np.argsort(-radii, kind="stable")]


def all_supports(n_columns: int, size: int) -> Iterator[np.ndarray]:
    """Yield every support, in batches."""
    supports = combinations(range(n_columns), size)
    while batch := list(islice(supports, rows_per_chunk(_INDEX_BYTES * size))):
        yield np.array(batch)


def random_supports(
    n_columns: int, size: int, count: int, key: int
) -> Iterator[np.ndarray]:
    """Yield `count` uniformly random supports in batches, by Floyd's algorithm."""
    tops = np.arange(n_columns - size, n_columns)
    for part in row_chunks(count, _INDEX_BYTES * size):
        draws = uniform(subkey(key, part.start), (part.stop - part.start) * size)
        batch = (draws.reshape(-1, size) * (tops + 1)).astype(np.intp)
        for slot, top in enumerate(tops):
            batch[(batch[:, :slot] == batch[:, [slot]]).any(axis=1), slot] = top
        yield batch


def worst_support(
    columns: np.ndarray, batches: Iterable[np.ndarray]
) -> tuple[float, np.ndarray]:
    """Return the largest deviation among the supports, and a support that has it."""
    worst, support = -1.0, np.empty(0, np.intp)
    for batch in batches:
        size = batch.shape[1]
        # A support's columns, and their Gram matrix.
        support_bytes = 8 * size * (columns.shape[1] + size)
        for part in row_chunks(len(batch), support_bytes):
            chosen = columns[batch[part]]
            eigenvalues = np.linalg.eigvalsh(chosen @ chosen.swapaxes(1, 2))
            deviations = abs(eigenvalues - 1).max(axis=1)
            if deviations.max() > worst:
                worst, support = deviations.max(), batch[part][deviations.argmax()]
    return float(worst), np.sort(support)
