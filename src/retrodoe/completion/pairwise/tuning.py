"""Choose the pairwise model's prior from the response: propose, fit, prune, and repeat."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from retrodoe import limits
from retrodoe.arrays import Floats, Ints
from retrodoe.completion.pairwise import search
from retrodoe.completion.pairwise.evidence import Group, Posterior, optimise
from retrodoe.completion.pairwise.features import Features, NormalEquations, Precisions, joined
from retrodoe.completion.pairwise.model import FLAT, Component, Pairwise, Prior, constant
from retrodoe.completion.pairwise.shapes import Shapes
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Tables, Term, values_at

ENOUGH_CELLS = 100_000
_MOST_ROUNDS = 12
_MOST_FEATURES = 2_500
_TRIAL_DISCOUNT = 0.25  # a newcomer pays this part of its price until its rivals have adjusted
_LINE_COST, _SQUARE_COST, _SMOOTH_COST = 0.1, 2.0, 0.3


def tune(
    cells: Cells, axes: Sequence[Axis], means: Floats, within: float
) -> tuple[Prior, Pairwise]:
    """`means` is the response in each cell, and `within` its sum of squares about them."""
    if len(cells) <= ENOUGH_CELLS:
        tuner = _search(cells, axes, means, within)
        return tuner.prior, Pairwise(cells, tuner.prior, tuner.gram)
    # Prior variances do not depend on the number of rows, so a large part serves to choose them.
    kept = _scattered(cells, ENOUGH_CELLS / len(cells))
    part = cells.subset(kept)
    within *= (part.rows - len(part)) / max(cells.rows - len(cells), 1)
    prior = _search(part, axes, means[kept], within).prior
    return prior, Pairwise(cells, prior)


def _scattered(cells: Cells, fraction: float) -> Ints:
    """Some of the cells, by a hash of their levels that ignores the order of rows and of axes."""
    tickets = np.random.RandomState(0).random_sample(limits.LEVELS)  # a stream that never changes
    tables: Tables = {(at,): tickets[:size, None] for at, size in enumerate(cells.shape)}
    sums = values_at(tables, cells.shape, cells.codes, 1)[:, 0]
    return np.flatnonzero(sums - np.floor(sums) < fraction)


def _search(cells: Cells, axes: Sequence[Axis], means: Floats, within: float) -> "_Tuner":
    tuner = _Tuner(cells, axes, means, within)
    tuner.admit(list(tuner.parametric_groups()))
    newcomers = list(tuner.smooth_main_groups())
    for _ in range(_MOST_ROUNDS):
        newcomers += tuner.proposals()
        before = tuner.score
        if newcomers:
            tuner.admit(newcomers)
        if tuner.score < before + max(1, 1e-5 * tuner.rows):
            break
        newcomers = []
    tuner.weigh_caution()
    return tuner


class _Tuner:
    posterior: Posterior

    def __init__(self, cells: Cells, axes: Sequence[Axis], means: Floats, within: float) -> None:
        self.cells = cells
        self.precisions = precisions = Precisions(cells)
        self.rows = precisions.rows
        self.shapes = [Shapes(axis) for axis in axes]
        self.varying = [at for at, axis in enumerate(axes) if axis.size > 1]
        self.pairs: list[Term] = list(combinations(self.varying, 2))
        self.pair_price = 1 + float(np.log(max(len(self.pairs), 1)))

        centred = means - precisions.weights @ means / self.rows
        within *= precisions.scale
        variance = (precisions.weights @ centred**2 + within) / self.rows or 1.0
        self.means = centred / np.sqrt(variance)
        self.within = within / variance
        self.terms: list[Term] = [(at,) for at in range(len(axes))] + self.pairs
        self.response = precisions.sums(self.terms, (precisions.weights * self.means)[:, None])
        self.searches = [
            search.PairSearch(term, self.shapes, self.pair_price, self.rows) for term in self.pairs
        ]
        self.equations = NormalEquations(precisions)
        self.groups: list[Group] = []
        self.caution = 1.0
        self.tried: set[Hashable] = set()

    @property
    def score(self) -> float:
        return self.posterior.evidence - sum(group.cost for group in self.groups if group.is_on)

    def parametric_groups(self) -> Iterator[Group]:
        """The constant, then the full quadratic, each term with a switch of its own."""
        flat = Group(None, constant(self.cells), np.ones((1, 1)), 0.0)
        flat.variances[:] = FLAT / self.rows
        yield flat
        ordered = [at for at in self.varying if self.shapes[at].ordered]
        for at in ordered:
            yield search.single(None, (at,), [self.shapes[at].line], _LINE_COST)
            if self.shapes[at].size > 2:
                yield search.single(None, (at,), [self.shapes[at].square], _SQUARE_COST)
        for term in combinations(ordered, 2):
            yield search.single(None, term, [self.shapes[at].line for at in term], self.pair_price)

    def smooth_main_groups(self) -> Iterator[Group]:
        for at in self.varying:
            shapes = self.shapes[at]
            if shapes.size > 2:
                features = Features((at,), (shapes.smooth,))
                yield Group(None, features, search.main_profiles(shapes), _SMOOTH_COST)

    def admit(self, newcomers: list[Group]) -> None:
        """Add groups, let all of them compete, and forget the proposals that lost."""
        for group in newcomers:
            if group.key or len(group.features) > 1:
                group.cost += search.TRIFLE * self.rows
            group.moments = group.features.inner(self.response[group.features.term])[:, 0]
            self.tried.add(group.key)
        outgrown = [group for group in self.groups if _handed_on(group, newcomers)]
        self._keep([group not in outgrown for group in self.groups])
        on_trial = [group.cost * (_TRIAL_DISCOUNT if group.key else 1) for group in newcomers]
        costs = [group.cost for group in self.groups]
        if newcomers:
            self.groups += newcomers
            self.equations.add([group.features for group in newcomers])
        if any(group.key for group in newcomers):
            optimise(self.groups, costs + on_trial, self.equations.gram, self.rows, self.caution)
            self._keep([group.is_on or group.key is None for group in self.groups])
        costs = [group.cost for group in self.groups]
        self.posterior = optimise(self.groups, costs, self.equations.gram, self.rows, self.caution)

    def _keep(self, kept: list[bool]) -> None:
        if not all(kept):
            self.groups = [group for group, keep in zip(self.groups, kept, strict=True) if keep]
            self.equations.keep(kept)

    def _fitted_tables(self) -> dict[Term, Floats]:
        ends = np.cumsum([len(group.features) for group in self.groups])
        by_term: dict[Term, list[tuple[Features, Floats]]] = {}
        for group, piece in zip(
            self.groups, np.split(self.posterior.coefficients, ends), strict=False
        ):
            if group.is_on:
                by_term.setdefault(group.features.term, []).append((group.features, piece))
        return {
            term: joined([f for f, _ in parts]).table(
                np.concatenate([c for _, c in parts])[:, None]
            )
            for term, parts in by_term.items()
        }

    def _residuals(self, terms: list[Term]) -> dict[Term, search.Residuals]:
        cells, precisions, sd = self.cells, self.precisions, np.sqrt(self.posterior.noise)
        tables = self._fitted_tables()
        errors = (self.means - values_at(tables, cells.shape, cells.codes, 1)[:, 0]) / sd
        pooled = self.within / sd**2 / (precisions.weights @ (1 - 1 / cells.counts) or np.inf)
        squares = errors**2 + pooled * (1 - 1 / cells.counts)
        variances = squares * cells.square_weights * precisions.scale**2
        sums = precisions.sums(terms, np.column_stack([precisions.weights * errors, variances]))
        return {
            term: search.Residuals(
                np.ascontiguousarray(table[..., 0]),
                np.ascontiguousarray(table[..., 1]),
                self._weight_table(term),
                tables[term][..., 0] / sd if term in tables else None,
            )
            for term, table in sums.items()
        }

    def _weight_table(self, term: Term) -> Floats:
        block = self.precisions.level_gram[tuple(map(self.precisions.levels, (term[0], term[-1])))]
        return block if len(term) == 2 else block.diagonal()

    def weigh_caution(self) -> None:
        """Where the noise is largest in the tails, flexible terms chase it more than a constant
        variance predicts. Refit with the variance that a product of two such axes would meet.

        This comes last: earlier, signal that is not yet fitted would pass for noise.
        """
        residuals, ratios = self._residuals([(at,) for at in self.varying]), [1.0]
        for (at,), found in residuals.items():
            shapes = self.shapes[at]
            squares = shapes.smooth[:, : 3 if shapes.ordered else None] ** 2
            ratio = found.variances @ squares / (found.weights @ squares + 1e-12)
            ratios.append(max(float(ratio.mean()), 1))
        self.caution = float(np.prod(sorted(ratios)[-2:]))
        self.admit([])

    def proposals(self) -> list[Group]:
        residuals = self._residuals(self.terms)
        found: list[Group] = []
        for at in self.varying:
            by_level = self.equations.by_level[self.precisions.levels(at)]
            response = self.response[at,][:, 0]
            found += search.main_shapes(
                at, self.shapes[at], residuals[at,], self.posterior, by_level, response
            )
        smooth = {g.features.term: g for g in self.groups if g.is_on and _is_smooth_pair(g)}
        for pair in self.searches:
            found += pair.smooth(residuals[pair.term], smooth.get(pair.term))
            found += pair.shapes(residuals[pair.term])
        fresh = list({group.key: group for group in found if group.key not in self.tried}.values())
        fresh.sort(key=lambda group: len(group.features))
        room = np.cumsum([len(group.features) for group in fresh]) + len(self.equations.gram)
        fitting = [g for g, size in zip(fresh, room, strict=True) if size <= _MOST_FEATURES]
        return sorted(fitting, key=lambda group: group.features.term)

    @cached_property
    def prior(self) -> Prior:
        return tuple(
            Component(group.features.subset(on := group.variances > 0), group.variances[on])
            for group in self.groups[1:]
            if group.is_on
        )

    @property
    def gram(self) -> Floats:
        """Of the constant and the prior's features."""
        return self.equations.gram[np.ix_(self.posterior.on, self.posterior.on)]


def _is_smooth_pair(group: Group) -> bool:
    return isinstance(group.key, tuple) and "smooth" in group.key


def _handed_on(group: Group, newcomers: list[Group]) -> bool:
    """Where a larger basis supersedes a pair's smooth one, start it from the same variances."""
    if not _is_smooth_pair(group):
        return False
    for larger in filter(_is_smooth_pair, newcomers):
        if larger.features.term == group.features.term and group.is_on:
            larger.variances[: len(group.features)] = group.variances
            larger.cost = group.cost
            return True
    return False
