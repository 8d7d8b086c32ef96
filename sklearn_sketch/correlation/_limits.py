"""Settings that do not suit the streams' widths, or this machine."""

from sklearn.exceptions import DataDimensionalityWarning

from .._core.memory import require_memory
from .._core.warn import warn_caller
from ..exceptions import InvalidParameterError
from ._stream import Settings, State
from ._window import buffer_rows


def require_room(settings: Settings, window: int | None, p: int, q: int) -> None:
    """Refuse more pairs than streams of `p` and `q` features have, or absurd sizes."""
    if settings.n_components > min(p, q):
        raise InvalidParameterError(
            f"n_components is {settings.n_components}, but X has {p} feature(s) and y "
            f"has {q}, which make at most {min(p, q)} pair(s). Set "
            f"n_components={min(p, q)}."
        )
    # The moments, their update, and the work of a solve.
    require_memory(
        8 * 4 * (p * p + p * q + q * q),
        f"The covariances of {p} and {q} features",
        "Reduce the streams first, with HadamardSketch or SparseSignSketch.",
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


def warned_if_short(state: State, n_rows: int) -> State:
    """Warn, once for a stream, of fewer than two rows for each feature.

    At two, independent streams of equal width already reach a correlation of 0.87.
    """
    n_features = state.window.buffer.shape[1]
    if state.warned or state.settings.ridge or n_rows >= 2 * n_features:
        return state
    warn_caller(
        f"A window of {n_rows} row(s) is too short for {n_features} features in X and "
        "y, so the correlations are inflated: even independent streams will look "
        f"coupled. Use well over {2 * n_features} rows, or fewer features, or set "
        "ridge, such as ridge=1.0.",
        DataDimensionalityWarning,
    )
    return state._replace(warned=True)
