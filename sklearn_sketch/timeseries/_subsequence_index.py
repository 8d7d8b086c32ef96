"""Nearest windows of a long series, by filtering on sketches."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer, check_n_jobs, check_real
from .._core.random import Seed, make_key, subkey
from .._core.types import Data
from .._input.features import check_feature_names
from .._input.labels import column_names
from .._input.ownership import readable
from .._input.time.timeline import Timeline
from .._search import (
    Fallback,
    Index,
    Neighbors,
    SearchLimits,
    SearchRows,
    build_index,
    search,
)
from .._warn import warn_caller
from ._matching.directions import leading_directions
from ._matching.distance_profiles import search_by_profiles, windows_worth_a_pass
from ._matching.index_input import (
    as_queries,
    read_recordings,
    require_windows,
    starts_without_gaps,
    warn_if_backward,
)

# The chance that a search misses a given true neighbour: the neighbour estimators'
# default.
_DELTA = 0.001

# For each window, the index may hold this many bytes for each fitted direction.
_BYTES_PER_COMPONENT = 8

# What else the index holds for each window, such as its start.
_BOOKKEEPING_BYTES = 80


class SubsequenceIndex(SketchEstimator):
    """Find the windows of a long series that are nearest to queries.

    Every window gets a short sketch, from which its distance to a query is bounded from
    below. A search scans the sketches, and measures only the windows that they cannot
    rule out. Returned distances are always true ones. It is proved that each true
    neighbour is found with probability at least 0.999 over `random_state`, on any
    series, and ``exact=True`` misses nothing.

    Read more in the :doc:`User Guide </series_search>`.

    Parameters
    ----------
    n_components : int, default=32
        Directions that are fitted to the series. A sketch holds a window's coordinates
        along them, and along as many random ones as pay; noisy windows are kept whole,
        in 8 bits, if there is room. The room is about ``8 * n_components`` bytes for
        each window. It decides speed and memory, not the promise.
    window : int
        Samples in a window, and in a query.
    normalize : bool, default=False
        Compare shapes: give each channel of a window or query mean 0 and standard
        deviation 1. One whose samples are all equal becomes zeros, so it is at distance
        0 from another such, and ``sqrt(window)`` from any other.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the directions. The results of an exact search do not depend on it.
    n_jobs : int, default=None
        Threads. Unlike in scikit-learn, None means as many as BLAS may use, so
        ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Number of fitted directions: no more than a window can fill.
    components_ : ndarray of shape (n_components_, n_channels_ * window)
        Those directions, which are orthonormal; each lists one channel after another.
    explained_variance_ratio_ : float
        Estimated share of the z-normalised windows' variance that they hold. The
        nearer to 1, the faster a search.
    n_windows_ : int
        Number of windows that touch no gap, and so can be found.
    n_channels_ : int
        Number of channels of the series.
    feature_names_in_ : ndarray of shape (n_channels_,)
        Their names, if there are several and `x` has columns named by strings.

    See Also
    --------
    SketchNeighbors : The same search among the rows of a table.
    SubsequenceSketch : The Gaussian sketches of all windows.

    References
    ----------
    C. Faloutsos, M. Ranganathan and Y. Manolopoulos, "Fast subsequence matching in
    time-series databases", 1994.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import SubsequenceIndex
    >>> x = np.random.default_rng(0).normal(size=10_000).cumsum()
    >>> index = SubsequenceIndex(window=100, normalize=True, random_state=0).fit(x)
    >>> distances, starts = index.kneighbors([5 * x[700:800] + 3])
    >>> starts
    array([[700]])
    """

    def __init__(
        self,
        n_components: int = 32,
        *,
        window: int,
        normalize: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.window = window
        self.normalize = normalize
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, x: Data, y: None = None) -> Self:
        """Sketch every window, and keep a copy of the series.

        Parameters
        ----------
        x : array-like of shape (n_timepoints,) or (n_timepoints, n_channels)
            The series. NaN and infinity are gaps: windows that touch one, in any
            channel, are left out. So are those that span missing stamps in an index of
            times, or two recordings of an (instance, time) index. A list of several
            series, or of 2-D ones, is a set of recordings.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        n_components = check_integer(self.n_components, "n_components")
        check_flag(self.normalize, "normalize")
        normalize = bool(self.normalize)
        window = check_integer(self.window, "window", 2 if normalize else 1)
        check_n_jobs(self.n_jobs)
        channels, timeline, first_rows, first = read_recordings(x, window)
        n_channels, n_timepoints = channels.shape
        # Taking out its mean leaves a window one dimension fewer in each channel.
        k = min(n_components, n_channels * (window - 1 if normalize else window))
        # For each instant: its values, a sketch, and the index's bookkeeping. Fitting
        # the directions takes about eight arrays of their size.
        require_memory(
            n_timepoints
            * (8 * n_channels + _BYTES_PER_COMPONENT * (k + 1) + _BOOKKEEPING_BYTES)
            + 8 * 8 * (k + n_channels) * n_channels * window,
            f"An index of {k} components on {n_timepoints} samples",
            "Lower n_components, or index the series in parts.",
        )
        starts = starts_without_gaps(channels, window, timeline.cuts)
        require_windows(starts, channels, window, timeline, first_rows)
        key = make_key(self.random_state, "subsequence index")
        with unchanged_on_error(self):
            check_feature_names(self, first if n_channels > 1 else None, reset=True)
            windows = _windows_of(channels, window, normalize)
            self.components_, self.explained_variance_ratio_ = leading_directions(
                windows.values, starts, k, normalize, key
            )
            self._index = _index_windows(
                windows, starts, self.components_, _DELTA, key, self.n_jobs
            )
            self._channels, self._normalize = channels, normalize
            self.n_components_, self.n_windows_ = k, len(starts)
            self.n_channels_, self._first_rows = n_channels, first_rows
            self._order, self._cuts = timeline.order, timeline.cuts
        return self

    def kneighbors(
        self,
        queries: Data,
        n_neighbors: int = 1,
        *,
        exclusion_zone: int | None = None,
        exact: bool = False,
        n_candidates: int | None = None,
    ) -> tuple[np.ndarray, ...]:
        """Find the nearest windows, each at a separate place in the series.

        The first hit is the nearest window. Each further one is the nearest that
        starts more than `exclusion_zone` samples from all hits before it.

        Parameters
        ----------
        queries : array-like of shape (n_queries, window) or \
(n_queries, window, n_channels)
            The queries, without NaN. A slice ``x[start : start + window]`` of a series
            is one query. It runs oldest first, unless it has an index of times.
        n_neighbors : int, default=1
            Hits for each query.
        exclusion_zone : int, default=None
            None is half a window; 0 allows shifts of one hit.
        exact : bool, default=False
            Use only bounds that always hold, and so miss nothing. It can be slower.
        n_candidates : int, default=None
            Accepted, but without effect: the search measures as many windows as its
            promise needs.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            True Euclidean distances over all channels, in rising order. Of equally
            near windows, the earlier comes first.
        recordings : ndarray of shape (n_queries, n_neighbors)
            Only after a fit to a list of recordings: the one that holds each hit.
        starts : ndarray of shape (n_queries, n_neighbors)
            Each hit is ``x[start : start + window]``, by position in the series or
            recording as it was passed; among shuffled rows, `start` is its oldest. If
            there are too few separate places, the rest are -1, at distance inf, with a
            warning.
        """
        require_fitted(self, "_index")
        n_neighbors = check_integer(n_neighbors, "n_neighbors", 1, self.n_windows_)
        check_integer(n_candidates, "n_candidates", also=[None])
        limits = SearchLimits(
            n_neighbors, exclusion_zone=self._check_zone(exclusion_zone)
        )
        rows = self._check_queries(queries)
        shape = len(rows), n_neighbors
        # A distance and a start for each hit, as found and as returned.
        require_memory(4 * 8 * math.prod(shape), "The hits", "Lower n_neighbors.")
        found = self._search(rows, limits, exact)
        distances = np.full(shape, np.inf, self._channels.dtype)
        found_at = self._locate(found.row_ids)
        located = np.full((len(found_at), *shape), -1, np.intp)
        hits = found.query_ids(), found.ranks()
        distances[hits], located[:, *hits] = found.distances, found_at
        if (located < 0).any():
            warn_caller(
                f"The series holds fewer than n_neighbors={n_neighbors} hits that are "
                f"more than {limits.exclusion_zone} samples apart; the rest have start "
                "-1 and distance inf. Lower n_neighbors or exclusion_zone."
            )
        return distances, *located

    def radius_neighbors(
        self,
        queries: Data,
        radius: float,
        *,
        exclusion_zone: int | None = None,
        exact: bool = False,
    ) -> tuple[np.ndarray, ...]:
        """Find all the separate places within a distance of each query.

        They are the hits that :meth:`kneighbors` would give, up to that distance.

        Parameters
        ----------
        queries : array-like of shape (n_queries, window) or \
(n_queries, window, n_channels)
            As in :meth:`kneighbors`.
        radius : float
            The largest distance, itself included. With `normalize`, a mean correlation
            r over the channels is a distance of
            ``sqrt(2 * n_channels * window * (1 - r))``.
        exclusion_zone : int, default=None
            None is half a window; 0 gives every window within the radius.
        exact : bool, default=False
            Use only bounds that always hold, and so miss nothing. It can be slower.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            For each query, the true distances of its hits, in rising order.
        recordings : ndarray of shape (n_queries,) of arrays
            Only after a fit to a list of recordings: the one that holds each hit.
        starts : ndarray of shape (n_queries,) of arrays
            Where each of those hits starts.

        Examples
        --------
        >>> from sklearn_sketch import SubsequenceIndex
        >>> index = SubsequenceIndex(window=3).fit([0, 5, 0, 1, 1, 0, 4, 0, 9])
        >>> distances, starts = index.radius_neighbors([0, 5, 0], 2.0)
        >>> distances[0], starts[0]
        (array([0., 1.]), array([0, 5]))
        """
        require_fitted(self, "_index")
        check_real(radius, "radius", closed="both")
        limits = SearchLimits(0, float(radius), self._check_zone(exclusion_zone))
        found = self._search(self._check_queries(queries), limits, exact)
        distances = found.distances.astype(self._channels.dtype)
        hits = distances, *self._locate(found.row_ids)
        return tuple(_split(values, found.counts) for values in hits)

    @property
    def _fitted_window(self) -> int:
        return self.components_.shape[1] // self.n_channels_

    def _locate(self, places: np.ndarray) -> list[np.ndarray]:
        """Return the rows at which windows start, after their recordings if any."""
        rows = Timeline(self._order).rows_of(
            places.astype(np.intp), self._fitted_window
        )
        if self._first_rows is None:
            return [rows]
        recordings = np.searchsorted(self._first_rows, rows, "right") - 1
        return [recordings, rows - self._first_rows[recordings]]

    def _check_zone(self, exclusion_zone: int | None) -> int:
        zone = check_integer(exclusion_zone, "exclusion_zone", 0, also=[None])
        return self._fitted_window // 2 if zone is None else zone

    def _check_queries(self, queries: Data) -> SearchRows:
        values = as_queries(queries, self.n_channels_, self._fitted_window)
        if "feature_names_in_" in vars(self):
            parts = queries if isinstance(queries, list | tuple) else [queries]
            for frame in filter(column_names, parts):
                check_feature_names(self, frame, reset=False)
        if self._order is not None:
            warn_if_backward(self._channels, values[0])
        return SearchRows(values, "standardize" if self._normalize else "none")

    def _search(
        self, queries: SearchRows, limits: SearchLimits, exact: bool
    ) -> Neighbors:
        check_flag(exact, "exact")
        check_n_jobs(self.n_jobs)
        channels, window = self._channels, self._fitted_window
        windows = _windows_of(channels, window, self._normalize)
        find = partial(search, self._index, windows, n_jobs=self.n_jobs)

        def search_hard_queries(queries: SearchRows, limits: SearchLimits) -> Neighbors:
            starts = starts_without_gaps(channels, window, self._cuts)
            return search_by_profiles(
                channels, starts, find, queries, limits, self.n_jobs
            )

        fallback = Fallback(windows_worth_a_pass(channels, window), search_hard_queries)
        return find(queries, limits, exact=bool(exact), fallback=fallback)

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        """Sketch the stored series again, along its stored directions."""
        if "_table" not in state:
            return
        del state["_table"], state["_level"], state["_unit"]
        channels, directions = state.pop("_series")[None], state["components_"]
        windows = _windows_of(channels, directions.shape[1], state["_normalize"])
        starts = starts_without_gaps(channels, directions.shape[1], Timeline().cuts)
        # Format 1 holds no key for random directions. With a delta of 0 there are none.
        index = _index_windows(windows, starts, directions, 0.0, 0, None)
        state.update(_channels=channels, _index=index, n_channels_=1)

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_index" in state:
            state.update(_order=None, _cuts=Timeline().cuts, _first_rows=None)


def _windows_of(channels: np.ndarray, window: int, normalize: bool) -> SearchRows:
    """Return a view of all windows, of shape (n_windows, n_channels, window)."""
    # joblib may map an array at an address that the kernels cannot read it from.
    channels = readable(channels)
    (n_channels, length), steps = channels.shape, channels.strides
    shape = length - window + 1, n_channels, window
    views = as_strided(channels, shape, (steps[1], *steps), writeable=False)
    return SearchRows(views, "standardize" if normalize else "none")


def _index_windows(
    windows: SearchRows,
    starts: np.ndarray,
    directions: np.ndarray,
    delta: float,
    key: int,
    n_jobs: int | None,
) -> Index:
    return build_index(
        windows,
        subkey(key, "search"),
        delta=delta,
        max_components=_BYTES_PER_COMPONENT * (len(directions) + 1),
        principal=directions.T,
        row_ids=starts,
        n_jobs=n_jobs,
    )


def _split(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Cut the hits of all queries into an array of arrays, one for each query."""
    parts = np.split(values, counts.cumsum()[:-1])
    return np.fromiter(parts, object, len(parts))
