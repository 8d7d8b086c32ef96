"""The leading coefficients of a classical transform."""

from collections.abc import Callable
from typing import Literal

from .._core.parameters import check_integer, check_option
from .._input import Input
from ..exceptions import InvalidParameterError
from ._base_projection import BaseProjection
from ._operators.base import Operator
from ._operators.spectral import Cosine, Fourier, Haar

_BASES: dict[str, Callable[[int, int], Operator]] = {
    "dct": Cosine,
    "dft": Fourier,
    "haar": Haar,
}


class SpectralSketch(BaseProjection):
    """Keep the leading cosine, Fourier or Haar coefficients of each row.

    The map is orthonormal at any width, so it never lengthens a distance. On smooth
    rows, such as series and spectra, a few coefficients keep nearly all of it. Nothing
    is promised for other rows: of white noise, a share ``n_components / n_features`` of
    the squared distance is left. Nothing is random, and nothing is learnt from X.

    Read more in the :doc:`User Guide </choosing>`.

    Parameters
    ----------
    n_components : int, default=2
        Number of coefficients; at most the number of features.
    basis : {"dct", "dft", "haar"}, default="dct"
        - ``"dct"``: the cosine transform of type II, lowest frequency first.
        - ``"dft"``: the constant term, then the real and the imaginary part of each
          frequency in turn, times the square root of 2 where it has both.
        - ``"haar"``: the constant term, then the steps from coarse to fine and from
          left to right. An odd interval gives its left half the extra feature.

    Attributes
    ----------
    n_components_ : int
        Size of the sketch.
    components_ : LinearOperator of shape (n_components_, n_features_in_)
        The map. :meth:`get_components` builds it as an array.
    n_features_in_ : int
        Number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    HadamardSketch : Keeps the distances of any rows, smooth or not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import SpectralSketch
    >>> X = np.array([[1.0, 3, 5, 7, 8, 8]])
    >>> sketch = SpectralSketch(2, basis="haar")
    >>> sketch.inverse_transform(sketch.fit_transform(X)).round(2)
    array([[3.  , 3.  , 3.  , 7.67, 7.67, 7.67]])
    """

    def __init__(
        self, n_components: int = 2, *, basis: Literal["dct", "dft", "haar"] = "dct"
    ) -> None:
        self.n_components = n_components
        self.basis = basis

    def _check_parameters(self) -> None:
        check_integer(self.n_components, "n_components")
        check_option(self.basis, "basis", _BASES)

    def _fit(self, data: Input) -> None:
        if self.n_components > self.n_features_in_:
            raise InvalidParameterError(
                f"n_components={self.n_components} is more than n_features="
                f"{self.n_features_in_}, but a row has only as many coefficients as "
                "features. Lower n_components, or pass X.T if each column is a sample."
            )
        self.n_components_, self._basis = int(self.n_components), str(self.basis)
        self._operator = self._make_operator()

    def _make_operator(self) -> Operator:
        return _BASES[self._basis](self.n_components_, self.n_features_in_)
