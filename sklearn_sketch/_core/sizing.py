"""The size that ``n_components="auto"`` stands for, and the warnings about a size."""

from sklearn.exceptions import DataDimensionalityWarning

from .._warn import warn_caller
from . import bounds


def automatic_size(
    owner: str,
    bound: bounds.Bound,
    *,
    n_points: int,
    eps: float,
    delta: float,
    width: int,
    bound_width: int | None = None,
    points: str = "points",
) -> int | None:
    """Return the fewest components that promise `eps` under `bound`.

    If that is not below `width`, warn that the data pass through, and return None.
    `bound_width` is the width at which the bound applies, if the map pads its input.
    `owner` and `points` are words for the warning.
    """
    least_eps = max(float(eps), bounds.LEAST_EPS)
    size = bounds.min_dim(bound, n_points, least_eps, delta, bound_width or width)
    if size < width:
        return size
    warn_caller(
        f"{owner} needs {size} components to keep {n_points} {points} within "
        f"eps={eps}, but each has only {width} features, so they pass through "
        "unchanged. To reduce them, raise eps or set n_components to an integer.",
        DataDimensionalityWarning,
    )
    return None


def warn_if_widening(
    owner: str, size: int, width: int, values: str = "features of X"
) -> None:
    """Warn of a sketch that is larger than the `width` values that it stands for."""
    if size > width:
        warn_caller(
            f"n_components={size} is more than the {width} {values}, so {owner} "
            "widens the data. Lower n_components to reduce them.",
            DataDimensionalityWarning,
        )
