"""Shrink the first layer of a trained network by sketching its input."""

from copy import deepcopy
from numbers import Number

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import LabelBinarizer

from .._core.chunks import BATCH_BYTES, row_chunks
from .._core.networks import MLP, check_mlp
from .._core.pairs import row_entries
from .._core.parameters import check_integer
from .._core.random import Seed
from .._core.sparse import dense
from .._core.types import Data, Rows
from .._input import Form, read_input
from ..exceptions import InvalidParameterError
from ._hadamard_sketch import HadamardSketch
from ._random_sketch import RandomSketch

# Ridge penalties, relative to the mean eigenvalue of the sketches' scatter matrix.
_PENALTIES = np.logspace(-6, 3, 19)


def compress_mlp(
    mlp: MLP,
    n_components: int,
    *,
    X: Data = None,
    sketch: RandomSketch | None = None,
    random_state: Seed = None,
) -> Pipeline:
    """Make a fitted network smaller, without training it again.

    A random projection nearly keeps inner products, so the first layer can work on
    sketches of the input. The other layers are copied.

    Read more in the :doc:`User Guide </networks>`.

    Parameters
    ----------
    mlp : MLPClassifier or MLPRegressor
        A fitted network. It is not changed, and shares nothing with the result.
    n_components : int
        Inputs of the new first layer; fewer than the network has features.
    X : {array-like, sparse matrix} of shape (n_samples, n_features), default=None
        Typical inputs, such as the training rows; no labels are needed. The new layer
        is then centred on them, and fitted to the old one's pre-activations by ridge
        regression, which is far more accurate if the rows cover every class. Without X,
        the weights are projected.
    sketch : random projection, default=None
        One of the four random projections, such as ``GaussianSketch()``, which the
        published method uses. It is cloned, and given `n_components`. By default a
        :class:`HadamardSketch`, which is the fastest and stores no matrix.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. None leaves a given `sketch` its own seed.

    Returns
    -------
    pipeline : Pipeline
        Fitted, with the steps "sketch" and "mlp". It takes the same input as `mlp`.

    See Also
    --------
    sklearn_sketch.utils.mlp_min_dim : The size that the theorem asks for.

    Notes
    -----
    The method without X is due to E. Skubalska-Rafajłowicz (2009).

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.neural_network import MLPClassifier
    >>> from sklearn_sketch import compress_mlp
    >>> X, y = load_digits(return_X_y=True)
    >>> mlp = MLPClassifier(50, tol=0.01, random_state=0).fit(X, y)
    >>> small = compress_mlp(mlp, 40, X=X, random_state=0)
    >>> small["mlp"].coefs_[0].shape
    (40, 50)
    >>> bool(small.score(X, y) > 0.9)
    True
    """
    check_mlp(mlp)
    weights, intercepts = mlp.coefs_[0], mlp.intercepts_[0]
    n_components = check_integer(n_components, "n_components", 1, len(weights) - 1)
    if not isinstance(sketch, RandomSketch | None):
        raise InvalidParameterError(
            "sketch must be None, or a GaussianSketch, AchlioptasSketch, "
            f"HadamardSketch or SparseSignSketch; got {sketch!r}."
        )
    if X is not None:
        X = read_input(X, Form("chunked"), estimator=mlp).finite_rows()

    sketch = HadamardSketch() if sketch is None else clone(sketch)
    sketch.set_params(n_components=n_components)
    if random_state is not None:
        sketch.set_params(random_state=random_state)
    # The network has no names for the components, so it must never get a frame.
    sketch.set_output(transform="default")
    new_weights, shift = sketch.fit_transform(weights.T).T, np.zeros(len(intercepts))
    if X is not None:
        new_weights, shift = _fit_layer(
            dense(sketch.transform(X)).astype(np.float64, copy=False),
            _multiply(X, weights),
            new_weights,
            n_components / len(weights),
        )
    if "feature_names_in_" in vars(mlp):
        sketch.feature_names_in_ = mlp.feature_names_in_.copy()
    network = _with_first_layer(
        mlp,
        np.ascontiguousarray(new_weights, weights.dtype),
        (intercepts + shift).astype(intercepts.dtype),
    )
    return Pipeline([("sketch", sketch), ("mlp", network)])


def _multiply(X: Rows, weights: np.ndarray) -> np.ndarray:
    out = np.empty((X.shape[0], weights.shape[1]))
    weights = weights.astype(np.float64, copy=False)
    for part in row_chunks(len(out), 8 * row_entries(X), budget=BATCH_BYTES):
        out[part] = X[part].astype(np.float64, copy=False) @ weights
    return out


def _fit_layer(
    sketches: np.ndarray, targets: np.ndarray, projected: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Regress `targets` on `sketches`; return the weights and the intercepts.

    The ridge pulls the weights towards a prior, which decides them wherever the rows
    do not. Two priors are tried. `projected`, the old weights' sketch, is unbiased and
    suits few rows. ``share * projected`` has the least error for weights that are
    unrelated to the data, and with many rows only such a part is left to the prior.
    Leave-one-out error chooses the prior and the penalty.
    """
    sketch_mean, target_mean = sketches.mean(axis=0), targets.mean(axis=0)
    sketches, targets = sketches - sketch_mean, targets - target_mean
    scale = np.linalg.norm(sketches) / np.sqrt(min(sketches.shape))
    weights = projected
    if len(sketches) > 2 and scale > 0:
        fits = []
        for prior in projected, share * projected:
            ridge = RidgeCV(_PENALTIES).fit(
                sketches / scale, targets - sketches @ prior
            )
            correction = ridge.coef_.T.reshape(prior.shape) / scale
            fits.append((ridge.best_score_, prior + correction))
        weights = max(fits, key=lambda fit: fit[0])[1]
    return weights, target_mean - sketch_mean @ weights


def _with_first_layer(mlp: MLP, weights: np.ndarray, intercepts: np.ndarray) -> MLP:
    """Build a network like `mlp`, without its optimiser or its spare weights."""
    network = clone(mlp)
    replaced = {
        "coefs_": [weights, *deepcopy(mlp.coefs_[1:])],
        "intercepts_": [intercepts, *deepcopy(mlp.intercepts_[1:])],
        "n_features_in_": len(weights),
    }
    # Further training must not be judged against the records of the old network.
    for name, worst in ("best_loss_", np.inf), ("best_validation_score_", -np.inf):
        if getattr(mlp, name, None) is not None:
            replaced[name] = worst
    for name, value in vars(mlp).items():
        # Private state is chosen by type, since its names may change.
        kept = not name.startswith("_") or isinstance(value, LabelBinarizer | Number)
        if kept and name not in (*replaced, "feature_names_in_"):
            setattr(network, name, deepcopy(value))
    vars(network).update(replaced)
    return network
