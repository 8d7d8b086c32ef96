"""The base class of every estimator: stored format and all-or-nothing fitting."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

FORMAT_VERSION = 3
"""Raise this, when an estimator's state changes."""


class SketchEstimator(BaseEstimator):
    """An estimator whose pickles record their format.

    A subclass's state holds only built-in values and NumPy arrays, never an instance
    of a private class: those can then move or change without breaking stored models.

    A method ``_upgrade_to_3(self, state)`` changes a state of format 2 to format 3 in
    place, and likewise for other formats. Loading takes the steps in order, and each
    in every class that defines it, bases first.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format version {version} by "
                f"a newer sklearn_sketch; this release reads up to {FORMAT_VERSION}. "
                "Upgrade sklearn_sketch to load it."
            )
        for step in range(version + 1, FORMAT_VERSION + 1):
            for owner in reversed(type(self).__mro__):
                if upgrade := vars(owner).get(f"_upgrade_to_{step}"):
                    upgrade(self, state)
        super().__setstate__(state)


def require_fitted(estimator: BaseEstimator, attribute: str) -> None:
    """Raise scikit-learn's `NotFittedError` unless `attribute` is set."""
    # check_is_fitted builds the tags, which costs as much as projecting a row.
    if attribute not in vars(estimator):
        check_is_fitted(estimator, attribute)


@contextmanager
def unchanged_on_error(estimator: BaseEstimator) -> Iterator[None]:
    """Put back the estimator's attributes if the block fails.

    The block must rebind attributes, not change their values in place.
    """
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
