"""Random projection of images, block by block."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.utils import Tags

from .._core import dask
from .._core.base import require_fitted, unchanged_on_error
from .._core.memory import require_memory
from .._core.parameters import check_flag, check_integer, check_option
from .._core.random import Seed, make_key
from .._core.validation import (
    as_numeric,
    check_features,
    float_dtype,
)
from .._core.warn import warn_caller
from ._image_shapes import (
    as_block_shape,
    as_image_shape,
    infer_image_shape,
    require_image_shape,
)
from ._operator_sketch import OperatorSketch
from ._operators.blocks import BlockProjection


class BlockSketch(OperatorSketch):
    """Cut images into a grid of blocks, and project each block at random.

    Each block has its own Gaussian matrix, the same for every image, so squared
    distances are kept in expectation. The sketches hide detail from a casual look, but
    this is neither encryption nor differential privacy: their lengths alone give a
    coarse picture, and the seed or some known images give a better one.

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

    def __init__(
        self,
        n_components: int = 10,
        *,
        block_shape: int | tuple[int, int] = (32, 32),
        image_shape: tuple[int, ...] | None = None,
        normalize: bool = False,
        output: str = "projections",
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.block_shape = block_shape
        self.image_shape = image_shape
        self.normalize = normalize
        self.output = output
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Lay the grid over images of this shape, and choose the map.

        The values of a Dask array or a memory map are not read; :meth:`transform`
        checks them.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array}
            Images, of shape (n_samples, height, width), (n_samples, height, width,
            n_channels) or (n_samples, n_features).
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_and_scan(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit and project X, reading it once.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array}
            Images, as in :meth:`fit`.
        y : None
            Ignored.

        Returns
        -------
        X_sketch : ndarray of shape (n_samples, n_features_out)
            As from :meth:`transform`.
        """
        with unchanged_on_error(self):
            return self._project(self._check_and_fit(X))

    def transform(self, X: Any) -> Any:
        """Project each block of each image.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array}
            Images of the fitted shape, whole or as flat rows.

        Returns
        -------
        X_sketch : ndarray of shape (n_samples, n_features_out)
            A row reshapes to ``(*grid_shape_, n_components_)``, or to ``grid_shape_``
            for norms. float32 for float32 input, else float64; lazy for a Dask array.
        """
        require_fitted(self, "_operator")
        return self._project(self._check_images(X, self.image_shape_, reset=False))

    def inverse_transform(self, X: Any) -> Any:
        """Return the shortest images that have these sketches.

        For ``output="norms"``, return the coarse picture: flat blocks of those lengths.
        What `normalize` took away is not put back.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features_out)
            Sketches.

        Returns
        -------
        X_original : ndarray
            Images, or flat rows if :meth:`fit` was given those.
        """
        require_fitted(self, "_operator")
        if not dask.is_dask(X):
            X = as_numeric(X, estimator=self, accept_sparse=False)
        if X.shape[1:] != (self._n_features_out,):
            raise ValueError(
                f"X has shape {X.shape}, but the sketches have {self._n_features_out} "
                "values. Pass the output of transform to inverse_transform."
            )
        restore = partial(self._operator.restore, shape=self._sample_shape)
        if dask.is_dask(X):
            return dask.map_rows(restore, X, self._sample_shape, float_dtype(X))
        return restore(X)

    @property
    def _n_features_out(self) -> int:
        return self._operator.n_outputs

    def _check_and_fit(self, X: Any) -> Any:
        check_integer(self.n_components, "n_components")
        check_flag(self.normalize, "normalize")
        check_option(self.output, "output", ("projections", "norms"))
        block_shape = as_block_shape(self.block_shape)
        image_shape = as_image_shape(self.image_shape)
        X = self._check_images(X, image_shape, reset=True)
        self._sample_shape = tuple(map(int, X.shape[1:]))
        self.image_shape_ = image_shape or infer_image_shape(
            (X.shape[0], *self._sample_shape), block_shape
        )
        self.n_components_ = int(self.n_components)
        self._key = make_key(self.random_state, "blocks")
        self._block_shape = block_shape
        self._normalize, self._norms = bool(self.normalize), self.output == "norms"
        self._operator = self._make_operator()
        self.grid_shape_ = self._operator.grid
        require_memory(
            16 * self._operator.strip_pixels * self.n_components_,
            f"Projecting one row of blocks to {self.n_components_} components each",
            "Lower n_components.",
        )
        if self._operator.n_outputs > self._operator.n_pixels:
            warn_caller(
                f"n_components={self.n_components_} is more than the pixels of a "
                "block, so BlockSketch widens the data. Lower n_components, or use "
                "larger blocks.",
                DataDimensionalityWarning,
            )
        if self._normalize and self._norms:
            warn_caller(
                "normalize=True gives every block the same length, so output='norms' "
                "holds little but noise. Set only one of them.",
                UserWarning,
            )
        return X

    def _make_operator(self) -> BlockProjection:
        return BlockProjection(
            self._key,
            self.n_components_,
            self.image_shape_,
            self._block_shape,
            self._normalize,
            self._norms,
        )

    def _check_images(
        self, X: Any, image_shape: tuple[int, ...] | None, *, reset: bool
    ) -> Any:
        if hasattr(X, "columns"):
            X = dask.check_any_rows(self, X, reset=reset)
            if image_shape:
                require_image_shape(X.shape, image_shape)
            return X
        if dask.is_dask(X):
            X = dask.as_dask_rows(X, allow_nd=True)
        else:
            _require_equal_sizes(X)
            X = as_numeric(X, estimator=self, allow_nd=True)
        # A plain table of the wrong width gets scikit-learn's usual message, below.
        if image_shape and (reset or X.ndim > 2 or image_shape[0] > 1):
            require_image_shape(X.shape, image_shape)
        flat = np.broadcast_to(0.0, (1, math.prod(X.shape[1:])))
        check_features(self, flat, reset=reset)
        return X

    def _project(self, X: Any) -> Any:
        if not dask.is_dask(X):
            return self._operator.project(X)
        # Dask runs a task on every core already.
        project = partial(self._operator.project, n_jobs=1)
        return dask.map_rows(project, X, (self._n_features_out,), float_dtype(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _require_equal_sizes(X: Any) -> None:
    if isinstance(X, list | tuple):
        shapes = sorted({image.shape for image in X if hasattr(image, "shape")})
        if len(shapes) > 1:
            raise ValueError(
                f"The images differ in shape, from {shapes[0]} to {shapes[-1]}. Resize "
                "or crop them to one shape."
            )
