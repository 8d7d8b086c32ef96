"""Nearest neighbours by filter and refine, on arrays.

`build_index` sketches some rows, and `search` finds those that meet `SearchLimits`. The
sketches give lower bounds on distances, so only the few rows that they cannot rule out
are measured. The neighbour estimators and `SubsequenceIndex` all search this way.

The words that these modules, and the kernels behind them, share:

- To *measure* a row is to compute its true distance from a query.
- A sketch's *leading* coordinates stay float32. The rest are rounded to 8-bit *codes*,
  of which the *early* run is scanned first, and the *late* run only where needed.
- The *table* holds all rows' sketches in *blocks* of similar rows. A *box* is the range
  of the leading coordinates in a block, or in a group of blocks.
- A query's *limit* is the largest distance that it still wants. Its *reach* is the
  largest lower bound that such a row can have, given the rounding.
- Its *budget* is the number of rows that it may measure before the codes are given up.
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
