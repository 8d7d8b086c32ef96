"""T² under each kind of projection, for a chunk of dense rows.

Each is a quadratic form ``x @ M @ x`` in the centred row x, computed in float64. Its
`terms` are ``x * (M @ x)``: the contributions of a chart stored in format 1 or 2.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import linalg

from .._core.chunks import row_chunks
from .._core.random import normal
from ._history import History
from ._rows import fingerprints

Projection = Literal["fixed", "fresh", "averaged"]
PROJECTIONS = get_args(Projection)

# Up to this ratio of the widest spread to the narrowest that matters, solving by a Gram
# matrix keeps about eight digits. Beyond it, a QR factorisation is used.
_GRAM_CONDITION = 1e3


def whitened_projection(history: History, n_components: int, key: int) -> np.ndarray:
    """Draw a Gaussian projection, and whiten it on the history."""
    axes, spreads = history.axes, history.spreads
    rank, n_features = axes.shape
    projection = normal(key, n_features, n_components)
    inside = axes @ projection
    q, r = np.linalg.qr(spreads[:, None] * inside)
    # Whitening the two parts apart keeps the digits of axes with little spread.
    components = (q.T / spreads) @ axes
    if rank < n_features:
        projection -= axes.T @ inside
        components += linalg.solve_triangular(r, projection.T, trans="T")
    components *= np.copysign(1, np.diag(r))[:, None]
    return components


class Fixed(NamedTuple):
    """One whitened projection."""

    mean: np.ndarray
    components: np.ndarray

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """Return the whitened coordinates."""
        return _centered(rows, self.mean) @ self.components.T

    def t2(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's T²."""
        return _squared_norms(self.transform(rows))

    def terms(self, rows: np.ndarray) -> np.ndarray:
        """Return each feature's share of T²."""
        return _centered(rows, self.mean) * (self.transform(rows) @ self.components)

    def times_matrix(self, centered: np.ndarray) -> np.ndarray:
        """Return ``centered @ M``."""
        return centered @ self.components.T @ self.components

    def unit_step_t2(self) -> np.ndarray:
        """Return the T² of a unit step in each feature alone."""
        return _squared_norms(self.components.T)


class Averaged(NamedTuple):
    """The mean over all projections: a weight for each axis, then the residual's."""

    mean: np.ndarray
    axes: np.ndarray
    weights: np.ndarray

    def t2(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's T²."""
        return _coordinates(_centered(rows, self.mean), self.axes) ** 2 @ self.weights

    def terms(self, rows: np.ndarray) -> np.ndarray:
        """Return each feature's share of T²."""
        centered = _centered(rows, self.mean)
        coordinates = _coordinates(centered, self.axes)
        return _shares(centered, self.axes, coordinates, coordinates * self.weights)

    def times_matrix(self, centered: np.ndarray) -> np.ndarray:
        """Return ``centered @ M``."""
        return times_t2_matrix(centered, self.axes, self.weights)

    def unit_step_t2(self) -> np.ndarray:
        """Return the T² of a unit step in each feature alone."""
        return unit_step_t2(self.axes, self.weights)


class Fresh(NamedTuple):
    """A projection for each row, keyed on its values.

    A Gaussian matrix looks the same in every basis, so only its columns along the
    history's axes and the row's residual are drawn.
    """

    mean: np.ndarray
    axes: np.ndarray
    spreads: np.ndarray
    n_components: int
    key: int

    def t2(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's T²."""
        coordinates = _coordinates(_centered(rows, self.mean), self.axes)
        return np.einsum(
            "ij,ij->i", coordinates, self._times_own_matrix(rows, coordinates)
        )

    def terms(self, rows: np.ndarray) -> np.ndarray:
        """Return each feature's share of T², averaged over the undrawn columns."""
        centered = _centered(rows, self.mean)
        coordinates = _coordinates(centered, self.axes)
        return _shares(
            centered, self.axes, coordinates, self._times_own_matrix(rows, coordinates)
        )

    def _times_own_matrix(
        self, rows: np.ndarray, coordinates: np.ndarray
    ) -> np.ndarray:
        """Multiply each row's coordinates by its own M."""
        k, width = self.n_components, coordinates.shape[1]
        numbers = fingerprints(rows, "<f4")
        # The residual has no spread; any unit will do for its column.
        units = np.append(self.spreads, self.spreads[k - 1])
        standard = coordinates / units
        result = np.empty_like(coordinates)
        # A row needs its float64 draws, and three arrays of their size to solve with.
        for part in row_chunks(len(rows), 4 * 8 * width * k):
            draws = normal(self.key, numbers[part], width * k).reshape(-1, width, k)
            draws *= units[:, None]
            result[part] = self._solve(draws, standard[part, :, None])[..., 0]
        return result / units

    def _solve(self, draws: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return ``D @ inv(H.T @ H) @ D.T @ row``; H is D without its last row."""
        history, spreads = draws[:, :-1], self.spreads
        k = self.n_components
        # A nearly square draw may itself be ill-conditioned.
        if k + 2 < len(spreads) and spreads[0] < _GRAM_CONDITION * spreads[k + 2]:
            gram = _transposed(history) @ history
            return draws @ np.linalg.solve(gram, _transposed(draws) @ rows)
        q, r = np.linalg.qr(history)
        last = np.linalg.solve(_transposed(r), _transposed(draws[:, -1:]))
        whitened = np.concatenate([q, _transposed(last)], axis=1)
        return whitened @ (_transposed(whitened) @ rows)


def unit_step_t2(axes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the diagonal of the M of `Averaged`."""
    on_axes = np.einsum("ij,ij,i->j", axes, axes, weights[:-1])
    off_axes = np.maximum(0, 1 - np.einsum("ij,ij->j", axes, axes))
    return on_axes + weights[-1] * off_axes


def times_t2_matrix(
    rows: np.ndarray, axes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return ``rows @ M``, for the M of `Averaged`."""
    return (rows @ axes.T * (weights[:-1] - weights[-1])) @ axes + weights[-1] * rows


def _centered(rows: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.subtract(rows, mean, dtype=np.float64)


def _transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(1, 2)


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _coordinates(centered: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the coordinates along the axes, then the length of the residual."""
    inside = centered @ axes.T
    residual = np.zeros(len(inside))
    if len(axes) < axes.shape[1]:
        total = _squared_norms(centered)
        residual = total - _squared_norms(inside)
        # Pythagoras saves a product, except where it would cancel too many digits.
        close = residual < 1e-6 * total
        residual[close] = _squared_norms(centered[close] - inside[close] @ axes)
    return np.column_stack([inside, np.sqrt(residual)])


def _shares(
    centered: np.ndarray, axes: np.ndarray, coordinates: np.ndarray, image: np.ndarray
) -> np.ndarray:
    """Return ``x * (M @ x)``, given x and its `image` under M as coordinates."""
    length = coordinates[:, -1:]
    # A history row's residual is only rounding error, whose direction means nothing.
    is_real = length > 1e-9 * np.linalg.norm(coordinates, axis=1, keepdims=True)
    gain = np.divide(image[:, -1:], length, out=np.zeros_like(length), where=is_real)
    residual = centered - coordinates[:, :-1] @ axes
    # A short residual has a large gain. So remove again what rounding has left of it
    # along the axes.
    residual -= residual @ axes.T @ axes
    return centered * (image[:, :-1] @ axes + gain * residual)
