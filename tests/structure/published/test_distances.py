import numpy as np
import pytest
from scipy.stats import norm

from mzsleuth.structure.published.distances import MatchDistributions, distance, shortlist, svm_weights


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("tanimoto", 1 - 2 / 5), ("euclidean", 3**0.5), ("weighted", 6**0.5), ("expectation", 3.06**0.5)],
)
def test_distances_by_hand(kind, expected):
    value, expectation, weights = np.array([[2, 1, 0], [2, 0.7, 0.4], [1, 2, 3]])
    assert distance(kind, value, expectation, np.array([[1, 0, 1]]), weights) == pytest.approx([expected])


def test_shortlist_keeps_ties_with_its_last():
    candidates = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0]])
    assert shortlist(np.ones(3), candidates, 2).tolist() == [True, True, True, False]


def test_weights_favour_reliable_digits_and_are_never_negative():
    random = np.random.default_rng(0)
    matching = np.arange(4000) % 20 == 0
    # Chances of a difference: a reliable digit, a weak one, a misleading one, a constant one.
    chance = np.where(matching[:, None], [0.05, 0.3, 0.6, 0], [0.6, 0.5, 0.3, 0])
    weights = svm_weights((random.random(chance.shape) < chance) * 1.0, matching, np.arange(4000) // 1000)
    assert weights[0] > weights[1] >= 0
    assert weights[2:].tolist() == [0, 0]
    assert weights.mean() == pytest.approx(1)


@pytest.mark.parametrize("sigmas", [(0.5, 1.5), (1.5, 0.5), (1.0, 1.0)])
def test_match_probability_is_the_gaussian_ratio_and_never_rises_with_distance(sigmas):
    distributions = MatchDistributions(2, sigmas[0], 4, sigmas[1])
    between = np.linspace(2, 4, 9)
    match, other = norm.pdf(between, 2, sigmas[0]), norm.pdf(between, 4, sigmas[1])
    assert distributions.match_probability(between) == pytest.approx(match / (match + other))
    assert (np.diff(distributions.match_probability(np.linspace(0, 50, 500))) <= 0).all()
