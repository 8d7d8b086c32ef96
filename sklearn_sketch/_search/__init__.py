"""Nearest neighbours by filter and refine, on arrays.

`build_index` sketches some rows, and `search` finds those that meet `SearchLimits`. The
sketches give lower bounds on distances, so only the few rows that they cannot rule out
are measured. The neighbour estimators and `SubsequenceIndex` all search this way.

To *measure* a row is to compute its true distance from a query. A sketch's *leading*
coordinates stay float32, and the rest are rounded to 8-bit *codes*, in an *early* and a
*late* run. docs/search.md describes the method.
"""

from .index import Index, build_index
from .neighbors import Neighbors, SearchLimits, merge
from .rows import SearchRows
from .scan import Fallback, search

__all__ = [
    "Fallback",
    "Index",
    "Neighbors",
    "SearchLimits",
    "SearchRows",
    "build_index",
    "merge",
    "search",
]
