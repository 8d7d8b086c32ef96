"""The `components_` of a map whose matrix is not kept."""

import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .chunks import BATCH_BYTES, row_chunks
from .memory import require_memory
from .sparse import dense

Product = Callable[[Any], np.ndarray]

INSTEAD_OF_BUILDING = (
    "Use components_ with the operator @, which multiplies without it, or index the "
    "rows or columns that you need."
)

_ALL = slice(None)
_ARRAY_METHODS = frozenset(
    {"all", "any", "argmax", "argmin", "argsort", "astype", "clip", "copy", "diagonal"}
    | {"flatten", "max", "mean", "min", "nonzero", "ravel", "reshape", "round", "std"}
    | {"sum", "tobytes", "tolist", "var"}
)


class _Absent:
    """Hides an inherited attribute."""

    def __get__(self, instance: object, owner: type) -> None:
        raise AttributeError


def _entrywise(function: Callable, *, reflected: bool = False) -> Any:
    """Make a method that applies a binary operator to the entries."""

    def method(self: "MatrixFree", other: Any) -> np.ndarray:
        other = other.toarray() if isinstance(other, MatrixFree) else other
        operands = (other, self.toarray()) if reflected else (self.toarray(), other)
        return function(*operands)

    return method


class MatrixFree(LinearOperator):
    """A SciPy operator that can also be read like an array.

    `forward` and `backward` multiply columns, dense or sparse, by the matrix and by its
    transpose. Products use only those. Whatever needs entries builds them, and keeps
    none; `build` is a quicker way to all of them, if there is one.
    """

    # So NumPy leaves ``array @ self`` to us, and converts us for its ufuncs.
    __array_priority__ = 20.0
    __array_ufunc__ = _Absent()

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: np.dtype,
        forward: Product,
        backward: Product,
        build: Callable[[], np.ndarray] | None = None,
    ) -> None:
        super().__init__(dtype, shape)
        self.forward, self.backward, self.build = forward, backward, build

    def _matmat(self, columns: Any) -> np.ndarray:
        return self.forward(columns)

    def _adjoint(self) -> "MatrixFree":
        build = None if self.build is None else self._build_transpose
        shape = self.shape[::-1]
        return MatrixFree(shape, self.dtype, self.backward, self.forward, build)

    _transpose = _adjoint

    def _build_transpose(self) -> np.ndarray:
        return self.toarray().T

    def toarray(self) -> np.ndarray:
        """Build the matrix."""
        if self.build is not None:
            self._require_rows(self.shape[0])
            return self.build()
        if self.shape[0] > self.shape[1]:
            return self.T.toarray().T
        return self._rows(np.arange(self.shape[0]))

    todense = toarray

    def tocsc(self) -> sparse.csc_array:
        """Build the non-zero entries, without ever holding all the others."""
        blocks = list(map(sparse.csc_array, self._column_blocks()))
        return sparse.hstack(blocks, format="csc")

    def tocsr(self) -> sparse.csr_array:
        """Build the non-zero entries, by rows."""
        return self.tocsc().tocsr()

    @property
    def nnz(self) -> int:
        """The number of non-zero entries, which are counted at each call."""
        return sum(map(np.count_nonzero, self._column_blocks()))

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.shape[0] * self.shape[1]

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Any:
        # ``sparse @ self`` first tries to make an array of us, and leaves the product
        # to us only if that gives a lone object. Our matrix may be far too large.
        if sys._getframe(1).f_code.co_name in ("_matmul_dispatch", "_mul_dispatch"):
            return np.empty((), object)
        if copy is False:
            raise ValueError("components_ stores no matrix, so a copy must be built.")
        return np.asarray(self.toarray(), dtype)

    def __getattr__(self, name: str) -> Any:
        if name not in _ARRAY_METHODS:
            raise AttributeError(
                f"components_ stores no matrix, and has no attribute {name!r}. Its "
                "toarray() and tocsr() build one."
            )
        return lambda *args, **kwargs: getattr(self.toarray(), name)(*args, **kwargs)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        for part in row_chunks(len(self), 8 * self.shape[1], budget=BATCH_BYTES):
            yield from self[part]

    def __getitem__(self, index: Any) -> Any:
        """Index as NumPy does, building only the rows or the columns that are named."""
        axes: tuple = index if isinstance(index, tuple) else (index,)
        is_plain = all(a is not None and a is not ... and np.ndim(a) < 2 for a in axes)
        if not is_plain or len(axes) > 2:
            return self.toarray()[index]
        rows, columns = (*axes, _ALL, _ALL)[:2]
        if not isinstance(rows, slice):
            places = _places(rows, len(self))
            order = np.arange(places.size).reshape(places.shape)
            return self._rows(places.ravel())[order, columns]
        if rows != _ALL:
            return self._rows(np.arange(*rows.indices(len(self))))[:, columns]
        is_whole = isinstance(columns, slice) and columns == _ALL
        return self.toarray() if is_whole else self.T[columns].T

    def _rows(self, places: np.ndarray) -> np.ndarray:
        self._require_rows(count := len(places))
        if not count:
            return np.empty((0, self.shape[1]), self.dtype)
        arrays = np.ones(count, self.dtype), places, np.arange(count + 1)
        return self.backward(sparse.csc_array(arrays, shape=(len(self), count))).T

    def _require_rows(self, count: int) -> None:
        require_memory(
            count * self.shape[1] * self.dtype.itemsize,
            f"The {count} x {self.shape[1]} matrix",
            INSTEAD_OF_BUILDING,
        )

    def _column_blocks(self) -> Iterator[np.ndarray]:
        parts = row_chunks(self.shape[1], 8 * len(self), budget=BATCH_BYTES)
        return (self[:, part] for part in parts)

    # What SciPy's operators define keeps its meaning; the rest is entry by entry.

    def dot(self, other: Any) -> Any:
        """Multiply, without building the matrix."""
        if sparse.issparse(other):  # Before 1.18, SciPy fails on a single column.
            return self.matmat(other) if other.ndim == 2 else self @ other.toarray()
        return _readable(super().dot(other))

    __matmul__ = dot

    def __rmatmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return (self.T @ other.T).T
        return _readable(super().__rmul__(other))

    def __mul__(self, other: Any) -> Any:
        if np.ndim(other) == 2 and np.shape(other)[0] != self.shape[1]:
            return _entrywise(operator.mul)(self, other)
        return self @ other

    def __rmul__(self, other: Any) -> Any:
        if np.ndim(other) == 2 and np.shape(other)[1] != self.shape[0]:
            return other * self.toarray()
        return self.__rmatmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return self.toarray() / other if np.ndim(other) else self * (1 / other)

    def __pow__(self, power: Any) -> Any:
        if self.shape[0] == self.shape[1]:
            return _readable(super().__pow__(power))
        return self.toarray() ** power

    def __add__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return _readable(super().__add__(other))
        return self.toarray() + other

    def __sub__(self, other: Any) -> Any:
        return self + -other if isinstance(other, LinearOperator) else self[:] - other

    def __neg__(self) -> "MatrixFree":
        return self * -1

    def __abs__(self) -> np.ndarray:
        return abs(self.toarray())

    __radd__ = __add__
    __rsub__ = _entrywise(operator.sub, reflected=True)
    __eq__, __ne__ = _entrywise(operator.eq), _entrywise(operator.ne)
    __lt__, __le__ = _entrywise(operator.lt), _entrywise(operator.le)
    __gt__, __ge__ = _entrywise(operator.gt), _entrywise(operator.ge)
    __hash__ = LinearOperator.__hash__


def identity(size: int) -> MatrixFree:
    """Return the `components_` of a map that changes nothing."""
    return MatrixFree((size, size), np.dtype(np.float64), _copy, _copy)


def _copy(columns: Any) -> np.ndarray:
    return dense(columns).astype(np.float64)


def _readable(result: Any) -> Any:
    """Let an operator that SciPy has composed be read like an array too."""
    if not isinstance(result, LinearOperator):
        return result
    return MatrixFree(result.shape, result.dtype, result.matmat, result.rmatmat)


def _places(index: Any, length: int) -> np.ndarray:
    """Resolve an integer, a list or a mask, without listing a very long axis."""
    np.broadcast_to(0, length)[index]  # NumPy refuses a bad index.
    index = np.asarray(index)
    return np.flatnonzero(index) if index.dtype == bool else index.astype(int) % length
