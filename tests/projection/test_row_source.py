"""BLAS gives the same product however its rows and features are cut."""

import numpy as np
import pytest

from sklearn_sketch.projection._operators import row_source


@pytest.mark.parametrize("n_rows", [1, 4, 11])
@pytest.mark.parametrize("edges", [[None, None], [0, 150, 300]])
def test_wide_rows_are_converted_in_parts(monkeypatch, n_rows, edges):
    monkeypatch.setattr(row_source, "_PRODUCT_ROWS", 4)
    monkeypatch.setattr(row_source, "_COPY_BYTES", 8 * 4 * 13)
    rng = np.random.default_rng(0)
    X = rng.integers(256, size=(n_rows, 300), dtype=np.uint8)
    matrix = rng.integers(-9, 9, size=(300, 5)).astype(float)
    out = np.full((n_rows, 5), np.nan)
    for features in map(slice, edges, edges[1:]):
        row_source.multiply(X, matrix[features], out, features)
    np.testing.assert_array_equal(out, X @ matrix)
