"""MultiscaleSketch: its numbers, what they ignore, and how well they classify."""

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifierCV
from sklearn.neighbors import KNeighborsClassifier

from sklearn_sketch import MultiscaleSketch
from sklearn_sketch.exceptions import TooLargeError

from . import naive
from .cases import padded, walks

SERIES = walks([5, 40, 41, 90], channels=(4,))


def features(train, test=None, n_components=512, **options):
    sketch = MultiscaleSketch(n_components, random_state=0, **options).fit(train)
    return sketch.transform(train if test is None else test)


def assert_same_counts(found, expected):
    """Allow for the rare window that lies within rounding of a threshold."""
    assert np.mean(abs(found - expected) > 1e-6) < 2e-3


@pytest.mark.parametrize("normalize", [False, True])
def test_features_are_shares_of_windows_above_a_training_window(backend, normalize):
    sketch = MultiscaleSketch(384, normalize=normalize, random_state=0)
    found = sketch.fit_transform(SERIES).reshape(len(SERIES), 6, 4, 16)
    moments = SERIES if normalize else [np.hstack(SERIES)] * len(SERIES)
    standardised = [
        (x - m.mean(axis=1)[:, None]) / m.std(axis=1)[:, None]
        for x, m in zip(SERIES, moments, strict=True)
    ]
    for block, (source, dilation, *channels) in enumerate(sketch._layout):
        weights, thresholds = sketch._weights[block], sketch._thresholds[block]
        projections = [
            naive.multiscale_projections(x, source, dilation, channels, weights)
            for x in standardised
        ]
        shares = np.array([(p[:, None] > thresholds).mean(0) for p in projections])
        assert_same_counts(found[:, block], np.arcsin(shares**0.5))
        margins = thresholds - np.vstack(projections)[:, None]
        assert ((margins > 0) & (margins < 1e-3)).any(axis=0).all()


@pytest.mark.parametrize(
    ("length", "dilations"),
    [(1, [1]), (16, [1]), (24, [1, 2]), (150, [1, 2, 3, 4, 6, 8, 11, 16])],
)
def test_the_scales_reach_an_eighth_of_the_longest_series(length, dilations):
    sketch = MultiscaleSketch().fit(walks([length]))
    for source in 0, 1:
        assert sorted(set(sketch._layout[source::2, 1])) == dilations


def test_a_seed_is_an_operator(backend):
    X = np.arange(120).reshape(2, 2, 30) ** 2 % 17
    counts = 30 * np.sin(features(X)[1, ::64]) ** 2
    np.testing.assert_allclose(counts, [18, 19, 28, 18, 17, 21, 16, 30], atol=1e-9)


def test_a_row_ignores_the_others_the_threads_and_the_dtype():
    series = [x.astype(np.float32) for x in walks([*range(1, 400, 7), 9000])]
    sketch = MultiscaleSketch(random_state=0, n_jobs=3).fit(series)
    together = sketch.transform(series)
    alone = np.vstack([sketch.transform([x.astype(float)]) for x in series])
    assert (together.dtype, alone.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(together, alone, rtol=1e-6)


def test_the_sample_that_fit_learns_from_ignores_the_container():
    series = walks([9, 12] * 600)
    np.testing.assert_array_equal(features(series), features(padded(series, 50)))


@pytest.mark.parametrize("n_components", [1, 63, 65, 1e2])
def test_any_number_of_components(n_components):
    sketch = MultiscaleSketch(n_components)
    assert sketch.fit_transform(SERIES[-1]).shape == (4, n_components)
    assert len(sketch.get_feature_names_out()) == n_components


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e-200), (0, 1e200)])
def test_the_units_of_a_channel_do_not_matter(offset, scale):
    # Whole numbers have many flat windows and ties, which rounding must not decide.
    series = [x.round() for x in SERIES]
    offsets, scales = np.c_[[offset, 0, 0.1, 0]], np.c_[[scale, 1, 0.3, 1]]
    changed = [x * scales + offsets for x in series]
    assert_same_counts(features(changed), features(series))


def test_normalize_removes_the_offset_and_scale_of_each_series():
    changes = [(1e6, 1), (0, 1e-200), (-3, 0.1), (0, 1e200)]
    changed = [a + b * x for x, (a, b) in zip(SERIES, changes, strict=True)]
    expected = features(SERIES, normalize=True)
    assert_same_counts(features(changed, normalize=True), expected)
    assert np.mean(features(SERIES, changed) == features(SERIES)) < 0.5


@pytest.mark.parametrize("normalize", [False, True])
def test_constant_series_and_channels(normalize):
    assert not features(np.full((3, 20), 0.1), normalize=normalize).any()
    X = np.array(walks([50] * 4, (2,)))
    X[:, 0] = 7
    assert np.ptp(features(X, normalize=normalize), axis=0).mean() > 0.05


@pytest.mark.parametrize("wild", [1e4, -1e30, 1e308])
def test_one_wild_training_value_barely_moves_the_features_of_other_series(wild):
    train, test = (np.array(walks([100] * 40, (2,), seed)) for seed in (0, 1))
    clean = features(train, test)
    train[3, 0, 50] = wild
    # One series in 40 gives a threshold, and few of its windows hold the value.
    assert np.mean(abs(features(train, test) - clean)) < 0.1 * clean.std(axis=0).mean()
    assert np.isfinite(features(train)).all()


def test_unread_channels_are_reported_with_a_size_that_reads_them():
    X = np.array(walks([30] * 2, (21,)))
    with pytest.warns(UserWarning, match="reads only 6 of the 21 .* to 768 or more"):
        MultiscaleSketch(256).fit(X)
    for n_components, n_channels in (768, 21), (4096, 126):
        layout = MultiscaleSketch(n_components).fit(walks([200], (n_channels,)))._layout
        assert set(layout[:, 2:].ravel()) == {-1, *range(n_channels)}


def test_an_absurd_size_is_refused():
    with pytest.raises(TooLargeError, match="Lower n_components"):
        MultiscaleSketch(10**14).fit(SERIES)


@pytest.mark.slow
def test_accuracy_on_the_archive(load):
    names = "adiac beef chinatown epilepsy ering gunpoint italy_power japanese_vowels"
    scores = []
    for name in [*names.split(), "pigcvp", "plaid"]:
        data = load(f"ucr_{name}")
        sketch = MultiscaleSketch(random_state=0).fit(data["X_train"])
        train, test = (sketch.transform(data[f"X_{s}"]) for s in ("train", "test"))
        models = KNeighborsClassifier(1), RidgeClassifierCV()
        fitted = [model.fit(train, data["y_train"]) for model in models]
        scores.append([model.score(test, data["y_test"]) for model in fitted])
    assert (np.mean(scores, axis=0) >= [0.885, 0.925]).all()
