"""The Gibbs sampler against exact enumeration, and on data drawn from its own prior."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from retrodoe.model.sampler import ABSENT, Conditional, Equations, Hierarchy, Sampler

SIZES, KINDS = np.array([1, 3, 2, 1]), np.array([0, 1, 1, 1])
LOG_ODDS = np.array([np.inf, -0.5, 0.3, -1.0])
VARIANCES, RATES = np.array([0.01, 0.1, 1.0]), np.array([-1.0, 1.0])
BY_SIZE = np.array([[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]])  # P(variance | typical size)
SIZE_CHANCES, RATE_CHANCES = np.array([0.3, 0.7]), np.array([0.6, 0.4])
ROWS = 30


def hierarchy():
    all_absent = -np.log1p(np.exp(LOG_ODDS[1:] + RATES[:, None])).sum(axis=1)
    return Hierarchy(
        sizes=SIZES,
        kinds=KINDS,
        log_odds=LOG_ODDS,
        design_effects=np.ones(4),
        variances=VARIANCES,
        log_sizes=np.log([BY_SIZE, BY_SIZE]),
        size_prior=np.log([SIZE_CHANCES, SIZE_CHANCES]),
        rates=RATES,
        rate_prior=np.log(RATE_CHANCES) + np.array([0 * all_absent, all_absent]),
    )


def prior_chance(state):
    first = SIZE_CHANCES @ BY_SIZE[:, state[0]]
    rest = 0
    for size, rate in product(range(2), range(2)):
        present = special.expit(LOG_ODDS[1:] + RATES[rate])
        each = np.where(state[1:] == ABSENT, 1 - present, present * BY_SIZE[size, state[1:]])
        rest += SIZE_CHANCES[size] * RATE_CHANCES[rate] * each.prod()
    return first * rest


STATES = np.array(list(product(range(3), *[[ABSENT, 0, 1, 2]] * 3)))
CHANCES = np.array([prior_chance(state) for state in STATES])


def feature_variances(state):
    return np.repeat(np.where(state == ABSENT, 0, VARIANCES[state]), SIZES)


def correlated_features(random):
    return 0.6 * random.normal(size=(ROWS, SIZES.sum())) + 0.8 * random.normal(size=(ROWS, 1))


def sampler_for(x, y, random):
    equations = Equations(x.T @ x, x.T @ y, y @ y, ROWS)
    return equations, Sampler(equations, hierarchy(), np.zeros(4, int), random)


@pytest.mark.parametrize("seed", range(2))
def test_states_and_mean_match_exact_enumeration(seed):
    random = np.random.default_rng(seed)
    x = correlated_features(random)
    y = x @ [0.5, 0.3, -0.3, 0, 0, 0, 0.4] + random.normal(size=ROWS)
    logs, means = np.log(CHANCES), []
    for at, state in enumerate(STATES):
        prior = feature_variances(state)
        covariance = np.eye(ROWS) + x * prior @ x.T
        solved = np.linalg.solve(covariance, y)
        logs[at] -= np.linalg.slogdet(covariance)[1] / 2 + ROWS / 2 * np.log(y @ solved)
        means.append(prior * (x.T @ solved))
    exact = special.softmax(logs)

    chain = sampler_for(x, y, random)[1].run(10_000)
    for value in (ABSENT, 0, 1, 2):
        found = (chain.states == value).mean(axis=0)
        np.testing.assert_allclose(found, exact @ (value == STATES), atol=0.025)
    np.testing.assert_allclose(chain.mean, exact @ means, atol=0.02)


def test_the_truth_is_a_typical_draw_on_data_from_the_prior():
    """Simulation-based calibration: the truth's rank among the draws is uniform."""
    random, ranks = np.random.default_rng(0), []
    for _ in range(300):
        state = STATES[random.choice(len(STATES), p=CHANCES)]
        truth = np.sqrt(feature_variances(state)) * random.normal(size=SIZES.sum())
        x = correlated_features(random)
        equations, sampler = sampler_for(x, x @ truth + random.normal(size=ROWS), random)
        draws = []
        for drawn in sampler.run(45).states[5:]:
            given = Conditional(equations, hierarchy().penalties(drawn))
            noise = np.sqrt(given.residual / random.chisquare(ROWS))
            deviations = given.deviations(random.normal(size=len(given.mean)))
            draws.append((given.mean + noise * deviations).sum())
        ranks.append((np.sum(np.less(draws, truth.sum())) + random.random()) / 41)
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert np.std(ranks) == pytest.approx(12**-0.5, rel=0.08)
