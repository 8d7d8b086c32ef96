"""T² through time, and the sensors behind an alarm."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from .._core.parameters import check_integer, check_option, is_whole
from .._core.types import Data
from .._input import Form, read_input
from .._input.dask_arrays import slice_any_rows
from .._input.labels import row_labels
from .._input.time.dates import take_labels
from .._warn import warn_caller
from ..exceptions import InvalidParameterError
from ..monitoring import CalibratedHotelling, ProjectedHotelling
from ._axes import Axes, get_axes, plain_text, pyplot
from ._time_axis import label_axis, name_of, places, position_at

if TYPE_CHECKING:
    from matplotlib.container import BarContainer

Chart = CalibratedHotelling | ProjectedHotelling

# Scores are drawn no higher than this multiple of the limit. A logger's code for "no
# value" scores near the largest float, which would flatten all else or overflow.
_MAX_MULTIPLE_OF_LIMIT = 1e12


class ControlChartDisplay:
    """A control chart: T² of each row, the limit, the alarms, and what moved.

    Make one with :meth:`from_estimator`. All parameters are stored as attributes.

    Read more in the :doc:`User Guide </monitoring>`.

    Parameters
    ----------
    t2 : array-like of shape (n_samples,)
        T² of each row.
    control_limit : float
        Rows above this are alarms.
    index : array-like of shape (n_samples,), default=None
        Date, number or name of each row; by default its position.
    row : int, default=None
        Position of the row that `contributions` explains.
    contributions : array-like of shape (n_features,), default=None
        Each feature's share of that row's T². Without it only the chart is drawn.
    feature_names : array-like of shape (n_features,), default=None
        By default x0, x1 and so on.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that holds the chart.
    ax_ : matplotlib Axes
        The chart.
    contributions_ax_ : matplotlib Axes or None
        The panel of contributions, if drawn.
    line_, limit_line_ : matplotlib Line2D
        T² and the control limit.
    alarms_ : matplotlib Line2D
        A marker on each alarm.
    bars_ : matplotlib BarContainer or None
        The largest contributions, if drawn.

    Examples
    --------
    >>> from sklearn_sketch import ProjectedHotelling
    >>> from sklearn_sketch.datasets import make_process
    >>> from sklearn_sketch.plot import ControlChartDisplay
    >>> X = make_process(80, 100, random_state=0)
    >>> X[60:, 41] += 15
    >>> chart = ProjectedHotelling(projection="averaged").fit(X[:20])
    >>> display = ControlChartDisplay.from_estimator(chart, X[20:])
    >>> int(display.contributions.argmax())
    41
    """

    def __init__(
        self,
        t2: ArrayLike,
        control_limit: float,
        *,
        index: Data = None,
        row: int | None = None,
        contributions: ArrayLike | None = None,
        feature_names: ArrayLike | None = None,
    ) -> None:
        self.t2 = t2
        self.control_limit = control_limit
        self.index = index
        self.row = row
        self.contributions = contributions
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Chart | Pipeline,
        X: Data,
        *,
        at: object = None,
        index: Data = None,
        ax: Axes | Sequence[Axes] | None = None,
        max_features: int = 10,
        yscale: Literal["log", "linear"] = "log",
        **line_kwargs: Any,
    ) -> Self:
        """Score new rows, and draw their chart.

        Parameters
        ----------
        estimator : CalibratedHotelling, ProjectedHotelling or Pipeline
            A fitted chart, or a fitted pipeline that ends in one.
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            New rows, in order of time unless they have dates.
        at : int or label, default=None
            The row to explain: an integer position, or else a label of the index, such
            as a date, for the last row at or before it. By default the row with the
            largest T².
        index : array-like of shape (n_samples,), default=None
            Date, number or name of each row. By default the index of a pandas frame;
            with polars, pass the column of dates here and leave it out of X.
        ax : matplotlib Axes or a pair of them, default=None
            As in :meth:`plot`.
        max_features : int, default=10
            As in :meth:`plot`.
        yscale : {"log", "linear"}, default="log"
            As in :meth:`plot`.
        **line_kwargs : dict
            Passed to matplotlib's ``plot`` for the line of T².

        Returns
        -------
        display : ControlChartDisplay
            The drawn chart.
        """
        pyplot()
        chart = estimator[-1] if isinstance(estimator, Pipeline) else estimator
        if not isinstance(chart, Chart):
            raise InvalidParameterError(
                "estimator must be a ProjectedHotelling, a CalibratedHotelling, or a "
                f"Pipeline that ends in one; got {estimator!r}."
            )
        if isinstance(index, str):
            raise InvalidParameterError(
                f"index must hold the labels themselves. Pass index=X[{index!r}], and "
                "leave that column out of X."
            )
        steps = (
            estimator[:-1] if chart is not estimator and len(estimator) > 1 else None
        )
        # A sequence is scored whole, and a Dask frame's dates come with its rows.
        rows: Literal["chunked", "lazy"] = (
            "chunked" if _is_sequential(chart) else "lazy"
        )
        form = Form(rows, gap_advice=None, is_reread=True)
        data = read_input(X if steps is None else steps.transform(X), form)
        if index is None:
            index = data.row_labels if steps is None else row_labels(X)
        names = data.column_names if steps is None else _names_out(steps)
        t2 = np.asarray(chart.t2(data.given))
        times = places(index, len(t2))
        is_undated = _is_sequential(chart) and data.time.times is None
        if is_undated and _time_order(times) is not None:
            warn_caller(
                "The dates are out of order, but the chart does not get them, and "
                "reads the rows as they come. Sort X by time, or give the chart a "
                "pandas frame with the dates as its index."
            )
        row = int(t2.argmax()) if at is None else _position(at, index, times)
        display = cls(
            t2,
            chart.control_limit_,
            index=index,
            row=row,
            contributions=_contributions_of_row(chart, data.given, row),
            feature_names=getattr(chart, "feature_names_in_", names),
        )
        return display.plot(ax, max_features=max_features, yscale=yscale, **line_kwargs)

    def plot(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        max_features: int = 10,
        yscale: Literal["log", "linear"] = "log",
        **line_kwargs: Any,
    ) -> Self:
        """Draw the chart.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, default=None
            One Axes takes the chart alone, and a second one the contributions. By
            default both go in a new figure.
        max_features : int, default=10
            How many of the largest contributions to show.
        yscale : {"log", "linear"}, default="log"
            Scale of T². A fault is often thousands of times above the limit.
        **line_kwargs : dict
            Passed to matplotlib's ``plot`` for the line of T².

        Returns
        -------
        display : ControlChartDisplay
            This display, with its artists as attributes.
        """
        max_features = check_integer(max_features, "max_features")
        check_option(yscale, "yscale", ["log", "linear"])
        t2 = self._capped(self.t2)
        times = places(self.index, len(t2))
        alone = self.contributions is None and np.array(ax, object).size == 1
        self.ax_, *others = get_axes(ax, (1,) if alone else (3, 1))
        self.figure_ = self.ax_.figure

        alarms, limit = t2 > self.control_limit, self.control_limit
        order = _time_order(times)
        line = (times, t2) if order is None else (times[order], t2[order])
        (self.line_,) = self.ax_.plot(*line, **{"label": "T²", **line_kwargs})
        self.limit_line_ = self.ax_.axhline(
            limit, color="0.3", linestyle="--", label=f"Limit, {limit:.4g}"
        )
        (self.alarms_,) = self.ax_.plot(
            times[alarms],
            t2[alarms],
            "o",
            color="tab:red",
            markersize=4,
            label=f"Alarms, {alarms.sum()} of {len(t2)}",
        )
        self.ax_.set_ylabel("T²")
        # A row with no past, or no readings, has T² = 0: leave a gap in the line.
        scale_options = {"nonpositive": "mask"} if yscale == "log" else {}
        self.ax_.set_yscale(yscale, **scale_options)
        label_axis(self.ax_, self.index, "Row")

        self.contributions_ax_: Axes | None = None
        self.bars_: BarContainer | None = None
        if others and self.contributions is not None:
            self.contributions_ax_ = others[0]
            self._draw_contributions(others[0], max_features)
            if self.row is not None:
                self.ax_.axvline(times[self.row], color="0.6", linestyle=":", zorder=1)
                kind = "Alarm" if alarms[self.row] else "No alarm"
                title = f"{kind} at {name_of(self.index, self.row)}"
                others[0].set_title(title, fontsize="medium", x=1, ha="right")
        self.ax_.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        return self

    def _capped(self, scores: ArrayLike | None) -> np.ndarray:
        return np.minimum(
            np.asarray(scores), _MAX_MULTIPLE_OF_LIMIT * max(1, self.control_limit)
        )

    def _draw_contributions(self, ax: Axes, max_features: int) -> None:
        shares = self._capped(self.contributions)
        top = np.argsort(shares)[-max_features:]
        names = [f"x{feature}" for feature in top]
        if self.feature_names is not None:
            names = [plain_text(name) for name in np.asarray(self.feature_names)[top]]
        self.bars_ = ax.barh(np.arange(len(top)), shares[top], tick_label=names)
        ax.set_xlabel("Contribution to T²")


def _is_sequential(chart: Chart) -> bool:
    return isinstance(chart, CalibratedHotelling) and (
        getattr(chart, "lags_", 0) > 0 or chart.smoothing < 1
    )


def _contributions_of_row(chart: Chart, X: Data, row: int) -> np.ndarray:
    """Explain one row; alone, unless it depends on the others."""
    if not _is_sequential(chart):
        X, row = slice_any_rows(X, slice(row, row + 1)), 0
    return np.asarray(chart.contributions(X))[row].copy()


def _time_order(times: np.ndarray) -> np.ndarray | None:
    """Return the rows from oldest to newest; None if they are so, or have no dates."""
    is_dated = times.dtype.kind in "MO"
    if is_dated and (times[1:] < times[:-1]).any():
        return np.argsort(times, kind="stable")
    return None


def _position(at: object, index: Data, times: np.ndarray) -> int:
    """Apply `position_at`, where "before" is in time, whatever the rows' order."""
    order = _time_order(times)
    if order is None or is_whole(at):
        return position_at(at, index, len(times))
    return int(order[position_at(at, take_labels(index, order), len(times))])


def _names_out(steps: Pipeline) -> list[str] | None:
    """Name what the first steps of a pipeline put out, where all of them can."""
    try:
        return list(steps.get_feature_names_out())
    except AttributeError:
        return None
