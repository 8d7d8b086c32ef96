"""The choice of a bound, and the matrix of a map that keeps none."""

import numpy as np
import pytest
from sklearn.random_projection import GaussianRandomProjection

from sklearn_sketch import AchlioptasSketch, BlockSketch, GaussianSketch
from sklearn_sketch.utils import jl_eps

X = np.broadcast_to(0.0, (100, 10_000))


@pytest.mark.parametrize(
    ("cls", "own"), [(GaussianSketch, "gaussian"), (AchlioptasSketch, "achlioptas")]
)
def test_dasgupta_gupta_gives_the_size_of_scikit_learn_and_a_truthful_eps(cls, own):
    sketch = cls(bound="dasgupta-gupta").fit(X)
    assert sketch.n_components_ == 3947
    assert sketch.eps_ == jl_eps(100, n_components=3947, bound=own) > sketch.eps
    narrow = X[:, :900]
    theirs = GaussianRandomProjection(eps=0.4).fit(narrow)
    assert (
        cls(eps=0.4, bound="dasgupta-gupta").fit(narrow).n_components_
        == theirs.n_components_
    )


def test_bad_bounds():
    with pytest.raises(ValueError, match="Did you mean 'dasgupta-gupta'"):
        GaussianSketch(bound="dasgupta").fit(X)
    with pytest.raises(ValueError, match="bound='indyk', eps must be"):
        GaussianSketch(eps=0.6, bound="indyk").fit(X)


def test_blocks_have_a_matrix_only_where_they_are_linear():
    images = np.random.default_rng(0).random((3, 9, 7))
    sketch = BlockSketch(2, block_shape=(4, 3), random_state=0).fit(images)
    product = images.reshape(3, -1) @ sketch.get_components().T
    np.testing.assert_allclose(product, sketch.transform(images))
    assert not hasattr(sketch.set_params(normalize=True).fit(images), "components_")
    with pytest.raises(AttributeError, match="not a linear map"):
        sketch.get_components()
