"""Random projection of images, block by block."""

import math
from typing import Any, Literal

from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils import Tags

from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer, check_option
from .._core.random import Seed, make_key
from .._core.types import Data
from .._input import ANY_NDIM, Input, read_input
from .._input.features import check_feature_count, check_feature_names
from .._warn import warn_caller
from ._base_projection import ROWS, BaseProjection
from ._image_shapes import (
    as_block_shape,
    as_image_shape,
    infer_image_shape,
    require_image_shape,
)
from ._operators.blocks import BlockProjection


class BlockSketch(BaseProjection):
    """Cut images into a grid of blocks, and project each block at random.

    Each block has its own Gaussian matrix, the same for every image, so squared
    distances are kept in expectation. The sketches hide detail from a casual look, but
    this is neither encryption nor differential privacy: their lengths alone give a
    coarse picture, and the seed or some known images give a better one.

    X holds images, as (n_samples, height, width) with a last axis for colours if there
    are any, or as flat rows. A row of the result reshapes to ``(*grid_shape_,
    n_components_)``, or to ``grid_shape_`` for norms. :meth:`inverse_transform` gives
    images in the shape that :meth:`fit` saw: the shortest with these sketches, or for
    norms flat blocks of those lengths. What `normalize` took away is not put back.

    Read more in the :doc:`User Guide </images>`.

    Parameters
    ----------
    n_components : int, default=10
        Size of the sketch of one block.
    block_shape : int or (int, int), default=(32, 32)
        Height and width of a block, which spans all colours. No pixel is dropped: the
        last block along each axis also takes the remainder, and an image smaller than
        a block is one block.
    image_shape : (int, int) or (int, int, int), default=None
        Height, width and, if any, number of colours of images that come as flat rows
        in C order. Without it, such a row is an image one pixel high.
    normalize : bool, default=False
        Centre each block and scale it to unit length first, which removes most of the
        effect of lighting. A flat block gives zeros.
    output : {"projections", "norms"}, default="projections"
        Each block's sketch, or only the length of that sketch. The lengths estimate
        those of the blocks, and so form a coarse picture unless `normalize` is set.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release.

    Attributes
    ----------
    n_components_ : int
        Size of the sketch of one block.
    components_ : LinearOperator of shape (n_features_out, n_features_in_)
        The map, unless `normalize` or ``output="norms"`` makes it non-linear.
    image_shape_ : tuple of int
        Shape of one image.
    grid_shape_ : (int, int)
        Number of blocks down and across.
    n_features_in_ : int
        Number of values in one image.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    HadamardSketch : Projects whole rows, with a promise on every distance.

    Notes
    -----
    The method is due to E. Skubalska-Rafajłowicz (2017). :meth:`transform` uses as many
    threads as BLAS may.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import BlockSketch
    >>> images = np.random.default_rng(0).integers(256, size=(4, 192, 168))
    >>> sketch = BlockSketch(normalize=True, random_state=0)
    >>> sketch.fit_transform(images).shape
    (4, 300)
    >>> sketch.grid_shape_
    (6, 5)
    """

    _operator: BlockProjection

    def __init__(
        self,
        n_components: int = 10,
        *,
        block_shape: int | tuple[int, int] = (32, 32),
        image_shape: tuple[int, ...] | None = None,
        normalize: bool = False,
        output: Literal["projections", "norms"] = "projections",
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.block_shape = block_shape
        self.image_shape = image_shape
        self.normalize = normalize
        self.output = output
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_integer(self.n_components, "n_components")
        check_flag(self.normalize, "normalize")
        check_option(self.output, "output", ("projections", "norms"))
        as_block_shape(self.block_shape)
        as_image_shape(self.image_shape)

    def _read(self, X: Data, *, reset: bool) -> Input:
        image_shape = as_image_shape(self.image_shape) if reset else self.image_shape_
        check_feature_names(self, X, reset=reset)
        data = read_input(X, ROWS._replace(max_ndim=ANY_NDIM))
        shape = data.rows.shape
        # A plain table of the wrong width gets scikit-learn's usual message, below.
        if image_shape and (reset or len(shape) > 2 or image_shape[0] > 1):
            require_image_shape(shape, image_shape)
        check_feature_count(self, (0, math.prod(shape[1:])), reset=reset)
        return data

    def _fit(self, data: Input) -> None:
        block_shape = as_block_shape(self.block_shape)
        self._sample_shape = tuple(map(int, data.rows.shape[1:]))
        self.image_shape_ = as_image_shape(self.image_shape) or infer_image_shape(
            data.rows.shape, block_shape
        )
        self.n_components_ = int(self.n_components)
        self._key = make_key(self.random_state, "blocks")
        self._block_shape = block_shape
        self._normalize, self._norms = bool(self.normalize), self.output == "norms"
        self._operator = self._make_operator()
        self.grid_shape_ = self._operator.grid
        # Room for two float64 copies of the weights of one row of blocks.
        require_memory(
            2 * 8 * self._operator.strip_pixels * self.n_components_,
            f"Projecting one row of blocks to {self.n_components_} components each",
            "Lower n_components.",
        )
        if self._n_features_out > self.n_features_in_:
            warn_caller(
                f"n_components={self.n_components_} is more than the pixels of a "
                "block, so BlockSketch widens the data. Lower n_components, or use "
                "larger blocks.",
                DataDimensionalityWarning,
            )
        if self._normalize and self._norms:
            warn_caller(
                "normalize=True gives every block the same length, so output='norms' "
                "holds little but noise. Set only one of them."
            )

    def _make_operator(self) -> BlockProjection:
        return BlockProjection(
            self._key,
            self.n_components_,
            self._sample_shape,
            self.image_shape_,
            self._block_shape,
            self._normalize,
            self._norms,
        )

    def _upgrade_to_2(self, state: dict[str, Any]) -> None:
        if "n_components_" in state:
            state["_dtype"] = "float64"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
