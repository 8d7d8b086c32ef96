"""Random projections of the windows of time series."""

import math
from functools import partial
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import bounds, matrix_free
from .._core.base import SketchEstimator, unchanged_on_error
from .._core.memory import require_memory
from .._core.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_option,
    check_real,
    is_whole,
)
from .._core.random import Seed, make_key, normal
from .._core.sizing import automatic_size, warn_if_widening
from .._core.types import DaskArray, Data, float_dtype
from .._input import Form, Input, read_input
from .._input.dask_arrays import count_points
from .._input.series.collection import PADDING_ADVICE, measure_lengths
from .._input.time.timeline import find_timeline
from ._features.window_features import (
    UNPOOLED_ADVICE,
    Pooling,
    require_one_length,
    require_whole_window,
    window_features,
)
from ._series import LONG_SERIES, read_series, require_length
from ._windows.long_series import sketch_long_series
from ._windows.window_map import WindowMap

# The length that window="auto" aims at.
_AUTO_WINDOW = 64


class SubsequenceSketch(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, SketchEstimator
):
    """Project the windows of time series onto the same random directions.

    :meth:`transform` turns each series of a set into one row of features, and
    :meth:`sketch_series` gives one row for each window of a long series. The map is
    Gaussian, so it is proved that, with probability ``1 - delta``, every squared
    distance between windows stays within ``1 ± eps_``. Pooled features carry no such
    promise.

    A window's sketch depends on that window alone: offsets, spikes and gaps elsewhere
    in the series do not reach it. To classify series, try :class:`MultiscaleSketch`
    first.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    n_components : int or "auto", default=16
        Size of each window's sketch. "auto" takes the least that promises `eps`; if
        that would not reduce a window, the windows pass through, with a warning.
    window : int or "auto", default="auto"
        Samples in a window. "auto" cuts the series into equal pieces of 64 to 127
        samples, or takes a shorter series whole. With `pooling` it is a quarter of
        the longest series, but at most 64, and at most half of the shortest.
    stride : int, default=None
        Samples from one window to the next. None is 1, except that an unpooled
        :meth:`transform` steps by a whole window. Samples after the last whole window
        are not used.
    normalize : bool, default=False
        Give each window mean 0 and standard deviation 1 first. A window whose samples
        are all equal becomes zeros, and so does its sketch.
    pooling : {None, "max", "positive"}, default=None
        How :meth:`transform` joins the windows. None lays their sketches side by side.
        "max" keeps each component's largest value, and "positive" the share of
        windows in which it is above zero; both ignore where a shape occurs, and take
        series of any length. "positive" needs series around zero, or `normalize`.
    method : {"auto", "direct", "fft"}, default="auto"
        Matrix products, or FFTs; the results agree up to rounding. "auto" takes the
        FFT for long windows that overlap heavily.
    eps : float, default=0.1
        Largest relative error of a squared distance, for ``n_components="auto"``.
    delta : float, default=0.05
        Accepted chance that some pair of windows exceeds `eps`.
    n_samples : int, default=None
        Number of windows that the promise covers; by default those that
        :meth:`transform` takes from the data in :meth:`fit`.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release.
    n_jobs : int, default=None
        Threads for the FFT method. Unlike in scikit-learn, None means as many as BLAS
        may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of each window's sketch.
    window_ : int
        Samples in a window.
    stride_ : int
        The stride of :meth:`transform`.
    components_ : ndarray of shape (n_components_, window_)
        The map; a ``LinearOperator`` if the windows pass through.
    eps_ : float
        The distortion that this size promises: 0 if the windows pass through, inf if
        none below 1 holds, NaN for a Dask array of unknown length without `n_samples`.
    n_features_in_ : int
        Size of the second axis in :meth:`fit`: time for 2-D input, else channels.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Column names, if X had strings for them.

    See Also
    --------
    MultiscaleSketch : Features for classifying, from windows of many widths.
    SubsequencePool : Sketches of stretches of any length.
    SubsequenceIndex : The windows nearest to a query.

    References
    ----------
    P. Indyk, N. Koudas and S. Muthukrishnan, "Identifying representative trends in
    massive time series data sets using sketches", 2000.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import SubsequenceSketch
    >>> X = np.random.default_rng(0).normal(size=(10, 500))
    >>> sketch = SubsequenceSketch(8, window=50, pooling="max", random_state=0)
    >>> sketch.fit_transform(X).shape
    (10, 8)
    >>> sketch.sketch_series(X.ravel()).shape
    (4951, 8)
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = 16,
        *,
        window: int | Literal["auto"] = "auto",
        stride: int | None = None,
        normalize: bool = False,
        pooling: Pooling = None,
        method: Literal["auto", "direct", "fft"] = "auto",
        eps: float = 0.1,
        delta: float = 0.05,
        n_samples: int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.window = window
        self.stride = stride
        self.normalize = normalize
        self.pooling = pooling
        self.method = method
        self.eps = eps
        self.delta = delta
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Data, y: object = None) -> Self:
        """Choose the window and the map for series shaped like those of X.

        The values of a Dask array, or of an array on disk, are not read. So their
        padding is not seen either, and ``window="auto"`` goes by their full width.

        Parameters
        ----------
        X : array-like, Dask array or list of arrays
            Of shape (n_series, n_timepoints) or (n_series, n_channels, n_timepoints).
            With `pooling`, series of unequal length come as a list, or padded at the
            end with NaN.
            A long frame with an (instance, time) index holds one for each instance.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        with unchanged_on_error(self):
            data = read_input(X, _form(self.pooling), estimator=self, reset=True)
            series, lengths = data.rows, np.array(data.rows.shape[-1:])
            with data.explain_gaps():
                if data.is_in_memory and not self.pooling:
                    require_one_length(series)
                elif data.is_in_memory:
                    lengths = measure_lengths(series)
            self._shape = (*map(int, series.shape[1:-1]), int(lengths.max()))
            self._choose_windows(lengths)
            self._choose_map(self._count_windows(series, lengths))
        return self

    def transform(self, X: Data) -> np.ndarray | DaskArray:
        """Turn each series into one row of features.

        Parameters
        ----------
        X : array-like, Dask array or list of arrays
            Series with the channels of those in :meth:`fit`. Without `pooling`, they
            must have the same length too; with it, at least one window.

        Returns
        -------
        X_sketch : ndarray of shape (n_series, n_features_out)
            Ordered by channel, then window unless pooled, then component. float32 for
            float32 input, else float64; lazy for a Dask array.
        """
        check_is_fitted(self)
        data = read_input(X, _form(self._pooling), estimator=self)
        if data.is_lazy:
            require_whole_window(np.array(data.rows.shape[-1:]), self.window_)
        window_map = self._window_map(self.stride_, data)
        features = partial(window_features, window_map, self._pooling)
        shape, dtype = (self._n_features_out,), float_dtype(data.rows)
        return data.map_rows(features, shape, dtype, transformer=self)

    def sketch_series(self, x: Data) -> np.ndarray | DaskArray:
        """Sketch each window of one series of any length, without pooling.

        No :meth:`fit` is needed if `n_components`, `window` and `random_state` are
        integers, since they then fix the map.

        Parameters
        ----------
        x : {array-like, Dask array} of shape (n_timepoints,)
            The series. NaN and infinity are gaps, and so are missing stamps in an index
            of times. A window is read oldest first, and shuffled rows are sorted.

        Returns
        -------
        sketches : ndarray of shape (n_windows, n_components_)
            Row ``i`` is the window that starts at ``i * stride``, or NaN if it touches
            a gap. float32 for float32 input, else float64; lazy for a Dask array.
        """
        if "window_" not in vars(self):
            return self._fitted_to_one_window().sketch_series(x)
        data, labels = read_series(x, LONG_SERIES)
        require_length(data.rows, self.window_, f"window={self.window_}")
        window_map = self._window_map(self._series_stride, data)
        return sketch_long_series(window_map, data, find_timeline(labels, "x"))

    @property
    def components_(self) -> np.ndarray | LinearOperator:
        """The matrix that multiplies each window."""
        check_is_fitted(self)
        if self._matrix is None:
            return matrix_free.identity(self.window_)
        return self._matrix

    @property
    def _n_features_out(self) -> int:
        n_windows = 1 if self._pooling else self._windows_per_channel()
        return math.prod(self._shape[:-1]) * n_windows * self.n_components_

    def _check_parameters(self) -> None:
        check_integer(self.n_components, "n_components", also=["auto"])
        check_integer(self.window, "window", also=["auto"])
        check_integer(self.stride, "stride", also=[None])
        check_flag(self.normalize, "normalize")
        check_option(self.pooling, "pooling", [None, "max", "positive"])
        check_option(self.method, "method", ["auto", "direct", "fft"])
        check_real(self.eps, "eps", 0, 1)
        check_real(self.delta, "delta", 0, 1)
        check_integer(self.n_samples, "n_samples", also=[None])
        check_n_jobs(self.n_jobs)

    def _choose_windows(self, lengths: np.ndarray) -> None:
        shortest, longest = int(lengths.min()), int(lengths.max())
        if self.window != "auto":
            self.window_ = int(self.window)
        elif self.pooling:
            # Half of the shortest leaves room for shorter series in transform.
            window = min(longest // 4, shortest // 2, _AUTO_WINDOW)
            self.window_ = min(max(window, 2), shortest)
        else:
            self.window_ = longest // max(1, longest // _AUTO_WINDOW)
        require_whole_window(lengths, self.window_)
        self._series_stride = int(self.stride or 1)
        self.stride_ = int(self.stride or (1 if self.pooling else self.window_))
        self._normalize, self._pooling = bool(self.normalize), self.pooling
        self._method = self.method

    def _windows_per_channel(self) -> int:
        return (self._shape[-1] - self.window_) // self.stride_ + 1

    def _count_windows(self, X: Data, lengths: np.ndarray) -> int:
        """Return the number of windows to cover, or 0 if only computing X can tell."""
        per_channel = math.ceil(np.mean((lengths - self.window_) // self.stride_ + 1))
        return count_points(
            X,
            self.n_samples,
            needed=self.n_components == "auto",
            per_row=math.prod(self._shape[:-1]) * per_channel,
        )

    def _choose_map(self, n_windows: int) -> None:
        window, delta = self.window_, float(self.delta)
        key = make_key(self.random_state, "subsequence")
        if self.n_components != "auto":
            k = int(self.n_components)
        elif size := automatic_size(
            "SubsequenceSketch",
            "gaussian",
            n_points=n_windows,
            eps=self.eps,
            delta=delta,
            width=window,
            points="windows",
        ):
            k = size
        else:
            self._matrix, self.n_components_, self.eps_ = None, window, 0.0
            return
        # The FFT method keeps spectra five times the size of the matrix, or more.
        require_memory(
            7 * 8 * k * window,
            f"Projecting windows of {window} samples to {k} components",
            "Lower n_components or window.",
        )
        if not self._pooling:
            warn_if_widening("SubsequenceSketch", k, window, "samples of a window")
        self._matrix, self.n_components_ = normal(key, k, window, scale=k**-0.5), k
        self.eps_ = math.nan
        if n_windows:
            self.eps_ = bounds.min_eps("gaussian", n_windows, k, delta, window)

    def _window_map(self, stride: int, data: Input) -> WindowMap:
        # Dask runs a task on every core already.
        n_jobs = (self.n_jobs or 1) if data.is_lazy else self.n_jobs
        form: Literal["normalized", "raw"] = "normalized" if self._normalize else "raw"
        return WindowMap(self._matrix, self.window_, stride, form, self._method, n_jobs)

    def _fitted_to_one_window(self) -> Self:
        """Return a fitted copy, for settings that fix the map without any data."""
        self._check_parameters()
        has_sizes = is_whole(self.n_components) and is_whole(self.window)
        if not (has_sizes and isinstance(self.random_state, Integral)):
            raise NotFittedError(
                "This SubsequenceSketch is not fitted yet. To use sketch_series, give "
                "integers for n_components, window and random_state, or first call "
                "fit on rows of series, such as x.reshape(1, -1)."
            )
        return clone(self).fit(np.broadcast_to(0.0, (1, int(self.window))))

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_shape" in state:  # It has learnt from dated series in the order given.
            state["_sorts_by_time"] = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _form(pooling: Pooling) -> Form:
    advice = PADDING_ADVICE if pooling else UNPOOLED_ADVICE
    return Form("collection", max_ndim=3, gap_advice=advice, any_length=bool(pooling))
