"""R² on all the rows, each scored by a fit that was made without its fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeGuard

import numpy as np

from retrodoe import progress
from retrodoe.completion.pooled import Pooled
from retrodoe.completion.rule import Rule
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.fitting.concordance import held_out_concordance
from retrodoe.fitting.excerpts import only_excerpt
from retrodoe.fitting.fitter import Borrowed, Fitter
from retrodoe.fitting.imputed import FOR_A_FOLD, imputations_of, mean_estimate
from retrodoe.fitting.nested import grouped_by, nested_block, with_unseen_as_average
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.procedure import Outcome, split_of
from retrodoe.fitting.risks import Risks, held_out_risks
from retrodoe.fitting.scoring import score
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import Subset, only
from retrodoe.model.inputs import Training

FOLDS = 5


@dataclass(frozen=True)
class HeldOut:
    r2: float = np.nan
    risks: Risks | None = None  # of a binomial response
    within: int | None = None  # a nested block, about whose categories' means the rows are scored
    concordance: float = np.nan  # where there is a baseline

    @classmethod
    def of(
        cls, prepared: Prepared, folds: Sequence[tuple[Subset, Sequence[Estimate]]]
    ) -> "HeldOut":
        rows, family = prepared.rows, prepared.schema.family
        within = None if family.has_link else nested_block(prepared)
        scores = score(rows if within is None else grouped_by(prepared, within), folds, family)
        risks = held_out_risks(rows, family, folds) if family.gives_risks else None
        concordance = held_out_concordance(rows, folds) if family.has_baseline else np.nan
        return cls(float(scores.as_r2(scores.errors)[0]), risks, within, concordance)


def cross_validate(
    prepared: Prepared, design: Survey | None, settings: Settings, outcome: Outcome
) -> HeldOut:
    """Of the selected candidate. NaN if a fold leaves too little to fit it."""
    candidate, final = outcome.selected, outcome.pipeline
    models = [one.rule for one in imputations_of(final)[:FOR_A_FOLD] if _has_posterior(one.rule)]
    borrowed = None
    if models or settings.reference == "fit":
        borrowed = Borrowed(final.axes, outcome.overlap.axes)
    # A balanced design is no longer balanced without a fold, so the rule is the one asked for.
    completion = settings.completions[0] if len(settings.completions) == 1 else candidate.completion
    prepared, folds = only_excerpt(prepared), []
    try:
        split = split_of(prepared, 0, FOLDS, None, settings.seed)
        prepared = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
        fitter = Fitter(prepared, design, settings, split.training, borrowed)
        for fold, training in enumerate(split.training, 1):
            progress.step(f"Cross-validating: fold {fold} of {split.folds}")
            if models:
                estimate = _refitted(fitter, design, training, models)
            else:
                estimate = fitter.fit(training, candidate.levels, completion, quick=True).estimate()
            folds.append(
                (split.only(fold), [with_unseen_as_average(estimate, final.schema.blocks)])
            )
    except RODError:
        return HeldOut()
    return HeldOut.of(prepared, folds)


def _has_posterior(rule: Rule) -> TypeGuard[Pooled]:
    return isinstance(rule, Pooled) and rule.posterior is not None


def _refitted(
    fitter: Fitter, design: Survey | None, subset: Subset, models: Sequence[Pooled]
) -> Estimate:
    """The model is drawn again from these rows' sums, among the candidates that it has."""
    estimates = []
    for at, model in enumerate(models):
        (cells,) = fitter.cells([(subset, model.lattice.axes)], at)
        training = Training(fitter.rows.imputations[at].map(partial(only, subset)), design, True)
        rule = model.refitted(replace(model.lattice, cells=cells), training)
        estimates.append(Pipeline(fitter.schema, rule).estimate())
    return mean_estimate(estimates)
