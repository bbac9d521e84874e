"""R² on all the rows, each scored by a fit that was made without its fold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrodoe import progress
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.fitting.excerpts import only_excerpt
from retrodoe.fitting.fitter import Borrowed, Fitter
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.procedure import Outcome, split_of
from retrodoe.fitting.risks import Risks, held_out_risks
from retrodoe.fitting.scoring import score
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import Subset
from retrodoe.value_objects import value_object

FOLDS = 5


@value_object
class HeldOut:
    r2: float = np.nan
    risks: Risks | None = None  # of a binomial response

    @classmethod
    def of(
        cls, prepared: Prepared, folds: Sequence[tuple[Subset, Sequence[Estimate]]]
    ) -> "HeldOut":
        rows, family = prepared.rows, prepared.schema.family
        scores = score(rows, folds, family)
        risks = held_out_risks(rows, family, folds) if family.name == "binomial" else None
        return cls(float(scores.as_r2(scores.errors)[0]), risks)


def cross_validate(
    prepared: Prepared, design: Survey | None, settings: Settings, outcome: Outcome
) -> HeldOut:
    """Of the selected candidate. NaN if a fold leaves too little to fit it."""
    candidate, borrowed = outcome.selected, None
    if settings.reference == "fit":
        borrowed = Borrowed(outcome.pipeline.axes, outcome.overlap.axes)
    # A balanced design is no longer balanced without a fold, so the rule is the one asked for.
    completion = settings.completions[0] if len(settings.completions) == 1 else candidate.completion
    prepared = only_excerpt(prepared)
    try:
        split = split_of(prepared, 0, FOLDS, None, settings.seed)
        prepared = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
        fitter, folds = Fitter(prepared, design, settings, split.training, borrowed), []
        for fold, rows in enumerate(split.training, 1):
            progress.step(f"Cross-validating: fold {fold} of {split.folds}")
            pipeline = fitter.fit(rows, candidate.levels, completion, quick=True)
            folds.append((split.only(fold), [pipeline.estimate()]))
    except RODError:
        return HeldOut()
    return HeldOut.of(prepared, folds)
