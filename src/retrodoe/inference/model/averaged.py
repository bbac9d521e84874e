"""Intervals, bands and tests under the default's model. It is all that a model file keeps."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.separation import Separation
from retrodoe.inference.design.probes import Probes, shown_errors
from retrodoe.inference.estimands import Linear
from retrodoe.inference.gaps import Gaps
from retrodoe.inference.model.bands import Bands
from retrodoe.inference.model.limits import ShareDraws
from retrodoe.inference.model.score_tests import combined
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import components, term_masses
from retrodoe.threads import spans

_TABLE_ENTRIES = 4_000_000  # in one batch of errors
_SIGNS = 32
_ENDLESS = 20.0  # on a link's scale: a ratio of about 500 million


@dataclass(frozen=True)
class AveragedInference:
    pipeline: Pipeline
    adjusted: Floats  # the model's shares
    mean_squares: Floats  # terms by draws
    if_present: Floats  # what an interaction would have in the draws that lack it
    ways: FTests  # terms by the ways in which they are tested
    bands: Bands
    probes: Probes
    design_df: float
    has_signal: bool
    category_counts: Floats
    separations: tuple[Separation, ...] = field(default=(), kw_only=True)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.pipeline, self.category_counts)

    @cached_property
    def tests(self) -> FTests:
        return combined(self.ways, self._orders)

    @property
    def _orders(self) -> Ints:
        return np.array([len(term) for term in self.pipeline.terms])

    def limits(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        terms, separated = self.pipeline.terms, [set(own.term) for own in self.separations]
        unbounded = np.array([any(set(t) <= own or not own for own in separated) for t in terms])
        draws = ShareDraws(
            self.adjusted, self.mean_squares, self.if_present, self.tests.p, self._orders, unbounded
        )
        return self.gaps.of_shares(weights, *draws.limits(weights, level))

    @property
    def share_draws(self) -> Floats:
        return np.asarray(self.mean_squares / np.maximum(self.mean_squares.sum(axis=0), 1e-300))

    @property
    def share_errors(self) -> Floats:
        return np.asarray(self.share_draws - self.share_draws.mean(axis=1, keepdims=True))

    def _columns(self, linear: Linear, columns: slice) -> Estimate:
        asked = (linear.on_link or linear).terms
        return self.bands.estimate(self.pipeline, linear.terms, asked, columns)

    def centre(self, linear: Linear, estimate: Estimate) -> Estimate:
        """About which the limits lie. Like the tests, it has no shrinkage in the trends."""
        centre = self._columns(linear, slice(0, 1))
        # Only the estimate has what pooled cells add to an interaction.
        tables = {t: estimate.surface.tables[t] for t in self.bands.from_cells if t[1:]}
        return replace(
            centre, surface=replace(centre.surface, tables={**centre.surface.tables, **tables})
        )

    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        """With their degrees of freedom."""
        pipeline, bands = self.pipeline, self.bands
        entries = sum(term_masses(term, pipeline.axes).size for term in linear.terms)
        batches = spans(bands.width - 1, max(_TABLE_ENTRIES // entries, 1))
        origin = linear.read(_zero_like(self._columns(linear, slice(0, 1))))
        variances = np.zeros(len(origin))
        for batch in batches:
            errors = self._columns(linear, slice(batch.start + 1, batch.stop + 1))
            variances += np.sum((linear.read(errors) - origin) ** 2, axis=1)
        variances += self._from_cells(linear, origin)
        df, shown = self.probes.of_table(pipeline, linear)
        se = self.gaps.of_errors(linear, np.sqrt(variances))
        return shown_errors(se, shown, list(map(str, linear.frame.index))), df

    def open_ends(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        """How far separation moves each row's limits down and up. A mean's stay as they are."""
        moves = [np.zeros(len(linear.frame))]
        for own in self.separations if linear.on_link is None else ():
            zero = _zero_like(self._columns(linear, slice(0, 1)))
            moved = components(
                {own.term: own.direction * own.mask[..., None] * 1.0}, zero.surface.axes
            )
            tables = {term: moved.get(term, table) for term, table in zero.surface.tables.items()}
            way = (
                replace(zero, surface=replace(zero.surface, tables=tables))
                if own.term
                else estimate
            )
            moves.append(_ENDLESS * linear.read(way)[:, 0])
        return np.sum(np.minimum(moves, 0), axis=0), np.sum(np.maximum(moves, 0), axis=0)

    def _from_cells(self, linear: Linear, origin: Floats) -> Floats | float:
        """The variance that pooled cells add through interactions, by a few draws of signs."""
        pooled = {t: own for t, own in self.bands.from_cells.items() if t[1:] and t in linear.terms}
        if not pooled:
            return 0.0
        zero, random, squares = (
            _zero_like(self._columns(linear, slice(0, 1))),
            np.random.default_rng(0),
            [],
        )
        for _ in range(_SIGNS):
            tables = {
                t: (own * random.choice([-1, 1], own.shape))[..., None] for t, own in pooled.items()
            }
            surface = replace(zero.surface, tables={**zero.surface.tables, **tables})
            squares.append((linear.read(replace(zero, surface=surface)) - origin)[:, 0] ** 2)
        return np.asarray(np.mean(squares, axis=0))


def _zero_like(estimate: Estimate) -> Estimate:
    surface = estimate.surface
    tables = {term: 0 * table for term, table in surface.tables.items()}
    zero = Surface(surface.axes, 0 * surface.intercept, tables)
    return Estimate(zero, 0 * estimate.block_coefficients, estimate.block_centre)
