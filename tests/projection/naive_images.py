"""Slow, obvious references for the block and spectral sketches."""

from collections import deque

import numpy as np


def dct_matrix(d):
    rows = [np.cos(np.pi * j * (np.arange(d) + 0.5) / d) for j in range(d)]
    return unit_rows(rows)


def dft_matrix(d):
    rows = [np.ones(d)]
    for j in range(1, d):
        angles = 2 * np.pi * j * np.arange(d) / d
        rows += [np.cos(angles), -np.sin(angles)]
    return unit_rows(rows[:d])


def haar_matrix(d):
    rows, queue = [np.ones(d)], deque([list(range(d))])
    while queue:
        interval = queue.popleft()
        if len(interval) > 1:
            left, right = map(list, np.array_split(interval, 2))
            row = np.zeros(d)
            row[left], row[right] = 1 / len(left), -1 / len(right)
            rows.append(row)
            queue += [left, right]
    return unit_rows(rows)


def unit_rows(rows):
    return np.array([row / np.linalg.norm(row) for row in rows])


def block_pixels(image_shape, block_shape):
    """List, block by block, the positions of its pixels in the flat image."""
    blocks = {}
    for position, (y, x, *_) in enumerate(np.ndindex(*image_shape)):
        down = min(y // block_shape[0], max(image_shape[0] // block_shape[0] - 1, 0))
        across = min(x // block_shape[1], max(image_shape[1] // block_shape[1] - 1, 0))
        blocks.setdefault((down, across), []).append(position)
    return [blocks[place] for place in sorted(blocks)]


def block_sketch(images, weights, block_shape, normalize=False, norms=False):
    """Project one block at a time; `weights` has a row for each pixel."""
    blocks, result = block_pixels(images.shape[1:], block_shape), []
    for image in images:
        row = []
        for pixels in blocks:
            block = image.ravel()[pixels].astype(float)
            if normalize and block.min() == block.max():
                block = 0 * block
            elif normalize:
                block = (block - block.mean()) / np.linalg.norm(block - block.mean())
            sketch = block @ weights[pixels]
            row += [np.linalg.norm(sketch)] if norms else list(sketch)
        result.append(row)
    return np.array(result)
