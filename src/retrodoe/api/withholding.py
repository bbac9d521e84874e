"""Take out of a fit whatever tells of a single row. docs/model-file.md lists what stays."""

from dataclasses import replace

import numpy as np

from retrodoe.analysis.anova import rows_without_shares
from retrodoe.analysis.extrapolation import outlying_pairs
from retrodoe.analysis.regimes import outcome_warnings
from retrodoe.analysis.support import observed_mass, support
from retrodoe.api.identifiers import identifying, without_identifiers
from retrodoe.api.model import FittedModel, Withheld
from retrodoe.arrays import Floats
from retrodoe.data.schema import Schema
from retrodoe.errors import warn
from retrodoe.fitting.imputed import has_model, imputations_of, joined
from retrodoe.fitting.pipeline import Digest, Estimate, Pipeline
from retrodoe.fitting.pure_error import pure_error
from retrodoe.inference import experiments
from retrodoe.inference.gaps import unseen_terms
from retrodoe.inference.linear.refilled import refilled_squares
from retrodoe.lattice.summary import CellSummary, rows_at
from retrodoe.present.quotations import unquoted

_SHOWS_ROWS = (
    "This surface keeps the means of cells that have one row, and so would give those rows away. "
    "It was left out, and the file opens only with data=. To save it, give cells=True (--cells), "
    "or fit with fewer levels or a lower order."
)


def without_cells(model: FittedModel) -> FittedModel:
    if model.withheld:
        return model
    outcome, whole = model.outcome, model.outcome.pipeline
    schema, each = without_identifiers(whole.schema), imputations_of(whole)
    withheld = Withheld(
        support=support(outcome),
        outlying_pairs=outlying_pairs(outcome),
        warnings=unquoted(outcome_warnings(outcome), whole.schema),
        lacks_surface=any(map(_shows_rows, each)),
    )
    if withheld.lacks_surface:
        warn(_SHOWS_ROWS)
    estimate, smoothed = outcome.estimate, _smoothed_squares(whole)
    if estimate.absorbed:
        estimate = replace(estimate, absorbed=replace(estimate.absorbed, effects=np.zeros(0)))
    estimates = [one.estimate() for one in each] if each[1:] else [estimate]
    pairs = zip(each, estimates, strict=True)
    outcome = replace(
        outcome,
        pipeline=joined([_digested(one, schema, own, smoothed) for one, own in pairs]),
        estimate=estimate,
        # Set against the final cell means, those without the test rows would give these away.
        tested=outcome.tested if has_model(whole) and not whole.rule.keeps_means else None,
        overlap=outcome.overlap.without_counts(),
    )
    inference = None if withheld.lacks_surface else model.inference
    listed = (model.request.categories or {}).items()
    categories = {name: own for name, own in listed if name not in identifying(whole.schema)}
    return replace(
        model,
        request=replace(model.request, categories=categories or None),
        outcome=outcome,
        notes=unquoted(model.notes, whole.schema),
        warnings=unquoted(model.warnings, whole.schema),
        inference=inference,
        withheld=withheld,
        anova_rows=model.anova_rows or tuple(rows_without_shares(whole, model.outcome.estimate)),
    )


def _shows_rows(pipeline: Pipeline) -> bool:
    counts = (rows_at(pipeline.cells, term) for term in pipeline.terms)
    return pipeline.rule.keeps_means and any((rows == 1).any() for rows in counts)


def _smoothed_squares(pipeline: Pipeline) -> Floats:
    is_filled = not all(one.rule.is_least_squares for one in imputations_of(pipeline))
    if pipeline.rule.keeps_means and is_filled and not has_model(pipeline):
        return refilled_squares(pipeline)
    return np.zeros(len(pipeline.terms))


def _digested(pipeline: Pipeline, schema: Schema, estimate: Estimate, smoothed: Floats) -> Pipeline:
    digest = Digest(
        estimate=estimate,
        absent_blocks=pipeline.absent_blocks,
        pure_error=pure_error(pipeline)[1:],
        error_square=experiments.error_square(pipeline) if experiments.error_df(pipeline) else 0,
        is_orthogonal=experiments.is_orthogonal(pipeline),
        has_one_variance=experiments.has_one_variance(pipeline),
        observed_mass=observed_mass(pipeline),
        unseen=tuple(unseen_terms(pipeline)),
        smoothed_squares=smoothed,
    )
    lattice = replace(pipeline.rule.lattice, cells=CellSummary.of(pipeline.cells, pipeline.order))
    return Pipeline(schema, pipeline.rule.on(lattice), pipeline.block_estimate, digest=digest)
