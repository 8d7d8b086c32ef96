"""A grid of blocks over an image, each with a Gaussian matrix of its own."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._core.chunks import BATCH_BYTES, CHUNK_BYTES, row_chunks, rows_per_chunk, slices
from ..._core.memory import require_memory, working_memory
from ..._core.norms import lengths
from ..._core.random import normal
from ..._core.sparse import dense
from ..._core.threads import run_chunks
from ..._core.types import Rows, Shape, float_dtype
from ..._input.finite import require_finite, require_finite_result
from .base import Operator

_FLOAT64 = np.dtype(np.float64)
# Above this many multiply-adds OpenBLAS starts threads, which would compete with ours.
_MAX_SERIAL_PRODUCT = 2**18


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


class BlockProjection(Operator):
    """Projects images block by block; the last block of each axis takes the remainder.

    A pixel's weights depend only on the key and on its position in the flat image.
    With `normalize` or `norms` the map is not linear, and so has no matrix.
    """

    def __init__(
        self,
        key: int,
        per_block: int,
        input_shape: Shape,
        image_shape: Shape,
        block_shape: Shape,
        normalize: bool,
        norms: bool,
    ) -> None:
        self.key, self.per_block = key, per_block
        self.normalize, self.norms = normalize, norms
        self.shape = (*image_shape, 1)[:3]
        self.block_shape = block_shape
        self.grid = (
            max(1, image_shape[0] // block_shape[0]),
            max(1, image_shape[1] // block_shape[1]),
        )
        n_outputs = math.prod(self.grid) * (1 if norms else per_block)
        super().__init__(n_outputs, math.prod(self.shape))
        self.input_shape = input_shape
        tallest = self.shape[0] - (self.grid[0] - 1) * block_shape[0]
        self.strip_pixels = tallest * self.shape[1] * self.shape[2]
        self.keeps_weights = 8 * self.n_features * per_block <= working_memory()

    def fill(self, X: Rows, out: np.ndarray, n_jobs: int | None) -> None:
        """Project images or flat rows, converting one strip of a few at a time."""
        n_images, dtype = X.shape[0], out.dtype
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

        width = self.n_features if is_sparse else self.strip_pixels
        width += self.grid[1] * self.per_block
        # Matrices that are drawn again for each chunk call for larger chunks.
        budget = CHUNK_BYTES if self.keeps_weights else 2 * BATCH_BYTES
        # A strip is held twice: as it was read, and block by block.
        step: float = rows_per_chunk(2 * dtype.itemsize * width, budget=budget)
        if self.keeps_weights:
            product = math.prod(self.block_shape) * self.shape[2] * self.per_block
            step = min(step, max(8, _MAX_SERIAL_PRODUCT / product))
        run_chunks(work, slices(n_images, step), n_jobs)

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        self._require_linear()
        return self._expand(Y, lambda matrix: matrix.swapaxes(1, 2)).reshape(len(Y), -1)

    def components(self, dtype: np.dtype) -> np.ndarray | LinearOperator:
        self._require_linear()
        return super().components(dtype)

    def least_norm(self, Y: Rows) -> np.ndarray:
        """Return the shortest images with these sketches, or flat blocks for norms."""
        require_finite(Y)
        require_memory(
            Y.shape[0] * self.n_features * float_dtype(Y).itemsize,
            f"{Y.shape[0]} restored images",
            "Restore fewer images at a time, or keep working on the sketches.",
        )
        return self._expand(dense(Y), np.linalg.pinv).reshape(-1, *self.input_shape)

    def _require_linear(self) -> None:
        if self.normalize or self.norms:
            raise AttributeError(
                "With normalize=True or output='norms', BlockSketch is not a linear "
                "map, so it has no matrix of components."
            )

    def _expand(
        self, Y: np.ndarray, invert: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return images from sketches, by what `invert` makes of a strip's weights."""
        out = np.empty((len(Y), *self.shape), float_dtype(Y))
        by_block = Y.reshape(len(Y), math.prod(self.grid), -1).swapaxes(0, 1)
        for strip in self._strips():
            target, sketches = strip.view(out), by_block[strip.blocks]
            if self.norms:
                size = math.prod(target.shape[2:])
                inverse = np.full((1, size), size**-0.5)
            else:
                inverse = invert(self._matrix(strip, _FLOAT64))
            for part in row_chunks(len(Y), 8 * self.strip_pixels):
                blocks = sketches[:, part] @ inverse
                target[:, part] = blocks.reshape(target[:, part].shape)
        return out

    def _sketch(self, blocks: np.ndarray, strip: Strip) -> np.ndarray:
        """Project (block, image, pixel), which may be overwritten."""
        if self.normalize:
            # A mean is rounded. Taking off a pixel first leaves a flat block exactly 0.
            blocks -= blocks[..., :1].copy()
            blocks -= blocks.mean(axis=-1, keepdims=True)
        sketches = blocks @ self._matrix(strip, blocks.dtype)
        if self.normalize:
            sizes = lengths(blocks)[..., None]
            # Dividing by infinity would hide the overflow from the check of the result.
            sizes[sizes == np.inf] = np.nan
            sketches /= np.where(sizes == 0, 1, sizes)
        return lengths(sketches)[..., None] if self.norms else sketches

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

        def build() -> np.ndarray:
            k, (top, bottom) = self.per_block, (strip.rows.start, strip.rows.stop)
            line = self.shape[1] * self.shape[2]
            band = np.arange(top * line, bottom * line).reshape(1, -1, *self.shape[1:])
            pixels = strip._replace(rows=slice(None)).view(band)
            matrix = normal(self.key, pixels.ravel(), k, scale=k**-0.5, dtype=dtype)
            return matrix.reshape(len(pixels), -1, k)

        name = strip.blocks.start, dtype
        return self.cached(name, build) if self.keeps_weights else build()
