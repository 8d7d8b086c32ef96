"""The chart as the papers write it."""

import numpy as np
from scipy import integrate, stats


def form(history, projection, assume_centered=False):
    """Return the mean, and the matrix M such that T² is x @ M @ x."""
    mean = 0 if assume_centered else history.mean(axis=0)
    projected = (history - mean) @ projection.T
    covariance = projected.T @ projected / (len(history) - (not assume_centered))
    return mean, projection.T @ np.linalg.inv(covariance) @ projection


def t2(history, rows, projection, assume_centered=False):
    mean, matrix = form(history, projection, assume_centered)
    return np.array([(row - mean) @ matrix @ (row - mean) for row in rows])


def blame(rows, matrix):
    """Share T² by how far it falls when each sensor alone takes its best value."""
    shares = []
    for row in rows:
        t2, falls = row @ matrix @ row, []
        for j in range(len(row)):
            best = row.copy()
            best[j] = 0
            best[j] = -(matrix[j] @ best) / matrix[j, j]
            falls.append(t2 - best @ matrix @ best)
        shares.append(t2 * np.array(falls) / sum(falls))
    return np.array(shares)


def fresh_t2(history, rows, k, rng, assume_centered=False):
    """Draw a whole k x d matrix for each row."""
    draws = (rng.normal(size=(k, history.shape[1])) for _ in rows)
    return np.concatenate(
        [
            t2(history, [row], projection, assume_centered)
            for row, projection in zip(rows, draws, strict=True)
        ]
    )


def power(shift_size, k, n, d, alpha):
    """Average the noncentral F tail over the projected length of the shift."""
    critical = stats.f.isf(alpha, k, n - k)

    def integrand(y):
        noncentrality = shift_size / d * y * n / (n + 1)
        return stats.ncf.sf(critical, k, n - k, noncentrality) * stats.chi2.pdf(y, k)

    return integrate.quad(integrand, 0, stats.chi2.isf(1e-12, k))[0]


def classical_t2(history, rows):
    """Hotelling's T² on the sensors that each row has."""
    mean, covariance = history.mean(axis=0), np.cov(history.T)
    scores = []
    for row in rows - mean:
        has = ~np.isnan(row)
        scores.append(row[has] @ np.linalg.solve(covariance[has][:, has], row[has]))
    return np.array(scores)


def held_out_t2(history):
    """The classical chart's scores of ten blocks, each over its Gaussian mean."""
    n, k = history.shape

    def gaussian_mean(n):
        return (1 + 1 / n) * (n - 1) * k / (n - k - 2)

    scores = []
    for block in np.split(np.arange(n), 10):
        far = [i for i in range(n) if np.abs(block - i).min() > n // 10]
        block_t2 = classical_t2(history[far], history[block])
        scores += list(block_t2 / gaussian_mean(len(far)) * gaussian_mean(n))
    return np.array(scores)


def held_out_p_value(scores, t2):
    roots, root, n = sorted(np.sqrt(scores), reverse=True), t2**0.5, len(scores)
    m = min(n // 2, int(np.ceil(2 * n**0.5)))
    if root <= roots[m]:
        return (1 + sum(r >= root for r in roots)) / (n + 1)
    excess = sum(r - roots[m] for r in roots[:m])
    return (m + 1) / (n + 1) * (1 + (root - roots[m]) / excess) ** -m


def sequential_t2(history, rows, lags, smoothing):
    """The classical chart on smoothed residuals, one value at a time."""
    n, d = history.shape
    weights = np.zeros((d, lags))
    for j in range(d if lags else 0):
        past = [[*history[t - lags : t, j][::-1], 1] for t in range(lags, n)]
        weights[j] = np.linalg.lstsq(past, history[lags:, j], rcond=None)[0][:-1]
        total = weights[j].sum()
        weights[j, 0] += min((1 + 3 * total) / n, 1 - total)

    def residuals(X):
        return [
            X[t] - sum(weights[:, i] * X[t - 1 - i] for i in range(lags))
            for t in range(lags, len(X))
        ]

    def smoothed(X):
        z = [np.zeros(d)]
        for residual in residuals(X) - np.mean(residuals(history), axis=0):
            z.append(smoothing * residual + (1 - smoothing) * z[-1])
        return np.array(z[1:])

    inverse = np.linalg.inv(np.cov(smoothed(history).T))
    return np.array([0] * lags + [z @ inverse @ z for z in smoothed(rows)])
