"""Choose a sketch's size by trying sizes on a sample, or decide against sketching.

Only speed depends on this choice, never the promise. The trial simulates the random
coordinates from their known law, so it never sees the directions that are used.
"""

import math
from itertools import product
from typing import Literal

import numpy as np

from .._core.random import normal, subkey
from .._kernels.interface import MAX_CODES, MAX_LEADING
from .rows import SearchRows
from .sample import effective_rank, principal_directions, read_typical_rows
from .sketch_map import Layout, random_share_limit

# Rows that give the principal directions, and others on which sizes are tried.
_MAX_FIT_ROWS, _MAX_TRIAL_ROWS = 6144, 1120
SAMPLE_ROWS = _MAX_FIT_ROWS + _MAX_TRIAL_ROWS
_MAX_SAMPLE_ENTRIES = 2**21

# With fewer rows, choosing a sketch takes longer than the sketch can save.
_MIN_ROWS = 4096
# Rows whose effective rank is above this share of their features are taken for noise,
# which no sketch helps. The rank is judged from this many rows.
_NOISE_RANK_SHARE, _NOISE_TEST_ROWS = 0.8, 64
# The numbers of principal and of random coordinates that are tried.
_PRINCIPAL_SIZES = (16, 32, 48, 64, 80, 96, 128)
_RANDOM_SIZES = (0, 16, 32, 48, 64, 96, 128, 192)
# The size that is assumed while the stages of a scan are chosen.
_TYPICAL_COMPONENTS = 192

# Rounding a row to 8 bits moves it by about this share of its length.
_ROUNDING_SHARE = 0.0075
# Bytes that the table holds for a row beside its coordinates.
_ROW_OVERHEAD = 32
# From this many features on, the index is kept to a fifth of the rows' size.
_WIDE_FEATURES = 256


def plan_sketch(
    rows: SearchRows,
    sample_ids: np.ndarray,
    center: np.ndarray,
    gain: float,
    *,
    n_rows: int,
    n_components: int | Literal["auto"],
    max_components: int,
    principal: np.ndarray | None,
    n_neighbors: int,
    delta: float,
    key: int,
) -> tuple[Layout, np.ndarray] | None:
    """Return a layout and its principal directions, or None to keep the rows whole."""
    n_features = rows.n_features
    can_keep_whole = n_features <= max_components
    if n_components == "auto":
        if can_keep_whole and (n_rows < _MIN_ROWS or n_features <= MAX_LEADING):
            return None
        if can_keep_whole:
            few = read_typical_rows(rows, sample_ids[-_NOISE_TEST_ROWS:], center, gain)
            if effective_rank(few) > _NOISE_RANK_SHARE * n_features:
                return None
        n_directions = min(n_features, max_components, _PRINCIPAL_SIZES[-1])
        n_directions = min(n_directions, max(32, n_rows // 2048 * 16))
    else:
        n_components = min(n_components, n_features, MAX_CODES)
        is_partly_random = delta > 0 and n_components < n_features
        n_directions = n_components // 2 if is_partly_random else n_components

    n_fit = min(_MAX_FIT_ROWS, n_rows // 8, _MAX_SAMPLE_ENTRIES // n_features)
    n_fit = max(n_fit, min(8 * max(32, n_directions), (len(sample_ids) + 1) * 2 // 3))
    n_held_out = min(_MAX_TRIAL_ROWS, max(256, n_fit // 2))
    sample = read_typical_rows(rows, sample_ids[: n_fit + n_held_out], center, gain)
    n_wanted = max(1, min(n_directions, n_fit))
    if principal is None:
        principal = principal_directions(sample[:n_fit], n_wanted, subkey(key, "power"))
        sizes = {min(size, n_directions) for size in _PRINCIPAL_SIZES}
    else:
        principal, n_directions = principal.astype(np.float32), principal.shape[1]
        sizes = {n_directions}
    # On the rows that gave them, the directions would seem better than they are.
    held_out = (
        sample[n_fit:]
        if len(sample) - n_fit >= 32
        else np.resize(sample, (32, n_features))
    )
    trial = _Trial(
        held_out, principal, n_rows, n_neighbors, delta, subkey(key, "trial")
    )
    n_leading, n_early = trial.best_stages(n_directions)
    if n_components != "auto":
        return Layout(
            n_directions, n_components - n_directions, n_leading, n_early
        ), principal

    layouts = [
        Layout(n_principal, n_random, n_leading, n_early)
        for n_principal, n_random in product(sorted(sizes), _RANDOM_SIZES)
        if n_leading + n_early
        <= n_principal
        <= min(n_features, max_components) - n_random
        and (delta > 0 or not n_random)
    ]
    small = [layout for layout in layouts if _is_small(layout, n_rows, n_features)]
    best = min(small or layouts, key=trial.cost)
    # Whole rows are quicker to index and miss nothing, but wide ones take more memory.
    preference = 1.25 if n_features < _WIDE_FEATURES else 0.7
    if can_keep_whole and trial.cost_without_sketch() < preference * trial.cost(best):
        return None
    return best, principal


def rounding_hides_neighbors(
    rows: SearchRows, sample_ids: np.ndarray, center: np.ndarray, gain: float
) -> bool:
    """Tell whether distances differ by little more than 8-bit rounding changes them.

    In noise of rank r, distances vary by about 1 / sqrt(2 r) of their mean.
    """
    largest_rank = 1 / (4 * _ROUNDING_SHARE**2)
    if rows.n_features < largest_rank:
        return False
    return (
        effective_rank(read_typical_rows(rows, sample_ids[-24:], center, gain))
        > largest_rank
    )


def _is_small(layout: Layout, n_rows: int, n_features: int) -> bool:
    """Tell whether the index takes at most a fifth of the rows' size in float32.

    Narrow rows are let off, since a sketch of that size would rule out too little.
    """
    row_bytes = layout.n_components + 3.2 * layout.n_leading + _ROW_OVERHEAD
    matrix_bytes = 4 * n_features * (layout.n_components + 32)
    return (
        n_features < _WIDE_FEATURES
        or row_bytes + matrix_bytes / n_rows <= 4 * n_features / 5
    )


class _Trial:
    """Searches in a small sample, from which the cost of a full search is estimated.

    Costs are processor cycles for one query, as measured with AVX-512.
    """

    def __init__(
        self,
        sample: np.ndarray,
        principal: np.ndarray,
        n_rows: int,
        n_neighbors: int,
        delta: float,
        key: int,
    ) -> None:
        self.n_rows, self.n_features, self.delta = n_rows, sample.shape[1], delta
        self.n_queries = max(8, len(sample) // 12)
        self.sample, self.coordinates = sample, sample @ principal
        self.squares = self._square_distances(sample)
        self.n_neighbors = min(n_neighbors, self.squares.shape[1] // 8)
        nearest = np.partition(self.squares, self.n_neighbors - 1, axis=1)
        self.limits = np.sqrt(nearest[:, self.n_neighbors - 1, None])
        # More rows bring nearer neighbours. Each factor of 8 is taken to shrink the
        # distance as much as the last one within the sample did.
        farther = np.partition(self.squares, 8 * self.n_neighbors - 1, axis=1)
        farther = np.sqrt(farther[:, 8 * self.n_neighbors - 1]).mean()
        n_steps = max(0, math.log(n_rows / self.squares.shape[1], 8))
        self.shrinkage = (self.limits.mean() / farther) ** n_steps if farther else 1.0
        self.noise = normal(key, *self.squares.shape, dtype=np.float32)
        self._principal_squares: dict[int, np.ndarray] = {}
        self._shares_left: dict[int, float] = {}
        self._reaches: dict[int, np.ndarray] = {}

    def best_stages(self, n_principal: int) -> tuple[int, int]:
        """Choose the leading and the early coordinates that save most of a scan."""
        n_principal = min(n_principal, self.coordinates.shape[1])
        stages = [
            (n_leading, n_both - n_leading)
            for n_leading in (0, 8, MAX_LEADING)
            for n_both in (n_leading, *_PRINCIPAL_SIZES)
            if n_both <= n_principal
        ]
        n_typical = min(_TYPICAL_COMPONENTS, self.n_features)
        return min(stages, key=lambda s: self._scan_cost(s[0], s[1], n_typical))

    def cost(self, layout: Layout) -> float:
        """Estimate the cost of a query with this layout."""
        bounds = self._squares_along(layout.n_principal)
        if layout.n_random:
            # The share that the random directions catch follows a beta law.
            n_outside = self.n_features - layout.n_principal
            mean = layout.n_random / n_outside
            deviation = math.sqrt(mean * (1 - mean) / (n_outside / 2 + 1))
            limit = random_share_limit(layout, self.n_features, self.delta)
            shares = self.noise * (deviation / limit) + mean / limit
            bounds = bounds + (self.squares - bounds) * shares
        # Each component is also computed for the query, and for some rows in `fit`.
        projecting = self.n_features * layout.n_components / 8
        return (
            projecting
            + self._scan_cost(layout.n_leading, layout.n_early, layout.n_components)
            + self._measuring_cost(
                bounds <= self._reach(layout.n_leading), layout.n_leading > 0
            )
        )

    def cost_without_sketch(self) -> float:
        """Estimate the cost of a query on whole rows rounded to 8 bits."""
        errors = abs(self.sample).max(axis=1) / 127 * math.sqrt(self.n_features / 12)
        is_candidate = self.squares <= self._square_reach(errors)
        return self._scan_cost(0, 0, self.n_features) + self._measuring_cost(
            is_candidate
        )

    def _scan_cost(self, n_leading: int, n_early: int, n_components: int) -> float:
        """Add up the stages of a scan, each for the share of blocks that reach it."""
        n_late = n_components - n_leading - n_early
        share = self._share_left(n_leading)
        # Boxes leave about twice as many blocks as the coordinates in them do.
        cycles = min(1, 2 * share) * n_leading / 12
        if n_early:
            cycles += share * (n_early + 24) / 52
        cycles += self._share_left(n_leading + n_early) * (n_late + 24) / 52
        return self.n_rows * cycles

    def _share_left(self, n_principal: int) -> float:
        """Estimate the share of blocks that so many principal coordinates leave."""
        if n_principal not in self._shares_left:
            # One row keeps its whole block. That matters less the better the boxed
            # coordinates gather near rows in the same blocks. The powers were fitted.
            boxed, rows = map(self._share_near, (MAX_LEADING, n_principal))
            share = min(1, 1.65 * boxed**0.28 * rows**0.31) if rows < 0.9 else 1
            self._shares_left[n_principal] = share
        return self._shares_left[n_principal]

    def _share_near(self, n_principal: int) -> float:
        is_near = (
            self._squares_along(n_principal) <= (self.limits * self.shrinkage) ** 2
        )
        return (np.count_nonzero(is_near) + 1) / is_near.size

    def _measuring_cost(
        self, is_candidate: np.ndarray, has_structure: bool = False
    ) -> float:
        """Scale each query's number of candidates from the sample up to all rows.

        A few candidates stay a few however many rows there are, but a large share of
        the rows stays a large share. Where leading coordinates rule out most rows, more
        rows bring nearer neighbours, which those coordinates tell apart less well. The
        powers were fitted on images and sentence embeddings.
        """
        k, n_tried = self.n_neighbors, is_candidate.shape[1]
        counts = np.maximum(is_candidate.sum(axis=1), k)
        looseness = np.log(counts / k) / math.log(n_tried / k)
        power = np.maximum(looseness**6, 0.35 * has_structure)
        counts = k + (counts - k) * max(1, self.n_rows / n_tried) ** power
        return float(counts.mean()) * (1200 + 1.6 * self.n_features)

    def _reach(self, n_leading: int) -> np.ndarray:
        """Return the largest squared bound that leaves each pair a candidate."""
        if n_leading not in self._reaches:
            leading = self.coordinates[:, :n_leading]
            coded = _square_lengths(self.sample) - _square_lengths(leading)
            errors = _ROUNDING_SHARE * np.sqrt(np.maximum(coded, 0))
            self._reaches[n_leading] = self._square_reach(errors)
        return self._reaches[n_leading]

    def _square_reach(self, errors: np.ndarray) -> np.ndarray:
        n = self.n_queries
        return (self.limits + errors[:n, None] + errors[n:]) ** 2

    def _squares_along(self, n_principal: int) -> np.ndarray:
        if n_principal not in self._principal_squares:
            squares = self._square_distances(self.coordinates[:, :n_principal])
            self._principal_squares[n_principal] = squares
        return self._principal_squares[n_principal]

    def _square_distances(self, points: np.ndarray) -> np.ndarray:
        """Return the squared distances from the queries to the other points."""
        n, lengths = self.n_queries, _square_lengths(points)
        squares = lengths[:n, None] + lengths[n:] - 2 * (points[:n] @ points[n:].T)
        return np.maximum(squares, 0)


def _square_lengths(points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", points, points)
