"""Keep the rows of Dask collections paired, where a shuffle leaves their order open.

After a merge, a sort or ``set_index``, the rows of a partition come in the order in
which their tasks happened to finish. Dask also optimises each collection alone, so
even in one ``compute`` two sets of columns of one frame are shuffled apart.
"""

from uuid import uuid4

from .._core.types import Data
from .._warn import warn_caller
from . import kinds

# How Dask names the tasks of its shuffles on disk and between workers.
_FIRST_TASKS = ("shuffle-partition", "shuffle-transfer", "hash-join-transfer")
_LAST_TASKS = ("diskshuffle", "p2pshuffle", "hashjoinp2p")


def in_one_order(parts: dict[str, Data]) -> dict[str, Data]:
    """Persist the shuffled parts, from one run of their shuffle; leave the rest."""
    import dask

    shuffles = {name: _shuffles(part) for name, part in parts.items()}
    if len(set(shuffles.values())) > 1:
        warn_caller(
            f"{' and '.join(parts)} do not come from the same shuffle of a Dask frame. "
            "The order of shuffled rows differs each time, so they may be paired "
            "wrongly. Take them all from one frame, after frame = frame.persist()."
        )
    # Without optimisation, the parts of one frame share the tasks of its shuffle.
    (persisted,) = dask.persist(
        {name: _as_tasks(parts[name]) for name in parts if shuffles[name]},
        optimize_graph=False,
    )
    return parts | {name: _like(parts[name], persisted[name]) for name in persisted}


def _shuffles(X: Data) -> frozenset[str]:
    """Name the shuffles in a collection's graph; none for data in memory."""
    if not kinds.is_dask(X):
        return frozenset()
    names = {str(key[0]) for key in X.__dask_graph__() if isinstance(key, tuple)}
    if not any(name.startswith(_FIRST_TASKS) for name in names):
        return frozenset()  # There is none, or it has been persisted.
    return frozenset(name for name in names if name.startswith(_LAST_TASKS))


def _as_tasks(X: Data) -> Data:
    """Give the blocks keys of their own: another run may have the rest in common."""
    import dask

    if kinds.is_dask_frame(X):
        keep = dask.delayed(_same, pure=False)
        return list(map(keep, X.to_delayed(optimize_graph=False)))
    array = X.data if kinds.is_xarray(X) else X
    array = array.map_blocks(_same, name=f"in-order-{uuid4().hex}", dtype=array.dtype)
    return X.copy(data=array) if kinds.is_xarray(X) else array


def _same(block: Data) -> Data:
    return block


def _like(X: Data, persisted: Data) -> Data:
    if not kinds.is_dask_frame(X):
        return persisted
    from dask.dataframe import from_delayed
    from dask.dataframe.utils import make_meta

    return from_delayed(persisted, make_meta(X), verify_meta=False).persist()
