"""A list of series of unequal length, read as if it were an array padded with NaN."""

import numpy as np

from ..._core.types import Data, float_dtype
from .. import kinds
from ..containers import array_of


class SeriesList:
    """Series that each have the shape ([channels,] time), with the same channels.

    `shape` is that of the padded array, which is never built whole.
    """

    def __init__(self, items: list[np.ndarray]) -> None:
        _require_same_channels(items)
        self.items = items
        self.widths = np.array([item.shape[-1] for item in items])
        self.shape = (len(items), *items[0].shape[:-1], int(self.widths.max()))
        self.ndim = len(self.shape)
        self.dtype = np.result_type(*{float_dtype(item) for item in items})

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: slice) -> np.ndarray:
        """Return some series, padded to the longest of them."""
        items = self.items[rows]
        shape = len(items), *self.shape[1:-1], self.widths[rows].max()
        padded = np.full(shape, np.nan, self.dtype)
        for row, item in zip(padded, items, strict=True):
            row[..., : item.shape[-1]] = item
        return padded

    def chunks(self, n_timepoints: int, max_series: int) -> list[slice]:
        """Cut the series into runs that have about `n_timepoints` once padded."""
        starts, widest = [0], 0
        for row, width in enumerate(self.widths.tolist()):
            widest, count = max(widest, width), row + 1 - starts[-1]
            if count > 1 and (count * widest > n_timepoints or count > max_series):
                starts.append(row)
                widest = width
        return list(map(slice, starts, [*starts[1:], len(self)]))


def listed_series(X: Data) -> list | tuple | None:
    """Return the series in a list, or a column of arrays; None for other input."""
    if kinds.is_series(X) or (isinstance(X, np.ndarray) and X.ndim == 1):
        column = np.asarray(X)
        X = list(column) if column.dtype.kind == "O" else None
    if not (isinstance(X, list | tuple) and X) or X[0] is None or np.isscalar(X[0]):
        return None
    return X


def as_series_list(X: Data) -> SeriesList | None:
    """Read a list, or a column of arrays, as series. Return None for other input."""
    if (listed := listed_series(X)) is None:
        return None
    items = [array_of(item, f"X[{row}]") for row, item in enumerate(listed)]
    for row, values in enumerate(items):
        if not (isinstance(values, np.ndarray) and values.size and 0 < values.ndim < 3):
            raise ValueError(
                f"X[{row}] has shape {values.shape}, but a series must be dense, of "
                "shape (n_timepoints,) or (n_channels, n_timepoints), and not empty. "
                "Reshape it, or leave it out."
            )
    return SeriesList(items)


def _require_same_channels(items: list[np.ndarray]) -> None:
    for row, item in enumerate(items):
        if item.shape[:-1] == items[0].shape[:-1]:
            continue
        fix = "Give each the same channels"
        if len({other.shape[1:] for other in items}) == 1:
            fix = "Time seems to run down their rows: pass [np.transpose(x) for x in X]"
        raise ValueError(
            f"X[0] has shape {items[0].shape} and X[{row}] has shape {item.shape}, but "
            f"series may differ only along their last axis, which is time. {fix}."
        )
