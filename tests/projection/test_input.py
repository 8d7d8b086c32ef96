"""Any ordinary container gives the same result; bad input gives a useful error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError

from sklearn_sketch import (
    AchlioptasSketch,
    GaussianSketch,
    HadamardSketch,
    SparseSignSketch,
)

from .cases import each_class, each_variant, sized

CLEAN = (np.random.default_rng(0).random((18, 40)) < 0.4).astype(np.float64)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    copy = np.empty(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    copy[:] = X
    return copy


def untidy_csr(X):
    """Reversed, repeated, 64-bit indices."""
    tidy = sparse.csr_array(X[:, ::-1])
    indices = X.shape[1] - 1 - np.repeat(tidy.indices, 2)
    result = sparse.csr_array(
        (np.repeat(tidy.data / 2, 2), indices, 2 * tidy.indptr), X.shape
    )
    result.indices, result.indptr = np.int64(result.indices), np.int64(result.indptr)
    return result


def repeated_true(X):
    result = untidy_csr(X)
    result.data = result.data > 0
    return result


CONTAINERS = {
    "list": np.ndarray.tolist,
    **{
        dtype: lambda X, dtype=dtype: X.astype(dtype)
        for dtype in ["?", "u1", "i1", "u2", ">u2", "i8", "f2", ">f8", ">f4", "g", "O"]
    },
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "masked": np.ma.masked_invalid,
    "matrix": lambda X: sparse.csr_matrix(X).todense(),
    "pandas": pd.DataFrame,
    "pandas mixed": lambda X: pd.DataFrame(X).astype({0: bool, 1: int}),
    "pandas nullable": lambda X: pd.DataFrame(X).astype(
        {0: "boolean", 1: "Int64", 2: "Float64"}
    ),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame,
    "polars mixed": lambda X: pl.DataFrame(X).cast(
        {"column_0": pl.Boolean, "column_1": pl.Int8}
    ),
    **{
        f"{name}_{kind}": getattr(sparse, f"{name}_{kind}")
        for name in ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]
        for kind in ["array", "matrix"]
    },
    "sparse bool": lambda X: sparse.csr_array(X.astype(bool)),
    "untidy csr": untidy_csr,
    "untidy bool": repeated_true,
    "nullable f4": lambda X: pd.DataFrame(X).astype("Float32"),
}


@each_class
@pytest.mark.parametrize("n_components", [12, "auto"])
@pytest.mark.filterwarnings("ignore:.*pass through")
def test_containers(cls, n_components):
    expected = cls(n_components, random_state=0).fit_transform(CLEAN)
    for name, convert in CONTAINERS.items():
        X = convert(CLEAN)
        result = cls(n_components, random_state=0).fit(X).transform(X)
        assert type(result) is np.ndarray, name
        assert result.dtype == (np.float32 if name.endswith("f4") else np.float64), name
        tolerance = 100 * np.finfo(result.dtype).eps
        np.testing.assert_allclose(result, expected, atol=tolerance, err_msg=name)


@each_variant
def test_sparse_input_is_left_as_it_was(variant):
    X = untidy_csr(CLEAN)
    sized(variant).fit_transform(X)
    np.testing.assert_array_equal(X.indices, untidy_csr(CLEAN).indices)


@each_variant
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_bad_value_is_found_in_any_column(variant, backend, value, word, container):
    # With one component, some features meet only zeros of the matrix.
    sketch = sized(variant, 1).fit(CLEAN)
    for column in range(0, 40, 3):
        X = CLEAN.copy()
        X[17, column] = value
        for method in sketch.transform, sketch.fit:
            with pytest.raises(
                ValueError, match=f"{word} at row 17, column {column}. Drop"
            ):
                method(container(X))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_value_passes_through_the_zeros_of_a_table(backend, value):
    # With this much memory only the codes are kept, so the tables do the work.
    with config_context(working_memory=100 / 2**20):
        sketch = AchlioptasSketch(1, random_state=0).fit(CLEAN)
    X = CLEAN.copy()
    X[2, np.flatnonzero(sketch.get_components() == 0)[0]] = value
    with pytest.raises(ValueError, match="at row 2"):
        sketch.transform(X)


@each_class
def test_overflow_is_not_silent(cls):
    with pytest.raises(ValueError, match=r"overflows float32\. Convert X to float64"):
        cls(20, random_state=0).fit_transform(np.full((2, 4000), 3e38, np.float32))


@each_class
@pytest.mark.parametrize(
    ("X", "message"),
    [
        (CLEAN[:, :5], "X has 5 features.* expecting 40.* same features"),
        (CLEAN.T, "swapped: pass X.T"),
        (CLEAN[0], "Reshape your data"),
        (CLEAN[:0], "0 sample"),
        (CLEAN + 1j, "Complex data"),
        (["some text", "more text"], "2D array|HashingVectorizer"),
        ([["a"] * 40], "holds text.*HashingVectorizer"),
        (np.full((1, 40), "a", object), "holds text"),
        (np.zeros((1, 40), "M8[s]"), "datetime64"),
        (pd.DataFrame(CLEAN).astype({3: object}).replace(1.0, "x"), r"columns \[.*'3'"),
        (pd.DataFrame(CLEAN).astype("Int64").mask(CLEAN > 0), "NaN at row 0"),
        (np.ma.masked_equal(CLEAN, 1), "NaN at row 0"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(cls, X, message):
    sketch = cls(3, random_state=0).fit(CLEAN)
    before = dict(vars(sketch))
    with pytest.raises(ValueError, match=message):
        sketch.transform(X)
    with pytest.raises(ValueError, match="NaN"):
        sketch.fit(np.full((2, 7), np.nan))
    assert vars(sketch) == before


def damaged(format, attribute, index, value):
    X = sparse.csr_array(CLEAN).asformat(format)
    if index is None:
        setattr(X, attribute, getattr(X, attribute)[:-1])
    else:
        getattr(X, attribute)[index] = value
    return X


@each_class
@pytest.mark.parametrize(
    "damage",
    [
        *(
            (format, *change)
            for format in ["csr", "csc", "bsr"]
            for change in [
                ("indices", 3, 40),
                ("indices", 3, -1),
                ("indptr", 0, -5),
                ("indptr", 2, 10**6),
                ("indptr", -1, 10**6),
                ("indptr", None, None),
                ("data", None, None),
            ]
        ),
        ("coo", "row", 0, 18),
        ("coo", "col", 0, -1),
        ("coo", "data", None, None),
        ("dia", "offsets", None, None),
        ("lil", "rows", 0, [99]),
    ],
    ids=str,
)
def test_damaged_sparse_matrices_are_refused(cls, damage):
    with pytest.raises(ValueError, match="damaged sparse matrix"):
        cls(3).fit(CLEAN).transform(damaged(*damage))
    operator = SparseSignSketch(3).fit(CLEAN.T).components_
    with pytest.raises((TypeError, ValueError)) as caught:  # SciPy wraps our error.
        operator @ damaged(*damage)
    assert "damaged sparse matrix" in str(caught.value.__cause__ or caught.value)


@pytest.mark.parametrize(
    ("sketch", "message"),
    [
        (
            HadamardSketch(0),
            "n_components must be an integer of at least 1 or 'auto'; got 0",
        ),
        (HadamardSketch(2.5), "n_components must be"),
        (HadamardSketch(True), "n_components must be"),
        (HadamardSketch("Auto"), "Did you mean 'auto'"),
        (HadamardSketch(eps=1), r"eps must be a number in \(0, 1\)"),
        (HadamardSketch(delta=0), "delta must be"),
        (HadamardSketch(n_samples=-1), "n_samples must be"),
        (HadamardSketch(verify="yes"), "True or False"),
        (HadamardSketch(random_state=-1), "random_state must be"),
        (HadamardSketch(n_jobs=0), "n_jobs must be"),
        (HadamardSketch(n_rounds=0), "n_rounds must be"),
        (GaussianSketch(basis="orthagonal"), "Did you mean 'orthogonal'"),
        (
            AchlioptasSketch(density=3),
            r"density must be a number in \(0, 1\] or 'auto'",
        ),
        (SparseSignSketch(4, n_nonzero=5), "Lower n_nonzero"),
    ],
)
def test_bad_parameters(sketch, message):
    with pytest.raises(ValueError, match=message):
        sketch.fit(CLEAN)


@each_class
def test_misuse(cls):
    assert not hasattr(cls(), "components_")
    with pytest.raises(NotFittedError):
        cls().get_components()
    with pytest.raises(
        ValueError, match=r"3 components\. Pass the output of transform"
    ):
        cls(3).fit(CLEAN).inverse_transform(CLEAN)
