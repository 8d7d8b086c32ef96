"""NumPy twins of the neighbour search kernels.

A search rules rows out by lower bounds on their distances, and measures the rest. Its
answer does not depend on the order in which it does so. The twins therefore skip the
tree of boxes, and bound every pair.
"""

from collections.abc import Iterator

import numpy as np

from ..interface import (
    BLOCK_ROWS,
    CODE_ERROR,
    CODE_NORM,
    CODE_SCALE,
    FIRST_LEADING,
    CodeTable,
    RowSource,
    SearchJob,
)

# These four mirror the C, which gives their reasons: see ../src/neighbors/.
_SLAB = 64
_LONGEST_SKETCH = 1e15
_NEARLY_PARALLEL = 0.99
_BOUND_MARGIN = 2.0**-16
_TILE_ENTRIES = 2**19


def allow_dot_instruction(allowed: bool) -> None:
    """Allow or forbid the instruction for 8-bit dot products. NumPy has none."""


def largest_query_code() -> int:
    return 127


def read_rows(
    rows: RowSource,
    row_ids: np.ndarray,
    center: np.ndarray,
    scale: float,
    out: np.ndarray,
    norms: np.ndarray,
) -> None:
    with np.errstate(all="ignore"):
        out[...] = (_read(rows, row_ids) - center) * scale
        norms[:] = _squares(out)


def product_error_rate(n_features: int) -> float:
    """Bound the error of a projected value, as a share of ``|row| * |column|``.

    The kernels sum 64 features at a time in float32. A term thus meets a known number
    of roundings, counting those of its two factors.
    """
    n_roundings = _SLAB + -(-n_features // _SLAB) + 4
    return n_roundings / (2**24 - n_roundings)


def project_rows(
    rows: RowSource,
    row_ids: np.ndarray,
    center: np.ndarray,
    scale: float,
    matrix: np.ndarray,
    out: np.ndarray,
    norms: np.ndarray,
) -> None:
    for part in _pieces(len(row_ids), len(center), 4 * _TILE_ENTRIES):
        with np.errstate(all="ignore"):
            centered = (_read(rows, row_ids[part]) - center) * scale
            out[part], norms[part] = centered @ matrix, _squares(centered)


def encode_rows(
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
) -> None:
    n_leading, n_features = floats.shape[1] - FIRST_LEADING, len(center)
    error_rate = (
        product_error_rate(n_features) * matrix_norm if matrix.size else 2.0**-23
    )
    with np.errstate(all="ignore"):
        sketches = (_read(rows, row_ids) - center) * scale
        lengths = np.sqrt(_squares(sketches))
        is_too_long = ~(lengths * matrix_norm < _LONGEST_SKETCH)
        sketches[is_too_long] = 0
    sketches = (sketches @ matrix if matrix.size else sketches).astype(np.float32)
    coded = sketches[:, n_leading : n_leading + codes.shape[1]]
    codes[:], lost = 0, np.zeros(len(coded))
    for run, columns in enumerate([slice(n_early), slice(n_early, coded.shape[1])]):
        values = coded[:, columns]
        scales = abs(values).max(axis=1, initial=1e-15, keepdims=True) / largest_code
        steps = np.rint(values / scales).astype(np.float64)
        codes[:, : coded.shape[1]][:, columns] = steps
        floats[:, CODE_SCALE + run] = scales[:, 0]
        floats[:, CODE_NORM + run] = _squares(steps * scales) * (1 - 2.0**-18)
        lost += _squares(values - steps * scales)
    errors = lengths * error_rate + np.sqrt(lost)
    errors[is_too_long] = np.inf
    floats[:, CODE_ERROR] = errors * (1 + 2.0**-10) + 1e-15
    floats[:, FIRST_LEADING:] = sketches[:, :n_leading]


def order_rows(floats: np.ndarray, order: np.ndarray) -> None:
    leading = floats[:, FIRST_LEADING:]
    order[:] = np.arange(len(order))
    cells = [order] if leading.size else []
    while cells:
        cell = cells.pop()
        if len(cell) > BLOCK_ROWS:
            sample = leading[cell[:: len(cell) // BLOCK_ROWS]]
            widest = sample.var(axis=0, dtype=np.float64).argmax()
            n_left = BLOCK_ROWS << ((len(cell) - 1) // BLOCK_ROWS).bit_length() - 1
            cell[:] = cell[np.argpartition(leading[cell, widest], n_left)]
            cells += [cell[:n_left], cell[n_left:]]


def scan_codes(
    job: SearchJob,
    table: CodeTable,
    query_codes: np.ndarray,
    query_floats: np.ndarray,
    late_weight: float,
    n_passed: np.ndarray,
) -> None:
    n_passed[:] = len(query_codes) * np.count_nonzero(table.row_ids >= 0)

    def decode(codes: np.ndarray, floats: np.ndarray) -> np.ndarray:
        scales = floats[:, CODE_SCALE:CODE_NORM] * np.array([1, late_weight**0.5])
        early, late = np.hsplit(codes, [table.n_early])
        leading = floats[:, FIRST_LEADING : table.floats.shape[1]]
        return np.hstack([leading, early * scales[:, :1], late * scales[:, 1:]])

    queries = decode(query_codes, query_floats)
    query_norms = _squares(queries)[:, None] * (1 - 1e-10)
    block_entries = BLOCK_ROWS * max(queries.shape)

    def tiles() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for blocks in _pieces(len(table.codes), block_entries, _TILE_ENTRIES):
            row_ids = table.row_ids.reshape(-1, BLOCK_ROWS)[blocks].ravel()
            fours = table.codes[blocks].view(np.uint32).transpose(0, 2, 1)
            codes = (fours.copy().view(np.uint8) ^ 128).view(np.int8)
            floats = np.hstack(list(table.floats[blocks])).T
            rows = decode(codes.reshape(len(row_ids), query_codes.shape[1]), floats)
            bounds = (-2 * queries) @ rows.T
            bounds += _squares(rows) * (1 - 1e-10)
            bounds += query_norms
            np.sqrt(np.maximum(bounds, 0, out=bounds), out=bounds)
            bounds -= floats[:, CODE_ERROR]
            yield (
                (bounds, row_ids)
                if row_ids[-1] >= 0
                else (bounds[:, row_ids >= 0], row_ids[row_ids >= 0])
            )

    _collect(job, tiles(), query_floats[:, CODE_ERROR])


def scan_products(
    job: SearchJob,
    row_ids: np.ndarray,
    products: np.ndarray,
    row_norms: np.ndarray,
    query_norms: np.ndarray,
) -> None:
    bounds = _product_bounds(products, row_norms, query_norms)
    _collect(job, iter([(bounds, row_ids)]), np.full(len(bounds), 1e-30))


def measure_pairs(job: SearchJob, row_ids: np.ndarray) -> None:
    # NumPy is far quicker at products than at differences, so they give bounds.
    queries = _read(job.queries, np.arange(len(job.limits)))
    center, n_features = queries[0].copy(), queries.shape[1]

    def centered(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # In any order of summation, rounding adds 2 (n + 4) u (|a|^2 + |b|^2) at most
        # to |a|^2 + |b|^2 - 2 a.b, with u = 2^-53. Centring adds less than 8 u to the
        # factor.
        rows -= center
        rows *= job.scale
        norms = _squares(rows) * (1 - (n_features + 16) * 2.0**-51)
        return rows, np.where(norms < 1e300, norms, np.nan)

    def tiles() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in _pieces(len(row_ids), max(queries.shape), _TILE_ENTRIES):
            rows, norms = centered(_read(job.rows, row_ids[part]))
            yield _product_bounds(queries @ rows.T, norms, query_norms), row_ids[part]

    budgets = job.budgets - len(row_ids)
    with np.errstate(all="ignore"):
        queries, query_norms = centered(queries)
        _collect(job, tiles(), np.full(len(queries), 1e-30))
    job.budgets[:] = budgets


def _product_bounds(
    products: np.ndarray, row_norms: np.ndarray, query_norms: np.ndarray
) -> np.ndarray:
    with np.errstate(all="ignore"):
        bounds = row_norms - 2 * products
        bounds += query_norms[:, None]
        # fmax turns NaN, from an overflow, into a bound that rules out nothing.
        np.minimum(np.fmax(bounds, 0, out=bounds), 1e36, out=bounds)
        return np.sqrt(bounds, out=bounds)


def _collect(
    job: SearchJob, tiles: Iterator[tuple[np.ndarray, np.ndarray]], errors: np.ndarray
) -> None:
    """Do a job, given tiles of lower bounds for all queries on some rows."""
    found = np.empty(0, [("query", "i8"), ("distance", "f8"), ("row", "i8")])
    n_first = job.n_neighbors
    for bounds, row_ids in tiles:
        is_first = np.zeros(bounds.shape, bool)
        if 0 < n_first < len(row_ids) and np.isinf(job.limits).any():
            least = np.argpartition(bounds, n_first, axis=1)[:, :n_first]
            np.put_along_axis(is_first, least, True, axis=1)
            found = _measure_and_keep(job, found, is_first, row_ids)
        with np.errstate(over="ignore"):
            max_bounds = job.limits * job.scale * (1 + _BOUND_MARGIN) + errors
        is_wanted = (bounds <= max_bounds[:, None]) & ~is_first
        found = _measure_and_keep(job, found, is_wanted, row_ids)
    found = found[job.budgets[found["query"]] >= 0]
    job.counts[:] = np.bincount(found["query"], minlength=len(job.counts))
    found = found[: len(job.row_ids)]
    job.row_ids[: len(found)] = found["row"]
    job.distances[: len(found)] = found["distance"]


def _measure_and_keep(
    job: SearchJob, found: np.ndarray, is_chosen: np.ndarray, row_ids: np.ndarray
) -> np.ndarray:
    """Measure the chosen pairs, lower the limits, and return what is still wanted."""
    queries, places = np.divmod(np.flatnonzero(is_chosen), len(row_ids))
    job.budgets[:] -= np.bincount(queries, minlength=len(job.budgets))
    is_affordable = job.budgets[queries] >= 0
    new = np.empty(is_affordable.sum(), found.dtype)
    new["query"], new["row"] = queries[is_affordable], row_ids[places[is_affordable]]
    new["distance"] = _distances(job, new["query"], new["row"])
    found = np.concatenate([found, new[new["distance"] <= job.limits[new["query"]]]])
    found = found[np.lexsort((found["row"], found["distance"], found["query"]))]
    if job.n_neighbors:
        ranks = np.arange(len(found)) - np.searchsorted(found["query"], found["query"])
        # Each hit excludes at most two zones of other rows.
        last_rank = (job.n_neighbors - 1) * (2 * job.exclusion_zone + 1)
        last = found[ranks == last_rank]
        job.limits[last["query"]] = last["distance"]
        if not job.exclusion_zone:
            return found[ranks <= last_rank]
    return found[found["distance"] <= job.limits[found["query"]]]


def _distances(
    job: SearchJob, query_ids: np.ndarray, row_ids: np.ndarray
) -> np.ndarray:
    """Return the true distance of each pair of a query and a row."""
    distances = np.empty(len(row_ids))
    for pairs in _pieces(len(row_ids), job.rows.values[0].size, _TILE_ENTRIES // 8):
        queries, rows = (
            _read(job.queries, query_ids[pairs]),
            _read(job.rows, row_ids[pairs]),
        )
        with np.errstate(all="ignore"):
            distances[pairs] = (
                _lengths(rows - queries)
                if job.p == 2
                else _minkowski_lengths(rows - queries, job.p)
            )
            if job.rows.normalization == "unit":
                cosines = (rows * queries).sum(axis=1)
                is_wide = cosines < _NEARLY_PARALLEL
                distances[pairs][is_wide] = np.sqrt(2 - 2 * cosines[is_wide])
            elif job.rows.normalization == "standardize":
                # Rounding must not rank rows that are equally far from a constant one.
                is_constant = ~queries.any(axis=1)
                distances[pairs][is_constant] = np.sqrt(
                    np.rint(_squares(rows[is_constant]))
                )
    return distances


def _read(rows: RowSource, row_ids: np.ndarray) -> np.ndarray:
    x = np.asarray(rows.values)[row_ids].astype(np.float64, order="C")
    if rows.normalization != "none":
        x = np.ldexp(x, -np.frexp(abs(x).max(axis=-1, keepdims=True))[1])
        if rows.normalization == "standardize":
            x = x - x[..., :1]
            x -= x.mean(axis=-1, keepdims=True)
        size = x.shape[-1] if rows.normalization == "standardize" else 1
        squares = _squares(x)[..., None]
        x *= np.sqrt(size / np.where(squares > 0, squares, 1))
    return x.reshape(len(x), np.prod(x.shape[1:]))


def _lengths(x: np.ndarray) -> np.ndarray:
    """Return the length of each row, even if its squares overflow or underflow."""
    sums = _squares(x)
    lengths = np.sqrt(sums)
    for factor, is_extreme in (2.0**-600, sums > 1e280), (2.0**600, sums < 1e-280):
        if is_extreme.any():
            scaled = x[np.flatnonzero(is_extreme)] * factor
            lengths[is_extreme] = np.sqrt(_squares(scaled)) / factor
    return lengths


def _minkowski_lengths(x: np.ndarray, p: float) -> np.ndarray:
    """Do as `_lengths` for dense rows, in the p-norm."""
    x = abs(x)
    if p in (1, np.inf):
        return x.sum(axis=1) if p == 1 else x.max(axis=1)
    sums, largest = (x**p).sum(axis=1), x.max(axis=1)
    lengths = sums ** (1 / p)
    is_extreme = ((sums < 1e-280) | (sums > 1e280)) & (largest > 0) & (largest < np.inf)
    scaled = x[is_extreme] / largest[is_extreme, None]
    lengths[is_extreme] = largest[is_extreme] * (scaled**p).sum(axis=1) ** (1 / p)
    return lengths


def _pieces(n_rows: int, width: int, n_entries: int) -> Iterator[slice]:
    step = n_entries // width + 1
    return (slice(start, start + step) for start in range(0, n_rows, step))


def _squares(x: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", x, x)
