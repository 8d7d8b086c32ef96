"""Maps of rows after which a metric is a plain norm, and the way back to its distances.

A row's image never depends on the rows beside it, so a query that equals a training row
has distance 0 from it.
"""

import math
from typing import Any

import numpy as np

from .._kernels.interface import ORTHOGONAL
from ..exceptions import InvalidParameterError

# An eigenvalue of a matrix with a unit diagonal may be this far below 0 by rounding.
_EIGENVALUE_ERROR = 1e-10


def weight_factor(params: dict[str, Any], n_features: int) -> np.ndarray:
    """Return the columns' scales for weighted Minkowski distance."""
    weights = _parameter(params, "w", (n_features,))
    if (weights < 0).any():
        raise InvalidParameterError("The weights metric_params['w'] must be 0 or more.")
    return np.where(weights > 0, weights ** (1 / params["p"]), 0)


def variance_factor(params: dict[str, Any], n_features: int) -> np.ndarray:
    """Return the columns' scales for standardised Euclidean distance."""
    variances = _parameter(params, "V", (n_features,), "X.var(axis=0, ddof=1)")
    if (variances <= 0).any():
        raise InvalidParameterError(
            f"metric_params['V'] must be positive, but is not for column "
            f"{np.argmax(variances <= 0)}. Drop a constant column, or give it a 1."
        )
    return variances**-0.5


def precision_factor(params: dict[str, Any], n_features: int) -> np.ndarray | None:
    """Return a square root of Mahalanobis's inverse covariance, if it has one."""
    shape = n_features, n_features
    if "V" in params and "VI" not in params:
        params = {"VI": np.linalg.inv(_parameter(params, "V", shape))}
    precision = _parameter(params, "VI", shape, "np.linalg.pinv(np.cov(X.T))")
    # A unit diagonal keeps the small eigenvalues of columns in mixed units.
    scales = np.sqrt(abs(precision.diagonal()))
    scales[scales == 0] = 1
    scaled = precision / scales / scales[:, None]
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if values[0] < -_EIGENVALUE_ERROR * n_features * max(values[-1], 1):
        return None
    return np.ascontiguousarray(scales[:, None] * vectors * np.sqrt(values.clip(0)))


def require_two_angles(params: dict[str, Any], n_features: int) -> None:
    """Refuse other rows for the haversine distance."""
    if n_features != 2:
        raise ValueError(
            f"Haversine distance only valid in 2 dimensions, but X has {n_features}. "
            "Pass latitude and longitude, in radians."
        )


def scale(X: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Multiply the columns by a vector, or each row by a matrix."""
    # One product for each row: BLAS rounds a row of a matrix by its place in it.
    return X * factor if factor.ndim == 1 else np.matmul(X[:, None], factor)[:, 0]


def center(X: np.ndarray, factor: None) -> np.ndarray:
    """Subtract each row's mean, so that a constant row becomes exactly 0."""
    X = X - X[:, :1]
    return X - X.mean(axis=1, keepdims=True)


def on_sphere(X: np.ndarray, factor: None) -> np.ndarray:
    """Turn latitudes and longitudes into points of the unit sphere."""
    sines, cosines = np.sin(X), np.cos(X)
    across = cosines[:, 0]
    return np.column_stack([across * cosines[:, 1], across * sines[:, 1], sines[:, 0]])


def cosine_of_chord(chords: np.ndarray) -> np.ndarray:
    """Return the cosine distance of unit rows that are so far apart."""
    return np.where(chords == ORTHOGONAL, 1, np.minimum(chords**2 / 2, 2))


def chord_of_cosine(distances: np.ndarray) -> np.ndarray:
    """Invert `cosine_of_chord`."""
    return np.sqrt(2 * distances)


def arc_of_chord(chords: np.ndarray) -> np.ndarray:
    """Return the angle between points of the unit sphere that are so far apart."""
    return 2 * np.arcsin(np.minimum(chords / 2, 1))


def chord_of_arc(arcs: np.ndarray) -> np.ndarray:
    """Invert `arc_of_chord`."""
    return 2 * np.sin(np.minimum(arcs, math.pi) / 2)


def _parameter(
    params: dict[str, Any], name: str, shape: tuple[int, ...], usual: str = "..."
) -> np.ndarray:
    if name not in params:
        raise InvalidParameterError(
            f"This metric needs {name}. Pass metric_params={{{name!r}: {usual}}}."
        )
    values = np.array(params[name], np.float64)
    if values.shape != shape or not np.isfinite(values).all():
        raise InvalidParameterError(
            f"metric_params[{name!r}] must be finite and have shape {shape}, since X "
            f"has {shape[0]} features; got shape {values.shape}."
        )
    return values
