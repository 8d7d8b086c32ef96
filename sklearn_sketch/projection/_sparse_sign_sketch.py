"""Projection by hashing each feature to a few signed outputs."""

import math
from typing import Literal

from .._core import bounds
from .._core.parameters import check_flag, check_integer
from .._core.random import Seed
from .._input import Input
from ..exceptions import InvalidParameterError
from ._operators.base import Operator
from ._operators.sparse_sign import SparseSign
from ._random_sketch import RandomSketch


class SparseSignSketch(RandomSketch):
    """Reduce sparse or very wide data by hashing each feature to a few outputs.

    Nothing is stored, and a row costs `n_nonzero` additions for each of its values.
    With probability at least ``1 - delta``, every squared distance stays within
    ``1 ± eps``. That is measured, not proved, for ``n_nonzero="auto"``. With too few
    non-zeros, `eps_` widens to cover hash collisions, and "auto" sizing warns.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the sketch. "auto" takes the least that promises `eps`; if that would
        not reduce the data, they pass through unchanged, with a warning.
    n_nonzero : int or "auto", default="auto"
        Outputs for each feature; 1 is CountSketch. "auto" is the larger of
        ``sqrt(n_components)`` and ``eps * n_components / 4``, rounded up, so `eps` can
        change the map even at a given size.
    dense_output : bool, default=True
        If False, sparse input gives CSR output. That pays only where a row's values
        times `n_nonzero` are far fewer than the components.
    eps : float, default=0.1
        Largest relative error of a squared distance, in (0, 1).
    delta : float, default=0.05
        Accepted chance that some pair exceeds `eps`.
    n_samples : int, default=None
        Number of points that the promise covers; by default the rows seen by
        :meth:`fit`. Set it to cover queries too, or when fitting on one chunk.
    verify : bool, default=False
        Measure all training pairs, and draw again, up to 20 times, until `eps` holds;
        else raise ``ValueError``. Takes time quadratic in the number of rows.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release.
    n_jobs : int, default=None
        Threads for the library's own kernels. Unlike in scikit-learn, None means as
        many as BLAS may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of the sketch.
    n_nonzero_ : int
        Outputs for each feature.
    components_ : LinearOperator of shape (n_components_, n_features_in_)
        The map. :meth:`get_components` builds it as an array.
    eps_ : float
        The distortion that this size promises: 0 if the data pass through, inf if none
        below 1 holds, NaN for a Dask array of unknown length without `n_samples`.
    distortion_ : float
        The largest distortion of a training pair. Only with ``verify=True``.
    n_features_in_ : int
        Number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    HadamardSketch : Faster on dense data, with fewer components.

    References
    ----------
    D. Kane and J. Nelson, "Sparser Johnson-Lindenstrauss transforms", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import SparseSignSketch
    >>> X = np.random.default_rng(0).random((100, 5000))
    >>> SparseSignSketch(eps=0.3, random_state=0).fit_transform(X).shape
    (100, 679)
    """

    _salt = "sparse sign"

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        n_nonzero: int | Literal["auto"] = "auto",
        dense_output: bool = True,
        eps: float = 0.1,
        delta: float = 0.05,
        n_samples: int | None = None,
        verify: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            n_components,
            eps=eps,
            delta=delta,
            n_samples=n_samples,
            verify=verify,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        self.n_nonzero = n_nonzero
        self.dense_output = dense_output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer(self.n_nonzero, "n_nonzero", also=["auto"])
        check_flag(self.dense_output, "dense_output")
        if "auto" not in (self.n_nonzero, self.n_components) and (
            int(self.n_nonzero) > int(self.n_components)
        ):
            raise InvalidParameterError(
                f"n_nonzero={self.n_nonzero} is more than n_components="
                f"{self.n_components}, but a feature meets each component at most "
                "once. Lower n_nonzero, or raise n_components."
            )

    def _own_bound(self) -> bounds.Bound:
        return "achlioptas"

    def _record_map_options(self) -> None:
        k = self.n_components_
        if self.n_nonzero == "auto":
            self.n_nonzero_ = math.ceil(max(math.sqrt(k), float(self.eps) * k / 4))
        else:
            self.n_nonzero_ = min(int(self.n_nonzero), k)
        self._dense_output = bool(self.dense_output)

    def _draw_operator(self, key: int) -> Operator:
        shape = self.n_components_, self.n_features_in_
        return SparseSign(key, *shape, self.n_nonzero_, self._dense_output)

    def _extra_distortion(self, data: Input, n_samples: int) -> tuple[float, str]:
        k, delta = self.n_components_, float(self.delta)
        return bounds.collision_eps(n_samples, k, self.n_nonzero_, delta), (
            f"with n_nonzero={self.n_nonzero_}, hash collisions distort rows that "
            "differ in few features by more. Raise n_nonzero, or check these rows with "
            "verify=True."
        )
