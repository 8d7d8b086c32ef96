"""The steps of `partial_fit`, which `rolling_correlations` takes apart."""

import numpy as np
from sklearn.base import BaseEstimator

from .._core.random import make_key
from .._core.types import Data, Rows
from .._input import Form, Input
from .._warn import warn_caller
from ._checks import (
    check_settings,
    require_feasible,
    require_same_stream,
    warn_if_short,
)
from ._clock import UNDATED, place_rows, time_of
from ._input import read_streams, require_usable, warn_if_out_of_step
from ._state import change_settings, start_stream
from ._stream import add_lazy_rows, add_rows


def add_batch(cca: BaseEstimator, X: Data, y: Data, form: Form, *, reset: bool) -> None:
    """Take a batch into a `StreamCCA`. With `reset`, start an empty stream first."""
    X, y = prepare_batch(cca, X, y, form, reset=reset)
    with X.explain_gaps():
        if X.is_lazy or y.is_lazy:
            if (cca.lags or cca.period) and not all(map(Input.runs_unbroken, (X, y))):
                warn_caller(
                    "The dates are out of order or have breaks, but lazy rows are read "
                    "one after another. Pass X.compute() and y.compute(), or give "
                    "partial_fit one computed part at a time."
                )
            cca._state = warn_if_short(add_lazy_rows(cca._state, X, y))
            return
        require_usable(X.rows, "X")
        require_usable(y.rows, "y")
    append_batch(cca, *sort_batch(cca, X, y))


def prepare_batch(
    cca: BaseEstimator, X: Data, y: Data, form: Form, *, reset: bool
) -> tuple[Input, Input]:
    """Check the parameters and the shapes of a batch; return its streams."""
    X, y = read_streams(cca, X, y, form, reset=reset)
    p, q = X.rows.shape[1], y.rows.shape[1]
    settings, window = check_settings(cca, min(p, q))
    warn_if_out_of_step(X, y)
    if reset:
        require_feasible(settings, window, p, q)
        key = make_key(cca.random_state, "stream-cca")
        is_float32 = np.append(X.float32_columns, y.float32_columns)
        cca._state = start_stream(settings, key, window, p, is_float32)
    elif (settings, window) != (cca._state.settings, cca._state.window.length):
        require_same_stream(cca._state, settings, window)
        require_feasible(settings, window, p, q)
        cca._state = change_settings(cca._state, settings)
    return X, y


def sort_batch(
    cca: BaseEstimator, X: Input, y: Input, *, always: bool = False
) -> tuple[Rows, Rows, np.ndarray | None]:
    """Return the rows in order of time, if that matters, with positions if dated."""
    state = cca._state
    lags, period = state.settings.lags, state.settings.period
    time = time_of(X, y) if always or lags or period or state.window.length else UNDATED
    if time.times is None:
        return X.rows, y.rows, None
    clock, positions = place_rows(state.clock, time, state.n_seen, period)
    if (
        lags
        and state.clock.stamps is not None
        and positions[0] < state.clock.stamped_at
    ):
        warn_caller(
            "This batch begins before the end of the last one, so it is read as a "
            "separate recording. Pass the batches in order of time."
        )
    cca._state = state._replace(clock=clock)
    return time.in_order(X.rows), time.in_order(y.rows), positions


def append_batch(
    cca: BaseEstimator, X: Rows, y: Rows, positions: np.ndarray | None
) -> None:
    """Take in rows that are sorted and checked."""
    cca._state = warn_if_short(add_rows(cca._state, X, y, positions))
