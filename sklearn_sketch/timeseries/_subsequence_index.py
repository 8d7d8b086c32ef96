"""Nearest windows of a long series, by filtering on sketches."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils.validation import check_is_fitted

from .._core.base import SketchEstimator, unchanged_on_error
from .._core.memory import CHUNK_BYTES, require_memory, slices
from .._core.parameters import check_flag, check_integer, check_n_jobs
from .._core.random import Seed, make_key
from .._core.validation import as_numeric, float_dtype, require_finite
from .._core.warn import warn_caller
from ..exceptions import GuaranteeWarning
from . import _bounds
from ._moments import norms, standardize
from ._profile import profile_bounds
from ._search import GROUP, Hits, best_first
from ._series import check_series, level_and_unit, sum_in_windows
from ._window_map import TOLERANCE, Form, WindowMap

_QUERY_BATCH = 128
# A pass over the series costs as much as measuring this many times its samples.
_PASS_COST = 16
_MIN_EXPLAINED = 0.5


class SubsequenceIndex(SketchEstimator):
    """Find the windows of a long series that are nearest to queries.

    Every window is sketched on orthonormal directions, so the distance between two
    sketches is a lower bound on the true one. A search scans the sketches, and
    measures only the windows that they cannot rule out. The directions start at random
    and are turned towards those in which the windows vary most, which tightens the
    bounds on smooth or repetitive series. On white noise they rule out little.

    Parameters
    ----------
    n_components : int, default=32
        Size of each window's sketch. More than a window can fill are not used.
    window : int
        Samples in a window, and in a query.
    normalize : bool, default=False
        Compare shapes: give each window and query mean 0 and standard deviation 1.
        One whose samples are all equal becomes zeros, so it is at distance 0 from
        another such, and ``sqrt(window)`` from any other.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the directions. The distances of an exact search do not depend on it.
    n_jobs : int, default=None
        Threads for the scan and the FFTs. Unlike in scikit-learn, None means as many
        as BLAS may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of each window's sketch.
    components_ : ndarray of shape (n_components_, window)
        The orthonormal directions.
    explained_variance_ratio_ : float
        Estimated share of the z-normalised windows' variance that the sketches hold.
        Below one half, a search without ``exact=True`` often misses, and warns.
    n_windows_ : int
        Number of windows that touch no gap, and so can be found.

    See Also
    --------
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

    def fit(self, x: Any, y: Any = None) -> Self:
        """Sketch every window, and keep a copy of the series.

        Parameters
        ----------
        x : array-like of shape (n_timepoints,)
            The series. NaN and infinity are gaps: windows that touch one are left out.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_integer(self.n_components, "n_components")
        check_flag(self.normalize, "normalize")
        check_integer(self.window, "window", 2 if self.normalize else 1)
        check_n_jobs(self.n_jobs)
        window, normalize = int(self.window), bool(self.normalize)
        x = check_series(x, window, f"window={window}")
        k = min(int(self.n_components), window - normalize)
        # Normalised windows all have one length, so float32 serves them all alike.
        dtype = np.dtype(np.float32 if normalize else np.float64)
        require_memory(
            len(x) * ((k + 1) * dtype.itemsize + 32) + 64 * k * window,
            f"An index of {k} components on {len(x)} samples",
            "Lower n_components, or index the series in parts.",
        )
        starts = np.flatnonzero(sum_in_windows(~np.isfinite(x), window) == 0)
        if not starts.size:
            raise ValueError(
                f"Every window of {window} samples in x touches NaN or infinity. "
                "Lower window, or fill the gaps."
            )
        key = make_key(self.random_state, "subsequence index")
        with unchanged_on_error(self), np.errstate(all="ignore"):
            self._series, self._normalize = np.array(x, float_dtype(x)), normalize
            self._level, self._unit = (0.0, 1.0) if normalize else level_and_unit(x)
            # A normalised window has nothing along the constant direction.
            basis, self.explained_variance_ratio_ = _bounds.leading_directions(
                x, starts, window, k + normalize, key
            )
            self.components_ = basis[int(normalize) :]
            self.n_components_, self.n_windows_ = k, len(starts)
            self._table = self._build_table(dtype)
        return self

    def kneighbors(
        self,
        queries: Any,
        n_neighbors: int = 1,
        *,
        exclusion_zone: int | None = None,
        exact: bool = False,
        n_candidates: int = 64,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the nearest windows, each at a separate place in the series.

        The first hit is the nearest window. Each further one is the nearest that
        starts more than `exclusion_zone` samples from all hits before it.

        Parameters
        ----------
        queries : array-like of shape (n_queries, window)
            The queries, without NaN. A 1-D array is one query. A batch is much quicker
            than a call for each.
        n_neighbors : int, default=1
            Hits for each query.
        exclusion_zone : int, default=None
            None is half a window; 0 allows shifts of one hit.
        exact : bool, default=False
            Measure every window that the bounds cannot rule out, and so miss nothing.
        n_candidates : int, default=64
            Without `exact`, stop after measuring about this many windows for each
            neighbour, those with the nearest sketches first.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            True Euclidean distances, in rising order; ties come in no set order.
        starts : ndarray of shape (n_queries, n_neighbors)
            Where each hit starts. If the series holds too few separate places, the
            rest are -1, at distance inf, with a warning.
        """
        check_is_fitted(self)
        check_integer(n_neighbors, "n_neighbors", 1, self.n_windows_)
        check_integer(exclusion_zone, "exclusion_zone", 0, also=[None])
        check_flag(exact, "exact")
        check_integer(n_candidates, "n_candidates")
        queries = self._check_queries(queries)
        n_hits, shape = int(n_neighbors), (len(queries), int(n_neighbors))
        zone = queries.shape[1] // 2 if exclusion_zone is None else int(exclusion_zone)
        budget = math.inf if exact else int(n_candidates) * n_hits
        require_memory(16 * math.prod(shape), "The hits", "Lower n_neighbors.")
        distances = np.full(shape, np.inf, self._series.dtype)
        starts = np.full(shape, -1, np.intp)
        with np.errstate(all="ignore"):
            for part in slices(len(queries), _QUERY_BATCH):
                found = self._search(queries[part], n_hits, zone, budget)
                for row, (values, places) in enumerate(found, part.start):
                    distances[row, : len(values)] = values
                    starts[row, : len(places)] = places
        if budget < self.n_windows_ and self.explained_variance_ratio_ < _MIN_EXPLAINED:
            warn_caller(
                f"The sketches hold only {self.explained_variance_ratio_:.0%} of the "
                "windows' variance, so the search may miss the nearest. Pass "
                "exact=True, raise n_components, or smooth the series.",
                GuaranteeWarning,
            )
        if (starts < 0).any():
            warn_caller(
                f"The series holds fewer than n_neighbors={n_hits} hits that are more "
                f"than {zone} samples apart; the rest have start -1 and distance inf. "
                "Lower n_neighbors or exclusion_zone.",
                UserWarning,
            )
        return distances, starts

    def _build_table(self, dtype: np.dtype) -> np.ndarray:
        k, window = self.components_.shape
        n_windows = len(self._series) - window + 1
        table = np.empty((n_windows + -n_windows % GROUP, k + 1), dtype)
        table[n_windows:] = np.nan
        sketches = table[:n_windows, :-1]
        form: Form = "normalized" if self._normalize else "anchored"
        window_map = WindowMap(self.components_, window, form=form, n_jobs=self.n_jobs)
        window_map.write(self._series[None], sketches[None])
        if not self._normalize:
            self._restore_levels(sketches, self._series[:n_windows])
        _bounds.finish_table(table)
        return table

    def _restore_levels(self, sketches: np.ndarray, firsts: np.ndarray) -> None:
        """Turn the sketches of windows less their first samples into the table's."""
        root = math.sqrt(self.components_.shape[1])
        sketches[:, 0] += root * (firsts.astype(np.float64) - self._level)
        sketches /= self._unit

    def _search(
        self, queries: np.ndarray, n_hits: int, zone: int, budget: float
    ) -> Iterator[Hits]:
        """Yield the distances and starts of each query's hits."""
        queries = queries.astype(np.float64)
        if self._normalize:
            queries = shapes = standardize(queries)
        else:
            shapes = queries - queries[:, :1]
        sketches = shapes @ self.components_.T
        if not self._normalize:
            self._restore_levels(sketches, queries[:, 0])
        _bounds.clip(sketches)
        # A window is no larger than the query plus their distance, so the rounding of
        # its sketch is covered by a share of each.
        eps = (self.n_components_ + 8) * float(np.finfo(self._table.dtype).eps)
        slacks = TOLERANCE * norms(shapes) + eps * self._unit * norms(sketches)
        scale = self._unit * (1 - eps - TOLERANCE * math.sqrt(queries.shape[1]))
        windows = sliding_window_view(self._series, queries.shape[1])
        coarse = _bounds.group_bounds(self._table, sketches, self.n_jobs)
        for query, sketch, slack, bounds in zip(
            queries, sketches, slacks, coarse, strict=True
        ):
            measure = partial(self._measure, windows, query)
            search = partial(
                best_first, measure=measure, n_hits=n_hits, zone=zone, budget=budget
            )
            found = search(
                _loosen(bounds, scale, slack),
                partial(self._open_groups, sketch, scale, slack),
                patience=_PASS_COST * len(self._series) / len(query),
            )
            yield found or self._search_without_sketches(query, search)

    def _open_groups(
        self, sketch: np.ndarray, scale: float, slack: float, groups: np.ndarray
    ) -> np.ndarray:
        return _loosen(_bounds.window_bounds(self._table, sketch, groups), scale, slack)

    def _search_without_sketches(self, query: np.ndarray, search: Callable) -> Hits:
        profile = profile_bounds(self._series, query, self._normalize, self.n_jobs)
        bounds = np.where(self._table[:, -1] < np.inf, 0.0, np.inf)
        bounds[: len(profile)] += profile
        grouped = bounds.reshape(-1, GROUP)
        return search(grouped.min(axis=1), lambda groups: grouped[groups].ravel())

    def _measure(
        self, windows: np.ndarray, query: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        distances = np.empty(len(starts))
        for part in slices(len(starts), CHUNK_BYTES / (16 * query.nbytes)):
            chosen = windows[starts[part]].astype(np.float64, copy=False)
            if self._normalize:
                chosen = standardize(chosen)
            chosen -= query
            distances[part] = norms(chosen)
        return distances

    def _check_queries(self, queries: Any) -> np.ndarray:
        window = self.components_.shape[1]
        queries = as_numeric(queries, "queries", accept_sparse=False, ensure_2d=False)
        given, queries = queries.shape, np.atleast_2d(queries)
        if given == (window, 1):  # a slice of a one-column frame, as fit takes
            queries = queries.T
        if queries.shape[1] != window:
            fix = f"Cut each query to {window} samples, or fit with another window"
            if len(queries) == window:
                fix = "The axes look swapped: pass queries.T, with one in each row"
            raise ValueError(
                f"queries has shape {given}, but the index holds windows of {window} "
                f"samples. {fix}."
            )
        require_finite(queries, "queries")
        return queries


def _loosen(bounds: np.ndarray, scale: float, slack: float) -> np.ndarray:
    """Bring bounds to the units of the series, less what rounding may have added."""
    loose = np.multiply(bounds, scale, dtype=np.float64)
    loose -= slack
    return np.maximum(loose, 0, out=loose)
