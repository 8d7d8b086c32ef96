"""The fast Johnson-Lindenstrauss transform."""

import math
from typing import Literal

from .._core import bounds
from .._core.parameters import check_integer
from .._core.random import Seed
from .._input import Input
from ._operators.base import Operator
from ._operators.hadamard import Hadamard, next_power_of_two
from ._random_sketch import RandomSketch

# Up to this padded width, "auto" sizes the map with a margin.
_MARGIN_UP_TO_WIDTH = 4096


class HadamardSketch(RandomSketch):
    """Reduce dense data of any width by random signs and fast Hadamard transforms.

    A row costs O(n_features log n_components), close to the time of reading it, and
    no matrix is stored. With probability about ``1 - delta``, every squared distance
    stays within ``1 ± eps``. That is measured, not proved: the map is sized as a random
    subspace would be at the next power-of-two width, with a margin up to 4096 features.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Size of the sketch. "auto" takes the least that promises `eps`; if that would
        not reduce the data, they pass through unchanged, with a warning.
    n_rounds : int, default=2
        Rounds of signs and transforms. The promise is measured for two or more. One
        round is the classical subsampled transform; it is no faster and promises
        nothing, as it can miss `eps` on rows with few non-zero values.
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
    SparseSignSketch : Faster on sparse data.

    References
    ----------
    N. Ailon and B. Chazelle, "Approximate nearest neighbors and the fast
    Johnson-Lindenstrauss transform", 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import HadamardSketch
    >>> X = np.random.default_rng(0).random((100, 5000))
    >>> HadamardSketch(eps=0.3, random_state=0).fit_transform(X).shape
    (100, 448)
    """

    _salt = "hadamard"

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        n_rounds: int = 2,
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
        self.n_rounds = n_rounds

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer(self.n_rounds, "n_rounds", 1, 100)

    def _own_bound(self) -> bounds.Bound:
        return "orthogonal"

    def _padded_width(self) -> int:
        # Above the padded width, the padding grows to hold the components.
        size = 1 if self.n_components == "auto" else int(self.n_components)
        return next_power_of_two(max(self.n_features_in_, size))

    def _allowed_risk(self, n_samples: int) -> float:
        # The bound is that of a random subspace, and a narrow Hadamard map fails a
        # little more often. The transform of two spikes fills only half of the
        # coordinates, so its fourth moment varies more, by a few times 1 / width. That
        # multiplies a failure chance of exp(-depth) by exp(c * depth**2 / width), so
        # ask for that much less risk. c = 6 covers one-hot rows.
        delta, width = float(self.delta), self._padded_width()
        if width > _MARGIN_UP_TO_WIDTH:
            return delta
        depth = math.log(n_samples * (n_samples - 1) / 2 / delta)
        return max(delta * math.exp(-6 * depth**2 / width), 1e-300)

    def _extra_distortion(self, data: Input, n_samples: int) -> tuple[float, str]:
        if self._n_rounds > 1 or self.n_components_ == self._padded_width():
            return 0.0, ""
        return math.inf, (
            "one round does not spread rows that differ in few features. Use "
            "n_rounds=2, or check these rows with verify=True."
        )

    def _record_map_options(self) -> None:
        self._n_rounds = int(self.n_rounds)

    def _draw_operator(self, key: int) -> Operator:
        return Hadamard(key, self.n_components_, self.n_features_in_, self._n_rounds)
