"""A table of temperatures, and small generators of simulated data."""

from ._coupled_streams import make_coupled_streams
from ._faces import make_faces
from ._heartbeats import make_heartbeats
from ._process import make_process
from ._temperatures import load_temperatures

__all__ = [
    "load_temperatures",
    "make_coupled_streams",
    "make_faces",
    "make_heartbeats",
    "make_process",
]
