"""The profiled likelihoods, against literal versions and their own derivatives."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special, stats

from retrodoe.data.sample import Sample
from retrodoe.families.family import COX, MATCHED, ORDINAL
from retrodoe.fitting.concordance import pairs_of

N = 36


def observed(family, seed, *, ties=False):
    random = np.random.default_rng(seed)
    strata = np.arange(N) // {ORDINAL: N, COX: 12, MATCHED: 6}[family]
    start = random.uniform(0, 1, N)
    stop = start + random.exponential(size=N)
    rows = SimpleNamespace(
        response=1.0 * random.integers(5 if family == ORDINAL else 2, size=N),
        weights=random.uniform(0.5, 2, N)[strata if family == MATCHED else slice(None)],
        frequencies=1.0,
        strata=strata,
        periods=np.column_stack([start, np.ceil(2 * stop) / 2 if ties else stop]),
    )
    return rows, random.normal(size=(N, 2)) + start[:, None]


def efron(rows, linear):
    (start, stop), loss, risks = rows.periods.T, 0, rows.weights * np.exp(linear)
    for stratum, time in {
        *zip(rows.strata[rows.response > 0], stop[rows.response > 0], strict=True)
    }:
        own = rows.strata == stratum
        ends, at_risk = (
            own & (stop == time) & (rows.response > 0),
            own & (start < time) & (time <= stop),
        )
        sums = risks[at_risk].sum() - np.arange(ends.sum()) / ends.sum() * risks[ends].sum()
        loss += rows.weights[ends].mean() * np.log(sums).sum() - rows.weights[ends] @ linear[ends]
    return loss


def conditional(rows, linear):
    loss = 0
    for own in (rows.strata == stratum for stratum in set(rows.strata)):
        choices = map(sum, combinations(linear[own], int(rows.response[own].sum())))
        gap = special.logsumexp(list(choices)) - rows.response[own] @ linear[own]
        loss += rows.weights[own][0] * gap
    return loss


def proportional_odds(rows, linear):
    def loss(steps):
        cuts = np.r_[-np.inf, steps[0] + np.cumsum(np.exp(np.r_[-np.inf, steps[1:]])), np.inf]
        codes = rows.response.astype(int)
        chances = special.expit(cuts[codes + 1] - linear) - special.expit(cuts[codes] - linear)
        return -rows.weights @ np.log(chances)

    return optimize.minimize(loss, np.zeros(4), bounds=[(-4, 2)] * 4, tol=1e-14).fun


@pytest.mark.parametrize(
    ("family", "literal"), [(ORDINAL, proportional_odds), (COX, efron), (MATCHED, conditional)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_deviance_and_the_score_are_the_literal_likelihoods(family, literal, seed):
    rows, x = observed(family, seed, ties=True)
    own, step = family.on(rows), 1e-4 * x[:, 1]
    local, null = own.about(rows.response, x[:, 0]), own.deviance(rows.response, np.zeros(N))
    gain = 2 * (literal(rows, np.zeros(N)) - literal(rows, x[:, 0]))
    assert rows.weights @ (null - local.deviances) == pytest.approx(gain, abs=1e-6)
    slope = (literal(rows, x[:, 0] - step) - literal(rows, x[:, 0] + step)) / 2e-4
    score = rows.weights * local.curvatures * local.residuals @ x[:, 1]
    assert score == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("family", [ORDINAL, COX, MATCHED])
def test_the_information_and_each_rows_influence_allow_for_the_baseline(family):
    rows, x = observed(family, 0)
    if family == MATCHED:
        rows.response = 1.0 * (np.arange(N) % 6 == 0)

    def score(linear, weights):
        changed = SimpleNamespace(**vars(rows) | {"weights": weights})
        local = family.on(changed).about(rows.response, linear)
        return weights * local.curvatures * local.residuals @ x

    nuisance, every = family.on(rows).about(rows.response, x[:, 0]).nuisance, slice(None)
    means = nuisance.means([(every, x)])
    information = x.T * nuisance.weights @ x - nuisance.taken(means)
    moved = (score(x[:, 0] + side * 1e-5 * x[:, 1], rows.weights) for side in (-1, 1))
    assert information[1] == pytest.approx(np.subtract(*moved) / 2e-5, rel=1e-5)
    scores = nuisance.efficient(every, x, means, nuisance.residuals) * nuisance.weights[:, None]
    for unit in np.eye(N)[:6] if family != MATCHED else [rows.strata == 0]:
        moved = (score(x[:, 0], rows.weights * (1 + side * 1e-5 * unit)) for side in (1, -1))
        assert unit @ scores == pytest.approx(np.subtract(*moved) / 2e-5, abs=1e-6)


def test_a_set_of_very_many_rows_has_fishers_noncentral_distribution():
    counts = np.array([3e3, 9e3, 2e3, 8e3])
    rows = SimpleNamespace(
        response=np.array([1.0, 0, 1, 0]), weights=counts, frequencies=counts, strata=np.zeros(4)
    )
    local = MATCHED.on(rows).about(rows.response, np.array([0.4, 0.4, 0, 0]))
    exposed = counts[:2] @ (rows.response - local.curvatures * local.residuals)[:2]
    fisher = stats.nchypergeom_fisher(22_000, 12_000, 5_000, np.exp(0.4))
    assert exposed == pytest.approx(fisher.mean(), rel=1e-7)


@pytest.mark.parametrize("family", [ORDINAL, COX, MATCHED])
def test_the_concordance_counts_the_pairs_that_can_be_ranked(family):
    rows, x = observed(family, 1, ties=True)
    (start, stop), y, linear = rows.periods.T, rows.response, x[:, 0].round(1)
    is_pair = y[:, None] > y
    if family == COX:
        outlasts = (stop[:, None] < stop) | ((stop[:, None] == stop) & (y == 0))
        is_pair = (y[:, None] > 0) & outlasts & (start < stop[:, None])
    pairs = is_pair * np.outer(rows.weights, rows.weights) * (rows.strata[:, None] == rows.strata)
    period, places = rows.periods if family == COX else None, np.arange(N)
    sample = Sample(y, (), rows.weights, x, {}, places, 0, stratum=rows.strata, period=period)
    right = np.sum(pairs * (np.sign(linear[:, None] - linear) + 1) / 2)
    assert pairs_of(sample, linear) == pytest.approx([right, pairs.sum()])
