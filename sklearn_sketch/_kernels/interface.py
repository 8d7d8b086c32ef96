"""The kernels' signatures and types, which the C and the NumPy back end both implement.

A kernel overwrites `out`, which is C-contiguous. A projection's `rows` are an aligned
array in any layout and of any dtype in `READABLE`, `HeldRows`, or `SparseRows` of the
dtype of `out`. Matrices have one row per feature.
"""

from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

N_TABLES = 16
"""Groups of features that `table_product` takes at a time."""

RUN_LENGTH = 16
"""Values that `hadamard` moves together when it shuffles a block."""

READABLE = frozenset(map(np.dtype, "?bBhHiIlLqQefd"))
"""The dtypes of dense rows that the kernels convert as they read."""


class SparseRows(NamedTuple):
    """The arrays of a CSR matrix, with int64 indices."""

    values: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    n_features: int

    def tocsr(self) -> sparse.csr_array:
        """Wrap the arrays, without a copy."""
        shape = (len(self.indptr) - 1, self.n_features)
        return sparse.csr_array(self[:3], shape=shape)


class HeldRows(NamedTuple):
    """The rows, from `first_row` on, of what `hold_columns` returned."""

    columns: Any
    first_row: int


KernelRows = np.ndarray | HeldRows | SparseRows

BLOCK_ROWS = 64
"""Rows whose codes are stored and scanned together."""

FAN_OUT = 16
"""Children of a node in the tree of boxes."""

MAX_LEADING = 16
"""Coordinates of a sketch that may stay float32."""

MAX_CODES = 65536
"""More 8-bit products could overflow their 32-bit sum."""

# A row's codes come in two runs, of which the early one is scanned first. These floats
# go with them: for each run the size of one step of a code, for each run the squared
# length of what its codes stand for, how far the rounded sketch can be from the true
# one, and then the leading coordinates.
CODE_SCALE, CODE_NORM, CODE_ERROR, FIRST_LEADING = 0, 2, 4, 5

SCAN_STAGES = "rows_past_boxes", "rows_past_leading", "rows_past_early_codes"
"""The work that `scan_codes` counts. A block's rows pass or fail a stage together."""

ORTHOGONAL = 2**0.5
"""The distance between orthogonal unit rows, and from any unit row to one of zeros."""

Normalization = Literal["none", "unit", "standardize"]


class RowSource(NamedTuple):
    """Rows to be read where they lie.

    `values` have any real dtype and strides, and the shape (n_rows, n_features) or
    (n_rows, n_channels, length). "unit" scales a row to length 1, and "standardize"
    gives each channel mean 0 and deviation 1.
    """

    values: np.ndarray
    normalization: Normalization


class CodeTable(NamedTuple):
    """The rounded sketches of the training rows, in blocks of `BLOCK_ROWS`.

    The boxes bound the leading coordinates. The floats hold either all of those or, if
    the codes repeat them, none.
    """

    codes: np.ndarray  # uint8, plus 128: (block, code // 4, 4 * row + code % 4)
    floats: np.ndarray  # float32: (block, FIRST_LEADING + n_leading, row)
    boxes: np.ndarray  # float32: (node, lows then highs then error, child)
    row_ids: np.ndarray  # int64, one for each place in a block; -1 for padding
    n_early: int  # codes in the early run; a multiple of 4


class SearchJob(NamedTuple):
    """What a batch of queries looks for, and the arrays that take the answers.

    A query gets its `n_neighbors` nearest rows within its limit, or all of them if that
    is 0, by distance and then by row. With an `exclusion_zone` it gets all rows within
    a distance that the last of its separate hits cannot exceed. Its limit is lowered to
    the distance searched. A query that measures more rows than its budget is left with
    a negative budget and no answer. Answers that do not fit are counted, not written.
    """

    rows: RowSource
    queries: RowSource
    n_neighbors: int
    exclusion_zone: int
    scale: float  # turns a distance into the units of the bounds
    limits: np.ndarray
    budgets: np.ndarray
    counts: np.ndarray
    row_ids: np.ndarray
    distances: np.ndarray
    p: float = 2.0  # of the Minkowski distance between dense rows


N_TIERS, TAIL_STEPS = 12, 180
"""The tiers of columns in `InvertedLists.tails`, and the steps in a tail of 1."""


class InvertedLists(NamedTuple):
    """Sparse rows by column: a list of *postings* for each column that occurs.

    A row's *size* is the sum of its ``|value| ** p``, or infinity if that is out of
    range. Its *place* is its rank by size and then by row. Its *scale* is 1 for p = 1,
    and else the power of two whose square brings the size within [1/2, 2).

    A column's *tier* rises from 0 each time that its list halves. A row's *tail* is its
    p-norm over the columns up to a tier, divided by its scale (p = 2) or size (p = 1).
    """

    p: int
    columns: np.ndarray  # int64, rising
    starts: np.ndarray  # int64: where each column's postings begin, and the last end
    places: np.ndarray  # uint32, for each posting; rising within a list
    values: np.ndarray  # float64, for each posting; divided by the row's scale
    row_ids: np.ndarray  # int64, for each place
    sizes: np.ndarray  # float64, for each place
    tails: np.ndarray  # uint8, rounded up: (tier, place)


class InvertedJob(NamedTuple):
    """What some sparse queries look for, and the arrays that take the answers.

    A query gets its `n_neighbors` nearest rows within its limit, or all of them if that
    is 0, by distance and then by row. Once the budget is spent, or another answer might
    not fit, the queries that are left get a count of -1. One is always answered.
    """

    queries: SparseRows
    sizes: np.ndarray
    limits: np.ndarray
    n_neighbors: int
    budget: int  # in postings read, or other work that takes as long
    counts: np.ndarray
    row_ids: np.ndarray
    distances: np.ndarray
    work: np.ndarray  # int64: postings read, rows bounded and rows measured


WORD, STRIP_ROWS = 8, 8
"""A `Grid`'s codes that share a uint64, and the rows whose words lie side by side."""

MAX_GROUPS = 16
"""Groups of neighbouring columns whose sums the boxes of a `Grid`'s rows bound."""


class Grid(NamedTuple):
    """256 levels: a value x of column j lies ``(x - offsets[j]) * scale`` steps up."""

    offsets: np.ndarray
    scale: float
    p: float  # of the norm in which distances and rounding errors are taken


class Kernels(Protocol):
    """A module that has every kernel."""

    def hold_columns(self, table: object, /) -> Any:
        """Borrow a tuple of the columns, or 2-D runs of columns, that make up a table.

        The compiled form also takes the capsule of an Arrow stream: one batch of
        numbers without nulls. What either form cannot read in place, it refuses with a
        ValueError.
        """

    def copy_rows(self, rows: np.ndarray | HeldRows, out: np.ndarray, /) -> None:
        """Convert dense rows to the dtype and the layout of `out`."""

    def normal(
        self, features: np.ndarray, out: np.ndarray, key: int, scale: float, /
    ) -> None:
        """Fill a row per feature with normal entries of standard deviation `scale`."""

    def signs(
        self, features: np.ndarray, out: np.ndarray, key: int, threshold: int, /
    ) -> None:
        """Fill a row per feature with +-1, at density ``threshold / 2**31``, and 0."""

    def sparse_times_dense(
        self, rows: SparseRows, out: np.ndarray, matrix: np.ndarray, /
    ) -> None:
        """Multiply by a stored matrix."""

    def sparse_times_random(
        self,
        rows: SparseRows,
        out: np.ndarray,
        key: int,
        threshold: int,
        scale: float,
        /,
    ) -> None:
        """Multiply by the matrix of `signs`, or of `normal` if `threshold` is 0."""

    def hadamard(
        self,
        rows: KernelRows,
        out: np.ndarray,
        bits: np.ndarray,
        places: np.ndarray,
        picks: np.ndarray,
        block: int,
        /,
    ) -> None:
        """Apply rounds of signs and transforms to each block; sum before the last.

        `places` sends each run of each block to a run of the sum; a lone block stays
        as it is.
        """

    def hashed_signs(
        self, rows: KernelRows, out: np.ndarray, key: int, n_bands: int, /
    ) -> None:
        """Send each feature to one component in each band, with a sign."""

    def listed_signs(
        self,
        rows: KernelRows,
        out: np.ndarray,
        offsets: np.ndarray,
        targets: np.ndarray,
        scale: float,
        /,
    ) -> None:
        """Send feature j to ``targets[offsets[j]:offsets[j + 1]]``."""

    def table_product(
        self,
        rows: KernelRows,
        out: np.ndarray,
        codes: np.ndarray,
        group: int,
        scale: float,
        /,
    ) -> None:
        """Multiply by the signs that `pack_signs` turned into `codes`."""

    def allow_dot_instruction(self, allowed: bool, /) -> None:
        """Allow or forbid the instruction for 8-bit dot products. NumPy has none."""

    def largest_query_code(
        self,
    ) -> int:
        """Return the largest size of a query's code that `scan_codes` can multiply."""

    def read_rows(
        self,
        rows: RowSource,
        row_ids: np.ndarray,
        center: np.ndarray,
        scale: float,
        out: np.ndarray,
        norms: np.ndarray,
        /,
    ) -> None:
        """Write ``(row - center) * scale`` of dense rows, and its squared length."""

    def project_rows(
        self,
        rows: RowSource,
        row_ids: np.ndarray,
        center: np.ndarray,
        scale: float,
        matrix: np.ndarray,
        out: np.ndarray,
        norms: np.ndarray,
        /,
    ) -> None:
        """Multiply the rows of `read_rows` by a matrix of width divisible by 16."""

    def encode_rows(
        self,
        rows: RowSource,
        row_ids: np.ndarray,
        center: np.ndarray,
        scale: float,
        matrix: np.ndarray,
        matrix_norm: float,
        n_early: int,
        largest_code: int,
        codes: np.ndarray,
        floats: np.ndarray,
        /,
    ) -> None:
        """Round the sketches ``((row - center) * scale) @ matrix`` to floats and codes.

        A matrix without columns stands for the identity, and then `matrix_norm` is 1.
        Otherwise that is its Frobenius norm, and its width is a multiple of 16.
        """

    def order_rows(self, floats: np.ndarray, order: np.ndarray, /) -> None:
        """Order rows as a k-d tree on the leading coordinates does, down to blocks."""

    def scan_codes(
        self,
        job: SearchJob,
        table: CodeTable,
        query_codes: np.ndarray,
        query_floats: np.ndarray,
        late_weight: float,
        n_passed: np.ndarray,
        /,
    ) -> None:
        """Do a job by the distances between rounded sketches, less their errors.

        The late codes' share of a squared distance is multiplied by `late_weight`.
        `n_passed` takes the number of pairs that passed each of the `SCAN_STAGES`.
        """

    def scan_products(
        self,
        job: SearchJob,
        row_ids: np.ndarray,
        products: np.ndarray,
        row_norms: np.ndarray,
        query_norms: np.ndarray,
        /,
    ) -> None:
        """Do a job on some rows, by the squared bounds ``|q|^2 + |x|^2 - 2 q.x``."""

    def measure_pairs(self, job: SearchJob, row_ids: np.ndarray, /) -> None:
        """Do a job by measuring all of some rows, whose numbers must ascend."""

    def fill_lists(
        self,
        lists: InvertedLists,
        rows: SparseRows,
        first: int,
        stop: int,
        cursors: np.ndarray,
        /,
    ) -> None:
        """Write the postings and tails of the places from `first` to `stop`.

        The indices of `rows` number the lists. `cursors` says where each list goes on,
        and is advanced.
        """

    def search_lists(
        self, lists: InvertedLists, rows: SparseRows, job: InvertedJob, /
    ) -> None:
        """Do a job. Rows and queries are float64, with rising indices in each."""

    def round_rows(
        self,
        rows: RowSource,
        grid: Grid,
        codes: np.ndarray,
        errors: np.ndarray,
        sums: np.ndarray,
        /,
    ) -> None:
        """Clip dense rows to a grid, and write words of their nearest levels.

        If p is 1, a row of `codes` may have room for more words before these fine
        codes. They take a coarse code for each fine word: its mean level. `errors`
        takes the coarse and the fine rounding error, in steps. A row of `sums` takes
        the sums over even groups of columns, and then a bound on their rounding.
        """

    def split_cells(
        self, sums: np.ndarray, order: np.ndarray, cell_rows: int, /
    ) -> None:
        """Rearrange some numbers of columns of `sums` into the cells of a k-d tree."""

    def scan_grid(
        self,
        job: SearchJob,
        grid: Grid,
        codes: np.ndarray,
        errors: np.ndarray,
        boxes: np.ndarray,
        row_ids: np.ndarray,
        n_compared: np.ndarray,
        /,
    ) -> None:
        """Do a job by the distances between codes, less their errors.

        The rows of `round_rows` come in whole blocks, where `row_ids` has -1 for
        padding. `codes` is (strip, word, row), `errors` is (2, row), and `boxes` is
        (node, lowest then highest sums, child). `n_compared` is raised by the pairs of
        a query and a row whose coarse codes, and whose fine ones, were compared.
        """

    def multiscale_features(
        self,
        series: np.ndarray,
        lengths: np.ndarray,
        layout: np.ndarray,
        weights: np.ndarray,
        thresholds: np.ndarray,
        out: np.ndarray,
        /,
    ) -> None:
        """Write arcsin √(share of windows whose projection exceeds a threshold).

        `series` is (series, channels, width), and what lies beyond `lengths` is
        ignored. A row of `layout` gives a block's source (0 for the series, 1 for its
        first difference), its dilation, and three channels, of which negative ones are
        unused. A window is centred on each sample, and is zero outside the series. Its
        eight outer samples less its centre are multiplied by `weights`, of shape
        (blocks, 3, 8, 16). `thresholds` is (blocks, 4, 16), and `out` takes the first
        features in that order.
        """

    def correlate_blocks(
        self,
        blocks: np.ndarray,
        spectra: np.ndarray,
        roots: np.ndarray,
        stride: int,
        out: np.ndarray,
        /,
    ) -> None:
        """Write the unscaled inverse FFT of each block's spectrum times each filter's.

        All arrays are float32, and an axis of 2 holds a real and an imaginary part.
        `blocks` is (pairs, size, 2), and `spectra` is (groups, size, 2, 16), with 16
        components in a group. `roots`, of shape (size, 2), holds the roots of unity,
        which only the compiled kernel needs. `out` is (2 * pairs, windows, components):
        for each pair the real and then the imaginary part, at every `stride`-th
        position.
        """
