"""R² on all the rows, each scored by a fit that was made without its fold."""

from dataclasses import replace

import numpy as np

from retrodoe import progress
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.fitting.fitter import Borrowed, Fitter
from retrodoe.fitting.procedure import Outcome, split_of
from retrodoe.fitting.scoring import score
from retrodoe.fitting.settings import Settings

FOLDS = 5


def cross_validated_r2(
    prepared: Prepared, design: Survey | None, settings: Settings, outcome: Outcome
) -> float:
    """Of the selected candidate. NaN if a fold leaves too little to fit it."""
    candidate, borrowed = outcome.selected, None
    if settings.reference == "fit":
        borrowed = Borrowed(outcome.pipeline.axes, outcome.overlap.axes)
    # A balanced design is no longer balanced without a fold, so the rule is the one asked for.
    completion = settings.completions[0] if len(settings.completions) == 1 else candidate.completion
    try:
        split = split_of(prepared, 0, FOLDS, None, settings.seed)
        prepared = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
        fitter, folds = Fitter(prepared, design, settings, split.training, borrowed), []
        for fold, rows in enumerate(split.training, 1):
            progress.step(f"Cross-validating: fold {fold} of {split.folds}")
            pipeline = fitter.fit(rows, candidate.levels, completion, quick=True)
            folds.append((split.only(fold), [pipeline.estimate()]))
    except RODError:
        return np.nan
    scores = score(prepared.rows, folds)
    return float(scores.as_r2(scores.errors)[0])
