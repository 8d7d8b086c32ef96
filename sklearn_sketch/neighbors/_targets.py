"""Keep the targets of the training rows, so that adding a few costs only as much."""

import numpy as np

# Spare room, as a share of the rows: all are copied once for so many that are added.
_SPARE_SHARE = 0.25


def require_same_outputs(shape: tuple[int, ...], shape_so_far: tuple[int, ...]) -> None:
    """Refuse targets for `partial_fit` that have other columns than those so far."""
    if shape[1:] != shape_so_far[1:]:
        raise ValueError(
            f"y has shape {shape}, but the targets so far have shape {shape_so_far}. "
            "Pass as many outputs as before, or call fit to start anew."
        )


def extend(
    values: np.ndarray, room: np.ndarray | None, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `values` with `new` after them, and the longer array that holds these.

    `room` is what the last call returned, or None. `values` stay as they are.
    """
    require_same_outputs(new.shape, values.shape)
    n_rows, dtype = len(values) + len(new), np.result_type(values, new)
    if (
        room is None
        or values.base is not room
        or len(room) < n_rows
        or room.dtype != dtype
    ):
        n_spare = int(_SPARE_SHARE * len(values))
        room = np.empty((n_rows + n_spare, *new.shape[1:]), dtype)
        room[: len(values)] = values
    room[len(values) : n_rows] = new
    return room[:n_rows], room
