"""Projection by a matrix of independent signs and zeros."""

from typing import Any, Literal

from .._core import bounds
from .._core.parameters import check_flag, check_real
from .._core.random import Seed
from .._input import Input
from ._operators.achlioptas import Achlioptas
from ._operators.base import Operator
from ._spikiness import spikiness
from ._stand_in_sketch import StandInSketch


class AchlioptasSketch(StandInSketch):
    """Reduce dimension by a matrix of random signs, with additions alone.

    With probability at least ``1 - delta``, every squared distance stays within
    ``1 ± eps``. That is proved for a density of 1/3 or more. Below, it holds only for
    rows whose differences are spread over many features: :meth:`fit` then compares
    each row with the next and the nearest, widens `eps_` to match, and warns if "auto"
    cannot keep `eps`. That screen can miss a pair; ``verify=True`` cannot.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the sketch. "auto" takes the least that promises `eps`; if that would
        not reduce the data, they pass through unchanged, with a warning.
    density : float or "auto", default=1/3
        Share of non-zero entries, in (0, 1]. 1 gives plain signs, the fastest proved
        choice. "auto" is ``1 / sqrt(n_features)``, scikit-learn's default.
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
    dense_output : bool, default=True
        If False, which is scikit-learn's default, sparse input gives CSR output. That
        saves memory only where a row's values times the density are well below 1.
    random_state : int, RandomState, Generator or None, default=None
        An integer gives the same map on every machine and in every release.
    n_jobs : int, default=None
        Threads for the library's own kernels. Unlike in scikit-learn, None means as
        many as BLAS may use, so ``threadpool_limits`` and joblib workers cap it.

    Attributes
    ----------
    n_components_ : int
        Size of the sketch.
    density_ : float
        The density in use.
    components_ : LinearOperator of shape (n_components_, n_features_in_)
        The map. :meth:`get_components` builds it as an array.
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
    SparseSignSketch : A sparse map that keeps its promise on spiky rows.

    References
    ----------
    D. Achlioptas, "Database-friendly random projections", 2001.

    P. Li, T. Hastie and K. Church, "Very sparse random projections", 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import AchlioptasSketch
    >>> X = np.random.default_rng(0).random((100, 5000))
    >>> AchlioptasSketch(eps=0.3, random_state=0).fit_transform(X).shape
    (100, 679)
    """

    _salt = "achlioptas"

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        density: float | Literal["auto"] = 1 / 3,
        eps: float = 0.1,
        delta: float = 0.05,
        bound: Literal["auto"] | bounds.Bound = "auto",
        n_samples: int | None = None,
        verify: bool = False,
        compute_inverse_components: bool = False,
        dense_output: bool = True,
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
        self.density = density
        self.bound = bound
        self.compute_inverse_components = compute_inverse_components
        self.dense_output = dense_output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_real(self.density, "density", 0, 1, closed="right", also=["auto"])
        check_flag(self.dense_output, "dense_output")

    def _own_bound(self) -> bounds.Bound:
        return "achlioptas"

    def _record_map_options(self) -> None:
        automatic = self.density == "auto"
        self.density_ = self.n_features_in_**-0.5 if automatic else float(self.density)
        self._dense_output = bool(self.dense_output)

    def _upgrade_to_3(self, state: dict[str, Any]) -> None:
        state["dense_output"] = True
        if "n_components_" in state:
            state["_dense_output"] = True

    def _draw_operator(self, key: int) -> Operator:
        shape = self.n_components_, self.n_features_in_
        return Achlioptas(key, *shape, self.density_, self._dense_output)

    def _extra_distortion(self, data: Input, n_samples: int) -> tuple[float, str]:
        if self.density_ >= 1 / 3:
            return 0.0, ""
        # With k components, a sketched squared length has the relative variance
        # (2 + (1 / density - 3) * spikiness) / k. A Gaussian map has 2 / k, so apply
        # its bound at the smaller size that gives the same variance.
        spikes = spikiness(data)
        size = self.n_components_ / (1 + (1 / self.density_ - 3) * spikes / 2)
        return bounds.min_eps("gaussian", n_samples, size, float(self.delta), 0), (
            f"the rows are too spiky for density={self.density_:.3g}, as some differ "
            f"in effect in only {1 / max(spikes, 1e-30):.0f} features. Use "
            "density=1/3, or SparseSignSketch."
        )
