"""Features of whole time series, from random projections of windows at many scales."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags

from .._core.base import SketchEstimator, require_fitted, unchanged_on_error
from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer, check_n_jobs
from .._core.random import Seed, make_key, permutation, subkey
from .._core.types import DaskArray, Data, float_dtype
from .._input import Form, Input, read_input
from .._input.dask_arrays import with_known_length
from .._input.series.collection import PADDING_ADVICE, measure_lengths
from .._input.series.series_list import SeriesList
from .._warn import warn_caller
from ._features.multiscale import (
    BLOCK_FEATURES,
    MAX_CHANNELS,
    WINDOW,
    MultiscaleMap,
    Scaling,
    channel_moments,
    draw_layout,
    draw_thresholds,
    draw_weights,
)
from ._features.zero_padding import warn_of_zero_padding

_SERIES = Form("collection", max_ndim=3, gap_advice=PADDING_ADVICE, any_length=True)
# fit learns from about this many values, in a number of series within these limits.
_SAMPLE_VALUES, _FEWEST_SERIES, _MOST_SERIES = 2**21, 32, 1024
# Drawing a threshold holds about six float64 copies of one window.
_BYTES_TO_DRAW_A_FEATURE = 6 * 8 * MAX_CHANNELS * WINDOW


class MultiscaleSketch(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, SketchEstimator
):
    """Turn each time series into features for a classifier, with nothing to tune.

    Windows of many widths are projected onto random directions. A feature is the share
    of a series' windows whose projection exceeds that of a random training window. So
    it tells how often a shape occurs, in series of any length and with any number of
    channels. The accuracy of these features is measured, not proved.

    Read more in the :doc:`User Guide </timeseries>`.

    Parameters
    ----------
    n_components : int, default=4096
        Number of features; the time is in proportion. Each 64 of them read one scale
        and two channels on average, so raise it for more than 126 channels.
    normalize : bool, default=False
        Give each channel of each series mean 0 and standard deviation 1 first. Set it
        if the series have offsets or gains that say nothing about their class.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same features for the same training series, on every
        machine and in every release, up to rounding.
    n_jobs : int, default=None
        Threads, which share the series. Unlike in scikit-learn, None means as many as
        BLAS may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Number of features.
    n_features_in_ : int
        Size of the second axis in :meth:`fit`: time for 2-D input, else channels.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Column names, if X had strings for them.

    See Also
    --------
    SubsequenceSketch : Projects windows of one width, and keeps their distances.

    Notes
    -----
    A window has 9 samples, evenly spaced. The spacings grow by factors of about √2, up
    to an eighth of the longest training series. Windows are taken from the standardised
    series and from its first difference, both of which count as zero beyond their ends.
    A share ``p`` is returned as ``arcsin(sqrt(p))``, which evens out its variance.

    References
    ----------
    A. Dempster, D. F. Schmidt and G. I. Webb, "MiniRocket: A very fast (almost)
    deterministic transform for time series classification", 2021, pools fixed filters
    in the same way.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import RidgeClassifierCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_sketch import MultiscaleSketch
    >>> rng = np.random.default_rng(0)
    >>> waves = [np.sin(np.arange(n) / 3) for n in range(50, 60)]
    >>> noise = [rng.normal(size=n) for n in range(50, 60)]
    >>> model = make_pipeline(MultiscaleSketch(random_state=0), RidgeClassifierCV())
    >>> model = model.fit(waves + noise, ["wave"] * 10 + ["noise"] * 10)
    >>> print(model.predict([np.cos(np.arange(200) / 3), rng.normal(size=30)]))
    ['wave' 'noise']
    """

    def __init__(
        self,
        n_components: int = 4096,
        *,
        normalize: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.normalize = normalize
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Data, y: object = None) -> Self:
        """Draw the directions, and take their thresholds from windows of X.

        All of X is checked, and at most 1024 of its series are then learnt from.

        Parameters
        ----------
        X : array-like, Dask array or list of arrays
            Of shape (n_series, n_timepoints) or (n_series, n_channels, n_timepoints).
            Series of unequal length come as a list, or padded at the end with NaN.
            A long frame with an (instance, time) index holds one for each instance.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        n_components = check_integer(self.n_components, "n_components")
        check_flag(self.normalize, "normalize")
        check_n_jobs(self.n_jobs)
        require_memory(
            n_components * _BYTES_TO_DRAW_A_FEATURE,
            f"Drawing {n_components} features",
            "Lower n_components.",
        )
        with unchanged_on_error(self):
            data = read_input(X, _SERIES, estimator=self, reset=True)
            key = make_key(self.random_state, "multiscale")
            sample, longest = _sample_series(data, subkey(key, "sample"))
            self.n_components_, self._normalize = n_components, bool(self.normalize)
            self._shape = (*map(int, data.rows.shape[1:-1]), longest)
            self._draw_map(key, sample)
        return self

    def transform(self, X: Data) -> np.ndarray | DaskArray:
        """Turn each series into one row of features.

        Parameters
        ----------
        X : array-like, Dask array or list of arrays
            Series of any length, in any form that :meth:`fit` takes, with the same
            channels. A 2-D array of under 9 columns must be as wide as in :meth:`fit`,
            since it more likely holds a series in each column.

        Returns
        -------
        X_sketch : ndarray of shape (n_series, n_components_)
            From 0 to π/2. float32 for float32 input, else float64; lazy for a Dask
            array.
        """
        require_fitted(self, "_thresholds")
        data = read_input(X, _SERIES, estimator=self)
        if data.is_in_memory:
            warn_of_zero_padding(data.rows, self._thresholds)
        # Dask runs a task on every core already.
        features = self._map((self.n_jobs or 1) if data.is_lazy else self.n_jobs)
        shape, dtype = (self.n_components_,), float_dtype(data.rows)
        return data.map_rows(features, shape, dtype, transformer=self)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _draw_map(self, key: int, sample: list[np.ndarray]) -> None:
        n_channels = len(sample[0])
        self._mean, self._scale = np.zeros(n_channels), np.ones(n_channels)
        if not self._normalize:
            self._mean, self._scale = channel_moments(sample)
        scaling = Scaling(self._mean, self._scale, self._normalize)
        sample = [scaling.apply(x[None], np.array([x.shape[1]]))[0] for x in sample]

        n_blocks = math.ceil(self.n_components_ / BLOCK_FEATURES)
        self._layout = draw_layout(key, n_blocks, n_channels, self._shape[-1])
        self._weights = draw_weights(key, self._layout)
        self._thresholds = draw_thresholds(key, self._layout, self._weights, sample)
        n_read = np.isin(np.arange(n_channels), self._layout[:, 2:]).sum()
        if n_read < n_channels:
            enough = BLOCK_FEATURES * (n_channels // 2 + 2)
            warn_caller(
                f"With n_components={self.n_components_}, MultiscaleSketch reads only "
                f"{n_read} of the {n_channels} channels of X. Raise it to {enough} or "
                "more to read them all."
            )

    def _map(self, n_jobs: int | None) -> MultiscaleMap:
        scaling = Scaling(self._mean, self._scale, self._normalize)
        # A loaded array may be unaligned, or in another machine's byte order.
        layout = np.require(self._layout, np.int64, ["C", "A"])
        weights = np.require(self._weights, np.float32, ["C", "A"])
        thresholds = np.require(self._thresholds, np.float32, ["C", "A"])
        return MultiscaleMap(
            scaling, layout, weights, thresholds, self.n_components_, n_jobs
        )

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        if "_shape" in state:  # It has learnt from dated series in the order given.
            state["_sorts_by_time"] = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _sample_series(data: Input, key: int) -> tuple[list[np.ndarray], int]:
    """Return random series, each (channels, time), and the longest length in X.

    The choice depends on neither the container nor the amount of padding.
    """
    X = data.rows = with_known_length(data.rows)
    lengths = np.asarray(data.map_rows(measure_lengths, (), np.int64))
    affordable = _SAMPLE_VALUES // (math.prod(X.shape[1:-1]) * int(lengths.mean()))
    count = min(max(affordable, _FEWEST_SERIES), _MOST_SERIES)
    rows = np.sort(permutation(key, len(lengths))[:count])
    if isinstance(X, SeriesList):
        chosen = [X.items[row] for row in rows]
    else:
        chosen = list(np.asarray(X[rows]))
    sample = [
        np.atleast_2d(series)[:, :length]
        for series, length in zip(chosen, lengths[rows], strict=True)
    ]
    return sample, int(lengths.max())
