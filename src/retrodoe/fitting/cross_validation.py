"""R² on all the rows, each scored by a fit that was made without its fold."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from retrodoe import forks, progress
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.fitting.excerpts import only_excerpt
from retrodoe.fitting.fitter import Borrowed, Fitter
from retrodoe.fitting.nested import as_if_absorbed, nested_block
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.procedure import Outcome, split_of
from retrodoe.fitting.risks import Risks, held_out_risks
from retrodoe.fitting.scoring import score
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.sizes import Levels
from retrodoe.fitting.splits import Subset
from retrodoe.threads import SMALL_JOB
from retrodoe.value_objects import value_object

FOLDS = 5


@value_object
class HeldOut:
    r2: float = np.nan
    risks: Risks | None = None  # of a binomial response
    within: int | None = None  # a nested block, about whose categories' means the rows are scored

    @classmethod
    def of(
        cls, prepared: Prepared, folds: Sequence[tuple[Subset, Sequence[Estimate]]]
    ) -> "HeldOut":
        rows, family = prepared.rows, prepared.schema.family
        within = None if family.has_link else nested_block(prepared)
        scores = score(rows if within is None else as_if_absorbed(prepared, within), folds, family)
        risks = held_out_risks(rows, family, folds) if family.name == "binomial" else None
        return cls(float(scores.as_r2(scores.errors)[0]), risks, within)


def cross_validate(
    prepared: Prepared, design: Survey | None, settings: Settings, outcome: Outcome
) -> HeldOut:
    """Of the selected candidate. NaN if a fold leaves too little to fit it."""
    candidate, borrowed = outcome.selected, None
    if settings.reference == "fit":
        borrowed = Borrowed(outcome.pipeline.axes, outcome.overlap.axes)
    # A balanced design is no longer balanced without a fold, so the rule is the one asked for.
    completion = settings.completions[0] if len(settings.completions) == 1 else candidate.completion
    return _started(prepared, design, settings, candidate.levels, completion, borrowed)()


def start_early(
    prepared: Prepared, design: Survey | None, settings: Settings
) -> Callable[[], HeldOut] | None:
    """Where the folds owe nothing to the fit, other cores can work on them while it is made.

    Calling the result finishes what `cross_validate` would do.
    """
    is_known = settings.has_fine_lattice and settings.reference != "fit"
    if is_known and len(settings.completions) == 1 and _may_fork(prepared):
        return _started(prepared, design, settings, (), settings.completions[0], None)
    return None


def _may_fork(prepared: Prepared) -> bool:
    """On more rows the threads are busy, and a copy would cost memory."""
    return forks.are_allowed() and prepared.rows.in_memory and prepared.n < SMALL_JOB


def _started(
    prepared: Prepared,
    design: Survey | None,
    settings: Settings,
    levels: Levels,
    completion: str,
    borrowed: Borrowed | None,
) -> Callable[[], HeldOut]:
    prepared = only_excerpt(prepared)
    try:
        split = split_of(prepared, 0, FOLDS, None, settings.seed)
        prepared = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
    except RODError:
        return HeldOut

    fitter = cache(partial(Fitter, prepared, design, settings, split.training, borrowed))

    def without(fold: int) -> tuple[Subset, list[Estimate]]:
        progress.step(f"Cross-validating: fold {fold} of {split.folds}")
        pipeline = fitter().fit(split.training[fold - 1], levels, completion, quick=True)
        return split.only(fold), [pipeline.estimate()]

    job = forks.Job(without, range(1, len(split.training) + 1))
    if _may_fork(prepared):
        job.share()

    def finish() -> HeldOut:
        try:
            folds = job.results()
        except RODError:
            return HeldOut()
        return HeldOut.of(prepared, folds)

    return finish
