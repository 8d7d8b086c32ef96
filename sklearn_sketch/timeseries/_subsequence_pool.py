"""Sketches of every stretch of a series, built from those of power-of-two lengths."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core import norms
from .._core.base import SketchEstimator, unchanged_on_error
from .._core.chunks import row_chunks
from .._core.memory import format_bytes, require_memory, total_memory
from .._core.parameters import check_integer, check_n_jobs, check_option, check_real
from .._core.random import Seed, make_key, normal, subkey
from .._core.types import Data, float_dtype
from .._input.time.timeline import Timeline, find_timeline
from ..exceptions import TooLargeError
from ._series import read_series, require_length
from ._windows.window_map import WindowMap

Method: TypeAlias = Literal["exact", "overlap"]


class SubsequencePool(SketchEstimator):
    """Sketch any stretch of one series, or compare any two, without reading them.

    :meth:`fit` sketches every window of each power-of-two length. A stretch is then
    covered by a few of those, and its sketch is the sum of theirs.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    n_components : int, default=16
        Size of a sketch. A squared distance has a relative standard deviation of
        ``sqrt(2 / n_components)``.
    min_window, max_window : int
        The shortest and the longest stretch that will be asked for.
    method : {"exact", "overlap"}, default="exact"
        "exact" cuts a stretch into the binary digits of its length. That is a plain
        Gaussian sketch: squared distances are unbiased, and provably within
        ``1 ± eps`` for the `eps` of :func:`~sklearn_sketch.utils.jl_eps`. "overlap"
        adds two pieces that overlap. It is quicker, and smaller for a narrow range of
        lengths, but counts the shared samples twice, so the band is from ``1 - eps``
        to ``2 * (1 + eps)``.
    max_memory : float, default=None
        The largest pool to build, in MiB. None is half of this machine's memory.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release, so the
        sketches of two series can be compared.
    n_jobs : int, default=None
        Threads for the FFTs. Unlike in scikit-learn, None means as many as BLAS may
        use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of a sketch.
    n_timepoints_ : int
        Length of the series.
    nbytes_ : int
        Size of the pool in bytes.

    See Also
    --------
    SubsequenceSketch : Sketches of the windows of one length.

    References
    ----------
    P. Indyk, N. Koudas and S. Muthukrishnan, "Identifying representative trends in
    massive time series data sets using sketches", 2000, for "overlap".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import SubsequencePool
    >>> x = np.sin(2 * np.pi * np.arange(2000) / 100)
    >>> pool = SubsequencePool(min_window=10, max_window=500, random_state=0).fit(x)
    >>> pool.sketch(30, 250).shape
    (16,)
    >>> pool.distance(0, [50, 100], 250) < 1e-9
    array([False,  True])
    """

    def __init__(
        self,
        n_components: int = 16,
        *,
        min_window: int,
        max_window: int,
        method: Method = "exact",
        max_memory: float | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.min_window = min_window
        self.max_window = max_window
        self.method = method
        self.max_memory = max_memory
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, x: Data, y: object = None) -> Self:
        """Build the pool, or refuse before any work if it would be too large.

        Parameters
        ----------
        x : array-like of shape (n_timepoints,)
            The series. NaN and infinity are gaps, and so are missing stamps in an index
            of times, by which stretches are read oldest first. float32 halves the pool.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_integer(self.n_components, "n_components")
        shortest = check_integer(self.min_window, "min_window")
        longest = check_integer(self.max_window, "max_window", shortest)
        check_option(self.method, "method", ["exact", "overlap"])
        check_real(self.max_memory, "max_memory", closed="right", also=[None])
        check_n_jobs(self.n_jobs)
        data, labels = read_series(x)
        timeline = find_timeline(labels, "x")
        x = timeline.in_order(data.rows)
        require_length(x, longest, f"max_window={longest}")
        # If any window lies between two cuts, so does the one that starts at the first.
        firsts = np.append(0, timeline.cuts)
        timeline = timeline.leaving_windows(firsts[firsts <= len(x) - longest], longest)
        with unchanged_on_error(self):
            self.n_components_, self.n_timepoints_ = int(self.n_components), len(x)
            self._lengths = shortest, longest
            self._method, self._cuts = self.method, timeline.cuts
            self._places = None if timeline.order is None else timeline.order.argsort()
            pieces = _pieces_needed(shortest, longest, self._method)
            n_rows = sum(len(x) - size + 1 for size, _ in pieces)
            n_values = n_rows * self.n_components_ + len(x)
            self.nbytes_ = n_values * float_dtype(x).itemsize
            self._require_room()
            self._build(x, pieces)
        return self

    def sketch(self, start: ArrayLike, length: ArrayLike) -> np.ndarray:
        """Return the sketches of ``x[start : start + length]``.

        Parameters
        ----------
        start, length : int or array-like of int
            The stretches; the two are broadcast together.

        Returns
        -------
        sketches : ndarray of shape (..., n_components)
            NaN for a stretch that touches a gap. Only sketches of equal length can be
            compared.
        """
        lengths, starts = self._check_stretches(length, start=start)
        out = np.empty((*lengths.shape, self.n_components_), self._series.dtype)
        rows = out.reshape(-1, self.n_components_)
        for part in self._query_chunks(lengths.size):
            rows[part] = self._sum(lengths.flat[part], starts.flat[part])
        return out

    def distance(
        self, start_a: ArrayLike, start_b: ArrayLike, length: ArrayLike
    ) -> float | np.ndarray:
        """Estimate the Euclidean distances between stretches of equal length.

        Parameters
        ----------
        start_a, start_b, length : int or array-like of int
            The pairs of stretches; the three are broadcast together.

        Returns
        -------
        distances : float or ndarray
            NaN where either stretch touches a gap. Unlike a difference of two results
            of :meth:`sketch`, these lose no accuracy to an offset in the series.
        """
        queries = self._check_stretches(length, start_a=start_a, start_b=start_b)
        out = np.empty(queries[0].size, self._series.dtype)
        for part in self._query_chunks(out.size):
            lengths, starts, others = (query.flat[part] for query in queries)
            out[part] = norms.lengths(self._sum(lengths, starts, others))
        return out.reshape(queries[0].shape)[()]

    def _require_room(self) -> None:
        advice = (
            "Lower n_components, use float32, or take method='overlap' with a narrow "
            "range of windows."
        )
        what = (
            f"A pool of {self.n_components_} components on {self.n_timepoints_} samples"
        )
        require_memory(self.nbytes_, what, advice)
        limit = self.max_memory * 2**20 if self.max_memory else total_memory() / 2
        if self.nbytes_ > limit:
            raise TooLargeError(
                f"{what} would take {format_bytes(self.nbytes_)}, but max_memory="
                f"{self.max_memory} allows {format_bytes(limit)}. {advice} Or raise "
                "max_memory."
            )

    def _build(self, x: np.ndarray, pieces: list[tuple[int, bool]]) -> None:
        """Make a table of the sketches of all windows, for each size of piece.

        A window's first sample is subtracted from it, so that an offset costs no
        digits. The sums of the matrix's rows are kept, to put that sample back.
        """
        key, k = make_key(self.random_state, "subsequence pool"), self.n_components_
        self._series = np.array(x, dtype=float_dtype(x))
        self._series[np.isinf(self._series)] = np.nan
        self._tables: list[tuple[int, bool, np.ndarray, np.ndarray]] = []
        for size, is_last in pieces:
            matrix = normal(subkey(key, size, int(is_last)), k, size, scale=k**-0.5)
            window_map = WindowMap(matrix, size, form="anchored", n_jobs=self.n_jobs)
            table = window_map.series(self._series)
            self._tables.append((size, is_last, table, matrix.sum(axis=1)))

    def _query_chunks(self, n_queries: int) -> list[slice]:
        # sum_pieces holds about eight float64 sketches for each query.
        return row_chunks(n_queries, 8 * 8 * self.n_components_)

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        if "_tables" in state:
            # The tables were a dict with tuples for keys, which skops cannot store.
            tables = state["_tables"].items()
            state["_tables"] = [(*piece, *arrays) for piece, arrays in tables]

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_tables" in state:
            state.update(_places=None, _cuts=Timeline().cuts)

    def _sum(self, lengths: np.ndarray, *starts: np.ndarray) -> np.ndarray:
        """Apply `sum_pieces` to stretches that are given by the user's rows."""
        if self._places is None and not self._cuts.size:
            return sum_pieces(self, lengths, *starts)
        timeline = Timeline(None, np.append(self._cuts, self.n_timepoints_))
        places, is_cut = [], np.zeros(len(lengths), bool)
        for first in starts:
            if self._places is not None:
                first, last = self._places[first], self._places[first + lengths - 1]
                first = np.where(first - last == lengths - 1, last, first)
            is_cut |= timeline.is_cut(first, lengths)
            places.append(np.minimum(first, self.n_timepoints_ - lengths))
        return np.where(is_cut[:, None], np.nan, sum_pieces(self, lengths, *places))

    def _check_stretches(
        self, length: ArrayLike, **starts: ArrayLike
    ) -> list[np.ndarray]:
        """Return the lengths and then each set of starts, broadcast together."""
        check_is_fitted(self)
        given = {"length": length, **starts}
        arrays = [_as_integers(value, name) for name, value in given.items()]
        try:
            lengths, *positions = np.broadcast_arrays(*arrays)
        except ValueError:
            shapes = {name: np.shape(value) for name, value in given.items()}
            raise ValueError(
                f"The shapes {shapes} do not broadcast. Pass arrays of one shape, or "
                "use start_a[:, None] to compare all pairs."
            ) from None
        require_memory(
            8 * lengths.size * (self.n_components_ if len(starts) == 1 else 1),
            f"The answers to {lengths.size} queries",
            "Ask for fewer at a time.",
        )
        shortest, longest = self._lengths
        if (wrong := (arrays[0] < shortest) | (arrays[0] > longest)).any():
            raise ValueError(
                f"length must be from min_window={shortest} to max_window={longest}; "
                f"got {arrays[0][wrong][0]}. Fit a pool with a wider range."
            )
        for name, at in zip(starts, positions, strict=True):
            if (wrong := (at < 0) | (at > self.n_timepoints_ - lengths)).any():
                size = lengths[wrong][0]
                raise ValueError(
                    f"{name} must be from 0 to {self.n_timepoints_ - size} for length "
                    f"{size}, as the series has {self.n_timepoints_} samples; got "
                    f"{at[wrong][0]}."
                )
        return [lengths, *positions]


def sum_pieces(
    pool: SubsequencePool,
    lengths: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray | None = None,
) -> np.ndarray:
    """Return the float64 sketches of the stretches, less those that start at `others`.

    The stretches are not checked.
    """
    total = np.zeros((len(lengths), pool.n_components_))
    for size, is_last, table, row_sums in pool._tables:
        # Find the stretches that use a piece of this size, and where in them it lies.
        if pool._method == "exact":
            rows = np.flatnonzero(lengths & size)
            offsets = lengths[rows] // (2 * size) * (2 * size)
        else:
            rows = np.flatnonzero((size + is_last <= lengths) & (lengths < 2 * size))
            offsets = (lengths[rows] - size) * is_last
        at = starts[rows] + offsets
        pieces = table.take(at, axis=0).astype(np.float64, copy=False)
        first_samples = pool._series[at].astype(np.float64, copy=False)
        if others is not None:
            at = others[rows] + offsets
            pieces -= table.take(at, axis=0)
            first_samples -= pool._series[at]
        # The tables leave out each window's first sample, which is now put back.
        pieces += first_samples[:, None] * row_sums
        total[rows] += pieces
    return total


def _pieces_needed(
    shortest: int, longest: int, method: Method
) -> list[tuple[int, bool]]:
    """List each table's window, and whether it serves the last of two pieces."""
    sizes = [1 << level for level in range(longest.bit_length())]
    if method == "exact":
        # A power of two is needed if any length in the range has that binary digit: the
        # shortest has it, or the digit changes on the way to the longest.
        used = [s for s in sizes if shortest & s or shortest // s != longest // s]
        return [(size, False) for size in used]
    return [
        (size, is_last)
        for size in sizes
        for is_last in (False, True)
        if max(shortest, size + is_last) <= min(longest, 2 * size - 1)
    ]


def _as_integers(value: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(value)
    is_whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f"
        and bool(np.all((array == array.round()) & (abs(array) < 2.0**53)))
    )
    if array.size and not is_whole:
        raise ValueError(
            f"{name} counts samples, so it must hold integers; its dtype is "
            f"{array.dtype}. Convert it with astype(int)."
        )
    return array.astype(np.int64, copy=False)
