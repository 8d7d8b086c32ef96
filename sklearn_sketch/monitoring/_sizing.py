"""The size and kind of projection that a history can bear."""

from .._core.warn import warn_caller
from ..exceptions import InvalidParameterError
from ._averaging import SPARE_RANK
from ._history import History
from ._laws import most_powerful


def choose_projection(
    history: History,
    n_components: int | str,
    projection: str,
    shift_size: float | str,
    alpha: float,
) -> tuple[int, str]:
    """Resolve the estimator's parameters to a size and the projection to use."""
    rank, n_features = history.axes.shape
    dof = history.size.dof
    if n_components == "auto":
        # A rank below dof is the process's own, and not an effect of a short history.
        width = rank if rank < dof else n_features
        per_feature = 2 if shift_size == "auto" else float(shift_size) / width
        k = most_powerful(per_feature, history.size, alpha, rank)
    else:
        k = int(n_components)

    # With every axis of the process kept, all projections give its rows the same T².
    whole = rank < dof or rank == n_features
    if k == rank and (k == n_features or (whole and projection == "averaged")):
        return k, "fixed"
    averaged = min(rank, (dof if rank == n_features else rank) - SPARE_RANK)
    largest = averaged if projection == "averaged" and averaged > 0 else rank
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
    if projection == "averaged" and averaged < 1:
        warn_caller(
            f"A history of {history.size.n_samples} rows and rank {rank} is too small "
            "to average over projections, so one fixed projection is used. Fit on more "
            "rows, or set projection='fixed'.",
            UserWarning,
        )
        return k, "fixed"
    return min(k, largest), projection
