"""Each compiled kernel against its twin, over odd shapes and alignments."""

import numpy as np
import pytest

from sklearn_sketch import _kernels
from sklearn_sketch._kernels import interface, numpy_backend

SIZES = [1, 2, 3, 7, 15, 16, 17, 31, 33, 47, 48, 49, 80, 81, 130, 255, 257, 600]
N_CASES = 40

pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@pytest.fixture(params=_kernels.available()[1:])
def compiled(request):
    with _kernels.using(request.param):
        yield _kernels.active()


def shifted(rng, array):
    """A copy that starts anywhere in a cache line and ends with its allocation."""
    offset = rng.integers(16)
    copy = np.empty(array.size + offset, array.dtype)[offset:].reshape(array.shape)
    copy[...] = array
    return copy


def cases(dtype, kinds=("dense", "sparse"), widths=SIZES):
    rng = np.random.default_rng(0)
    for case in range(N_CASES):
        n, d, k = (
            rng.choice(SIZES[:10]),
            int(rng.choice(widths)),
            int(rng.choice(SIZES)),
        )
        kind = kinds[case % len(kinds)]
        if kind == "sparse":  # half sorted, with repeats and empty rows
            indptr = np.cumsum([0, *rng.choice([0, 1, 5, 17, 300], n)])
            values = shifted(rng, rng.normal(size=indptr[-1]).astype(dtype))
            indices = rng.integers(d, size=indptr[-1])
            indices[: indptr[n // 2]].sort()
            rows = interface.SparseRows(values, indices, indptr, d)
        elif kind == "dense":
            rows = shifted(rng, rng.normal(size=(n, d)).astype(dtype))
        else:
            rows = shifted(
                rng, rng.integers(np.iinfo(kind).max + 1, size=(n, d), dtype=kind)
            )
        key = int(rng.integers(2**64, dtype=np.uint64))
        yield rng, rows, shifted(rng, np.full((n, k), np.nan, dtype)), d, k, key


def compare(compiled, name, rows, out, *arguments):
    expected = np.empty(out.shape, out.dtype)
    getattr(compiled, name)(rows, out, *arguments)
    getattr(numpy_backend, name)(rows, expected, *arguments)
    # Sums of up to a few thousand terms, added in different orders.
    unit = np.finfo(out.dtype).eps if out.dtype.kind == "f" else 0
    np.testing.assert_allclose(
        out, expected, 0, 64 * unit * max(1, abs(expected).max())
    )


def test_normal(compiled, dtype):
    for rng, _, out, _, _, key in cases(dtype):
        compare(
            compiled, "normal", rng.integers(-(2**63), 2**63, len(out)), out, key, 0.7
        )


def test_signs(compiled, dtype):
    for rng, _, out, _, _, key in cases(dtype):
        out = shifted(rng, np.full(out.shape, 9, np.int8))
        threshold = int(rng.choice([1, 2**25, 2**31 // 3, 2**31]))
        compare(
            compiled, "signs", rng.integers(2**40, size=len(out)), out, key, threshold
        )


def test_sparse_times_dense(compiled, dtype):
    for rng, rows, out, d, k, _ in cases(dtype, ["sparse"]):
        matrix = shifted(rng, rng.normal(size=(d, k)).astype(dtype))
        compare(compiled, "sparse_times_dense", rows, out, matrix)


@pytest.mark.parametrize("threshold", [0, 2**29, 2**31])
def test_sparse_times_random(compiled, dtype, threshold):
    for _, rows, out, _, _, key in cases(dtype, ["sparse"], [*SIZES, 2**30]):
        compare(compiled, "sparse_times_random", rows, out, key, threshold, 0.3)


@pytest.mark.parametrize("n_rounds", [1, 2, 3])
@pytest.mark.parametrize("kind", ["dense", "sparse", np.uint8, np.uint16])
def test_hadamard(compiled, dtype, n_rounds, kind):
    for case, (rng, rows, out, d, k, _) in enumerate(
        cases(dtype, [kind], [*SIZES, 768, 1024, 2049, 9000])
    ):
        block = 2 ** (case % 16)
        while block < (d if n_rounds == 1 else d / 64):
            block *= 2
        n_words = -(-(-(-d // block) * block) // 64)
        bits = rng.integers(2**64, size=(n_rounds, n_words), dtype=np.uint64)
        places = np.argsort(rng.random((-(-d // block), -(-block // 16)))).ravel()
        picks = rng.integers(block, size=k)
        compare(compiled, "hadamard", rows, out, bits, places, picks, block)


def random_hadamard(rng, d, block):
    """The arguments of two rounds, with every output kept."""
    n_blocks = -(-d // block)
    bits = rng.integers(2**64, size=(2, n_blocks * block // 64), dtype=np.uint64)
    places = np.argsort(rng.random((n_blocks, block // 16))).ravel()
    return bits, places, np.arange(block), block


@pytest.mark.parametrize("stored", [np.float16, np.float32, np.int8])
def test_hadamard_with_every_length_of_padding(compiled, dtype, stored):
    rng = np.random.default_rng(0)
    for d in range(257, 1025, 5):  # one block, then two
        rows = (20 * rng.normal(size=(2, d))).astype(stored)
        out = np.empty((2, 512), dtype)
        compare(compiled, "hadamard", rows, out, *random_hadamard(rng, d, 512))


@pytest.mark.parametrize("d", [2**16, 2**17])
def test_hadamard_rounds_no_sum_of_bytes(compiled, dtype, d):
    # With no sign flipped and no run moved, the first sum is that of the whole row.
    # It is odd, and for the wider row beyond the integers that float32 holds.
    rows = np.full((1, d), 255, np.uint8)
    rows[0, 0] = 254
    bits, places, picks, block = random_hadamard(np.random.default_rng(0), d, 2048)
    arguments = 0 * bits, np.arange(len(places)) % (block // 16), picks, block
    found, expected = np.empty((2, 1, block), dtype)
    compiled.hadamard(rows, found, *arguments)
    compiled.hadamard(rows.astype(dtype), expected, *arguments)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("n_rounds", [1, 2, 3])
def test_hadamard_on_narrow_rows(compiled, dtype, n_rounds):
    for rng, rows, out, d, k, _ in cases(dtype, ["dense"], SIZES[:-2]):
        block = 2 ** (d - 1).bit_length()
        bits = rng.integers(2**64, size=(n_rounds, 4), dtype=np.uint64)
        places, picks = np.arange(-(-block // 16)), rng.integers(block, size=k)
        compare(compiled, "hadamard", rows, out, bits, places, picks, block)


def test_hashed_signs(compiled, dtype):
    for rng, rows, out, _, k, key in cases(dtype):
        compare(
            compiled, "hashed_signs", rows, out, key, int(rng.integers(min(k, 40))) + 1
        )


@pytest.mark.parametrize("d", [1030, 6000])
def test_hashed_signs_keeps_the_draws_of_few_features(compiled, dtype, d):
    rows = np.random.default_rng(0).normal(size=(49, d)).astype(dtype)
    compare(compiled, "hashed_signs", rows, np.empty((49, 512), dtype), 1, 23)


@pytest.mark.parametrize("k", [2**15 - 1, 2**15, 100_003])
def test_hashed_signs_with_wide_bands(compiled, dtype, k):
    rows = np.random.default_rng(0).normal(size=(3, 300)).astype(dtype)
    compare(compiled, "hashed_signs", rows, np.empty((3, k), dtype), 1, 1)


def test_listed_signs(compiled, dtype):
    for rng, rows, out, d, k, _ in cases(dtype):
        offsets = np.cumsum([0, *rng.integers(6, size=d)])
        targets = rng.integers(2 * k, size=offsets[-1], dtype=np.uint32)
        compare(compiled, "listed_signs", rows, out, offsets, targets, 0.3)


@pytest.mark.parametrize(("group", "values"), [(5, [-1, 1]), (3, [-1, 0, 1])])
def test_table_product(compiled, dtype, group, values):
    for rng, rows, out, d, k, _ in cases(dtype, ["dense"]):
        matrix = rng.choice(np.int8(values), (d, k))
        codes = numpy_backend.pack_signs(matrix, group)
        compare(compiled, "table_product", rows, out, codes, group, 0.5)
        np.testing.assert_allclose(out, rows @ matrix / 2, atol=1e-4)
