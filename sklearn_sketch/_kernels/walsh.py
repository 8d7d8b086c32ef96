"""The Walsh-Hadamard transform in NumPy, as Kronecker products through BLAS."""

import numpy as np
from scipy.linalg import hadamard

_FACTOR = 32


def walsh_hadamard(blocks: np.ndarray) -> np.ndarray:
    """Transform the last axis, a power of two long, orthonormally."""
    shape, done = blocks.shape, 1
    while done < shape[-1]:
        size = min(_FACTOR, shape[-1] // done)
        factor = (hadamard(size) / np.sqrt(size)).astype(blocks.dtype)
        if done == 1:
            blocks = blocks.reshape(-1, size) @ factor
        else:
            blocks = factor @ blocks.reshape(-1, size, done)
        done *= size
    return blocks.reshape(shape)


def unpack_signs(bits: np.ndarray, n_blocks: int, block: int) -> np.ndarray:
    """Turn each round's uint64 words into an int8 array of (blocks, block) signs."""
    as_bytes = bits.astype("<u8").view(np.uint8)
    negative = np.unpackbits(
        as_bytes, axis=1, count=n_blocks * block, bitorder="little"
    )
    return (1 - 2 * negative.view(np.int8)).reshape(-1, n_blocks, block)
