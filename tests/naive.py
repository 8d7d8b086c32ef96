"""Slow, obvious references that share no code with the library."""

import hashlib
import math

import numpy as np
from scipy import linalg, sparse

MASK = 2**64 - 1


def dense(X):
    return np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=np.float64)


def key(seed, *labels):
    text = "/".join(str(part) for part in ["sklearn_sketch", seed, *labels])
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def word(key, position):
    z = (key + (position + 1) * 0x9E3779B97F4A7C15) & MASK
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & MASK
    return z ^ z >> 31


def gaussian_matrix(key, k, d):
    matrix = np.empty((k, d))
    for i, j in np.ndindex(k, d):
        high, low = divmod(word(word(key, j), i // 2), 2**32)
        radius = math.sqrt(-2 * math.log((low + 0.5) / 2**32))
        angle = 2 * math.pi * (high + 0.5) / 2**32 - math.pi
        matrix[i, j] = radius * (math.sin(angle) if i % 2 else math.cos(angle))
    return matrix / math.sqrt(k)


def gram_schmidt(rows):
    done = []
    for row in rows:
        for other in done:
            row = row - (row @ other) * other
        done.append(row / np.linalg.norm(row))
    return np.array(done)


def achlioptas_matrix(key, k, d, density):
    matrix = np.zeros((k, d))
    for i, j in np.ndindex(k, d):
        bits = word(word(key, j), i // 2) >> (32 * (i % 2)) & 0xFFFFFFFF
        if bits // 2 < round(density * 2**31):
            matrix[i, j] = -1 if bits % 2 else 1
    return matrix / math.sqrt(density * k)


def sparse_sign_matrix(key, k, d, n_nonzero):
    matrix = np.zeros((k, d))
    for band, j in np.ndindex(n_nonzero, d):
        start, stop = band * k // n_nonzero, (band + 1) * k // n_nonzero
        high, low = divmod(word(key, j), 2**32)
        z = (low + band * 0x9E3779B9) % 2**32
        z = (z ^ z >> 16) * 0x7FEB352D % 2**32 ^ high
        z = (z ^ z >> 15) * 0x846CA68B % 2**32
        bucket, negative = divmod(z * 2 * (stop - start) >> 32, 2)
        matrix[start + bucket, j] = -1 if negative else 1
    return matrix / math.sqrt(n_nonzero)


def hadamard_matrix(seed_key, k, d, n_rounds, block):
    """Block-diagonal rounds, a shuffle, then rows of one wide Hadamard matrix."""
    width = math.ceil(d / block) * block
    order = sorted(range(block), key=lambda i: word(key(seed_key, "picks"), i))
    matrix = np.array(
        [[(-1) ** (i & j).bit_count() for j in range(width)] for i in sorted(order[:k])]
    ) / math.sqrt(k)
    columns, ranks = list(range(block)), key(seed_key, "places")
    for start in range(block, width, block):
        runs = sorted(
            range(block // 16), key=lambda run: word(ranks, start // 16 + run)
        )
        columns += [start + 16 * run + i for run in runs for i in range(16)]
    matrix = matrix[:, columns]
    H = linalg.hadamard(block) / math.sqrt(block)
    for index in reversed(range(n_rounds)):
        signs = key(seed_key, "signs", index)
        matrix = matrix * [
            (-1) ** (word(signs, j // 64) >> j % 64 & 1) for j in range(width)
        ]
        if index:
            matrix = np.hstack([part @ H for part in np.hsplit(matrix, width // block)])
    return matrix[:, :d]


def distinct_pairs(X):
    return [
        (i, j)
        for i in range(len(X))
        for j in range(i + 1, len(X))
        if (X[i] != X[j]).any()
    ]


def ratios(X, Y):
    X, Y = dense(X), dense(Y)
    return np.array(
        [
            ((Y[i] - Y[j]) ** 2).sum() / ((X[i] - X[j]) ** 2).sum()
            for i, j in distinct_pairs(X)
        ]
    )


def inner_product_errors(X, Y):
    X, Y = dense(X), dense(Y)
    return np.array(
        [
            abs(Y[i] @ Y[j] - X[i] @ X[j]) / np.linalg.norm(X[i]) / np.linalg.norm(X[j])
            for i, j in distinct_pairs(X)
            if X[i].any() and X[j].any()
        ]
    )


def neighbor_recall(X, Y, n_neighbors):
    def nearest(Z, i):
        return set(np.argsort(np.linalg.norm(Z - Z[i], axis=1))[1 : n_neighbors + 1])

    X, Y = dense(X), dense(Y)
    return (
        np.mean([len(nearest(X, i) & nearest(Y, i)) for i in range(len(X))])
        / n_neighbors
    )
