"""Errors and warnings that scikit-learn has no public name for."""

__all__ = ["GuaranteeWarning", "InvalidParameterError", "TooLargeError"]


class GuaranteeWarning(UserWarning):
    """An error promise does not hold for these settings or these data.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_sketch.exceptions import GuaranteeWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", GuaranteeWarning)  # make it fatal
    """


class InvalidParameterError(ValueError, TypeError):
    """A parameter has the wrong type or value.

    As in scikit-learn, it is both a ``ValueError`` and a ``TypeError``.

    Examples
    --------
    >>> from sklearn_sketch.utils import jl_min_dim
    >>> try:
    ...     jl_min_dim(100, bound="gausian")
    ... except ValueError as error:
    ...     print(type(error).__name__)
    InvalidParameterError
    """


class TooLargeError(MemoryError, ValueError):
    """A request cannot fit in memory, and was refused before any allocation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import GaussianSketch
    >>> try:
    ...     GaussianSketch(10**15).fit(np.eye(3))
    ... except MemoryError as error:
    ...     print(type(error).__name__)
    TooLargeError
    """
