"""Choose a sketch's size by trying sizes on a sample, or decide against sketching.

Only speed depends on this choice, never the promise. The trial simulates the random
coordinates from their known law, so it never sees the directions that are used.
"""

import math
from functools import cache
from itertools import product
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from .._core.random import normal, subkey
from .._kernels.interface import MAX_CODES, MAX_LEADING
from .costs import (
    CODE_NS,
    PROJECT_NS,
    STAGE_NS,
    affordable_rows,
    all_pairs_ns,
    measuring_ns,
)
from .rows import SearchRows
from .sample import effective_rank, principal_directions, read_typical_rows
from .sketch_map import Layout, random_share_limit

# The principal directions come from this share of the rows, within two limits.
_FIT_SHARE, _MAX_FIT_ROWS, _MAX_FIT_VALUES = 1 / 12, 4096, 1.5e6
# Sizes are tried on other rows. Some serve as queries, each with a few near rows.
_TRIAL_ROWS, _TRIAL_QUERIES, _NEAR_ROWS = 512, 48, 12
SAMPLE_ROWS = _MAX_FIT_ROWS + _TRIAL_ROWS
# The numbers of principal and of random coordinates that are tried.
_PRINCIPAL_SIZES = (16, 32, 48, 64, 96, 128)
_RANDOM_SIZES = (0, 16, 32, 64, 96, 128, 192)

# The size is chosen for the least time of building and of one query for so many rows.
_ROWS_PER_QUERY = 4
# The distance of a first neighbour varies more than a small trial shows, and a far one
# leaves many rows to measure. So sizes are chosen as if for so many more neighbours.
_SPARE_NEIGHBORS = 4
# With fewer rows, choosing a sketch takes longer than the sketch can save.
_MIN_ROWS = 4096
# Rows whose effective rank is above this share of their features are taken for noise,
# which no sketch helps. The rank is judged from this many rows.
_NOISE_RANK_SHARE, _NOISE_TEST_ROWS = 0.8, 48
# Rounding a row and a query to 8 bits moves them by about this share of their length.
_ROUNDING_SHARE = 0.022
# From this many features on, the index takes at most this many bytes for each value of
# the rows. Narrower rows are let off, since such a sketch would rule out too little.
_WIDE_FEATURES, _MAX_BYTES_PER_VALUE = 256, 0.8


def plan_sketch(
    rows: SearchRows,
    sample_ids: np.ndarray,
    center: np.ndarray,
    scale: float,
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
    can_keep_whole = n_features <= max_components and n_components == "auto"
    if can_keep_whole and (
        n_rows < _MIN_ROWS
        or n_features <= MAX_LEADING
        or _rank(rows, sample_ids, center, scale) > _NOISE_RANK_SHARE * n_features
    ):
        return None
    n_fit = int(min(_MAX_FIT_ROWS, n_rows * _FIT_SHARE, _MAX_FIT_VALUES / n_features))
    if n_components == "auto":
        most = min(n_features, max_components)
        n_directions = min(most, _PRINCIPAL_SIZES[-1], max(32, n_rows // 3072 * 16))
    else:
        most = min(n_components, n_features, MAX_CODES)
        n_directions = most // 2 if delta > 0 and most < n_features else most
    n_fit = max(n_fit, min(8 * max(32, n_directions), (len(sample_ids) + 1) * 2 // 3))
    n_tried = min(_TRIAL_ROWS, max(2 * _TRIAL_QUERIES, n_fit // 2))
    sample = read_typical_rows(rows, sample_ids[: n_fit + n_tried], center, scale)
    # An exact search weakens the late run, so a caller's directions stay out of that.
    may_mix = principal is None
    if principal is None:
        principal = principal_directions(sample[:n_fit], max(1, n_directions))
        sizes = {min(size, n_directions) for size in _PRINCIPAL_SIZES}
    else:
        principal, sizes = principal.astype(np.float32), {principal.shape[1]}
    # On the rows that gave them, the directions would seem better than they are.
    held_out = sample[-n_tried:]
    if len(held_out) < n_tried:
        held_out = np.resize(sample, (n_tried, n_features))
    trial = _Trial(
        held_out, principal, n_rows, n_neighbors, delta, subkey(key, "trial")
    )

    if n_components != "auto":
        return trial.best_layout(max(sizes), most - max(sizes)), principal
    # The stages depend little on the random coordinates.
    staged = [
        trial.best_layout(size, min(size, most - size), may_mix)
        for size in sorted(sizes)
    ]
    layouts = [
        layout._replace(n_random=n_random)
        for layout, n_random in product(staged, _RANDOM_SIZES)
        if layout.n_principal + n_random <= most and (delta > 0 or not n_random)
    ]
    is_wide = n_features >= _WIDE_FEATURES
    most_bytes = _MAX_BYTES_PER_VALUE * n_features if is_wide else math.inf
    small = [a for a in layouts if a.bytes_per_row(n_rows, n_features) <= most_bytes]
    best = min(small or layouts, key=trial.cost)
    # Whole rows miss nothing, but wide ones take too much memory to win a close race.
    if can_keep_whole and trial.cost_of_whole_rows() * (1 + is_wide / 2) < trial.cost(
        best
    ):
        return None
    return best, principal


def rounding_hides_neighbors(
    rows: SearchRows,
    sample_ids: np.ndarray,
    center: np.ndarray,
    scale: float,
    n_rows: int,
    n_neighbors: int,
) -> bool:
    """Tell whether whole rows in 8 bits would leave too many rows to measure.

    In noise of rank r, distances are near normal, with a deviation of 1 / sqrt(r) of a
    row's length. The rounding errors widen a query's radius by some such deviations.
    """

    def is_too_many(rank: float) -> bool:
        edge = ndtri(min(1, n_neighbors / n_rows)) + _ROUNDING_SHARE * math.sqrt(rank)
        n_extra = n_rows * ndtr(edge) - n_neighbors
        return n_extra > affordable_rows(n_rows, rows.n_features, n_neighbors) / 6

    return is_too_many(rows.n_features) and is_too_many(
        _rank(rows, sample_ids[-_NOISE_TEST_ROWS // 4 :], center, scale)
    )


def _rank(
    rows: SearchRows, sample_ids: np.ndarray, center: np.ndarray, scale: float
) -> float:
    few = sample_ids[-_NOISE_TEST_ROWS:]
    return effective_rank(read_typical_rows(rows, few, center, scale))


class _Trial:
    """Searches in a small sample, from which the cost of a full search is estimated.

    Around a query, the number of rows within a distance is taken to grow as a power of
    it, the data's local dimension. So a bound that is a share s of the true distance
    leaves ``n_neighbors / s**dimension`` rows to measure. Costs are nanoseconds for one
    query, with its share of building the index.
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
        self.n_rows, self.n_features = n_rows, sample.shape[1]
        self.n_neighbors, self.delta = min(n_neighbors, n_rows), delta
        self.coordinates = sample @ principal
        self.lengths = np.linalg.norm(sample[:_TRIAL_QUERIES], axis=1, keepdims=True)
        squares = _square_distances(sample).astype(np.float64) + 1e-30
        self.near = np.argpartition(squares, _NEAR_ROWS - 1, axis=1)[:, :_NEAR_ROWS]
        self.near_squares = np.take_along_axis(squares, self.near, axis=1)
        edges = self.near_squares[:, -1:]
        # Hill's estimate, as Levina and Bickel (2004) use it for dimensions. The median
        # keeps copies of a query from spoiling it.
        spread = np.median(np.log(edges / self.near_squares)[:, :-1].mean(axis=1)) / 2
        self.dimension = float(np.clip(1 / max(spread, 1e-9), 1, self.n_features))
        n_within_edge = _NEAR_ROWS * n_rows / squares.shape[1]
        shrinkage = (self.n_neighbors / n_within_edge) ** (1 / self.dimension)
        self.radii = np.sqrt(edges) * shrinkage
        self.noise = normal(key, *self.near.shape)
        self._along = cache(self._try_principal)

    def best_layout(
        self, n_principal: int, n_random: int, may_mix: bool = True
    ) -> Layout:
        """Choose the leading and the early coordinates that save most of a scan.

        Without `may_mix`, the late run gets as few principal coordinates as it can.
        """
        n_known = min(n_principal, self.coordinates.shape[1])
        layouts = [
            Layout(n_principal, n_random, n_leading, n_both - n_leading)
            for n_leading in (0, MAX_LEADING // 2, MAX_LEADING)
            for n_both in (n_leading, *_PRINCIPAL_SIZES)
            if n_both <= n_known
        ]
        if not may_mix:
            most = max(a.n_leading + a.n_early for a in layouts)
            layouts = [a for a in layouts if a.n_leading + a.n_early == most]
        return min(layouts, key=self._scanning_cost)

    def cost(self, layout: Layout) -> float:
        """Estimate the cost of a query with this layout."""
        shares = self._along(layout.n_principal)[0]
        if layout.n_random:
            # The share that the random directions catch follows a beta law.
            n_outside = self.n_features - layout.n_principal
            mean = layout.n_random / n_outside
            deviation = math.sqrt(mean * (1 - mean) / (n_outside / 2 + 1))
            limit = random_share_limit(layout, self.n_features, self.delta)
            caught = np.clip((mean + deviation * self.noise) / limit, 0, 1)
            shares = shares + (1 - shares) * caught
        leading = self.coordinates[:_TRIAL_QUERIES, : layout.n_leading]
        coded = self.lengths**2 - (leading**2).sum(axis=1, keepdims=True)
        projecting = PROJECT_NS * self.n_features * (layout.n_boxed + layout.n_coded)
        return (
            projecting * (1 + _ROWS_PER_QUERY)
            + self._scanning_cost(layout)
            + self._measuring_cost(np.sqrt(shares), np.sqrt(np.maximum(coded, 0)))
        )

    def cost_of_whole_rows(self) -> float:
        """Estimate the cost of a query on whole rows rounded to 8 bits."""
        scanning = self.n_rows * (STAGE_NS + CODE_NS * self.n_features)
        return scanning + self._measuring_cost(1.0, self.lengths)

    def _scanning_cost(self, layout: Layout) -> float:
        """Add up the stages of a scan, each for the share of blocks that it meets."""
        n_leading, n_early = layout.n_leading, layout.n_early
        past_leading = self._blocks_left(n_leading)
        # Boxes leave about twice as many blocks as the coordinates in them do.
        cost = min(1, 2 * past_leading) * 2 * PROJECT_NS * n_leading
        if n_early:
            cost += past_leading * (STAGE_NS + CODE_NS * n_early)
        if n_late := layout.n_coded - n_early:
            cost += self._blocks_left(n_leading + n_early) * (
                STAGE_NS + CODE_NS * n_late
            )
        return self.n_rows * cost

    def _blocks_left(self, n_principal: int) -> float:
        """Estimate the share of blocks that so many principal coordinates leave.

        One row keeps its whole block. That matters less the better the boxed
        coordinates gather near rows in the same blocks. The formula was fitted to
        counted work.
        """
        boxed, rows = self._along(MAX_LEADING)[1], self._along(n_principal)[1]
        return min(1, 1.65 * (boxed * rows) ** 0.3) if n_principal else 1

    def _measuring_cost(self, shares: np.ndarray | float, coded: np.ndarray) -> float:
        """Estimate it for bounds that are these shares of the near rows' distances."""
        widening = 1 + _ROUNDING_SHARE * coded / self.radii
        log_growth = self.dimension * np.log(widening / np.maximum(shares, 1e-9))
        growth = np.exp(np.minimum(log_growth, math.log(self.n_rows))).mean(axis=1)
        # The nearest rows are not met first, so about as many again are measured.
        alone = 2 * growth * self.n_neighbors * measuring_ns(self.n_features)
        # No query costs much more than all pairs. But the trial may be too gloomy, so
        # even beyond that a tighter bound must count for something.
        most = all_pairs_ns(self.n_rows, self.n_features)
        cost = most * float(np.log1p(alone / most).mean())
        return cost * (1 + _SPARE_NEIGHBORS / self.n_neighbors)

    def _try_principal(self, n_principal: int) -> tuple[np.ndarray, float]:
        """Return the shares of near pairs' squares, and the share of rows left."""
        squares = _square_distances(self.coordinates[:, :n_principal])
        shares = np.take_along_axis(squares, self.near, axis=1) / self.near_squares
        n_left = np.count_nonzero(squares <= self.radii**2)
        return np.minimum(shares, 1), (n_left + 1) / squares.size


def _square_distances(points: np.ndarray) -> np.ndarray:
    """Return the squared distances from the trial's queries to its other points."""
    n, squares = _TRIAL_QUERIES, np.einsum("ij,ij->i", points, points)
    products = points[:n] @ points[n:].T
    return np.maximum(squares[:n, None] + squares[n:] - 2 * products, 0)
