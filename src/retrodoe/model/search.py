"""Find, on a pilot sample held in memory, the groups that have any posterior weight.

The model has far more groups than a Gram matrix can hold. Short chains alternate with screening
of their residuals, until screening turns up nothing that the next chain uses.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.cells import Shape
from retrodoe.lattice.tables import Term
from retrodoe.model import prior
from retrodoe.model.constants import Kind
from retrodoe.model.design_effects import design_effects
from retrodoe.model.features import slices_of, tables_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.noise import Noise, fit_noise
from retrodoe.model.observations import Observations, Regression
from retrodoe.model.outliers import tempering
from retrodoe.model.prior import AxisShapes, Context, Group
from retrodoe.model.proposals import PilotFit, Proposals
from retrodoe.model.sampler import ABSENT, Chain, Hierarchy, Sampler

_ROUNDS = 5
_LEAST_GAIN = 4.0  # a chi-square, short of which a round has only swapped a group for its rival
_DRAWS = 8  # of the residuals, over which the noise is measured
_UNSCREENED = 200  # features
_LEAST_LEFT = 1e-4  # of a trend's variance, by the blocks
_PRESENT_AT_FIRST = (Kind.TREND, Kind.FACTOR, Kind.LOCAL, Kind.LOCAL_PRODUCT, Kind.TRIPLE)


class Search:
    def __init__(
        self, shapes: AxisShapes, pilot: Observations, thinning: float, random: np.random.Generator
    ) -> None:
        """`thinning` is the number of fitted rows for each of the pilot's."""
        self._shapes, self._pilot, self._thinning, self._random = shapes, pilot, thinning, random
        self._order = 2
        self._candidates: list[Group] = []  # that are screened, but for local shapes and triples
        self.groups: list[Group] = []
        self.unscreened_residuals = np.zeros(len(pilot))  # before any screened group is fitted
        self.states = np.zeros(0, np.int64)
        self.noise, self._surface = Noise(), np.zeros(len(pilot))
        self._drawn_residuals = np.zeros((len(pilot), 1))
        self._df = pilot.size  # of the noise
        self._whole_weights: Floats | None = None  # while the fit's are tempered
        context = Context(1.0, 1.0, dict.fromkeys(shapes, 1.0))
        self.fit = PilotFit(pilot, np.zeros(len(pilot)), context, {}, {}, set())

    def run(
        self, shape: Shape, order: int, excluded: Collection[Term], given: Iterable[Group] = ()
    ) -> None:
        """`given` are trends besides each predictor's own."""
        self._order = order
        self._add([*self._trends(), *given])
        self._refit(0.2)
        self._temper()
        rows = self._pilot.weights.sum() * self._thinning
        self._add(group for at in self._shapes for group in prior.curves(at, self._shapes, rows))
        proposals, lasting = Proposals(self._shapes, shape, order, excluded), len(self.groups)
        self._candidates = [g for groups in proposals.interactions.values() for g in groups]
        self._refit(0.5)
        self.unscreened_residuals = self.fit.residuals
        # A rival of a group that is present leaves no trace in the residuals. So while there is
        # room, the simplest products are taken unscreened.
        simplest = [group for group in self._candidates if group.name in ("trend", "bent")]
        simplest.sort(key=lambda group: len(group.features))
        ends = np.cumsum([len(group.features) for group in simplest])
        self._add(compress(simplest, ends <= _UNSCREENED))
        self._refit(0.5)
        self._reweigh()
        for _ in range(_ROUNDS):
            known, noise = len(self.groups), self.fit.context.noise
            self._add(proposals.next_round(self.fit, {group.key for group in self.groups}))
            if len(self.groups) == known:
                break
            chain = self._refit(1.0)
            presence, gain = chain.presence, (noise / chain.noise - 1) * self._df
            self._reweigh()
            # A short chain can miss a group that matters, but past the pilot each costs a column
            # in every row. One that is dropped is proposed again if the new residuals speak for it.
            if self._thinning > 1:
                kept = (presence > 0) | (np.arange(len(presence)) < lasting)
                self.groups, self.states = list(compress(self.groups, kept)), self.states[kept]
            has_gained = gain > _LEAST_GAIN or self._pilot.link is not None
            if presence[known:].max() < 0.5 or not has_gained:
                break

    def hierarchy(self, design: DesignMatrix) -> Hierarchy:
        fit, known = self.fit, {group.key for group in self.groups}
        passed_over = [group for group in self._candidates if group.key not in known]
        residuals, variances = self._drawn_residuals, self.noise.variances(fit.rows)
        effects = design_effects(design, fit.rows, residuals, variances, self._thinning)
        return prior.hierarchy(self.groups, passed_over, fit.context, effects)

    def _trends(self) -> list[Group]:
        """Sizes are relative to the variance that the blocks leave of the response.

        A predictor that moves little inside them may have made much of the rest too.
        """
        rows, groups = self._pilot, [prior.trend(at, self._shapes) for at in self._shapes]
        if not (rows.grouping.count or rows.nuisance) and rows.columns.shape[1] == 2:
            return groups
        design = DesignMatrix([group.features for group in groups])
        equations = self._regression(design).equations
        left = np.add.reduceat(equations.gram.diagonal(), design.starts)
        whole = [np.sum(self._shapes[p.term[0]].masses @ p.factors[0] ** 2) for p in design.parts]
        sizes = np.clip(left / equations.df / whole, _LEAST_LEFT, 1) ** -0.5
        return [
            replace(group, features=group.features.scaled(np.sqrt(size)))
            for group, size in zip(groups, sizes, strict=True)
        ]

    def _regression(self, design: DesignMatrix) -> Regression:
        rows = self.fit.rows
        return Regression.of(rows.cross_products(design), design.width, rows.link)

    def _add(self, groups: Iterable[Group]) -> None:
        known = {group.key for group in self.groups}
        new = list({group.key: group for group in groups if group.key not in known}.values())
        self.groups += new
        # Once smooth groups have absorbed a local shape, it could not enter one group at a time.
        starts = [prior.TYPICAL if g.kind in _PRESENT_AT_FIRST else ABSENT for g in new]
        self.states = np.array([*self.states, *starts], np.int64)

    def _refit(self, length: float) -> Chain:
        """By a chain of so many batches."""
        rows, parts = self.fit.rows, [group.features for group in self.groups]
        design = DesignMatrix(parts)
        regression = self._regression(design)
        equations = regression.equations
        sampler = Sampler(equations, self.hierarchy(design), self.states, self._random)
        sampler.run(int(length * sampler.batch / 4) + 1)
        stretches, drawn, draws = [], [], int(length * sampler.batch / _DRAWS) + 1
        for _ in range(_DRAWS):
            stretches.append(sampler.run(draws))
            drawn.append(sampler.coefficients)
        chain = Chain.joined(stretches)
        self.states, self._df = sampler.states, equations.df

        # The mean has absorbed some of each cluster's noise, and a draw gives that back.
        both = np.column_stack([chain.mean, *drawn])
        blocks = rows.columns[:, :-1] @ regression.block_coefficients(both)
        surfaces = design.times(rows.codes, both)
        left = rows.residuals(blocks + surfaces)
        residuals, self._drawn_residuals = left[:, 0].copy(), left[:, 1:]
        self._surface = surfaces[:, 0]
        tables = tables_of(parts, chain.mean, self._order)
        curves = {at: np.zeros(side.size) for at, side in self._shapes.items()}
        for group, place in zip(self.groups, slices_of(parts), strict=True):
            if group.kind == Kind.CURVE or group.name == "square":
                curves[group.features.term[0]] += group.features.table(chain.mean[place])
        squares = [side.masses @ tables[at,] ** 2 for at, side in self._shapes.items()]
        sizes = np.array(squares) + chain.noise / equations.df
        strengths = dict(zip(self._shapes, (sizes / sizes.mean()).tolist(), strict=True))
        variance = equations.variance or equations.total / equations.df
        context = Context(variance, chain.noise, strengths)
        present = {part.term for part, p in zip(parts, chain.presence, strict=True) if p > 0.5}
        self.fit = PilotFit(rows, residuals, context, tables, curves, present)
        return chain

    def _reweigh(self) -> None:
        """Weigh the rows by their precision too."""
        self.untemper()
        pilot, fit = self._pilot, self.fit
        errors = np.sqrt(np.mean((self._drawn_residuals - fit.residuals[:, None]) ** 2, axis=1))
        self.noise = fit_noise(
            self._shapes, pilot, self._surface, fit.residuals, errors, self._thinning
        )
        rows = replace(pilot, weights=pilot.weights * self.noise.precisions(pilot.codes))
        before, after = (np.average(fit.residuals**2, weights=r.weights) for r in (fit.rows, rows))
        noise = fit.context.noise * (after / before if before > 0 else 1)
        self.fit = replace(fit, rows=rows, context=replace(fit.context, noise=noise))
        self._temper()

    def _temper(self) -> None:
        rows = self.fit.rows
        if (factors := tempering(rows, self.fit.residuals)) is not None:
            self._whole_weights = rows.weights
            self._change_weights(rows.weights * factors)

    def untemper(self) -> bool:
        """Give a few far rows their whole weight again. False if none had lost any."""
        weights, self._whole_weights = self._whole_weights, None
        if weights is not None:
            self._change_weights(weights)
        return weights is not None

    def _change_weights(self, weights: Floats) -> None:
        """The noise moves by a sum, not a factor: without those rows the fit may be exact."""
        fit, noise = self.fit, self.fit.context.noise
        if fit.rows.link is None:
            added = (weights - fit.rows.weights) @ fit.residuals**2 / self._df
            noise = max(noise + added, 1e-12 * noise)
        rows, context = replace(fit.rows, weights=weights), replace(fit.context, noise=noise)
        self.fit = replace(fit, rows=rows, context=context)
