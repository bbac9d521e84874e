"""A Gibbs sampler on the Gram matrix, whose cost does not depend on the number of rows.

A group is absent, or its coefficients are independent normal, with a variance from a grid. Each
group's state is drawn with its coefficients integrated out; then all coefficients are drawn
together, which moves freely between correlated groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.compiled import kernel

ABSENT = -1
_SWEEPS = 2  # over the groups, for each joint draw
_BATCH, _SHORT_BATCH = 50, 15  # draws
_CHEAP = 200  # features present, past which a batch is shortened to keep its cost


@dataclass(frozen=True)
class Equations:
    """Sums of products of the features and the response, with the blocks partialled out."""

    gram: Floats
    moments: Floats
    total: float  # the response's sum of squares
    df: float
    noise: float | None = None  # where a family gives it
    variance: float | None = None  # the prior's unit, where that is not the response's


@dataclass(frozen=True)
class Hierarchy:
    """The prior. Each kind has a typical size and a rate, which are drawn from grids."""

    sizes: Ints  # features in each group
    kinds: Ints
    log_odds: Floats  # by group, at the middle rate; infinite if it is always present
    design_effects: Floats
    variances: Floats  # the grid, as multiples of the noise variance
    log_sizes: Floats  # by kind, typical size and variance: log P(variance | typical size)
    size_prior: Floats  # by kind and typical size: its log probability
    rates: Floats  # the grid of shifts in the log odds
    rate_prior: Floats  # by kind and rate: log P(rate) + log P(all groups absent | rate)

    @property
    def is_trend(self) -> Flags:
        return np.isinf(self.log_odds)

    def penalties(self, states: Ints) -> Floats:
        """Each feature's ridge penalty; infinite where its group is absent."""
        of_groups = self.design_effects / self.variances[states]
        return np.repeat(np.where(states == ABSENT, np.inf, of_groups), self.sizes)


@dataclass(frozen=True)
class Chain:
    states: Ints  # draws by groups: a place in the grid of variances, or ABSENT
    mean: Floats  # of the coefficients
    noise: float  # the mean of the noise variance
    draws: Floats  # coefficients by draws, in antithetic pairs, widened by the design effects

    @property
    def presence(self) -> Floats:
        return np.asarray((self.states != ABSENT).mean(axis=0))

    def spread_over(self, draws: int, most: int) -> Iterator[tuple[Ints, Ints]]:
        """Evenly spaced states, each with its places among so many draws.

        A state's places lie far apart, so that the first few draws come from many states.
        """
        count = min(most, len(self.states))
        for at, place in enumerate(np.linspace(0, len(self.states) - 1, count).astype(int)):
            yield self.states[place], np.arange(at, draws, count)

    @classmethod
    def joined(cls, batches: "list[Chain]") -> "Chain":
        """Of batches of one length."""
        return cls(
            np.vstack([batch.states for batch in batches]),
            np.mean([batch.mean for batch in batches], axis=0),
            float(np.mean([batch.noise for batch in batches])),
            np.hstack([batch.draws for batch in batches]),
        )


class Conditional:
    """The normal posterior of the coefficients that are present, given every group's state."""

    def __init__(self, equations: Equations, penalties: Floats) -> None:
        self.present = present = np.flatnonzero(np.isfinite(penalties))
        matrix = np.empty((len(present), len(present)))
        _penalised(equations.gram, present, penalties, matrix)
        self.factor = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
        self.mean = self.solve(equations.moments[present])
        left = equations.total - equations.moments[present] @ self.mean
        self.residual = max(left, 1e-12 * equations.total)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self.factor, right, lower=True)[0]) if len(right) else right

    def whitened(self, columns: Floats) -> Floats:
        return np.asarray(lapack.dtrtrs(self.factor, columns, lower=True)[0])

    def deviations(self, normal: Floats) -> Floats:
        """From the mean, for a noise variance of 1."""
        return np.asarray(lapack.dtrtrs(self.factor, normal, lower=True, trans=1)[0])


@kernel
def _penalised(gram: Floats, present: Ints, penalties: Floats, matrix: Floats) -> None:
    for i in range(len(present)):
        row = gram[present[i]]
        for j in range(i, len(present)):
            matrix[i, j] = row[present[j]]
        # The second part keeps copies of a feature apart where there is next to no noise.
        matrix[i, i] += penalties[present[i]] + 1e-12 * row[present[i]]


class Sampler:
    def __init__(
        self, equations: Equations, prior: Hierarchy, states: Ints, random: np.random.Generator
    ) -> None:
        self._equations, self._prior, self._random = equations, prior, random
        self.states = states.astype(np.int64)
        self.coefficients = np.zeros(len(equations.moments))  # the latest draw
        starts = np.concatenate([[0], np.cumsum(prior.sizes)])
        values, vectors = _diagonalise(equations.gram, starts)
        penalties = np.outer(np.repeat(prior.design_effects, prior.sizes), 1 / prior.variances)
        # The log Bayes factor of each group and variance, but for the part that has the response.
        occam = -0.5 * np.add.reduceat(np.log1p(values[:, None] / penalties), starts[:-1])
        posterior_variances = 1 / (values[:, None] + penalties)
        self._groups = (equations.gram, starts, vectors, values, posterior_variances, occam)

    @property
    def batch(self) -> int:
        """A number of draws that takes about the same time in any model."""
        present = max(self._prior.sizes[self.states != ABSENT].sum(), 1)
        return int(np.clip(_BATCH * (_CHEAP / present) ** 2, _SHORT_BATCH, _BATCH))

    def run(self, draws: int, replayed: Ints | None = None) -> Chain:
        """The states can be `replayed` from another chain, rather than drawn."""
        equations, prior, random, states = self._equations, self._prior, self._random, self.states
        width = len(equations.moments)
        kept, residual = np.empty((draws, len(states)), np.int8), 0.0
        means, deviations = np.zeros((2, draws, width))
        # With these, a change of sign in the response or a feature mirrors the chain exactly.
        signs = np.where(equations.moments < 0, -1.0, 1.0)
        for draw in range(draws):
            kept[draw] = states if replayed is None else replayed[draw]
            given = Conditional(equations, prior.penalties(kept[draw]))
            residual += given.residual
            noise = equations.noise or given.residual / random.chisquare(equations.df)
            normal = random.standard_normal((_SWEEPS + 1, width)) * signs
            means[draw, given.present] = given.mean
            deviations[draw, given.present] = given.deviations(normal[-1, given.present])
            deviations[draw] *= np.sqrt(noise)
            self.coefficients = means[draw] + deviations[draw]
            if replayed is None:
                self._sweep(given.present, noise, normal)
        noise = equations.noise or residual / draws / max(equations.df - 2, 1)
        deviations *= np.sqrt(np.repeat(prior.design_effects, prior.sizes))
        pairs = np.vstack([means + deviations, means - deviations])
        return Chain(kept, means.mean(axis=0), noise, pairs.T)

    def _sweep(self, present: Ints, noise: float, normal: Floats) -> None:
        equations, prior, states = self._equations, self._prior, self.states
        of_kinds = (prior.kinds, prior.log_sizes, prior.rates)
        chosen = np.empty((len(prior.log_sizes), 2), np.int64)  # each kind's size and rate
        scores = equations.moments.copy()
        _subtract(equations.gram, present, self.coefficients, scores)
        for sweep, uniform in enumerate(self._random.random((_SWEEPS, chosen.size + len(states)))):
            logs = (prior.size_prior.copy(), prior.rate_prior.copy())
            _draw_kinds(*of_kinds, *logs, states, uniform, chosen)
            _draw_groups(
                *self._groups,
                *of_kinds,
                prior.design_effects,
                prior.log_odds,
                chosen,
                noise,
                uniform[chosen.size :],
                normal[sweep],
                states,
                self.coefficients,
                scores,
            )


def _diagonalise(gram: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """The eigenvalues of each group's own block, and its eigenvectors as rows."""
    values = gram.diagonal().copy()
    vectors = np.ones((len(gram), np.diff(starts).max()))
    for start, end in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        if end - start > 1:
            values[start:end], columns = np.linalg.eigh(gram[start:end, start:end])
            vectors[start:end, : end - start] = columns.T
    return np.maximum(values, 0), vectors


@kernel
def _subtract(gram: Floats, features: Ints, steps: Floats, scores: Floats) -> None:
    for feature in features:
        row, step = gram[feature], steps[feature]
        for other in range(len(scores)):
            scores[other] -= row[other] * step


@kernel
def _pick(logs: Floats, uniform: float) -> int:
    """A place, with a chance proportional to exp(logs), which are overwritten."""
    top, total = -np.inf, 0.0
    for value in logs:
        top = value if value > top else top  # Numba would compile max() apart
    for at in range(len(logs)):
        if logs[at] > top - 20:
            total += np.exp(logs[at] - top)
        logs[at] = total
    at = 0
    while at < len(logs) - 1 and logs[at] <= uniform * total:
        at += 1
    return at


@kernel
def _draw_kinds(
    kinds: Ints,
    log_sizes: Floats,
    rates: Floats,
    size_logs: Floats,
    rate_logs: Floats,
    states: Ints,
    uniform: Floats,
    chosen: Ints,
) -> None:
    """The logs are the prior's at first, and are overwritten."""
    for kind in range(len(chosen)):
        of_size, of_rate = size_logs[kind], rate_logs[kind]
        for group in range(len(states)):
            if kinds[group] == kind and states[group] != ABSENT:
                for at in range(len(of_size)):
                    of_size[at] += log_sizes[kind, at, states[group]]
                for at in range(len(of_rate)):
                    of_rate[at] += rates[at]
        chosen[kind, 0] = _pick(of_size, uniform[2 * kind])
        chosen[kind, 1] = _pick(of_rate, uniform[2 * kind + 1])


@kernel
def _draw_groups(
    gram: Floats,
    starts: Ints,
    vectors: Floats,
    values: Floats,
    posterior_variances: Floats,
    occam: Floats,
    kinds: Ints,
    log_sizes: Floats,
    rates: Floats,
    design_effects: Floats,
    log_odds: Floats,
    chosen: Ints,
    noise: float,
    uniform: Floats,
    normal: Floats,
    states: Ints,
    coefficients: Floats,
    scores: Floats,
) -> None:
    """`scores` are the features' products with the residuals, and are kept up to date."""
    grid, features = occam.shape[1], np.arange(len(scores))
    logs, rotated, steps = np.empty(grid + 1), np.empty(len(scores)), np.empty(len(scores))
    for group in range(len(states)):
        start, end, kind = starts[group], starts[group + 1], kinds[group]
        was_present = states[group] != ABSENT
        logs[grid] = -log_odds[group] - rates[chosen[kind, 1]]
        for at in range(grid):
            logs[at] = occam[group, at] + log_sizes[kind, chosen[kind, 0], at]
        for i in range(start, end):
            score = 0.0
            for j in range(start, end):
                score += vectors[i, j - start] * (scores[j] + values[i] * coefficients[j])
            rotated[i] = score
            evidence = score * score / (2 * noise * design_effects[group])
            for at in range(grid):
                logs[at] += evidence * posterior_variances[i, at]
        pick = _pick(logs, uniform[group])
        states[group] = ABSENT if pick == grid else pick
        if pick == grid and not was_present:
            continue
        for j in range(start, end):
            steps[j] = -coefficients[j]
        for i in range(start, end if pick < grid else start):
            # The deviate is rotated too, so that the path does not hang on an eigenvector's sign.
            deviate, variance = 0.0, posterior_variances[i, pick]
            for j in range(start, end):
                deviate += vectors[i, j - start] * normal[j]
            drawn = rotated[i] * variance + deviate * np.sqrt(noise * variance)
            for j in range(start, end):
                steps[j] += vectors[i, j - start] * drawn
        for j in range(start, end):
            coefficients[j] += steps[j]
        _subtract(gram, features[start:end], steps, scores)
