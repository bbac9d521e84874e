"""Draws of the sampling error in everything that the pipeline takes from the rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from retrodoe import progress
from retrodoe.arrays import Flags, Floats
from retrodoe.data.grouping import members
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError
from retrodoe.fitting.absorption import Absorption
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.passes import Responses, place_rows
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference import experiments
from retrodoe.inference.design.cr2 import Satterthwaite
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.probes import Probes
from retrodoe.inference.linear.absorbed import AbsorbedErrors
from retrodoe.inference.linear.hat import LatticeHat
from retrodoe.inference.linear.row_scores import Scorer, Target
from retrodoe.lattice.cells import cell_masses
from retrodoe.threads import each, spans

T = TypeVar("T")

_THIN, _ALONE = 5, 1.3  # rows; and effective rows or clusters
_MOST_EXACT = 1_500  # sums whose covariance is factorised, in a designed experiment
_PASS_ENTRIES = 16_000_000  # of the sums that one pass over the rows may make
_PUSH_ENTRIES = 400_000


@dataclass(frozen=True)
class Batch:
    """Some draws. The mean over all draws of an outer product estimates its covariance."""

    error: Estimate
    level_weights: list[Floats]  # for each axis, the error in each level's share of the weight
    extras: Floats


class Draws:
    def __init__(
        self,
        pipeline: Pipeline,
        rows: Rows,
        design: Design,
        target: Target,
        *,
        shared: bool = False,
    ) -> None:
        """`shared` keeps draw d the same resample for every subset of one design."""
        self.pipeline, self._rows, self._design = pipeline, rows, design
        cells, thin = pipeline.cells, self._thin_cells()
        self.one_variance = design.independent and experiments.has_one_variance(pipeline)
        scorer, self.residual_df = self._residuals(target, thin)
        self.hat = None
        if not self.one_variance:
            smooth = target.smooth if has_model(pipeline) else None
            self.hat = LatticeHat(pipeline, rows, design, thin, smooth)
        absorption, row_noise = None, np.zeros(0)
        if pipeline.schema.groups:
            raise RODError('With random intercepts, there are errors at points="rows" only.')
        if cells.groups:
            assert isinstance(rows, InMemory)
            absorption = Absorption(pipeline.schema, rows.whole, pipeline.order)
            target, row_noise = self._within(absorption, target)
            scorer = replace(scorer, target=target)

        size = int(scorer.ends[-1])
        if self.hat is None:
            noise = np.sqrt(rows.total(scorer.square_sum) / self.residual_df)
            scorer, self._by_root = replace(scorer, noise=noise), size <= _MOST_EXACT
            row_noise = np.full(len(row_noise), noise)
        else:
            if absorption is None:
                adjustment = self.hat.regression.adjustment(scorer.residuals, corrected=True)
                scorer = replace(scorer, adjustment=adjustment)
            is_drawn = shared or design.exact or thin.any() or absorption
            self._by_root = not is_drawn and size <= design.count
        self._scorer, self._absorbed = scorer, None
        if absorption is not None:
            sample = absorption.sample
            scores = sample.within.members @ replace(scorer, noise=1.0)(sample)
            levels = (sample.within.members @ scorer(sample))[:, scorer.ends[2] :]
            scores = scores[:, : scorer.ends[1]]
            self._absorbed = AbsorbedErrors(absorption, design, row_noise, scores, levels)
        self.by_signs = not (self._by_root or design.exact)
        self.count = size if self._by_root else design.count
        self.design_df = float(max(min(design.df, self.residual_df), 1))
        self.df = float(self.with_simulation(np.array(self.design_df)))

    def with_simulation(self, df: Floats) -> Floats:
        """At most the design's, and fewer for what random signs add to a variance's error."""
        return np.asarray(1 / (1 / np.minimum(df, self.design_df) + self.by_signs / self.count))

    def probes(self) -> Probes:
        if self.hat is None:
            return Probes.alike(self.pipeline, self.df)
        found = self.hat.probes()
        df, of_interactions = map(self.with_simulation, (found.df, found.interaction_df))
        return Probes(df, found.shown, of_interactions)

    def of_terms(self) -> Satterthwaite:
        """For the noise in each term's mean square. What is not shown gives no df."""
        ones = np.ones(len(self.pipeline.terms))
        if self.hat is None:
            return Satterthwaite(ones * self.residual_df, ones)
        found = self.hat.of_terms()
        return replace(found, df=np.clip(found.df * found.shown, 1, self.residual_df))

    def _residuals(self, target: Target, thin: Flags) -> tuple[Scorer, float]:
        """How they are measured, and their degrees of freedom."""
        pipeline, cells = self.pipeline, self.pipeline.cells
        means, coefficients = pipeline.adjust(target.sums)
        centres, free, pulls = means, 1.0, np.zeros(len(cells))
        if self.one_variance or experiments.is_unreplicated(pipeline):
            df = max(float(experiments.error_df(pipeline)), 1)
            free = 1 if self.one_variance else df / cells.rows
            if experiments.is_unreplicated(pipeline):
                centres = experiments.retained_fit(pipeline, means)
        else:
            pulls, effective = (
                ~thin / cells.weights,
                np.sum(cells.weights**2 / cells.square_weights),
            )
            if thin.any():  # their own means would hide their rows' errors
                centres = np.where(thin[:, None], pipeline.rule.expect(means), means)
            spent = max(cells.groups - 1, 0)
            # Blocks that lie inside clusters take nothing from the variance between clusters.
            if pipeline.blocks is not None and not self._design.clustered:
                spent += pipeline.blocks.whitening.shape[1]
            df = max(effective * (1 - spent / cells.rows) - np.count_nonzero(~thin), 1)
        blocks = coefficients[:, 0], pipeline.block_centre
        return Scorer(pipeline.axes, cells, target, centres[:, 0], free, pulls, *blocks), float(df)

    def _within(self, absorption: Absorption, target: Target) -> tuple[Target, Floats]:
        """The target less the absorbed effects, and the part of each row that is noise.

        The rest of a residual is the surface's slope inside a cell, which moves no such effect.
        """
        values = target.of_rows(absorption.sample)
        adjusted, noise = absorption.removed(values), absorption.residuals(values)
        if self.hat is not None:
            of_piece = absorption.by_row(noise)
            adjustment = self.hat.regression.adjustment(lambda p: of_piece(p)[:, 0], corrected=True)
            inflated = adjustment(absorption.sample, noise)
            adjusted, noise = adjusted + inflated - noise, inflated
        return replace(target, of_rows=lambda _: adjusted), noise

    def _thin_cells(self) -> Flags:
        """Cells of about one row or one cluster, or with few rows for the mass that they carry."""
        cells, axes, design = self.pipeline.cells, self.pipeline.axes, self._design
        deserved = cells.rows * cell_masses(axes, cells.codes)
        thin = cells.weights**2 < _ALONE * cells.square_weights
        thin |= cells.counts < np.minimum(_THIN, deserved / 2)

        def by_cluster(sample: Sample) -> sparse.csr_array:
            cell = members(place_rows(sample, axes, cells)[0], len(cells))
            return design.summary(sample, (cell @ sparse.diags_array(sample.weights)).T.tocsr())

        if design.names_clusters:
            thin |= cells.weights**2 < _ALONE * self._rows.total(by_cluster).power(2).sum(axis=0)
        return np.asarray(thin)

    def _totals(self) -> Iterator[Floats]:
        """Scores by draws, in as few passes over the rows as memory allows."""
        scorer, design, absorbed = self._scorer, self._design, self._absorbed
        scored = self._rows.map(lambda sample, _: (sample, scorer(sample)))
        if self._by_root:
            if absorbed is not None:
                covariance = scored.total(lambda part: absorbed.absorption.covariance(part[1]))
            else:
                covariance = design.covariance(scored.total(lambda part: design.summary(*part)))
            scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
            yield scale[:, None] * vectors * np.sqrt(np.maximum(values, 0) * self.count)
            return
        step = max(1, min(64, _PASS_ENTRIES // max(self.pipeline.cells.rows, 1)))
        if not isinstance(self._rows, InMemory):
            step = 16
        entries = _PASS_ENTRIES
        if absorbed is not None:  # its rows are in memory too, and its share is a second array
            step, entries = max(step // 4, 1), entries // 4
        for draws in spans(self.count, max(entries // int(scorer.ends[-1]), 2 * step)):

            def over(part: tuple[Sample, sparse.csr_array], draws: slice = draws) -> Floats:
                starts = range(draws.start, draws.stop, step)
                pieces = [slice(start, min(start + step, draws.stop)) for start in starts]
                return np.hstack(each(lambda d: design.totals(*part, d), pieces, rows=part[1].nnz))

            totals = scored.total(over)
            if absorbed is not None:
                absorbed.take_from(totals, draws)
            yield totals
            del totals  # before the next are summed

    def _batch(self, totals: Floats) -> Batch:
        pipeline, cells = self.pipeline, self.pipeline.cells
        sums, within, extras, *levels = np.split(totals, self._scorer.ends[:-1])
        error = pipeline.push(Responses(sums / cells.weights[:, None], within))
        weight = cells.weights.sum()
        shifts = [
            (level - axis.weights[:, None] * level.sum(axis=0)) / weight
            for level, axis in zip(levels, pipeline.axes, strict=True)
        ]
        return Batch(error, shifts, extras / weight)

    def gather(self, read: Callable[[Batch], T]) -> Iterator[T]:
        """Apply `read` to every batch of draws, in order."""
        pipeline, done = self.pipeline, 0
        largest = max(
            len(pipeline.cells), int(np.prod(sorted(pipeline.cells.shape)[-pipeline.order :]))
        )
        step = int(np.clip(_PUSH_ENTRIES // largest, 8, 128))
        for totals in self._totals():
            for group in spans(totals.shape[1], 4 * step):
                progress.step(f"Drawing the sampling error: {done:,} of {self.count:,}")
                yield from self._read(read, totals[:, group], step)
                done += group.stop - group.start
            del totals

    def _read(self, read: Callable[[Batch], T], totals: Floats, step: int) -> list[T]:
        return each(lambda some: read(self._batch(totals[:, some])), spans(totals.shape[1], step))

    def standard_errors(self, read: Callable[[Batch], Floats]) -> Floats:
        squares = sum(self.gather(lambda batch: (read(batch) ** 2).sum(axis=1)))
        return np.sqrt(np.asarray(squares) / self.count)
