"""One pipeline for each imputation, all on the same lattice, and the mean of their surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.completion.pooled import Pooled
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.lattice.surface import Surface
from retrodoe.model.features import Features, by_term
from retrodoe.model.inputs import Training

FOR_A_FOLD = 5  # imputations behind a fit that is only scored; it is scored on all of them


@dataclass(frozen=True)
class ImputedPipeline(Pipeline):
    """Its estimate is that of all the imputations. Its rule and cells are the first's."""

    imputations: tuple[Pipeline, ...] = ()

    @classmethod
    def of(cls, imputations: Sequence[Pipeline]) -> "ImputedPipeline":
        first, each = imputations[0], tuple(imputations)
        return cls(first.schema, first.rule, first.stored_blocks, None, first.digest, each)

    @cached_property
    def estimates(self) -> list[Estimate]:
        return [pipeline.estimate() for pipeline in self.imputations]

    def estimate(self) -> Estimate:
        return mean_estimate(self.estimates)


def joined(pipelines: Sequence[Pipeline]) -> Pipeline:
    """The inverse of `imputations_of`."""
    return ImputedPipeline.of(pipelines) if pipelines[1:] else pipelines[0]


def imputations_of(pipeline: Pipeline) -> tuple[Pipeline, ...]:
    """A pipeline without imputations is its own only one."""
    return pipeline.imputations if isinstance(pipeline, ImputedPipeline) else (pipeline,)


def estimates_of(pipeline: Pipeline, mean: Estimate) -> list[Estimate]:
    """Each imputation's own, where the pipeline's is `mean`."""
    return pipeline.estimates if isinstance(pipeline, ImputedPipeline) else [mean]


def mean_estimate(estimates: Sequence[Estimate]) -> Estimate:
    """It predicts the mean of their predictions."""
    first = estimates[0]
    if len(estimates) == 1:
        return first
    centre = np.mean([estimate.block_centre for estimate in estimates], axis=0)
    intercepts = [
        e.surface.intercept + (centre - e.block_centre) @ e.block_coefficients for e in estimates
    ]
    tables = {
        term: sum((e.surface.tables[term] for e in estimates[1:]), table) / len(estimates)
        for term, table in first.surface.tables.items()
    }
    each = [Features(*pair) for e in estimates for pair in e.surface.products.items()]
    products = {t: f.scaled(1 / len(estimates)).factors for t, (f, _) in by_term(each).items()}
    shares = [estimate.shares for estimate in estimates if estimate.shares is not None]
    return replace(
        first,
        surface=Surface(first.surface.axes, np.mean(intercepts, axis=0), tables, products),
        shares=np.mean(shares, axis=0) if len(shares) == len(estimates) else None,
        block_coefficients=np.mean([e.block_coefficients for e in estimates], axis=0),
        block_centre=centre,
    )


def has_model(pipeline: Pipeline) -> bool:
    return isinstance(pipeline.rule, Pooled) and pipeline.rule.average is not None


def treated_alike(pipelines: Sequence[Pipeline], rows: Sequence[Training]) -> list[Pipeline]:
    """An imputation that is balanced or full by chance gets the model that the others have."""
    modelled = next((p.rule for p in pipelines if has_model(p)), None)
    if not isinstance(modelled, Pooled):
        return list(pipelines)
    return [
        p if has_model(p) else Pipeline(p.schema, modelled.with_model(p.rule.lattice, training))
        for p, training in zip(pipelines, rows, strict=True)
    ]


def most_have_signal(flags: Sequence[bool]) -> bool:
    """Imputing adds noise that each imputation's own test takes for signal, so half is too few."""
    return sum(flags) >= 0.8 * len(flags)
