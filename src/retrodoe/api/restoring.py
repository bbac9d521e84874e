"""Find again, from a fit's own rows, what its model file withheld."""

from collections.abc import Sequence
from dataclasses import replace

from retrodoe.analysis.uncertainty import Stored, StoredErrors, StoredImputations
from retrodoe.api.identifiers import with_identifiers
from retrodoe.api.model import Attached, FittedModel
from retrodoe.completion.pooled import Pooled
from retrodoe.fitting.absorption import identified_absorptions
from retrodoe.fitting.fitter import Borrowed
from retrodoe.fitting.imputed import imputations_of, joined
from retrodoe.fitting.passes import count_pairs
from retrodoe.fitting.pipeline import Pipeline, with_absorbed
from retrodoe.fitting.procedure import Outcome, PendingTest
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import TEST
from retrodoe.lattice.cells import Cells
from retrodoe.model.inputs import Training


def with_cells(model: FittedModel, attached: Attached, cells: Sequence[Cells]) -> FittedModel:
    """There are `cells` for each imputation, and they are those that the file summed up."""
    outcome, prepared, pipelines = model.outcome, attached.prepared, []
    schema = with_identifiers(outcome.pipeline.schema, prepared.schema)
    for one, own, rows in zip(
        imputations_of(outcome.pipeline), cells, attached.fitted.imputations, strict=True
    ):
        rule = one.rule.on(replace(one.rule.lattice, cells=own))
        if isinstance(rule, Pooled):
            rule = rule.with_pooling(Training(rows, model.request.design, False))
        pipelines.append(Pipeline(schema, rule, one.stored_blocks))
    pipeline, estimate = joined(pipelines), outcome.estimate
    if model.withheld and model.withheld.lacks_surface:
        estimate = replace(pipeline.estimate(), shares=estimate.shares)
    if schema.identifiers:
        absorptions = identified_absorptions(schema, pipeline.order, prepared.rows, outcome.fitted)
        estimate = with_absorbed(estimate, schema, prepared.rows, absorptions)
    counts = count_pairs(prepared.rows.excerpt, outcome.fitted, outcome.overlap.axes)
    overlap = replace(outcome.overlap, counts=counts, gaps=None)
    outcome = replace(outcome, pipeline=pipeline, estimate=estimate, overlap=overlap)
    return replace(
        model,
        outcome=_with_tested(outcome, model.settings),
        inference=model.inference and _on(pipeline, model.inference),
        withheld=None,
    )


def _with_tested(outcome: Outcome, settings: Settings) -> Outcome:
    if outcome.tested is not None or not outcome.split.has_test:
        return outcome
    if not outcome.fitted[TEST]:
        return replace(outcome, tested=outcome.estimate)
    axes = outcome.pipeline.axes, outcome.overlap.axes
    borrowed = None if outcome.overlap.own_axes else Borrowed(*axes)
    return replace(outcome, pending=PendingTest(settings, borrowed))


def _on(pipeline: Pipeline, found: Stored) -> Stored:
    if isinstance(found, StoredImputations):
        return StoredImputations(tuple(map(_on, imputations_of(pipeline), found.each)))
    return found if isinstance(found, StoredErrors) else replace(found, pipeline=pipeline)
