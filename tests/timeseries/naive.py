"""Slow, obvious references: one window at a time, in extended precision."""

import math

import numpy as np


def z_normalize(window):
    window = np.asarray(window, np.longdouble)
    if (window == window[0]).all():
        return np.zeros_like(window)
    window = window - window[0]
    window = window / abs(window).max()
    return (window - window.mean()) / window.std()


def windows(x, window, stride=1, normalize=False):
    """Return the windows as rows, all NaN where one touches a gap."""
    rows = []
    for start in range(0, len(x) - window + 1, stride):
        row = np.asarray(x[start : start + window], np.float64)
        if not np.isfinite(row).all():
            row = np.full(window, np.nan)
        elif normalize:
            row = z_normalize(row)
        rows.append(row)
    return np.array(rows, np.float64)


def features(X, matrix, stride, normalize, pooling):
    rows = []
    for series in X:
        row = []
        for channel in np.atleast_2d(series):
            sketches = windows(channel, matrix.shape[1], stride, normalize) @ matrix.T
            if pooling == "max":
                sketches = sketches.max(axis=0)
            elif pooling == "positive":
                sketches = (sketches > 0).mean(axis=0)
            row.extend(sketches.ravel())
        rows.append(row)
    return np.array(rows)


def distances(rows, query):
    return np.array([math.hypot(*row) for row in (rows - query).tolist()])


def hits(profile, n_hits, zone):
    profile, starts = np.where(np.isnan(profile), np.inf, profile), []
    while len(starts) < n_hits and np.isfinite(profile).any():
        starts.append(int(profile.argmin()))
        profile[max(0, starts[-1] - zone) : starts[-1] + zone + 1] = np.inf
    return starts


def block_cost(x, period, block):
    blocks = [x[i : i + period] for i in range(0, len(x) - period + 1, period)]
    others = blocks[:block] + blocks[block + 1 :]
    return np.nanmean([(other - blocks[block]) ** 2 for other in others])
