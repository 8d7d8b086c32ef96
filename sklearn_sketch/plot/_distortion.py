"""What a sketch did to distances."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._core.parameters import check_real
from .._core.random import Seed
from .._core.types import Data
from .._input import read_input
from ..metrics import distortion
from ._axes import Axes, get_axes, plain_text, pyplot


class DistortionDisplay:
    """True against sketched distances, and the histogram of their squared ratio.

    Use :meth:`from_estimator` or :meth:`from_sketches` to make one.

    Read more in the :doc:`User Guide </projections>`.

    Parameters
    ----------
    distances : ndarray of shape (n_pairs,)
        The true Euclidean distances.
    ratios : ndarray of shape (n_pairs,)
        Sketched over true squared distances.
    eps : float, default=None
        Half the width of the band to draw around a ratio of 1; None draws no band.
    name : str, default=None
        The label of the pairs in the legend.

    Attributes
    ----------
    scatter_ : matplotlib Line2D
        A point for each pair.
    histogram_ : matplotlib StepPatch or None
        The histogram; None if only one Axes was given.
    bands_ : list of matplotlib artists
        The band in each panel; empty without `eps`.
    ax_ : matplotlib Axes
        The panel of distances.
    histogram_ax_ : matplotlib Axes or None
        The panel of ratios.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sketch import HadamardSketch
    >>> from sklearn_sketch.plot import DistortionDisplay
    >>> X = np.random.default_rng(0).random((50, 5000))
    >>> sketch = HadamardSketch(eps=0.3, random_state=0).fit(X)
    >>> DistortionDisplay.from_estimator(sketch, X).ratios.shape
    (1225,)
    """

    def __init__(
        self,
        distances: np.ndarray,
        ratios: np.ndarray,
        *,
        eps: float | None = None,
        name: str | None = None,
    ) -> None:
        self.distances = distances
        self.ratios = ratios
        self.eps = eps
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        eps: float | None = None,
        max_pairs: int | None = 100_000,
        random_state: Seed = None,
        name: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> Self:
        """Transform X and draw what that did to its distances.

        Parameters
        ----------
        estimator : fitted transformer
            Any transformer, such as a sketch or PCA.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data.
        eps : float, default=None
            The band to draw; by default the estimator's ``eps_``, if that is below 1.
        max_pairs : int or None, default=100_000
            Beyond this many pairs, a sample is drawn.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the sample.
        name : str, default=None
            The label in the legend; by default the estimator's class.
        ax : matplotlib Axes or a pair of them, default=None
            As in :meth:`plot`.

        Returns
        -------
        display : DistortionDisplay
            The display, drawn.
        """
        pyplot()
        if isinstance(X, list | tuple) and X and isinstance(X[0], str):
            raise ValueError(
                "X must be a table of numbers, whose distances are the true ones. For "
                "texts, pass the sketch alone, and the vectorised rows as X."
            )
        if eps is None and 0 < getattr(estimator, "eps_", 0) < 1:
            eps = estimator.eps_
        X = read_input(X).given  # Computed once, a lazy X cannot change its order.
        return cls.from_sketches(
            X,
            estimator.transform(X),
            eps=eps,
            max_pairs=max_pairs,
            random_state=random_state,
            name=name or type(estimator).__name__,
            ax=ax,
        )

    @classmethod
    def from_sketches(
        cls,
        X: Data,
        X_sketch: Data,
        *,
        eps: float | None = None,
        max_pairs: int | None = 100_000,
        random_state: Seed = None,
        name: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> Self:
        """Draw the distances of X against those of sketches already made.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data.
        X_sketch : {array-like, sparse matrix} of shape (n_samples, n_components)
            Their sketches, in the same order.
        eps : float, default=None
            The band to draw.
        max_pairs : int or None, default=100_000
            Beyond this many pairs, a sample is drawn.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the sample.
        name : str, default=None
            The label in the legend.
        ax : matplotlib Axes or a pair of them, default=None
            As in :meth:`plot`.

        Returns
        -------
        display : DistortionDisplay
            The display, drawn.
        """
        pyplot()
        result = distortion(X, X_sketch, max_pairs=max_pairs, random_state=random_state)
        display = cls(
            distances=result.distances, ratios=result.ratios, eps=eps, name=name
        )
        return display.plot(ax=ax)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, default=None
            One Axes takes the distances alone, and a second the histogram. By default
            a new figure holds both.

        Returns
        -------
        display : DistortionDisplay
            This display.
        """
        check_real(self.eps, "eps", 0, 1, also=[None])
        if not len(self.ratios):
            raise ValueError("All rows are identical, so there is no distance to draw.")
        self.ax_, *others = get_axes(ax, (1, 1))
        self.figure_, self.histogram_ax_ = self.ax_.figure, next(iter(others), None)
        (self.scatter_,) = self.ax_.plot(
            self.distances,
            self.distances * np.sqrt(self.ratios),
            ".",
            markersize=3,
            markeredgewidth=0,
            alpha=float(np.clip(3000 / len(self.ratios), 0.15, 1)),
            rasterized=True,
            label=plain_text(self.name or "pairs"),
        )
        ends = np.array([0.95 * np.min(self.distances), 1.05 * np.max(self.distances)])
        self.ax_.plot(ends, ends, color="0.2", linewidth=0.8)
        self.ax_.set(xlabel="True distance", ylabel="Sketched distance")
        self.histogram_, self.bands_ = None, []
        for panel in others:
            low, high = min(np.min(self.ratios), 0.99), max(np.max(self.ratios), 1.01)
            counts, edges = np.histogram(self.ratios, 60, (low, high))
            color = self.scatter_.get_color()
            self.histogram_ = panel.stairs(
                counts, edges, fill=True, color=color, alpha=0.7
            )
            panel.set(xlabel="Sketched / true squared distance", ylabel="Pairs")
        if self.eps is not None:
            band = np.array([1 - self.eps, 1 + self.eps])
            style: dict[str, Any] = {
                "color": "0.88",
                "zorder": 0,
                "label": f"1 ± {self.eps:.2g}",
            }
            self.bands_ = [
                self.ax_.fill_between(ends, *np.outer(np.sqrt(band), ends), **style),
                *(panel.axvspan(*band, **style) for panel in others),
            ]
        for handle in self.ax_.legend(loc="upper left", markerscale=3).legend_handles:
            if handle is not None:
                handle.set_alpha(1)
        return self
