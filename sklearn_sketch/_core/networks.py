"""The networks of scikit-learn that can be compressed."""

from typing import TypeAlias

from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..exceptions import InvalidParameterError

MLP: TypeAlias = MLPClassifier | MLPRegressor


def check_mlp(mlp: object) -> None:
    """Require a fitted MLPClassifier or MLPRegressor."""
    if not isinstance(mlp, MLP):
        fix = ""
        if isinstance(mlp, Pipeline):
            fix = " Pass its last step, mlp[-1], with mlp[:-1].transform(X) as X."
        elif hasattr(mlp, "best_estimator_"):
            fix = " Pass its best_estimator_."
        raise InvalidParameterError(
            "mlp must be a fitted MLPClassifier or MLPRegressor; got "
            f"{type(mlp).__name__}.{fix}"
        )
    check_is_fitted(mlp, "coefs_")
