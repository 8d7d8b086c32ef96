"""Canonical correlations through time, and the features that carry them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import check_integer
from .._core.types import Data
from .._input.time.axis import find_time_axis
from ..correlation import RollingCorrelations, StreamCCA, rolling_correlations
from ._axes import Axes, get_axes, plain_text, pyplot
from ._time_axis import label_axis, name_of, places, position_at

if TYPE_CHECKING:
    from matplotlib.container import BarContainer

_STREAMS: tuple[Literal["x", "y"], ...] = ("x", "y")


class CorrelationDisplay:
    """Canonical correlations through time, beside one pair's loadings at one time.

    Make one with :meth:`from_estimator` or :meth:`from_result`. All parameters are
    stored as attributes. The lines break at results that are NaN.

    Read more in the :doc:`User Guide </correlation>`.

    Parameters
    ----------
    correlations : array-like of shape (n_times, n_components)
        The canonical correlations.
    x_loadings, y_loadings : array-like of shape (n_times, n_features, n_components)
        The loadings of each stream.
    index : array-like of shape (n_times,), default=None
        Date or number of each time; by default its position.
    x_feature_names, y_feature_names : array-like of shape (n_features,), default=None
        By default x0, x1 and so on, and y0, y1 and so on.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the correlations.
    ax_ : matplotlib Axes
        The panel of correlations.
    x_loadings_ax_, y_loadings_ax_ : matplotlib Axes or None
        The panels of loadings, if drawn.
    lines_ : list of matplotlib Line2D
        A line for each pair.
    x_bars_, y_bars_ : matplotlib BarContainer or None
        The largest loadings, if drawn.

    Examples
    --------
    >>> from sklearn_sketch import StreamCCA
    >>> from sklearn_sketch.datasets import make_coupled_streams
    >>> from sklearn_sketch.plot import CorrelationDisplay
    >>> X, y = make_coupled_streams(random_state=0)
    >>> cca = StreamCCA(3, window=500)
    >>> display = CorrelationDisplay.from_estimator(cca, X, y, step=100)
    >>> len(display.lines_)
    3
    """

    def __init__(
        self,
        correlations: ArrayLike,
        x_loadings: ArrayLike,
        y_loadings: ArrayLike,
        *,
        index: Data = None,
        x_feature_names: ArrayLike | None = None,
        y_feature_names: ArrayLike | None = None,
    ) -> None:
        self.correlations = correlations
        self.x_loadings = x_loadings
        self.y_loadings = y_loadings
        self.index = index
        self.x_feature_names = x_feature_names
        self.y_feature_names = y_feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: StreamCCA,
        X: Data,
        y: Data,
        *,
        step: int | Literal["auto"] = "auto",
        min_samples: int | None = None,
        progress: bool = False,
        ax: "Axes | Sequence[Axes] | None" = None,
        **plot_kwargs: Any,
    ) -> Self:
        """Replay two recorded streams, and draw the result.

        Parameters
        ----------
        estimator : StreamCCA
            The settings. It need not be fitted, and is left as it is.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The first stream. A data frame's index and column names become labels.
        y : {array-like, sparse matrix} of shape (n_samples, n_y_features)
            The second stream.
        step : int or "auto", default="auto"
            As in :func:`~sklearn_sketch.correlation.rolling_correlations`.
        min_samples : int, default=None
            Likewise.
        progress : bool, default=False
            Likewise.
        ax : matplotlib Axes or three of them, default=None
            As in :meth:`plot`.
        **plot_kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : CorrelationDisplay
            The drawn display.
        """
        pyplot()
        result = rolling_correlations(
            estimator, X, y, step=step, min_samples=min_samples, progress=progress
        )
        return cls.from_result(result, ax=ax, **plot_kwargs)

    @classmethod
    def from_result(
        cls,
        result: RollingCorrelations,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        **plot_kwargs: Any,
    ) -> Self:
        """Draw what :func:`~sklearn_sketch.correlation.rolling_correlations` returned.

        Parameters
        ----------
        result : RollingCorrelations
            The results through time.
        ax : matplotlib Axes or three of them, default=None
            As in :meth:`plot`.
        **plot_kwargs : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : CorrelationDisplay
            The drawn display.
        """
        # Results follow the user's rows, but a line must follow the time.
        is_labelled = not np.array_equal(result.times, result.rows)
        order = find_time_axis(result.times, "X").order if is_labelled else None
        by_time = slice(None) if order is None else order
        display = cls(
            result.correlations[by_time],
            result.x_loadings[by_time],
            result.y_loadings[by_time],
            index=result.times[by_time],
            x_feature_names=getattr(result.estimator, "feature_names_in_", None),
            y_feature_names=getattr(result.estimator, "y_feature_names_in_", None),
        )
        return display.plot(ax, **plot_kwargs)

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        component: int = 0,
        at: object = -1,
        max_features: int = 10,
        **line_kwargs: Any,
    ) -> Self:
        """Draw the correlations and the loadings.

        Parameters
        ----------
        ax : matplotlib Axes or three of them, default=None
            One Axes takes the correlations alone, and two more the loadings of X and
            of y. By default all go in a new figure.
        component : int, default=0
            The pair whose loadings are shown, counted from 0.
        at : int or label, default=-1
            The time of the loadings: an integer position among the results, or else a
            label of the index, such as a date. The latest result up to then that is
            not NaN is shown.
        max_features : int, default=10
            How many of each stream's largest loadings to show.
        **line_kwargs : dict
            Passed to matplotlib's ``plot`` for the lines.

        Returns
        -------
        display : CorrelationDisplay
            This display, with its artists as attributes.
        """
        correlations = np.asarray(self.correlations)
        n_times, n_components = correlations.shape
        component = check_integer(component, "component", 0, n_components - 1)
        max_features = check_integer(max_features, "max_features")
        times, shown = places(self.index, n_times), position_at(at, self.index, n_times)
        is_known = ~np.isnan(correlations[:, 0])
        if is_known[: shown + 1].any():
            shown = int(np.flatnonzero(is_known[: shown + 1])[-1])
        self.ax_, *others = get_axes(ax, (4, 1, 1))
        self.figure_ = self.ax_.figure

        # A line does not show a result that has no neighbour, so mark those.
        padded = np.pad(is_known, 1)
        is_alone = is_known & ~padded[:-2] & ~padded[2:]
        style: dict[str, Any] = dict(line_kwargs)
        if is_alone.any() and "marker" not in style:
            style = {"marker": "o", "markevery": is_alone, **style}
        self.lines_ = [
            self.ax_.plot(times, values, **{"label": f"Component {j}", **style})[0]
            for j, values in enumerate(correlations.T)
        ]
        self.ax_.set(ylabel="Canonical correlation", ylim=(0, 1.02))
        self.ax_.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        label_axis(self.ax_, self.index, "End of the window")

        self.x_loadings_ax_ = self.y_loadings_ax_ = self.x_bars_ = self.y_bars_ = None
        if others:
            self.x_loadings_ax_, self.y_loadings_ax_ = others
            self.ax_.axvline(times[shown], color="0.6", linestyle=":", zorder=1)
            self.x_bars_, self.y_bars_ = (
                self._draw_loadings(panel, stream, shown, component, max_features)
                for panel, stream in zip(others, _STREAMS, strict=True)
            )
        return self

    def _draw_loadings(
        self,
        ax: Axes,
        stream: Literal["x", "y"],
        at: int,
        component: int,
        max_features: int,
    ) -> "BarContainer":
        loadings = np.asarray(getattr(self, f"{stream}_loadings"))[at, :, component]
        top = np.argsort(np.abs(loadings))[-max_features:]
        names = getattr(self, f"{stream}_feature_names")
        labels = [
            f"{stream}{i}" if names is None else plain_text(np.asarray(names)[i])
            for i in top
        ]
        when = name_of(self.index, at)
        ax.set_title(f"Component {component}\nat {when}", fontsize="medium")
        ax.set(xlabel=f"Loading in {'X' if stream == 'x' else 'y'}", xlim=(-1, 1))
        ax.axvline(0, color="0.3", linewidth=0.8)
        color = self.lines_[component].get_color()
        widths = np.nan_to_num(loadings[top])
        return ax.barh(range(len(top)), widths, tick_label=labels, color=color)
