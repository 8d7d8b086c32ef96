"""Projection by a Gaussian matrix."""

from typing import Literal

from .._core import bounds
from .._core.parameters import check_option
from .._core.random import Seed
from ._operators.base import Operator
from ._operators.gaussian import Gaussian, OrthogonalGaussian, UnitGaussian
from ._stand_in_sketch import StandInSketch

_BASES = {"iid": Gaussian, "unit": UnitGaussian, "orthogonal": OrthogonalGaussian}


class GaussianSketch(StandInSketch):
    """Reduce dimension by a matrix of normal entries.

    With probability at least ``1 - delta``, every squared distance stays within
    ``1 ± eps``. That is proved for the bases "iid" and "orthogonal", from their exact
    laws, and measured for "unit".

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the sketch. "auto" takes the least that promises `eps`; if that would
        not reduce the data, they pass through unchanged, with a warning.
    basis : {"iid", "unit", "orthogonal"}, default="iid"
        Independent entries; the same with components of equal length; or a uniformly
        random subspace, which needs fewer components but costs a QR factorisation
        and is always held in memory.
    eps : float, default=0.1
        Largest relative error of a squared distance, in (0, 1).
    delta : float, default=0.05
        Accepted chance that some pair exceeds `eps`.
    bound : str, default="auto"
        The bound by which "auto" chooses the size: this map's own, or one of those of
        :func:`~sklearn_sketch.utils.jl_min_dim`. "dasgupta-gupta" gives scikit-learn's
        size. `eps_` always comes from the map's own bound, and so may exceed `eps`.
    n_samples : int, default=None
        Number of points that the promise covers; by default the rows seen by
        :meth:`fit`. Set it to cover queries too, or when fitting on one chunk.
    verify : bool, default=False
        Measure all training pairs, and draw again, up to 20 times, until `eps` holds;
        else raise ``ValueError``. Takes time quadratic in the number of rows.
    compute_inverse_components : bool, default=False
        Let :meth:`fit` compute `inverse_components_`, a dense matrix. Otherwise the
        first :meth:`inverse_transform` prepares the little that it needs.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release.
    n_jobs : int, default=None
        Threads for the library's own kernels. Unlike in scikit-learn, None means as
        many as BLAS may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of the sketch.
    components_ : ndarray or LinearOperator of shape (n_components_, n_features_in_)
        The matrix, read-only. One larger than scikit-learn's ``working_memory`` is not
        kept: blocks of it are regenerated as needed, and this is an operator.
    inverse_components_ : ndarray of shape (n_features_in_, n_components_)
        Its pseudo-inverse, read-only. Only with ``compute_inverse_components=True``.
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
    HadamardSketch : Much faster on dense data, at the same size.

    References
    ----------
    S. Dasgupta and A. Gupta, "An elementary proof of a theorem of Johnson and
    Lindenstrauss", 2003.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import GaussianSketch
    >>> X = np.random.default_rng(0).random((100, 5000))
    >>> GaussianSketch(eps=0.3, random_state=0).fit_transform(X).shape
    (100, 479)
    """

    _salt = "gaussian"

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        basis: Literal["iid", "unit", "orthogonal"] = "iid",
        eps: float = 0.1,
        delta: float = 0.05,
        bound: Literal["auto"] | bounds.Bound = "auto",
        n_samples: int | None = None,
        verify: bool = False,
        compute_inverse_components: bool = False,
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
        self.basis = basis
        self.bound = bound
        self.compute_inverse_components = compute_inverse_components

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option(self.basis, "basis", _BASES)

    def _own_bound(self) -> bounds.Bound:
        return "orthogonal" if self.basis == "orthogonal" else "gaussian"

    def _record_map_options(self) -> None:
        self._basis = str(self.basis)

    def _draw_operator(self, key: int) -> Operator:
        return _BASES[self._basis](key, self.n_components_, self.n_features_in_)
