"""Gather what limits and optima need, from a fit's rows or from its model file."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from retrodoe.analysis.category_limits import CategoryLimits, CutErrors
from retrodoe.analysis.extremes import Extremes
from retrodoe.analysis.group_limits import FittedGroups, GroupLimits
from retrodoe.analysis.limits import PointLimits
from retrodoe.analysis.point_errors import (
    PointErrors,
    bands_of_tables,
    root_of_draws,
    table_entries,
)
from retrodoe.analysis.region import Ellipsoid, Region, sides_of
from retrodoe.analysis.row_summary import RowSummary
from retrodoe.analysis.scatter import Scatter, Where, fit_scatter
from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.analysis.uncertainty import Uncertainty
from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.completion.rule import Rule
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError, collected_warnings, listing
from retrodoe.families.family import ORDINAL
from retrodoe.fitting.imputed import estimates_of, has_model, imputations_of
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.design.probes import LEAST_SHOWN, probe_weights
from retrodoe.inference.gaps import category_terms, unseen_terms
from retrodoe.inference.linear.linearised import LinearisedInference
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.limits import FACTOR_LEVELS
from retrodoe.model.constants import Kind

_FEWEST_ANSWERS = 5  # in a category, whose rows' means a model file then keeps
_STORED_ENTRIES = 2_000  # of a balanced design's tables, whose errors a model file keeps


def _has_picked_shapes(rule: Rule) -> bool:
    if not isinstance(rule, Pooled) or rule.posterior is None:
        return False
    is_picked = np.isin(rule.posterior.prior.kinds, (Kind.LOCAL, Kind.LOCAL_PRODUCT, Kind.TRIPLE))
    return bool(rule.posterior.chain.presence @ is_picked > 0.5)


class SurfaceUse:
    def __init__(
        self,
        outcome: Outcome,
        uncertainty: Uncertainty,
        stored: RowSummary | None,
        rows: Callable[[], Rows],
    ) -> None:
        """`rows` raises if they are not at hand."""
        self.outcome, self._pipeline = outcome, outcome.pipeline
        self._uncertainty, self._stored, self._rows = uncertainty, stored, rows

    @property
    def unavailable(self) -> str | None:
        """Why the mean has no limits, unless its rows name their groups."""
        if block := self._pipeline.schema.absorbed:
            return (
                f"There are no limits at the average of '{block.label}', which was absorbed. "
                "predict(level=) has those of each of its categories."
            )
        return self._why_no_mean

    @cached_property
    def _why_no_mean(self) -> str | None:
        """A new observation's limits take in what a fill leaves out."""
        pipeline = self._pipeline
        if not (unseen := unseen_terms(pipeline)):
            return self._why_no_errors
        return (
            f"There are no limits for the mean: '{pipeline.rule.spelling}' filled so much of the "
            f"lattice that {listing(map(pipeline.name_of, unseen))} would come out far too small. "
            "Use fewer levels, or the default completion."
        )

    @cached_property
    def _why_no_errors(self) -> str | None:
        if reason := self._uncertainty.unavailable:
            return reason
        with collected_warnings():
            if self._uncertainty.inference.gaps.has_noise():
                return None
        return (
            "There are no limits for a prediction, since each category of a predictor is one "
            "cluster or row. Make it a block, or name other clusters."
        )

    @cached_property
    def _roots(self) -> tuple[Floats, ...]:
        if self._stored and self._stored.roots:
            return self._stored.roots
        each = (one.inference for one in self._uncertainty.imputations)
        return tuple(root_of_draws(i.draws()) for i in each if isinstance(i, LinearisedInference))

    @property
    def of_mean(self) -> PointLimits:
        if self._why_no_mean:
            raise RODError(self._why_no_mean)
        return replace(self._limits, misfit=self.extremes.slack**2)

    @cached_property
    def _limits(self) -> PointLimits:
        if self._why_no_errors:
            raise RODError(self._why_no_errors)
        pipeline, each = self._pipeline, [one.inference for one in self._uncertainty.imputations]
        models = [one for one in each if isinstance(one, AveragedInference)]
        bands = [one.bands for one in models] or list(
            map(bands_of_tables, estimates_of(pipeline, self.outcome.estimate), self._roots)
        )
        pairs = zip(bands, imputations_of(pipeline), strict=True)
        first = each[0]
        probes = first.probes if isinstance(first, AveragedInference) else first.squares.probes
        ends = np.cumsum(list(map(len, probe_weights(pipeline))))
        df = np.where(probes.shown < LEAST_SHOWN, np.nan, probes.df)
        return PointLimits(
            pipeline.schema.family,
            [PointErrors(one.axes, own, one.block_centre) for own, one in pairs],
            not models or bool(bands[0].from_cells),
            float(min(np.median(probes.df[: ends[-2]]), first.design_df)),
            {at: df[: ends[at]][-pipeline.axes[at].size :] for (at,) in category_terms(pipeline)},
            models[0].separations if models else (),
        )

    @cached_property
    def of_new(self) -> PointLimits:
        stored = self._stored.scatter if self._stored else None
        return replace(self._limits, scatter=stored or self._scatter())

    @cached_property
    def of_categories(self) -> CategoryLimits:
        limits, baseline = self.of_mean, self.outcome.estimate.baseline
        assert baseline is not None
        if len(baseline.values) > FACTOR_LEVELS:
            raise RODError(
                f"Limits are given for at most {FACTOR_LEVELS} categories, and the response has "
                f'{len(baseline.values):,}. Use scale="link", or round it.'
            )
        each = self._stored.cut_errors if self._stored else ()
        if not each:
            estimates = estimates_of(self._pipeline, self.outcome.estimate)
            designs = (one.design for one in self._uncertainty.imputations)
            samples = self._rows().collect(lambda whole: whole)
            each = tuple(map(CutErrors.of, limits.errors, estimates, samples, designs))
        shapes = [(len(baseline.values) - 1, len(own.coefficients)) for own in limits.errors]
        if [own.means.shape for own in each] != shapes:
            raise RODError(
                "The categories have no limits, since the imputations differ in which occur."
            )
        return CategoryLimits(limits, each, baseline.values[:-1])

    def _cut_errors(self) -> tuple[CutErrors, ...]:
        if self._pipeline.schema.family != ORDINAL:
            return ()
        counts = np.unique(self._sample.response, return_counts=True)[1]
        with suppress(RODError):
            return tuple(self.of_categories.each) if counts.min() >= _FEWEST_ANSWERS else ()
        return ()

    @cached_property
    def groups(self) -> GroupLimits | None:
        """A model file holds only what a new group needs."""
        schema, spreads = self._pipeline.schema, self._stored.spreads if self._stored else None
        if not schema.identifiers:
            return None
        try:
            samples = self._rows().collect(lambda whole: whole)
        except RODError:
            if spreads is None:
                raise
            return GroupLimits(schema, (), spreads)
        pairs = zip(estimates_of(self._pipeline, self.outcome.estimate), samples, strict=True)
        each = tuple(FittedGroups.of(schema, estimate, sample) for estimate, sample in pairs)
        return GroupLimits(schema, each, np.mean([one.spreads for one in each], axis=0))

    @cached_property
    def _sample(self) -> Sample:
        return excerpt_of(self._rows().imputations[0], self._pipeline.cells.fitted_rows)

    @cached_property
    def region(self) -> Region:
        pipeline, overlap = self._pipeline, self.outcome.overlap
        sides = sides_of(pipeline.schema.predictors, pipeline.axes, overlap)
        if self._stored:
            return Region(sides, self._stored.ellipsoid, overlap)
        return Region(sides, Ellipsoid.around(sides, self._sample.predictors()), overlap)

    @cached_property
    def _fitted(self) -> Floats:
        sample, estimate = self._sample, self.outcome.estimate
        surface = estimate.surface.evaluate(sample.predictors())
        return (surface + estimate.block_effects(sample.blocks))[:, 0]

    @cached_property
    def extremes(self) -> Extremes:
        """Under a link, a few rows' residuals say too little."""
        if self._stored:
            return self._stored.extremes
        sample, schema = self._sample, self._pipeline.schema
        if schema.family.has_link or schema.identifiers:
            return Extremes()
        surface = self.outcome.estimate.surface.evaluate(sample.predictors())[:, 0]
        return Extremes.of(
            surface,
            sample.response - self._fitted,
            sample.weights,
            has_picked=_has_picked_shapes(self._pipeline.rule),
        )

    def _scatter(self) -> Scatter:
        sample, family, linear = self._sample, self._pipeline.schema.family, self._fitted
        predictors, blocks = sample.predictors(), sample.blocks
        exposures = np.broadcast_to(sample.exposures, len(sample))
        limits = self._limits
        if self.groups:
            limits, effects = self.groups.at_fitted(limits, sample)
            linear = linear + effects
        errors = limits.errors[0].moments(predictors, blocks)[1] + limits.of_groups
        # Pearson's residuals, and the surface's errors on their scale.
        units = np.sqrt(family.variance(linear) / exposures)
        residuals = (sample.response - family.mean(linear)) / units
        errors *= (family.slope(linear) / units) ** 2
        weights = sample.weights / exposures
        weights *= sample.n / weights.sum()
        where = Where(predictors, blocks, np.column_stack([linear, np.log(exposures)]))
        power, totals = 2 if family.has_link else 1, sample.response * exposures
        df = self._uncertainty.inference.design_df * sample.n / self._pipeline.cells.fitted_rows
        found = fit_scatter(self._pipeline.axes, where, residuals, errors, weights, power, df)
        is_whole = np.allclose(totals, totals.round(), 1e-12, 1e-6)
        return replace(found, is_whole=is_whole and not family.is_impossible(np.zeros(1)).any())

    def to_store(self) -> RowSummary:
        """Of the linear fits, only a designed experiment has errors that are few enough to keep."""
        pipeline, ellipsoid = self._pipeline, self.region.ellipsoid
        is_small = pipeline.rule.is_least_squares and table_entries(pipeline) <= _STORED_ENTRIES
        if not (has_model(pipeline) or is_small) or self.unavailable:
            return RowSummary(ellipsoid, self.extremes, None, ())
        scatter = self.of_new.scatter if pipeline.schema.family.has_dispersion else None
        spreads = self.groups.spreads if self.groups else None
        return RowSummary(
            ellipsoid, self.extremes, scatter, self._roots, spreads, self._cut_errors()
        )
