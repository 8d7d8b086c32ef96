"""The one way in for data: `read_input`, and the checked `Input` that it returns."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from sklearn.base import BaseEstimator

from .._core.types import Data, Shape, Sparse
from . import dask_arrays, dask_graphs, kinds
from .containers import array_of, as_column, class_labels_of, numbers_of
from .dask_order import in_one_order
from .features import check_feature_count, check_feature_names
from .finite import DROP_OR_REPLACE, explain_gaps, require_finite
from .frames.known import checked_frame_values
from .frames.schema import float32_columns, series_as_frame
from .labels import Index, column_names, row_labels, take_rows
from .readers import is_on_disk
from .series.collection import read_collection
from .series.dated_series import with_series_labels
from .series.series_list import SeriesList
from .shapes import require_same_length, require_shape
from .time.axis import TimeAxis, find_time_axis


class Form(NamedTuple):
    """What a caller takes as one of its arguments.

    Attributes
    ----------
    rows : {"lazy", "chunked", "array", "classes", "collection"}
        "array" gives a numeric array or a checked CSR matrix. "chunked" may also give
        `ChunkedRows`, where an array would be a copy, and "lazy" a Dask array too.
        "classes" gives an array of any dtype, such as that of names or of groups.
        "collection" gives a set of series: a `Collection`, or a Dask array.
    min_ndim, max_ndim, min_rows : int
        The shapes that are taken.
    sparse : bool
        Whether sparse rows are taken.
    gap_advice : str or None
        The fix to give with an error about NaN, or None if the caller takes gaps.
        Values are not checked on entry, since a kernel can often do that for free.
    is_reread : bool
        Whether lazy rows are computed more than once, and so must keep their order.
    any_length : bool
        Whether the series of a collection may differ in length from those in fit.
    as_column : bool
        Whether a series, or with `min_ndim` 1 any vector, is a table of one column.
    """

    rows: Literal["lazy", "chunked", "array", "classes", "collection"] = "array"
    min_ndim: int = 2
    max_ndim: int = 2
    min_rows: int = 1
    sparse: bool = True
    gap_advice: str | None = DROP_OR_REPLACE
    is_reread: bool = False
    any_length: bool = False
    as_column: bool = False


TABLE = Form()


class Input:
    """Checked rows, with their labels, their time axis and what is aligned with them.

    Attributes
    ----------
    rows : ndarray, CSR matrix, ChunkedRows or Dask array
        As its `Form` asks, in the given dtype and layout. Masks and nulls are NaN.
    given : object
        The container, out of any wrapper. If it was lazy, it has been computed or
        persisted as far as `rows` have, so it can be handed on to a public method.
    aligned : dict of Input
        The other arguments of the call, by name, without those that were None.
    """

    def __init__(
        self, rows: Any, given: Data, name: str, form: Form, is_lazy: bool = False
    ) -> None:
        self.rows, self.given, self.name, self.form = rows, given, name, form
        self.is_lazy = is_lazy
        self.aligned: dict[str, Input] = {}

    @property
    def is_in_memory(self) -> bool:
        """Whether the rows are cheap to read: neither lazy nor in a file."""
        return not (self.is_lazy or is_on_disk(self.rows))

    @property
    def column_names(self) -> list | None:
        """The labels of the columns, if there are any."""
        return None if self.given is self.rows else column_names(self.given)

    @property
    def row_labels(self) -> Index | None:
        """The labels of the rows, if there are any and the rows are not lazy."""
        return None if self.given is self.rows else row_labels(self.given)

    @property
    def float32_columns(self) -> np.ndarray:
        """Which columns were given in single precision."""
        if self.rows.dtype.char == "f" or not kinds.is_frame(self.given):
            return np.full(self.rows.shape[1], self.rows.dtype.char == "f")
        return float32_columns(self.given, self.name)

    @cached_property
    def time(self) -> TimeAxis:
        """When each row was recorded, as far as its label tells."""
        return find_time_axis(self.row_labels, self.name)

    def runs_unbroken(self) -> bool:
        """Tell whether rows run forward with no outage; compute lazy dates for it."""
        if kinds.is_dask_frame(self.given) and self.given.index.dtype.kind in "mM":
            axis = find_time_axis(self.given.index.compute(), self.name)
        else:
            axis = self.time
        return axis.order is None and not len(axis.outages)

    def explain_gaps(self) -> AbstractContextManager[None]:
        """Add the user's labels and the form's advice to an error about NaN."""
        others = {name: other.given for name, other in self.aligned.items()}
        advice = self.form.gap_advice or DROP_OR_REPLACE
        return explain_gaps(advice, **{self.name: self.given}, **others)

    def finite_rows(self) -> Any:
        """Return `rows`, which are not lazy, unless they hold NaN or infinity."""
        with self.explain_gaps():
            require_finite(self.rows, self.name)
        return self.rows

    def select(self, places: np.ndarray | None = None, n_jobs: int | None = 1) -> Data:
        """Return some or all of `rows`, which are in memory; a frame stays a frame."""
        has_labels = kinds.is_frame(self.given) or kinds.is_pandas(self.given)
        whole = self.given if has_labels else self.rows
        return whole if places is None else take_rows(whole, places, n_jobs)

    def map_rows(
        self,
        function: Callable[[Any], Any],
        row_shape: Shape,
        dtype: DTypeLike,
        meta: Sparse | None = None,
        *,
        transformer: BaseEstimator | None = None,
    ) -> Any:
        """Apply a function that gives `row_shape` for each row; lazily, if they are.

        `meta` is an empty result, if that is sparse. `transformer` is the estimator
        whose `transform` returns the result, and so passes it through ``set_output``.
        """
        if not self.is_lazy:
            try:
                result = function(self.rows)
            except ValueError:  # Only then is the explanation worth setting up.
                with self.explain_gaps():
                    raise
            if transformer is not None and isinstance(self.rows, SeriesList):
                return with_series_labels(result, self.row_labels, transformer)
            return result
        if transformer is not None:
            dask_graphs.refuse_frame_output(transformer)
        advice = self.form.gap_advice or DROP_OR_REPLACE
        return dask_graphs.map_rows(function, self.rows, row_shape, dtype, meta, advice)


def read_input(
    X: Data,
    form: Form = TABLE,
    name: str = "X",
    *,
    estimator: BaseEstimator | None = None,
    reset: bool = False,
    **aligned: tuple[Data, Form],
) -> Input:
    """Check X together with all that has a row for each of its rows.

    With an `estimator`, the number and names of X's features are checked against it,
    or with `reset` recorded in it. Each of `aligned`, such as ``y=(y, form)``, becomes
    an entry of the result's `aligned`.
    """
    if not reset and _is_as_fitted(X, estimator, form):
        data = Input(X, X, name, form)  # The checks cost more than to project a row.
        for key, (part, its_form) in aligned.items():
            if its_form.as_column and type(part) is np.ndarray and part.ndim == 1:
                part = part[:, None]
            if not (_is_plain(part, its_form) and len(part) == len(X)):
                break
            data.aligned[key] = Input(part, part, key, its_form)
        else:
            return data
    parts = {name: (X, form)} | {n: a for n, a in aligned.items() if a[0] is not None}
    given = {key: kinds.unwrap(part) for key, (part, _) in parts.items()}
    if any(map(kinds.is_dask, given.values())):
        if len(given) > 1 or form.is_reread:
            given = in_one_order(given)
        lazy = "lazy", "collection"
        eager = {key: given[key] for key in given if parts[key][1].rows not in lazy}
        given |= dask_arrays.compute_together(eager)
    data = _read_one(given.pop(name), form, name, estimator, reset)
    for key, part in given.items():
        data.aligned[key] = _read_one(part, parts[key][1], key)
        require_same_length(
            data.rows.shape[0], data.aligned[key].rows.shape[0], name, key
        )
    return data


def _is_plain(X: Data, form: Form) -> bool:
    """Tell whether X is a table that needs no conversion and no message."""
    return (
        type(X) is np.ndarray
        and X.ndim == 2 == form.max_ndim
        and X.shape[0] >= form.min_rows
        and X.shape[1] > 0
        and X.dtype.kind in "biuf"
        and form.rows != "classes"
    )


def _is_as_fitted(X: Data, estimator: BaseEstimator | None, form: Form) -> bool:
    return (
        _is_plain(X, form)
        and X.shape[1] == getattr(estimator, "n_features_in_", None)
        and "feature_names_in_" not in vars(estimator)
    )


def _read_one(
    X: Data,
    form: Form,
    name: str,
    estimator: BaseEstimator | None = None,
    reset: bool = False,
) -> Input:
    if form.as_column and form.min_ndim == 2 and kinds.is_series(X):
        X = series_as_frame(X)
    is_lazy, values = kinds.is_dask(X), X
    if form.rows == "collection" and estimator is not None:
        rows, X = read_collection(estimator, X, reset=reset, any_length=form.any_length)
        return Input(rows, X, name, form, is_lazy)
    is_frame = kinds.is_frame(X)
    if estimator is not None and is_frame:
        # Its names are checked first: wrong columns would cause other, vaguer errors.
        values = checked_frame_values(estimator, X, name, reset=reset)
    if is_lazy:
        rows = dask_arrays.as_dask_array(X, name, form.gap_advice)
    elif form.rows == "classes":
        rows = class_labels_of(X, name)
    else:
        rows = (array_of if form.rows == "array" else numbers_of)(values, name)
    if not form.sparse and sparse.issparse(rows):
        raise TypeError(
            f"{name} is sparse, but dense data are required. Pass {name}.toarray()."
        )
    require_shape(X, rows.shape, name, form.min_ndim, form.max_ndim, form.min_rows)
    if form.as_column and rows.ndim == 1:
        rows = as_column(rows)
    if estimator is not None:
        if not is_frame:
            check_feature_names(estimator, X, reset=reset)
        check_feature_count(estimator, rows.shape, reset=reset)
    return Input(rows, X, name, form, is_lazy)
