"""Draws of the sampling error in everything that the pipeline takes from the rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from retrodoe import progress
from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.absorption import Absorption
from retrodoe.fitting.passes import Responses, place_rows
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference import experiments
from retrodoe.inference.design.absorbed import AbsorbedErrors, inflation
from retrodoe.inference.design.few_clusters import Allowance, allowance_for_tests
from retrodoe.inference.design.multipliers import (
    IndependentRows,
    Multipliers,
    Replicates,
    StratifiedUnits,
)
from retrodoe.inference.gaps import RARE, categorical_axes, rare_values
from retrodoe.inference.linear.row_scores import Scorer, Target
from retrodoe.lattice.cells import cell_masses
from retrodoe.threads import each, spans

T = TypeVar("T")

_THIN = 5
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
        multipliers: Multipliers,
        target: Target,
        *,
        shared: bool = False,
    ) -> None:
        """`shared` keeps draw d the same resample for every subset of one design."""
        self.pipeline, self._rows, self._multipliers = pipeline, rows, multipliers
        cells, blocks = pipeline.cells, pipeline.blocks
        means, coefficients = pipeline.adjust(target.sums)
        independent = isinstance(multipliers, IndependentRows)
        self.one_variance = independent and experiments.has_one_variance(pipeline)
        effective = cells.weights**2 / cells.square_weights
        thin, centres, leverage = self._thin_cells(effective), means, None
        if target.regression is not None:
            coefficients, residual_df = target.regression[0][:, None], float(target.regression[1])
            centres, free = np.zeros_like(means), np.full(len(cells), residual_df / cells.rows)
        elif self.one_variance or experiments.is_unreplicated(pipeline):
            residual_df = float(experiments.error_df(pipeline))
            free = np.ones(len(cells)) * (1 if self.one_variance else residual_df / cells.rows)
            if experiments.is_unreplicated(pipeline):
                centres = experiments.retained_fit(pipeline, means)
        else:
            residual_df = effective.sum() - np.count_nonzero(~thin)
            free = np.where(thin, 1, self._left_by_cells(effective))
            if thin.any():  # their own means would hide their rows' errors
                centres = np.where(thin[:, None], pipeline.rule.expect(means), means)
            # Blocks that lie inside clusters take nothing from the variance between clusters.
            if blocks is not None and not multipliers.clustered:
                residual_df -= blocks.whitening.shape[1] * effective.sum() / cells.rows
                leverage = blocks.whitening, thin[:, None] * blocks.remainders @ blocks.whitening
            residual_df -= max(cells.absorbed - 1, 0) * effective.sum() / cells.rows
        self.residual_df = float(max(residual_df, 1))
        absorption, row_noise = None, np.zeros(0)
        if cells.absorbed:
            assert isinstance(rows, InMemory)
            absorption = Absorption(pipeline.schema, rows.whole, pipeline.order)
            target, row_noise = self._within(absorption, target)
        self._scorer = Scorer(
            pipeline.axes,
            cells,
            target,
            centres[:, 0],
            free,
            coefficients[:, 0],
            pipeline.block_centre,
            leverage,
        )

        self.between_clusters: tuple[int, ...] = ()
        if (between := multipliers.between) is not None:
            self.between_clusters = tuple(sorted(between.axes))
            of_cells = target.regression is None
            shifts = between.shifts(rows, self._scorer.weighted_residuals, of_cells=of_cells)
            self._scorer = replace(self._scorer, shifts=shifts[:, 0])

        size = int(self._scorer.ends[-1])
        if self.one_variance:
            noise = np.sqrt(rows.total(self._scorer.square_sum) / self.residual_df)
            self._scorer, self._by_root = replace(self._scorer, noise=noise), size <= _MOST_EXACT
            row_noise = np.full(len(row_noise), noise)
        else:
            if (rare := self._rare_cells()).any():
                typical = np.sqrt(rows.total(self._scorer.square_sum) / cells.rows)
                self._scorer = replace(self._scorer, rare=(rare, typical))
            self._by_root = (
                not (shared or multipliers.exact or thin.any() or absorption)
                and size <= multipliers.count
            )
        self._absorbed = None
        if absorption is not None:
            sample, scorer = absorption.sample, self._scorer
            scores = sample.within.members @ replace(scorer, noise=1.0, rare=None)(sample)
            levels = (sample.within.members @ scorer(sample))[:, scorer.ends[2] :]
            scores = scores[:, : scorer.ends[1]]
            self._absorbed = AbsorbedErrors(absorption, multipliers, row_noise, scores, levels)
        self.by_signs = not (self._by_root or multipliers.exact)
        self.count = size if self._by_root else multipliers.count
        self.design_df = float(max(min(multipliers.df, residual_df), 1))
        simulated = self.by_signs / self.count
        self.df = 1 / (1 / self.design_df + simulated)

    @property
    def allowance(self) -> Allowance:
        """For the terms' tests."""
        found = allowance_for_tests(self.pipeline, self._rows, self._multipliers, self.df)
        most = self.residual_df if self.one_variance or self.pipeline.schema.all_blocks else np.inf
        shown = found.shown * (1 - self._multipliers.shortfall)
        return Allowance(shown, np.minimum(found.most_df, most))

    def _within(self, absorption: Absorption, target: Target) -> tuple[Target, Floats]:
        """The target less the absorbed effects, and the part of each row that is noise.

        The rest of a residual is the surface's slope inside a cell, which moves no such effect.
        """
        values = target.of_rows(absorption.sample)
        adjusted, noise = absorption.removed(values), absorption.residuals(values)
        if not self.one_variance:
            inflated = noise * inflation(absorption.sample, self._multipliers)
            adjusted, noise = adjusted + inflated - noise, inflated
        return replace(target, of_rows=lambda _: adjusted), noise

    def _rare_cells(self) -> Flags:
        """Those of a category or value whose few rows are fitted too closely to show the noise."""
        cells, rare = self.pipeline.cells, np.zeros(len(self.pipeline.cells), bool)
        for codes in cells.codes[categorical_axes(self.pipeline)]:
            rare |= np.bincount(codes, cells.counts)[codes] <= RARE
        for at, rows in rare_values(self.pipeline).items():
            rare |= rows[cells.codes[at]] <= RARE
        return rare

    @cached_property
    def _clusters(self) -> tuple[Floats, int] | None:
        """Their effective number in each cell, and how many have rows."""
        cells, axes, design = self.pipeline.cells, self.pipeline.axes, self._multipliers
        if not (isinstance(design, StratifiedUnits) and design.clustered):
            return None

        def by_unit(sample: Sample) -> sparse.csr_array:
            cell = place_rows(sample, axes, cells)[0]
            entries = (sample.weights, cell, np.arange(len(cell) + 1))
            return design.cluster_scores(sample, sparse.csr_array(entries, (len(cell), len(cells))))

        weights = self._rows.total(by_unit)
        held = int(np.count_nonzero(weights.sum(axis=1)))
        return cells.weights**2 / weights.power(2).sum(axis=0), held

    def _left_by_cells(self, effective: Floats) -> Floats:
        """Of a row's variance. In a trial it is the cell's clusters that pull on its mean."""
        between = self._multipliers.between
        is_trial = experiments.is_designed(self.pipeline) or (between and between.spent)
        if self._clusters is None or not is_trial:
            return 1 - 1 / effective
        in_cells, held = self._clusters
        return (1 - 1 / in_cells) / (1 - 1 / max(held, 2))  # the multipliers allow for one mean

    def _thin_cells(self, effective: Floats) -> Flags:
        """Cells of about one row or one cluster, or with few rows for the mass that they carry."""
        cells = self.pipeline.cells
        deserved = cells.rows * cell_masses(self.pipeline.axes, cells.codes)
        thin = (effective < 1.3) | (cells.counts < np.minimum(_THIN, deserved / 2))
        if self._clusters is not None:
            thin |= self._clusters[0] < 1.3
        return np.asarray(thin)

    def _totals(self) -> Iterator[Floats]:
        """Scores by draws, in as few passes over the rows as memory allows."""
        scorer, design, absorbed = self._scorer, self._multipliers, self._absorbed
        scored = self._rows.map(lambda sample, _: (sample, scorer(sample)))
        if self._by_root:
            assert not isinstance(design, Replicates)
            if absorbed is not None:
                covariance = scored.total(lambda part: absorbed.absorption.covariance(part[1]))
            elif isinstance(design, IndependentRows):
                covariance = scored.total(lambda part: (part[1].T @ part[1]).toarray())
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
