"""Slow, obvious canonical correlation analysis: SVDs of the rows themselves."""

from types import SimpleNamespace

import numpy as np
from scipy import linalg


def standardise(X):
    X = np.asarray(X, dtype=float).reshape(len(X), -1)
    X = X - X[0]
    X = X - X.mean(axis=0)
    deviations = X.std(axis=0, ddof=1)
    deviations[deviations == 0] = np.inf
    return X / deviations, deviations


def cca(X, y, n_pairs):
    (X, x_deviations), (y, y_deviations) = standardise(X), standardise(y)
    x_basis, y_basis = linalg.orth(X, rcond=1e-6), linalg.orth(y, rcond=1e-6)
    left, correlations, right = np.linalg.svd(x_basis.T @ y_basis)
    u = x_basis @ left[:, :n_pairs] * np.sqrt(len(X) - 1)
    v = y_basis @ right[:n_pairs].T * np.sqrt(len(X) - 1)
    return SimpleNamespace(
        correlations_=correlations[:n_pairs],
        x_weights_=np.linalg.pinv(X, 1e-6) @ u / x_deviations[:, None],
        y_weights_=np.linalg.pinv(y, 1e-6) @ v / y_deviations[:, None],
        x_loadings_=X.T @ u / (len(X) - 1),
        y_loadings_=y.T @ v / (len(X) - 1),
    )


def ridge_correlations(X, y, ridge):
    p, joint = X.shape[1], np.corrcoef(X, y, rowvar=False)
    joint += ridge * np.eye(len(joint))
    xx, xy, yy = joint[:p, :p], joint[:p, p:], joint[p:, p:]
    squares = np.linalg.eigvals(np.linalg.inv(xx) @ xy @ np.linalg.inv(yy) @ xy.T).real
    return np.sqrt(np.abs(np.sort(squares)[::-1]))


def precision(found, exact):
    return 1 - np.sqrt(np.mean((found**2 / exact**2 - 1) ** 2, axis=-1))


def assert_same_results(found, expected, atol=1e-9, weights=True):
    """Compare up to each pair's sign, and each feature's weights to their own size."""
    np.testing.assert_allclose(
        found.correlations_, expected.correlations_, rtol=0, atol=atol
    )
    signs = np.sign((found.x_loadings_ * expected.x_loadings_).sum(axis=0))
    for name in ["x_loadings_", "y_loadings_"] + ["x_weights_", "y_weights_"] * weights:
        ours, theirs = getattr(found, name) * signs, getattr(expected, name)
        size = np.abs(theirs).max(axis=1, keepdims=True) if "weights" in name else 1
        size = np.where(size < 1e-200, 1, size)
        np.testing.assert_allclose(
            ours / size, theirs / size, rtol=0, atol=1e3 * atol, err_msg=name
        )


def residuals(X, lags, new=None):
    """Regress each column on a constant and its past in X; apply that to `new`."""

    def design(x):
        past = [x[lags - lag : len(x) - lag] for lag in range(1, lags + 1)]
        return np.column_stack([np.ones(len(x) - lags), *past])

    new = X if new is None else new
    columns = []
    for x, z in zip((X - X[0]).T, (new - X[0]).T, strict=True):
        slopes = np.linalg.lstsq(design(x), x[lags:], rcond=None)[0]
        columns.append(z[lags:] - design(z) @ slopes)
    return np.column_stack(columns)


def chance_inflation(X, y, reach):
    """Compare the sums over nearby and distant instants, from whole hat matrices."""
    a, b = (linalg.orth(standardise(stream)[0]) for stream in (X, y))
    for rows in a, b:
        longest_first = np.argsort(-np.linalg.norm(rows, axis=1))
        n_peaks = min(12, len(rows) // 16)
        cap = np.linalg.norm(rows[longest_first[n_peaks]])
        for peak in longest_first[:n_peaks]:
            rows[peak] *= cap / np.linalg.norm(rows[peak])
    n, products = len(a), (a @ a.T) * (b @ b.T)
    is_near = abs(np.subtract.outer(range(n), range(n))) <= reach
    excess = (products[is_near] - products[~is_near].mean()).sum()
    return max(1, excess * n / ((a * a).sum() * (b * b).sum()))


def timed_residuals(X, positions, lags, period):
    """Regress each column on its past and its phase; NaN where the past is broken."""
    X, errors = np.asarray(X), np.full(np.shape(X), np.nan)
    rows = np.arange(lags, len(X))
    rows = rows[positions[rows] - positions[rows - lags] == lags]
    phases = np.eye(period or 1)[positions[rows] % (period or 1)]
    for x, error in zip(X.T, errors.T, strict=True):
        design = np.column_stack([phases, *(x[rows - i - 1] for i in range(lags))])
        error[rows] = x[rows] - design @ np.linalg.lstsq(design, x[rows], rcond=None)[0]
    return errors
