import numpy as np
import pytest
from scipy import stats
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from sklearn_sketch.utils import jl_eps, jl_failure_probability, jl_min_dim


@pytest.mark.parametrize(
    ("n", "eps", "expected"),
    [
        (100, 0.1, [3958, 2837, 671]),
        (400, 0.2, [1325, 1159, 480]),
        (1000, 0.1, [5806, 3665, 717]),
        (1e6, 0.5, [569, 530, 290]),
    ],
)
def test_exact_bounds_match_the_reference_values(n, eps, expected):
    orthogonal = jl_min_dim(n, eps, bound="orthogonal", n_features=[10304, 784])
    assert [jl_min_dim(n, eps), *orthogonal] == expected


def test_dasgupta_gupta_is_what_scikit_learn_gives():
    n, eps = np.array([[100], [10**4], [10**6]]), [0.5, 0.1, 0.01]
    ours = jl_min_dim(n, eps, bound="dasgupta-gupta")
    np.testing.assert_array_equal(ours, johnson_lindenstrauss_min_dim(n, eps=eps))
    assert ours[2].tolist() == [663, 11841, 1112658]


def test_closed_forms():
    rate = 0.2**2 / 2 - 0.2**3 / 3
    assert jl_min_dim(100, 0.2, delta=0.01, bound="achlioptas") == np.ceil(
        6 * np.log(100) / rate
    )
    assert jl_min_dim(100, 0.2, bound="indyk") == np.ceil(9 * np.log(100) / 0.04)


@pytest.mark.parametrize("d", [500, 3000, 3600, 20_000])
def test_frankl_maehara_against_a_scan(d):
    k, eps = np.arange(1, d), 0.25
    p, q = k / 2, (d - k) / 2
    tails = 2 / eps * np.exp(-p * eps**2 / 2)
    tails += 2 / (eps - 2 * eps**2 / 3) * np.exp(-p * (eps**2 / 2 - eps**3 / 3))
    risk = 4950 * np.sqrt((p + q) / (2 * np.pi * p * q)) * tails
    expected = min(k[(risk <= 0.05) & (p * eps**2 > 6)], default=d)
    assert jl_min_dim(100, eps, bound="frankl-maehara", n_features=d) == expected


@pytest.mark.parametrize(
    "bound", ["gaussian", "orthogonal", "achlioptas", "frankl-maehara"]
)
@pytest.mark.parametrize(("n", "eps", "delta"), [(2, 0.3, 0.1), (10**9, 0.1, 1e-9)])
def test_the_three_functions_invert_each_other(bound, n, eps, delta):
    options = {"bound": bound, "n_features": 10**6}
    k = jl_min_dim(n, eps, delta=delta, **options)
    risks = jl_failure_probability(n, n_components=[k, k - 1], eps=eps, **options)
    assert risks[0] <= delta < risks[1]
    errors = jl_eps(n, n_components=[k, k - 1], delta=delta, **options)
    assert errors[0] <= eps < errors[1]


@pytest.mark.parametrize("bound", ["dasgupta-gupta", "indyk"])
def test_bounds_without_delta(bound):
    k = jl_min_dim(1000, 0.2, bound=bound)
    assert jl_eps(1000, n_components=k, bound=bound) == pytest.approx(0.2, abs=1e-3)
    risk = jl_failure_probability(1000, n_components=k + 1, eps=0.2, bound=bound)
    assert 0.5 <= risk < 1
    with pytest.raises(ValueError, match="takes no delta"):
        jl_min_dim(1000, delta=0.05, bound=bound)


def test_failure_probability_of_one_pair_is_the_chi_squared_tail():
    expected = stats.chi2.cdf(40, 50) + stats.chi2.sf(60, 50)
    assert jl_failure_probability(2, n_components=50, eps=0.2) == pytest.approx(
        expected
    )


def test_a_tiny_eps_follows_the_normal_limit():
    expected = 2 * (stats.norm.isf(0.05 / 4950 / 2) / 1e-5) ** 2
    assert jl_min_dim(100, 1e-5) == pytest.approx(expected, rel=1e-6)
    exact, approximate = jl_failure_probability(
        2, n_components=[10**6, 10**6 + 1], eps=0.005
    )
    assert approximate == pytest.approx(exact, rel=1e-4)


def test_edges():
    assert jl_eps(1000, n_components=5) == np.inf
    assert jl_eps(1000, n_components=50, bound="orthogonal", n_features=50) == 0
    assert jl_min_dim(1000, 0.01, bound="orthogonal", n_features=50) == 50
    assert jl_failure_probability(1000, n_components=5, eps=0.1) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": [0.1, 1]}, r"eps must be a number in \(0, 1\)"),
        ({"eps": 0.5, "bound": "indyk"}, r"\(0, 0.5\)"),
        ({"eps": 1e-17}, r"\[1e-07, 1\)"),
        ({"delta": np.nan}, "delta must be"),
        ({"n_samples": 2.5}, "n_samples must be an integer"),
        ({"bound": "gausian"}, "Did you mean 'gaussian'"),
        ({"bound": "orthogonal"}, "Pass n_features"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jl_min_dim(**{"n_samples": 10, **options})
