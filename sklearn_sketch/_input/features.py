"""Record the number and names of the features in fit, and check them later.

scikit-learn's ``validate_data`` does this too, but reads the names of fewer kinds of
frame in older versions, and takes longer over them than a wide row takes to project.
Its common checks prescribe the first words of each message.
"""

import numpy as np
from sklearn.base import BaseEstimator

from .._core.types import Data, Shape
from .._warn import warn_caller
from .kinds import unwrap
from .labels import column_names

_NAMES_TO_LIST = 5


def check_feature_names(estimator: BaseEstimator, X: Data, *, reset: bool) -> None:
    """Record or check `feature_names_in_`, which only string names give."""
    names = column_names(unwrap(X))
    known = getattr(estimator, "feature_names_in_", None)
    if not reset and names == (None if known is None else known.tolist()):
        return
    are_strings = {isinstance(name, str) for name in names or ()}
    if len(are_strings) > 1:
        raise TypeError(
            "Feature names are only supported if all input features have string names, "
            "but only some columns of X do. Pass X.rename(columns=str)."
        )
    has_names, owner = True in are_strings, type(estimator).__name__
    if reset:
        vars(estimator).pop("feature_names_in_", None)
        if has_names:
            estimator.feature_names_in_ = np.array(names, dtype=object)
    elif known is None:
        if has_names:
            warn_caller(
                f"X has feature names, but {owner} was fitted without feature names"
            )
    elif names and has_names:
        raise ValueError(_describe_mismatch(names, known.tolist()))
    else:
        warn_caller(
            f"X does not have valid feature names, but {owner} was fitted with feature "
            "names"
        )


def check_feature_count(estimator: BaseEstimator, shape: Shape, *, reset: bool) -> None:
    """Record or check `n_features_in_`: the length of the second axis."""
    if reset:
        estimator.n_features_in_ = int(shape[1])
    elif shape[1] != (known := getattr(estimator, "n_features_in_", shape[1])):
        fix = "Pass the same features as in fit"
        if shape[0] == known:
            fix = "The axes look swapped: pass X.T, with one sample in each row"
        raise ValueError(
            f"X has {shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{known} features as input. {fix}."
        )


def _describe_mismatch(names: list[str], known: list[str]) -> str:
    lines = ["The feature names should match those that were passed during fit."]
    for title, found in (
        ("unseen at fit time", set(names) - set(known)),
        ("seen at fit time, yet now missing", set(known) - set(names)),
    ):
        if found:
            listed = sorted(found)[:_NAMES_TO_LIST]
            if len(found) > _NAMES_TO_LIST:
                listed.append("...")
            lines += [f"Feature names {title}:", *(f"- {name}" for name in listed)]
    if len(lines) == 1:
        lines.append("Feature names must be in the same order as they were in fit.")
    return "\n".join(
        [*lines, "Select the columns in feature_names_in_, in that order."]
    )
