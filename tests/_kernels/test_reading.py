"""The projection kernels read every layout and dtype as NumPy converts it."""

import sys

import numpy as np
import pytest

from sklearn_sketch import _kernels
from sklearn_sketch._kernels.interface import HeldRows
from sklearn_sketch._kernels.numpy_backend.projection import pack_signs

CODES = "?bBhHiIqQefd"
LAYOUTS = {
    "row-major": np.ascontiguousarray,
    "column-major": np.asfortranarray,
    "left part": lambda X: np.hstack([X, X])[:, : X.shape[1]],
    "top part": lambda X: np.asfortranarray(np.vstack([X, X]))[: len(X)],
    "every other": lambda X: X.repeat(2, 0).repeat(2, 1)[::2, ::2],
    "backwards": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "backwards by columns": lambda X: np.asfortranarray(X[::-1, ::-1])[::-1, ::-1],
}
SHAPES = [(1, 1), (1, 40), (40, 1), (17, 33), (150, 50)]
each_dtype = pytest.mark.parametrize("dtype", [np.float32, np.float64])
only_compiled = pytest.mark.skipif(
    len(_kernels.available()) == 1, reason="no compiled kernels"
)


def values(shape, code, seed=0):
    """Numbers over the whole range of the dtype."""
    rng, dtype = np.random.default_rng(seed), np.dtype(code)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)
    return (
        rng.random(shape) < 0.5 if code == "?" else rng.normal(size=shape).astype(code)
    )


def copied(rows, shape, dtype):
    out = np.full(shape, 7, dtype)
    _kernels.active().copy_rows(rows, out)
    return out


@each_dtype
@pytest.mark.parametrize("layout", LAYOUTS)
def test_copy_rows(backend, dtype, layout):
    for code in CODES:
        for shape in SHAPES:
            X = values(shape, code)
            found = copied(LAYOUTS[layout](X), shape, dtype)
            np.testing.assert_array_equal(found, X.astype(dtype), f"{code} {shape}")


@each_dtype
@pytest.mark.parametrize("layout", ["row-major", "every other"])
def test_every_half_precision_number(backend, dtype, layout):
    X = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(256, 256)
    with np.errstate(invalid="ignore"):  # Some of them are signalling NaN.
        found = copied(LAYOUTS[layout](X), X.shape, dtype)
        np.testing.assert_array_equal(found, X.astype(dtype))


@each_dtype
def test_columns_of_mixed_dtypes(backend, dtype):
    pieces = [values(150, code, seed) for seed, code in enumerate(CODES * 3)]
    pieces[5:5] = [layout(values((150, 19), "f")) for layout in LAYOUTS.values()]
    whole = np.column_stack([piece.astype(dtype) for piece in pieces])
    held = _kernels.active().hold_columns(tuple(pieces))
    for first, stop in (0, 150), (3, 90), (149, 150):
        found = copied(HeldRows(held, first), whole[first:stop].shape, dtype)
        np.testing.assert_array_equal(found, whole[first:stop])


@each_dtype
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("code", "shape"),
    [("b", (700, 100)), ("f", (131, 1100)), ("f", (273, 250)), ("d", (2, 5))],
)
def test_kernels_give_the_same_from_any_layout(backend, dtype, layout, code, shape):
    # All but the last span several of the tiles in which such rows reach a kernel.
    X = values(shape, code)
    check_every_kernel(LAYOUTS[layout](X), X.astype(dtype))


@each_dtype
@pytest.mark.parametrize(("first", "stop"), [(0, 150), (3, 131), (133, 150)])
def test_kernels_give_the_same_from_mixed_columns(backend, dtype, first, stop):
    pieces = [values(150, code, seed) for seed, code in enumerate("fdbe?" * 4)]
    pieces[5:5] = [layout(values((150, 3), "f")) for layout in LAYOUTS.values()]
    held = _kernels.active().hold_columns(tuple(pieces))
    whole = np.column_stack([piece.astype(dtype) for piece in pieces])
    check_every_kernel(HeldRows(held, first), whole[first:stop])


def check_every_kernel(rows, plain):
    """Compare each kernel's result on `rows` with that on the row-major `plain`."""
    (n, d), k, dtype = plain.shape, 7, plain.dtype
    rng, block = np.random.default_rng(0), min(512, 2 ** (d - 1).bit_length())
    places = np.tile(np.arange(-(-block // 16)), -(-d // block))
    bits = rng.integers(2**64, size=(2, 24), dtype=np.uint64)
    targets = rng.integers(2 * k, size=d, dtype=np.uint32)
    for name, *arguments in [
        ("hadamard", bits, places, np.arange(k), block),
        ("hashed_signs", 5, 3),
        ("listed_signs", np.arange(d + 1), targets, 1.0),
        ("table_product", pack_signs(rng.choice(np.int8([-1, 1]), (d, k)), 5), 5, 1.0),
    ]:
        kernel, (found, expected) = (
            getattr(_kernels.active(), name),
            np.empty((2, n, k), dtype),
        )
        kernel(rows, found, *arguments)
        kernel(plain, expected, *arguments)
        tolerance = 64 * np.finfo(dtype).eps * abs(expected).max()
        np.testing.assert_allclose(found, expected, 0, tolerance, err_msg=name)


@only_compiled
@pytest.mark.parametrize(
    "pieces",
    [(), (np.ones(3), np.ones(4)), (np.ones(3, ">f8"),), (np.ones((3, 1, 1)),)],
    ids=["none", "two lengths", "byte order", "three axes"],
)
def test_bad_columns_are_refused(pieces):
    with _kernels.using("compiled"), pytest.raises(ValueError):
        _kernels.active().hold_columns(pieces)


@only_compiled
def test_the_bounds_and_lifetime_of_held_columns():
    column = np.ones(3)
    references = sys.getrefcount(column)
    with _kernels.using("compiled"):
        held = _kernels.active().hold_columns((column, column))
        assert sys.getrefcount(column) > references
        for first_row in -1, 2:
            with pytest.raises(ValueError, match="beyond the last"):
                copied(HeldRows(held, first_row), (2, 2), float)
        with pytest.raises(ValueError):
            copied(HeldRows(None, 0), (2, 2), float)
    del held
    assert sys.getrefcount(column) == references
