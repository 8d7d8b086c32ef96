"""Work out the shape of the images in an array, and catch the usual mistakes."""

import math

import numpy as np

from .._core.parameters import check_integer, is_whole
from .._core.types import Shape
from .._warn import warn_caller
from ..exceptions import InvalidParameterError

_MOST_COLOURS = 4  # red, green, blue and alpha


def as_block_shape(value: object) -> Shape:
    """Check `block_shape`, and return it as a pair."""
    pair = (value, value) if is_whole(value) else value
    return _as_shape(pair, "block_shape", (2,), "an integer or (height, width)")


def as_image_shape(value: object) -> Shape | None:
    """Check `image_shape`, and return it as a tuple or None."""
    wanted = "None, (height, width) or (height, width, n_channels)"
    return None if value is None else _as_shape(value, "image_shape", (2, 3), wanted)


def infer_image_shape(shape: Shape, block_shape: Shape) -> Shape:
    """Return the shape of one image in an array of this shape."""
    image = shape[1:]
    if len(image) > 3 or 0 in image:
        raise ValueError(
            f"X has shape {shape}. Pass (n_images, height, width), with a last axis "
            "for colours if there are any, or flat rows with image_shape."
        )
    if len(image) == 3 and image[0] <= _MOST_COLOURS < image[2]:
        raise ValueError(
            f"X has shape {shape}, so its colours seem to come first. Pass "
            f"np.moveaxis(X, 1, -1), or set image_shape={image} if that is meant."
        )
    if len(image) == 2 and image[1] in (3, 4) and image[0] >= block_shape[0] > 4:
        warn_caller(
            f"X has shape {shape}, so it is read as images {image[1]} pixels wide. If "
            f"it is one colour image, pass X[None]; else set image_shape={image}."
        )
    if len(image) > 1:
        return image
    if block_shape[0] > 1 and image[0] >= 2 * block_shape[1]:
        warn_caller(
            "X is 2-D and image_shape is not set, so each row is read as an image one "
            "pixel high. Set image_shape=(height, width) for flattened images, or "
            f"image_shape={(1, *image)} if that is meant; for one image, pass X[None]."
        )
    return (1, *image)


def require_image_shape(shape: Shape, image: Shape) -> None:
    """Require an array of such images, whole or flattened."""
    found = shape[1:]
    if found in ((math.prod(image),), image, (*image, 1)) or (*found, 1) == image:
        return
    if shape == image:
        fix = "For a single image, pass X[None]"
    elif sorted(found) == sorted(image):
        fix = "The axes look swapped: put them in that order with np.transpose"
    else:
        fix = "Resize the images, or correct image_shape and fit again"
    raise ValueError(
        f"X has shape {shape}, but BlockSketch is expecting images of shape {image} or "
        f"rows of {math.prod(image)} features. {fix}."
    )


def _as_shape(value: object, name: str, n_axes_allowed: Shape, wanted: str) -> Shape:
    sizes = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(sizes, tuple | list) or len(sizes) not in n_axes_allowed:
        raise InvalidParameterError(f"{name} must be {wanted}; got {value!r}.")
    for size in sizes:
        check_integer(size, f"Each size in {name}")
    return tuple(map(int, sizes))
