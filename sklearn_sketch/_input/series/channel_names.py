"""Match the channels of series by name, where their container has names for them."""

import numpy as np
from sklearn.base import BaseEstimator

from ..._core.types import Data
from ..._warn import warn_caller
from .. import kinds
from ..labels import row_labels
from .series_list import listed_series


def record_channel_names(estimator: BaseEstimator, X: Data) -> None:
    """Set `_channel_names`, but only if all series that name channels share them."""
    vars(estimator).pop("_channel_names", None)
    found = [names for x in listed_series(X) or [X] if (names := _names(x, x is X))]
    if found and all(set(names) == set(found[0]) for names in found):
        estimator._channel_names = found[0]


def in_fitted_order(estimator: BaseEstimator, X: Data) -> Data:
    """Return X with its named channels in the order of fit; warn of other names."""
    known = getattr(estimator, "_channel_names", None)
    if known is None:
        return X
    items = listed_series(X)
    ordered, unknown = [], None
    for x in items or [X]:
        names = _names(x, x is X)
        if names and names != known:
            if set(names) == set(known):
                x = x.loc[known] if items else x.loc[:, known]
            elif len(names) == len(known):  # Another number is refused later.
                unknown = names
        ordered.append(x)
    if unknown:
        warn_caller(
            f"X has the channels {unknown}, but {type(estimator).__name__} was fitted "
            f"on {known}, so they are matched by position. Give them the names that "
            "they had in fit."
        )
    return ordered if items else ordered[0]


def _names(x: Data, is_whole_set: bool) -> list[str] | None:
    """Return the labels of the channels, if they are distinct strings."""
    if is_whole_set:
        has_channels = kinds.is_xarray(x) and np.ndim(x) == 3
        labels = x.indexes.get(x.dims[1]) if has_channels else None
    else:
        labels = row_labels(x)
        labels = labels if labels is not None and x.ndim == 2 else None
    if labels is None or not labels.is_unique:
        return None
    if not all(isinstance(label, str) for label in labels):
        return None
    return [str(label) for label in labels]
