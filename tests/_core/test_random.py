import numpy as np
import pytest
from scipy import stats

from sklearn_sketch._core import random
from sklearn_sketch._kernels.streams import band_targets, words

# A correct generator fails one of the statistical checks below with this chance.
RISK = 1e-6


def test_words_are_splitmix64():
    # The sequence from seed 1234567, as Rosetta Code lists it.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert words(1234567, [0, 1, 2]).tolist() == expected


def test_normal_entries_are_standard_and_uncorrelated(backend):
    entries = random.normal(random.make_key(0, "test"), 4000, 101)
    assert stats.kstest(entries.ravel(), "norm").pvalue > RISK
    correlations = np.corrcoef(entries.T)[np.triu_indices(101, 1)]
    assert abs(correlations).max() < stats.norm.isf(RISK / 2 / 5050) / np.sqrt(4000)


def test_an_entry_depends_only_on_its_position(backend):
    whole = random.normal(5, 50, 40)
    np.testing.assert_allclose(random.normal(5, np.array([7, 3]), 9), whole[[7, 3], :9])


def test_bands_are_uniform_and_independent():
    targets = band_targets(random.make_key(0, "test"), np.arange(200_000), 64, 8) % 16
    for first, second in zip(*np.triu_indices(8, 1), strict=True):
        counts = np.bincount(16 * targets[:, first] + targets[:, second], minlength=256)
        assert stats.chisquare(counts).pvalue > RISK / 28


def test_uniform_and_permutation():
    assert stats.kstest(random.uniform(1, 10_000), "uniform").pvalue > RISK
    order = random.permutation(1, 10_000)
    assert sorted(order) == list(range(10_000))
    assert stats.spearmanr(order, np.arange(10_000)).pvalue > RISK


@pytest.mark.parametrize("make", [np.random.RandomState, np.random.default_rng])
def test_a_generator_repeats_from_its_seed_and_advances(make):
    generator = make(0)
    first = random.make_key(generator, "a")
    assert first == random.make_key(make(0), "a") != random.make_key(generator, "a")


def test_keys_differ_by_seed_and_salt():
    assert len({random.make_key(s, salt) for s in (0, 1, 2**70) for salt in "ab"}) == 6
    assert random.make_key(np.uint8(3), "a") == random.make_key(3, "a")
    assert random.make_key(None, "a") != random.make_key(None, "a")
