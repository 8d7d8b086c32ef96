"""Control charts for more features than samples: the chart, its limits and power."""

from ._planning import (
    average_run_length,
    best_n_components,
    control_limit,
    detection_power,
)
from ._projected_hotelling import ProjectedHotelling

__all__ = [
    "ProjectedHotelling",
    "average_run_length",
    "best_n_components",
    "control_limit",
    "detection_power",
]
