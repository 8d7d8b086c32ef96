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
from ._cycles import find_shared_cycle
from ._dependence import harmful_autocorrelations
from ._lags import lags_for, most_lags, rows_needed
from ._shifts import MIN_CYCLES
from ._solution import Solution
from ._solvers import auto_draws
from ._state import Settings, Solver, State, count_recent_rows
from ._window import buffer_rows

# Memory and cycles are looked for when a stream has doubled, and at least this often.
_ROWS_BETWEEN_CHECKS = 4096

# The lags hide a smooth cycle, so it is sought in the rows too. There it must explain
# this share of a sensor's variance, which a slow drift does not do by chance.
_SMOOTH_SHARE = 0.4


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
        cca.period if cca.period is None else check_integer(cca.period, "period", 2),
    )
    return settings, window


def require_same_stream(state: State, settings: Settings, window: int | None) -> None:
    """Refuse changes that need rows which the stream has not kept."""
    if window != state.window.length:
        raise InvalidParameterError(
            f"window was {state.window.length} when the stream began, and is now "
            f"{window}. Set it back, or call fit to start again."
        )
    before = state.settings
    for name, has_changed in (
        ("lags", most_lags(settings.lags) != most_lags(before.lags)),
        ("period", settings.period != before.period),
    ):
        if window is None and has_changed:
            raise InvalidParameterError(
                f"{name} was {getattr(before, name)!r} when the stream began, and is "
                f"now {getattr(settings, name)!r}. Without a window the earlier rows "
                "are gone: set it back, or call fit to start again."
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
    if settings.period:
        require_memory(
            8 * 4 * settings.period * (lags + 1) * (p + q),
            f"An average cycle of {settings.period} rows",
            "Lower period.",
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


def warn_if_short(state: State, solution: Solution | None = None) -> State:
    """Warn, once for a stream, of too few rows for its features or its lags.

    With two rows for each feature, independent streams of equal width already reach a
    correlation of 0.87. Before a `solution`, a full window is judged.
    """
    n_rows = state.window.length if solution is None else state.n_rows
    if state.warned or n_rows is None:
        return state
    n_features, asked = state.n_features, state.settings.lags
    lags, period = lags_for(asked, n_rows), state.settings.period
    n_free = n_rows - lags if solution is None else solution.n_free_rows
    n_used = n_free if solution is None else solution.moments.n_rows
    # Phases without rows, such as the hours of the night, use up none.
    is_few_cycles = n_used < MIN_CYCLES * (n_used - n_free + 1)
    if (
        solution is not None
        and solution.lags < lags
        and (asked != "auto" or not solution.lags or len(state.kept_rows) < n_rows)
    ):
        message = (
            f"The dates have so many breaks that hardly a row follows {lags} others, "
            f"so {solution.lags} lag(s) are used, on {solution.moments.n_rows} rows. "
            "Lower lags, or resample both streams to a longer step."
        )
    elif period and is_few_cycles:
        message = (
            f"A window of {n_rows} row(s) is too short for period={period}: the "
            "average cycle takes up much of the data, and the p-values cannot be "
            f"trusted. Use more than {MIN_CYCLES * period + lags} rows."
        )
    elif not state.settings.ridge and n_free < 2 * n_features:
        message = (
            f"A window of {n_rows} row(s) is too short for {n_features} features in X "
            "and y, so the correlations are inflated: even independent streams will "
            f"look coupled. Use well over {2 * n_features + n_rows - n_free} rows, or "
            "fewer features, or set ridge, such as ridge=1.0."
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


def warn_if_dependent(state: State, solution: Solution) -> State:
    """Warn, once for a stream, of memory or a cycle that the settings leave in it."""
    if state.n_seen < state.check_memory_at or not len(state.kept_rows):
        return state
    describe = _describe_cycle if state.settings.lags else _describe_memory
    if (message := describe(state, solution)) is None:
        wait = min(state.n_seen, _ROWS_BETWEEN_CHECKS)
        return state._replace(check_memory_at=state.n_seen + wait)
    warn_caller(message, GuaranteeWarning)
    return state._replace(check_memory_at=math.inf)


def _describe_memory(state: State, solution: Solution) -> str | None:
    rows, _ = solution.residuals(state.latest(count_recent_rows(0)))
    varying = varies(solution.moments.squares)
    found = harmful_autocorrelations(rows, state.n_x_features, varying)
    return found and (
        "The rows are autocorrelated: a sensor's correlation with its previous value "
        f"reaches {found[0]:.2f} in X and {found[1]:.2f} in y. Even independent "
        "streams will then look coupled, with high correlations and small p-values. "
        "Fit with lags='auto', and with period if both follow a cycle, or shuffle rows "
        "that are not in order of time."
    )


def _describe_cycle(state: State, solution: Solution) -> str | None:
    sample, p = state.latest(state.n_sampled_rows), state.n_x_features
    period, counts = state.settings.period, varies(solution.moments.squares)
    residuals, positions = solution.residuals(sample)
    length = find_shared_cycle(residuals * counts, positions, p)
    if not (length or period):
        length = find_shared_cycle(
            sample.rows * counts, sample.positions, p, _SMOOTH_SHARE
        )
    if length is None or (period and not period % length):
        return None
    both = math.lcm(length, period or 1)
    better = both if MIN_CYCLES * both <= state.n_rows else length
    return (
        f"X and y both follow a cycle of about {length} steps, as readings follow the "
        "time of day. Even independent streams will then look coupled. To look beyond "
        f"the cycle, fit with period={better}, or with its exact length if you know it."
    )
