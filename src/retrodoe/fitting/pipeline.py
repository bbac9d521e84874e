"""Cuts, completion rule and its tuning, frozen into one map that is linear in the response."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.rule import Rule, rule_named
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.families.profiled import Baseline
from retrodoe.fitting.absorption import Absorbed, Absorption, mean_residuals
from retrodoe.fitting.blocks import BlockAdjustment, absent_directions
from retrodoe.fitting.passes import Axes, Responses
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.contrasts import contrast_basis
from retrodoe.lattice.curves import smoothed
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.surface import Surface, shares_of
from retrodoe.lattice.tables import Term, terms_through, values_at
from retrodoe.model.inputs import BlockEstimate, Lattice, Training
from retrodoe.model.ridge import Ridge, broad_shapes, free_trends

_ROUNDING = 1e-14  # of the response's spread inside the cells


@dataclass(frozen=True)
class Estimate:
    """A surface at the average of the blocks, and the blocks' coefficients."""

    surface: Surface
    block_coefficients: Floats  # block columns by response columns
    block_centre: Floats
    absorbed: Absorbed | None = None  # only in a fit's final estimate
    shares: Floats | None = None  # by term, where they are the model's and not the surface's own
    baseline: Baseline | None = None  # only in a fit's final estimate

    def block_effects(self, blocks: Floats) -> Floats:
        return (blocks - self.block_centre) @ self.block_coefficients

    def linear(self, sample: Sample) -> Floats:
        """The surface and the blocks' effects at some rows."""
        return (self.surface.evaluate(sample.predictors()) + self.block_effects(sample.blocks))[
            :, 0
        ]


def with_absorbed(
    estimate: Estimate, schema: Schema, rows: Rows, absorptions: Sequence[Absorption]
) -> Estimate:
    """Held-out categories get their effects too, so that their rows can be predicted."""
    squares = np.mean([one.squares() for one in absorptions] or [np.zeros(len(schema.blocks))], 0)
    return replace(
        estimate, absorbed=Absorbed(mean_residuals(schema, rows, estimate.linear), squares)
    )


@dataclass(frozen=True, kw_only=True)
class Digest:
    """What a pipeline's tables and inference need of its cells, if a model file withholds them."""

    estimate: Estimate
    absent_blocks: Floats
    pure_error: tuple[int, float]  # df and sum of squares
    error_square: float
    is_orthogonal: bool
    has_one_variance: bool
    observed_mass: float
    unseen: tuple[Term, ...]  # the terms that a linear rule's fill would hide
    # The terms' mean squares under a smooth fill, over all imputations, if the rule keeps means.
    smoothed_squares: Floats


def lattice_of(schema: Schema, axes: Axes, cells: Cells, order: int) -> Lattice:
    block_columns = sum(block.width for block in schema.blocks)
    names, is_shrunk = tuple(schema.names), bool(schema.groups)
    return Lattice(names, axes, cells, order, block_columns, schema.family, is_shrunk)


@dataclass(frozen=True)
class Pipeline:
    schema: Schema
    rule: Rule
    # From a model file, whose numbers must stand even if a later release estimates them anew.
    stored_blocks: BlockEstimate | None = None
    shrunk: Rule | None = None  # the model as it was fitted, if `rule` is its unshrunk copy
    digest: Digest | None = None  # if the cells are only a summary

    @classmethod
    def fitted(
        cls, schema: Schema, axes: Axes, cells: Cells, order: int, completion: str, rows: Training
    ) -> "Pipeline":
        """Raises Inadmissible if the rule cannot fill this lattice."""
        rule, predictor = rule_named(completion)
        if not rule.keeps_means:
            pairs = zip(axes, schema.predictors, strict=True)
            axes = tuple(axis if own.is_category else smoothed(axis) for axis, own in pairs)
        return cls(schema, rule.fit(lattice_of(schema, axes, cells, order), predictor, rows))

    @property
    def axes(self) -> Axes:
        return self.rule.lattice.axes

    @property
    def cells(self) -> Cells:
        return self.rule.lattice.cells

    @property
    def order(self) -> int:
        return self.rule.lattice.order

    @property
    def terms(self) -> list[Term]:
        return terms_through(self.order, len(self.axes))

    @property
    def estimable(self) -> list[Term]:
        return [term for term in self.terms if term not in self.rule.confounded]

    def name_of(self, term: Term) -> str:
        return ":".join(self.schema.names[at] for at in term)

    @cached_property
    def bases(self) -> list[Floats]:
        return [contrast_basis(axis) for axis in self.axes]

    def unshrunk(self, pairs: Collection[Term]) -> "Pipeline":
        """The same pipeline, but passing every main effect and these pairs."""
        rule = self.rule.unshrunk(pairs)
        if rule is self.rule:
            return self
        return Pipeline(self.schema, rule, shrunk=None if rule.keeps_means else self.rule)

    @cached_property
    def blocks(self) -> BlockAdjustment | None:
        if not self.schema.blocks:
            return None
        return BlockAdjustment(self.cells, self.schema.blocks, self._lattice_fit)

    def require_identified_blocks(self) -> None:
        """The model's intervals show what the blocks take of an interaction, so it may lose one."""
        if not self.schema.declared_blocks:  # the groups' means were chosen for being new
            return
        is_model = self.rule.smooths and not self.rule.keeps_means
        names = {term: self.name_of(term) for term in self.estimable}
        if is_model and self.schema.blocks:
            trends = Ridge(self.cells, free_trends(self.rule.lattice))
            blocks = BlockAdjustment(self.cells, self.schema.blocks, trends.fitted)
            blocks.require_identified(self.axes, names, smooths=True)
        elif self.blocks is not None:
            self.blocks.require_identified(self.axes, names, smooths=False)

    @property
    def absent_blocks(self) -> Floats:
        """As `absent_directions` gives them. What an excerpt lacks was fitted all the same."""
        if self.digest:
            return self.digest.absent_blocks
        absent = absent_directions(self.cells, self.schema.blocks)
        return absent if self.cells.thinning is None else absent[:, :0]

    @cached_property
    def _broad_shapes(self) -> Ridge:
        if self.shrunk is not None:  # it has the curves, and free ones would starve many blocks
            return Ridge(self.cells, free_trends(self.rule.lattice))
        return Ridge(self.cells, broad_shapes(self.rule.lattice, None if self.order > 1 else ()))

    def _lattice_fit(self, means: Floats) -> Floats:
        """What the lattice explains of some cell means, at the occupied cells.

        On a sparse lattice a rule can flatten or shrink away a predictor's effect, which a block
        would then absorb. So the broad shape of every term is taken out first.
        """
        broad = 0 if self.rule.is_least_squares else self._broad_shapes.fitted(means)
        rule = self.shrunk or self.rule
        surface = decompose(rule.complete(means - broad), self.axes, self.terms)
        shape, codes = self.cells.shape, self.cells.codes
        return broad + values_at(surface.vertex_tables, shape, codes, means.shape[1])

    @property
    def response(self) -> Responses:
        """The observed response, measured from `cells.origin[0]`."""
        return Responses(np.ascontiguousarray(self.cells.means[:, :1]), self.cells.within[1:, :1])

    @cached_property
    def _block_average(self) -> Floats:
        cells, width = self.cells, self.rule.lattice.block_columns
        return cells.weights @ cells.means[:, 1 : 1 + width] / cells.weights.sum()

    @property
    def block_centre(self) -> Floats:
        if self.digest:
            return self.digest.estimate.block_centre
        return self.cells.origin[1 : 1 + len(self._block_average)] + self._block_average

    @property
    def block_means(self) -> Floats:
        """Cells by block columns, measured from their centre."""
        return self.cells.means[:, 1 : 1 + len(self._block_average)] - self._block_average

    def _without_blocks(self, means: Floats, coefficients: Floats) -> Floats:
        return means - self.block_means @ coefficients if len(coefficients) else means

    def adjust(self, responses: Responses) -> tuple[Floats, Floats]:
        """Cell means at the average of the blocks, and the blocks' coefficients."""
        coefficients = np.zeros((0, responses.means.shape[1]))
        if self.blocks is not None:
            coefficients = self.blocks.coefficients(responses)
        return self._without_blocks(responses.means, coefficients), coefficients

    def push(self, responses: Responses) -> Estimate:
        means, coefficients = self.adjust(responses)
        surface = decompose(self.rule.complete(means), self.axes, self.terms)
        return Estimate(surface, coefficients, self.block_centre)

    @cached_property
    def block_estimate(self) -> BlockEstimate:
        """For the observed response."""
        if known := self.stored_blocks or self.rule.block_estimate:
            return known
        covariance = np.zeros((0, 0)) if self.blocks is None else self.blocks.unscaled_covariance
        return BlockEstimate(self.adjust(self.response)[1], covariance)

    @property
    def observed_means(self) -> Floats:
        """At the average of the blocks, and measured from `cells.origin[0]`."""
        return self._without_blocks(self.response.means, self.block_estimate.coefficients)

    def completed(self) -> Completed:
        """The observed response's lattice, measured from `cells.origin[0]`."""
        return self.rule.complete_observed(self.observed_means)

    def estimate(self) -> Estimate:
        if self.digest:
            return self.digest.estimate
        surface, cells = decompose(self.completed(), self.axes, self.terms), self.cells
        rounding = _ROUNDING * np.sqrt(cells.within[0, 0] / cells.weights.sum())
        shares = None
        if all(np.abs(table).max() <= rounding for table in surface.tables.values()):
            # The cell means differ by rounding alone, which must not be shared out.
            surface = replace(surface, tables={t: 0 * v for t, v in surface.tables.items()})
        elif self.rule.squares and (self.rule.is_least_squares or not self.rule.keeps_means):
            squares = np.array(list(self.rule.squares.values()))
            shares = shares_of(squares) if squares.any() else None
        surface = replace(surface, intercept=surface.intercept + cells.origin[0])
        return Estimate(surface, self.block_estimate.coefficients, self.block_centre, None, shares)
