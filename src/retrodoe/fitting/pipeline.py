"""Cuts, completion rule and its tuning, frozen into one map that is linear in the response."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.along import AlongAxis
from retrodoe.completion.inverse_distance import InverseDistance
from retrodoe.completion.main_effects import MainEffects
from retrodoe.completion.pairwise.model import Pairwise, Prior, carried_over, open_prior
from retrodoe.completion.pairwise.tuning import ENOUGH_CELLS, tune
from retrodoe.completion.rule import Rule
from retrodoe.data.schema import Schema
from retrodoe.fitting.blocks import BlockAdjustment
from retrodoe.fitting.passes import Axes, Responses
from retrodoe.fitting.settings import ALONG
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.contrasts import contrast_basis
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, terms_through, values_at

Tuning = tuple[Prior, Axes]

_ROUNDING = 1e-14  # of the response's spread inside the cells


@dataclass(frozen=True)
class Estimate:
    """A surface at the average of the blocks, and the blocks' coefficients."""

    surface: Surface
    block_coefficients: Floats  # block columns by response columns
    block_centre: Floats

    def block_effects(self, blocks: Floats) -> Floats:
        return (blocks - self.block_centre) @ self.block_coefficients


@dataclass(frozen=True)
class Pipeline:
    schema: Schema
    axes: Axes
    cells: Cells
    order: int
    completion: str
    prior: Prior = ()

    @classmethod
    def tuned(
        cls,
        schema: Schema,
        axes: Axes,
        cells: Cells,
        order: int,
        completion: str,
        earlier: "Tuning | None" = None,
    ) -> "Pipeline":
        """Raises Inadmissible if the rule cannot fill this lattice.

        `earlier` is the `reusable_tuning` of the same candidate on part of these rows.
        """
        pipeline = cls(schema, axes, cells, order, completion)
        if completion != "pairwise" or cells.is_full:
            pipeline.rule  # noqa: B018  (building the rule checks it)
            return pipeline
        if earlier and (carried := carried_over(*earlier, axes)) is not None:
            return replace(pipeline, prior=carried)
        mixture = np.eye(1, len(cells.within))[0]
        if schema.blocks:
            first_guess = pipeline.adjust(pipeline.response)[1][:, 0]
            mixture[1 : 1 + len(first_guess)] = -first_guess
        prior, rule = tune(cells, axes, cells.means @ mixture, mixture @ cells.within @ mixture)
        pipeline = replace(pipeline, prior=prior)
        pipeline.__dict__["rule"] = rule  # fills the cached property; it saves a pass
        return pipeline

    def reusable_tuning(self, least_cells: int = ENOUGH_CELLS) -> "Tuning | None":
        """The prior and its axes; by default only where more rows would not be used to tune it."""
        return (self.prior, self.axes) if self.prior and len(self.cells) > least_cells else None

    @property
    def terms(self) -> list[Term]:
        return terms_through(self.order, len(self.axes))

    def name_of(self, term: Term) -> str:
        return ":".join(self.schema.names[at] for at in term)

    @cached_property
    def bases(self) -> list[Floats]:
        return [contrast_basis(axis) for axis in self.axes]

    @cached_property
    def rule(self) -> Rule:
        if self.completion == "pairwise":
            return Pairwise(self.cells, self.prior)
        if self.completion == "main":
            return MainEffects(self.cells, self.schema.names)
        if self.completion == "idw":
            return InverseDistance(self.cells, self.axes)
        along = self.schema.names.index(self.completion.removeprefix(ALONG))
        return AlongAxis(self.cells, self.axes, along)

    def opened(self, pairs: Collection[Term] | None = None) -> "Pipeline":
        """The same pipeline, but passing the terms that tuning shrank away."""
        if self.completion != "pairwise":
            return self
        admitted = {component.features.term for component in self.prior}
        return replace(self, prior=self.prior + open_prior(self.cells, self.axes, pairs, admitted))

    @cached_property
    def blocks(self) -> BlockAdjustment | None:
        if not self.schema.blocks:
            return None
        return BlockAdjustment(self.cells, self.schema.blocks, self._lattice_fit)

    @cached_property
    def _broad_shapes(self) -> Pairwise:
        return Pairwise(
            self.cells, open_prior(self.cells, self.axes, None if self.order > 1 else ())
        )

    def _lattice_fit(self, means: Floats) -> Floats:
        """What the lattice explains of some cell means, at the occupied cells.

        On a sparse lattice a rule can flatten or shrink away a predictor's effect, which a block
        would then absorb. So the broad shape of every term is taken out first.
        """
        broad = 0 if self.cells.is_full else means - self._broad_shapes.complete(means).residuals
        surface = decompose(self.rule.complete(means - broad), self.axes, self.terms)
        shape, codes = self.cells.shape, self.cells.codes
        return broad + values_at(surface.vertex_tables, shape, codes, means.shape[1])

    @property
    def response(self) -> Responses:
        """The observed response, measured from `cells.origin[0]`."""
        return Responses(np.ascontiguousarray(self.cells.means[:, :1]), self.cells.within[1:, :1])

    def adjust(self, responses: Responses) -> tuple[Floats, Floats]:
        """Cell means at the average of the blocks, and the blocks' coefficients."""
        if self.blocks is None:
            return responses.means, np.zeros((0, responses.means.shape[1]))
        coefficients = self.blocks.coefficients(responses)
        return responses.means - self.blocks.cell_means @ coefficients, coefficients

    def completed(self) -> Completed:
        """The observed response's lattice, measured from `cells.origin[0]`."""
        return self.rule.complete(self.adjust(self.response)[0])

    def push(self, responses: Responses) -> Estimate:
        means, coefficients = self.adjust(responses)
        surface = decompose(self.rule.complete(means), self.axes, self.terms)
        centre = np.zeros(0) if self.blocks is None else self.blocks.centre
        return Estimate(surface, coefficients, centre)

    def estimate(self) -> Estimate:
        estimate = self.push(self.response)
        surface, cells = estimate.surface, self.cells
        rounding = _ROUNDING * np.sqrt(cells.within[0, 0] / cells.weights.sum())
        if all(np.abs(table).max() <= rounding for table in surface.tables.values()):
            # The cell means differ by rounding alone, which must not be shared out.
            surface = replace(surface, tables={t: 0 * v for t, v in surface.tables.items()})
        return replace(
            estimate, surface=replace(surface, intercept=surface.intercept + cells.origin[0])
        )
