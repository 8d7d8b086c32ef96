"""Containers: the only code that asks what kind of one the user has passed."""

from .entry import Form, Input, read_input
from .finite import require_finite
from .shapes import ANY_NDIM
from .time.axis import TimeAxis

__all__ = ["ANY_NDIM", "Form", "Input", "TimeAxis", "read_input", "require_finite"]
