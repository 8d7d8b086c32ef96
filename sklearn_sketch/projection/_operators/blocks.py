"""A grid of blocks over an image, each with a Gaussian matrix of its own."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.memory import CHUNK_BYTES, require_memory, slices, working_memory
from ..._core.random import normal
from ..._core.sparse import dense
from ..._core.threads import run_chunks
from ..._core.validation import float_dtype, require_finite, require_finite_result

_FLOAT64 = np.dtype(np.float64)
# Above this many multiply-adds OpenBLAS starts threads, which would compete with ours.
_SERIAL_PRODUCT = 2**18


class Strip(NamedTuple):
    """Blocks of one size that lie side by side."""

    blocks: slice
    rows: slice
    columns: slice

    def view(self, images: np.ndarray) -> np.ndarray:
        """View (image, y, x, channel) as (block, image, y, x, channel)."""
        part = images[:, self.rows, self.columns]
        n_images, height, _, n_channels = part.shape
        n_blocks = self.blocks.stop - self.blocks.start
        return np.moveaxis(
            part.reshape(n_images, height, n_blocks, -1, n_channels), 2, 0
        )


class BlockProjection:
    """Projects images block by block; the last block of each axis takes the remainder.

    A pixel's weights depend only on the key and on its position in the flat image.
    Pickling leaves the matrices behind, so a Dask worker gets a few numbers.
    """

    def __init__(
        self,
        key: int,
        n_components: int,
        image_shape: tuple[int, ...],
        block_shape: tuple[int, ...],
        normalize: bool,
        norms: bool,
    ) -> None:
        self.key, self.n_components = key, n_components
        self.normalize, self.norms = normalize, norms
        self.shape = (*image_shape, 1)[:3]
        self.block_shape = block_shape
        self.grid = (
            max(1, image_shape[0] // block_shape[0]),
            max(1, image_shape[1] // block_shape[1]),
        )
        self.n_outputs = math.prod(self.grid) * (1 if norms else n_components)
        self.n_pixels = math.prod(self.shape)
        tallest = self.shape[0] - (self.grid[0] - 1) * block_shape[0]
        self.strip_pixels = tallest * self.shape[1] * self.shape[2]
        self.keeps = 8 * self.n_pixels * n_components <= working_memory()
        self._matrices: dict[tuple[int, np.dtype], np.ndarray] = {}

    def project(self, X: Any, n_jobs: int | None = None) -> np.ndarray:
        """Project images or flat rows, converting one strip of a few at a time."""
        n_images, dtype = X.shape[0], float_dtype(X)
        require_memory(
            n_images * self.n_outputs * dtype.itemsize,
            "The sketch of X",
            "Use fewer components or larger blocks, or pass fewer images at a time.",
        )
        out = np.empty((n_images, self.n_outputs), dtype)
        by_block = out.reshape(n_images, math.prod(self.grid), -1).swapaxes(0, 1)
        is_sparse = sparse.issparse(X)

        def work(part: slice) -> None:
            images = dense(X[part]).reshape(-1, *self.shape)
            for strip in self._strips():
                # Copied image by image, so that memory is read almost in order.
                blocks = strip.view(images).swapaxes(0, 1).astype(dtype, order="C")
                blocks = blocks.reshape(*blocks.shape[:2], -1).swapaxes(0, 1)
                by_block[strip.blocks, part] = self._sketch(blocks, strip)
            require_finite_result(out[part], X, part)

        width = self.n_pixels if is_sparse else self.strip_pixels
        width += self.grid[1] * self.n_components
        # Matrices that are drawn again for each chunk call for larger chunks.
        size = CHUNK_BYTES / 2 if self.keeps else 8 * CHUNK_BYTES
        step = size / dtype.itemsize / width
        if self.keeps:
            product = math.prod(self.block_shape) * self.shape[2] * self.n_components
            step = min(step, max(8, _SERIAL_PRODUCT / product))
        run_chunks(work, slices(n_images, step), n_jobs)
        return out

    def restore(self, Y: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Return the shortest images with these sketches, or flat blocks for norms."""
        require_finite(Y)
        n_images, dtype = Y.shape[0], float_dtype(Y)
        require_memory(
            n_images * self.n_pixels * dtype.itemsize,
            f"{n_images} restored images",
            "Restore fewer images at a time, or keep working on the sketches.",
        )
        out = np.empty((n_images, *self.shape), dtype)
        by_block = Y.reshape(n_images, math.prod(self.grid), -1).swapaxes(0, 1)
        for strip in self._strips():
            target, sketches = strip.view(out), by_block[strip.blocks]
            if self.norms:
                size = math.prod(target.shape[2:])
                inverse = np.full((1, size), size**-0.5)
            else:
                inverse = np.linalg.pinv(self._matrix(strip, _FLOAT64))
            for part in slices(n_images, CHUNK_BYTES / 8 / self.strip_pixels):
                blocks = sketches[:, part] @ inverse
                target[:, part] = blocks.reshape(target[:, part].shape)
        return out.reshape(n_images, *shape)

    def _sketch(self, blocks: np.ndarray, strip: Strip) -> np.ndarray:
        """Project (block, image, pixel), which may be overwritten."""
        if self.normalize:
            # A mean is rounded. Taking off a pixel first leaves a flat block exactly 0.
            blocks -= blocks[..., :1].copy()
            blocks -= blocks.mean(axis=-1, keepdims=True)
        sketches = blocks @ self._matrix(strip, blocks.dtype)
        if self.normalize:
            lengths = _lengths(blocks)
            sketches /= np.where(lengths == 0, 1, lengths)
        return _lengths(sketches) if self.norms else sketches

    def _strips(self) -> Iterator[Strip]:
        (height, width, _), (n_down, n_across) = self.shape, self.grid
        block_height, block_width = self.block_shape
        n_even = n_across - 1 if width % block_width else n_across
        runs = [(0, n_even, n_even * block_width), (n_even, n_across, width)]
        for row in range(n_down):
            bottom = (row + 1) * block_height if row < n_down - 1 else height
            for first, stop, right in runs:
                if first < stop:
                    yield Strip(
                        slice(row * n_across + first, row * n_across + stop),
                        slice(row * block_height, bottom),
                        slice(first * block_width, right),
                    )

    def _matrix(self, strip: Strip, dtype: np.dtype) -> np.ndarray:
        """Return a strip's weights, as (block, pixel, component)."""
        name = strip.blocks.start, dtype
        if name in self._matrices:
            return self._matrices[name]
        k, (top, bottom) = self.n_components, (strip.rows.start, strip.rows.stop)
        line = self.shape[1] * self.shape[2]
        band = np.arange(top * line, bottom * line).reshape(1, -1, *self.shape[1:])
        pixels = strip._replace(rows=slice(None)).view(band)
        matrix = normal(self.key, pixels.ravel(), k, scale=k**-0.5, dtype=dtype)
        matrix = matrix.reshape(len(pixels), -1, k)
        if self.keeps:
            # No lock: threads that race here store equal arrays.
            self._matrices[name] = matrix
        return matrix

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_matrices": {}}


def _lengths(vectors: np.ndarray) -> np.ndarray:
    """Return lengths along the last axis, also where their squares are out of range."""
    squares = np.einsum("...i,...i->...", vectors, vectors)
    lengths, limits = np.sqrt(squares), np.finfo(vectors.dtype)
    unsafe = (squares < limits.tiny / limits.eps) | (squares == np.inf)
    if unsafe.any():
        rest = vectors[unsafe]
        peaks = np.maximum(abs(rest).max(axis=1), limits.tiny)
        found = peaks * np.linalg.norm(rest / peaks[:, None], axis=1)
        # Dividing by infinity would hide the overflow from the check of the result.
        lengths[unsafe] = np.where(found == np.inf, np.nan, found)
    return lengths[..., None]
