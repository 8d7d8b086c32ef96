"""Refuse settings that cannot work, and warn of data that mislead."""

import math
from typing import cast

from sklearn.base import BaseEstimator
from sklearn.exceptions import DataDimensionalityWarning

from .._core.memory import require_memory
from .._core.parameters import check_integer, check_option, check_real
from .._warn import warn_caller
from ..exceptions import GuaranteeWarning, InvalidParameterError
from ._cross_products import varies
from ._dependence import harmful_autocorrelations
from ._lags import lags_for, most_lags, rows_needed
from ._solution import Solution
from ._solvers import auto_draws
from ._stream import Settings, Solver, State
from ._window import buffer_rows

# Autocorrelation is looked for whenever a stream has doubled, and at least this often.
_ROWS_BETWEEN_CHECKS = 4096


def check_settings(cca: BaseEstimator, least_width: int) -> tuple[Settings, int | None]:
    """Check the parameters of a `StreamCCA`; return its settings and its window."""
    n_components = check_integer(cca.n_components, "n_components")
    window = check_integer(cca.window, "window", 2, also=[None])
    lags = check_integer(cca.lags, "lags", 0, also=["auto"])
    check_option(cca.solver, "solver", ["exact", "sampled", "iterative"])
    check_real(cca.ridge, "ridge", closed="left")
    check_real(cca.jump, "jump", closed="left")
    n_draws = check_integer(cca.n_draws, "n_draws", n_components, also=["auto"])
    check_real(cca.alpha, "alpha", 0, 1)
    settings = Settings(
        n_components,
        cast(Solver, str(cca.solver)),
        float(cca.ridge),
        float(cca.jump),
        auto_draws(least_width, n_components) if n_draws == "auto" else n_draws,
        float(cca.alpha),
        "auto" if lags == "auto" else lags,
    )
    return settings, window


def require_same_stream(state: State, settings: Settings, window: int | None) -> None:
    """Refuse changes that need rows which the stream has not kept."""
    if window != state.window.length:
        raise InvalidParameterError(
            f"window was {state.window.length} when the stream began, and is now "
            f"{window}. Set it back, or call fit to start again."
        )
    if window is None and most_lags(settings.lags) != most_lags(state.settings.lags):
        raise InvalidParameterError(
            f"lags was {state.settings.lags!r} when the stream began, and is now "
            f"{settings.lags!r}. Without a window the earlier rows are gone: set it "
            "back, or call fit to start again."
        )


def require_feasible(settings: Settings, window: int | None, p: int, q: int) -> None:
    """Refuse settings that the streams' widths, the window or the memory rule out."""
    if settings.n_components > min(p, q):
        raise InvalidParameterError(
            f"n_components is {settings.n_components}, but X has {p} feature(s) and y "
            f"has {q}, which make at most {min(p, q)} pair(s). Set "
            f"n_components={min(p, q)}."
        )
    lags = most_lags(settings.lags)
    if window is not None and settings.lags != "auto" and window < rows_needed(lags):
        raise InvalidParameterError(
            f"lags={lags} needs a window of at least {rows_needed(lags)} rows; got "
            f"window={window}. Lengthen the window, or set lags='auto'."
        )
    # Updating and solving hold up to four float64 copies of the three matrices.
    matrix_bytes = 4 * 8 * (p * p + p * q + q * q)
    require_memory(
        matrix_bytes,
        f"The covariances of {p} and {q} features",
        "Reduce the streams first, with HadamardSketch or SparseSignSketch.",
    )
    if window is None and lags:
        require_memory(
            matrix_bytes * (lags + 1) ** 2,
            f"The covariances of {p} and {q} features at {lags} lags",
            "Set a window, which keeps the rows instead, or lower lags.",
        )
    if window is not None:
        require_memory(
            8 * buffer_rows(window) * (p + q),
            f"A window of {window} rows of {p + q} features",
            "Shorten it, or set window=None to count all rows without keeping them.",
        )
    if settings.solver == "sampled":
        require_memory(
            8 * 4 * settings.n_draws**2,
            f"A sample of {settings.n_draws} rows and columns",
            "Lower n_draws, or set it to 'auto'.",
        )


def warn_if_short(state: State, n_rows: int | None = None) -> State:
    """Warn, once for a stream, of too few rows for its features or its lags.

    With two rows for each feature, independent streams of equal width already reach a
    correlation of 0.87. By default, a full window is judged.
    """
    n_rows = n_rows or state.window.length
    if state.warned or n_rows is None:
        return state
    n_features, asked = state.n_features, state.settings.lags
    lags = lags_for(asked, n_rows)
    if not state.settings.ridge and n_rows - lags < 2 * n_features:
        message = (
            f"A window of {n_rows} row(s) is too short for {n_features} features in X "
            "and y, so the correlations are inflated: even independent streams will "
            f"look coupled. Use well over {2 * n_features + lags} rows, or fewer "
            "features, or set ridge, such as ridge=1.0."
        )
    elif asked != "auto" and lags < asked:
        message = (
            f"A window of {n_rows} row(s) is too short for lags={asked}, so {lags} are "
            f"used until there are more. Pass at least {rows_needed(asked)} rows, or "
            "set lags='auto'."
        )
    else:
        return state
    warn_caller(message, DataDimensionalityWarning)
    return state._replace(warned=True)


def warn_if_autocorrelated(state: State, solution: Solution) -> State:
    """Warn, once for a stream without lags, if its rows are clearly not independent."""
    rows = state.recent_rows
    if state.settings.lags or state.n_seen < state.check_memory_at or not len(rows):
        return state
    moments = solution.moments
    found = harmful_autocorrelations(rows, len(moments.xx), varies(moments.squares))
    if found is None:
        wait = min(state.n_seen, _ROWS_BETWEEN_CHECKS)
        return state._replace(check_memory_at=state.n_seen + wait)
    warn_caller(
        "The rows are autocorrelated: a sensor's correlation with its previous value "
        f"reaches {found[0]:.2f} in X and {found[1]:.2f} in y. Even independent "
        "streams will then look coupled, with high correlations and small p-values. "
        "Fit with lags='auto', or shuffle rows that are not in order of time.",
        GuaranteeWarning,
    )
    return state._replace(check_memory_at=math.inf)
