"""The size and kind of projection that a history can bear."""

from typing import Literal

from .._warn import warn_caller
from ..exceptions import InvalidParameterError
from ._averaging import SPARE_RANK
from ._history import History
from ._laws import most_powerful
from ._statistics import Projection


def auto_size(
    history: History, shift_size: float | Literal["auto"], alpha: float
) -> int:
    """Return the size with the most power against a shift of `shift_size`."""
    rank, n_features = history.axes.shape
    width = rank if history.spans_the_process else n_features
    per_feature = 2 if shift_size == "auto" else float(shift_size) / width
    return most_powerful(per_feature, history.size, alpha, rank)


def largest_averaged_size(history: History) -> int:
    """Return the most components that can be averaged over; below 1 if none can."""
    rank, n_features = history.axes.shape
    return min(rank, (history.size.dof if rank == n_features else rank) - SPARE_RANK)


def choose_projection(
    history: History,
    n_components: int | Literal["auto"],
    projection: Projection,
    shift_size: float | Literal["auto"],
    alpha: float,
) -> tuple[int, Projection]:
    """Resolve the estimator's parameters to a size and the projection to use."""
    rank, n_features = history.axes.shape
    if n_components == "auto":
        k = auto_size(history, shift_size, alpha)
    else:
        k = int(n_components)

    # With every axis of the process kept, all projections give its rows the same T².
    whole = history.spans_the_process
    if k == rank and (k == n_features or (whole and projection == "averaged")):
        return k, "fixed"
    most_averaged = largest_averaged_size(history)
    largest = most_averaged if projection == "averaged" and most_averaged > 0 else rank
    if n_components != "auto" and k > largest:
        fix = f"Use at most {largest}"
        if whole and largest < rank:
            fix = f"The largest that works is {rank}, which keeps every axis; below "
            fix += f"that, use at most {largest}"
        raise InvalidParameterError(
            f"n_components={k} is too large for projection={projection!r}: the history "
            f"has {history.size.n_samples} rows, {n_features} feature(s) and rank "
            f"{rank}. {fix}, or 'auto'."
        )
    if projection == "averaged" and most_averaged < 1:
        warn_too_small_to_average(history)
        return k, "fixed"
    return min(k, largest), projection


def warn_too_small_to_average(history: History) -> None:
    """Say that one projection stands in for the average over all of them."""
    warn_caller(
        f"A history of {history.size.n_samples} rows and rank {len(history.axes)} is "
        "too small to average over projections, so one fixed projection is used. Fit "
        "on more rows, or set projection='fixed'."
    )
