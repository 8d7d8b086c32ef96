"""Displays in scikit-learn's style. Matplotlib is imported only when one is drawn."""

from ._control_chart import ControlChartDisplay
from ._correlation import CorrelationDisplay
from ._distortion import DistortionDisplay

__all__ = ["ControlChartDisplay", "CorrelationDisplay", "DistortionDisplay"]
