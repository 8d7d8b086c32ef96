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
