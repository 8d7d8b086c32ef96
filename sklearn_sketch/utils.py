"""Choosing dimensions: the Johnson-Lindenstrauss bounds and their relatives."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._core import bounds
from ._core.networks import MLP, check_mlp
from ._core.pairs import row_lengths
from ._core.parameters import broadcast, check_integer, check_option, check_real
from ._core.types import Data, Rows
from ._input import read_input
from .exceptions import InvalidParameterError

__all__ = ["jl_eps", "jl_failure_probability", "jl_min_dim", "mlp_min_dim"]


def jl_min_dim(
    n_samples: ArrayLike,
    eps: ArrayLike = 0.1,
    *,
    delta: ArrayLike | None = None,
    bound: bounds.Bound = "gaussian",
    n_features: ArrayLike | None = None,
) -> int | np.ndarray:
    """Find the fewest components that keep all squared distances within 1 ± eps.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_samples : int or array-like of int
        Number of points. To keep only a share ``1 - f`` of the pairs, however many
        points there are, use ``n_samples=2`` and ``delta=f``.
    eps : float or array-like of float, default=0.1
        Largest relative error of a squared distance, in (0, 1).
    delta : float or array-like of float, default=None
        Accepted chance that some pair fails, in (0, 1). None means 0.05. The bounds
        ``"dasgupta-gupta"`` and ``"indyk"`` take no delta.
    bound : str, default="gaussian"
        - ``"gaussian"``: exact chi-squared tails, for independent normal entries.
        - ``"orthogonal"``: exact beta tails, for a random subspace.
        - ``"achlioptas"``: for signs at density 1/3 or more (Achlioptas, 2001).
        - ``"dasgupta-gupta"``: what scikit-learn uses. It promises success only with
          probability ``1 / n_samples``.
        - ``"frankl-maehara"``: closed-form tails for a random subspace (1990).
        - ``"indyk"``: for ``eps < 1/2``, with probability 1/2 (Indyk, Koudas and
          Muthukrishnan, 2000).
    n_features : int or array-like of int, default=None
        Width of the data. ``"orthogonal"`` and ``"frankl-maehara"`` need it, and never
        exceed it. The other bounds do not depend on it.

    Returns
    -------
    n_components : int or ndarray of int
        An array if any argument is one; the arguments broadcast.

    See Also
    --------
    jl_eps : The error that a given size promises.
    jl_failure_probability : The risk at a given size and error.

    Examples
    --------
    >>> from sklearn_sketch.utils import jl_min_dim
    >>> jl_min_dim(400, eps=0.2)
    1325
    >>> jl_min_dim(400, eps=0.2, bound="orthogonal", n_features=[784, 10304])
    array([ 480, 1159])
    """

    def for_scalars(n: int, eps: float, delta: float | None, d: int | None) -> int:
        _check_eps(eps, bound)
        return bounds.min_dim(
            bound,
            check_integer(n, "n_samples"),
            eps,
            _checked_delta(delta),
            _checked_width(d),
        )

    _check_bound(bound, delta, n_features)
    return broadcast(for_scalars, np.int64, n_samples, eps, delta, n_features)


def jl_eps(
    n_samples: ArrayLike,
    *,
    n_components: ArrayLike,
    delta: ArrayLike | None = None,
    bound: bounds.Bound = "gaussian",
    n_features: ArrayLike | None = None,
) -> float | np.ndarray:
    """Find the error of squared distances that a number of components promises.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_samples : int or array-like of int
        Number of points.
    n_components : int or array-like of int
        Size of the sketch.
    delta : float or array-like of float, default=None
        Accepted chance that some pair fails. None means 0.05.
    bound : str, default="gaussian"
        One of the bounds of :func:`jl_min_dim`.
    n_features : int or array-like of int, default=None
        Width of the data, for the bounds that need it.

    Returns
    -------
    eps : float or ndarray of float
        Infinite where the bound promises no eps below 1 (below 1/2 for ``"indyk"``).

    Examples
    --------
    >>> from sklearn_sketch.utils import jl_eps
    >>> jl_eps(400, n_components=[10, 1325]).round(3)
    array([inf, 0.2])
    """

    def for_scalars(n: int, k: int, delta: float | None, d: int | None) -> float:
        n, k = check_integer(n, "n_samples"), check_integer(k, "n_components")
        return bounds.min_eps(bound, n, k, _checked_delta(delta), _checked_width(d))

    _check_bound(bound, delta, n_features)
    return broadcast(
        for_scalars, np.float64, n_samples, n_components, delta, n_features
    )


def jl_failure_probability(
    n_samples: ArrayLike,
    *,
    n_components: ArrayLike,
    eps: ArrayLike,
    bound: bounds.Bound = "gaussian",
    n_features: ArrayLike | None = None,
) -> float | np.ndarray:
    """Bound the chance that some squared distance leaves 1 ± eps.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_samples : int or array-like of int
        Number of points.
    n_components : int or array-like of int
        Size of the sketch.
    eps : float or array-like of float
        Largest relative error of a squared distance, in (0, 1).
    bound : str, default="gaussian"
        One of the bounds of :func:`jl_min_dim`.
    n_features : int or array-like of int, default=None
        Width of the data, for the bounds that need it.

    Returns
    -------
    probability : float or ndarray of float
        An upper bound; 1 where the bound says nothing.

    Examples
    --------
    >>> from sklearn_sketch.utils import jl_failure_probability
    >>> round(jl_failure_probability(400, n_components=1325, eps=0.2), 3)
    0.05
    """

    def for_scalars(n: int, k: int, eps: float, d: int | None) -> float:
        _check_eps(eps, bound)
        n, k = check_integer(n, "n_samples"), check_integer(k, "n_components")
        return min(1.0, bounds.risk(bound, n, k, eps, _checked_width(d)))

    _check_bound(bound, None, n_features)
    return broadcast(for_scalars, np.float64, n_samples, n_components, eps, n_features)


def mlp_min_dim(
    mlp: MLP,
    X: Data,
    eps: ArrayLike = 0.1,
    *,
    delta: ArrayLike | None = None,
    bound: Literal["sum", "max"] = "sum",
) -> int | np.ndarray:
    """Find a number of components that keeps a network's outputs within `eps`.

    The theorem (Skubalska-Rafajłowicz, 2009) covers a Gaussian projection of the inputs
    and of the first layer's weights, for M hidden units and n rows::

        k >= log(2 M n / delta) / (t**2 / 4 - t**3 / 6),  where t = min(eps / R, 1)

    It is very loose: it assumes that every unit errs by the most, in the same
    direction, and commonly asks for thousands of times more components than there are
    features. Size :func:`~sklearn_sketch.compress_mlp` by a held-out score instead.

    Read more in the :doc:`User Guide </networks>`.

    Parameters
    ----------
    mlp : MLPClassifier or MLPRegressor
        A fitted network with one hidden layer.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The inputs to cover.
    eps : float or array-like of float, default=0.1
        Largest absolute error of an output before its activation: of a logit, for a
        classifier.
    delta : float or array-like of float, default=None
        Accepted chance that some output of some row exceeds it. None means 0.05.
    bound : {"sum", "max"}, default="sum"
        How R combines, over the hidden units, the product of the activation's steepest
        slope, the unit's output weight, the length of its input weights and that of
        the longest row. The theorem is published with "max", but errors add over
        units, so only "sum" is a guarantee.

    Returns
    -------
    n_components : int or ndarray of int
        An array if `eps` or `delta` is one; they broadcast.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.neural_network import MLPClassifier
    >>> from sklearn_sketch.utils import mlp_min_dim
    >>> X, y = load_digits(return_X_y=True)
    >>> mlp = MLPClassifier(50, tol=0.01, random_state=0).fit(X, y)
    >>> mlp_min_dim(mlp, X, eps=1.0) > 1000 * X.shape[1]
    True
    """

    def for_scalars(eps: float, delta: float | None) -> int:
        check_real(eps, "eps")
        t = eps / max(reach, eps)
        events = 2 * len(by_unit) * X.shape[0]
        return math.ceil(
            math.log(events / _checked_delta(delta)) / (t**2 / 4 - t**3 / 6)
        )

    check_mlp(mlp)
    check_option(bound, "bound", ("sum", "max"))
    X = read_input(X, estimator=mlp).finite_rows()
    by_unit = _sensitivities(mlp, X)
    reach = float((by_unit.sum(axis=0) if bound == "sum" else by_unit).max())
    return broadcast(for_scalars, np.int64, eps, delta)


def _sensitivities(mlp: MLP, X: Rows) -> np.ndarray:
    """Bound what each hidden unit adds to each output's error, as (unit, output).

    It is the change when a unit's inner product with a row of X is off by the product
    of their lengths.
    """
    if len(mlp.coefs_) != 2:
        raise ValueError(
            f"The bound is for one hidden layer, but mlp has {len(mlp.coefs_) - 1}. "
            "Choose n_components by the score on held-out rows."
        )
    first, second = (layer.astype(np.float64) for layer in mlp.coefs_)
    longest = row_lengths(X).max()
    steepest = 0.25 if mlp.activation == "logistic" else 1.0
    return steepest * longest * np.linalg.norm(first, axis=0)[:, None] * abs(second)


def _check_bound(
    bound: bounds.Bound, delta: ArrayLike | None, n_features: ArrayLike | None
) -> None:
    check_option(bound, "bound", bounds.BOUNDS)
    if delta is not None and bound in bounds.WITHOUT_DELTA:
        raise InvalidParameterError(
            f"bound={bound!r} takes no delta. Leave delta out, or use bound='gaussian'."
        )
    if n_features is None and bound in bounds.WITH_N_FEATURES:
        raise InvalidParameterError(
            f"bound={bound!r} depends on the width of the data. Pass n_features."
        )


def _check_eps(eps: float, bound: bounds.Bound) -> None:
    check_real(eps, "eps", 0, 0.5 if bound == "indyk" else 1)
    check_real(eps, "eps", bounds.LEAST_EPS, 1, closed="left")


def _checked_delta(delta: float | None) -> float:
    check_real(delta, "delta", 0, 1, also=[None])
    return 0.05 if delta is None else delta


def _checked_width(n_features: int | None) -> int:
    return 0 if n_features is None else check_integer(n_features, "n_features")
