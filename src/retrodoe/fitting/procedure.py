"""A whole fit: split, select, refit, and score once on the test rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.completion.rule import rule_named
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError
from retrodoe.fitting.absorption import Absorption, identified_absorptions
from retrodoe.fitting.baselines import baseline_of
from retrodoe.fitting.blocks import absence_notes
from retrodoe.fitting.excerpts import Excerpted, only_excerpt
from retrodoe.fitting.fitter import Borrowed, Fitter
from retrodoe.fitting.imputed import has_model, imputations_of
from retrodoe.fitting.nested import with_unseen_as_average
from retrodoe.fitting.passes import count_pairs
from retrodoe.fitting.pipeline import Estimate, Pipeline, with_absorbed
from retrodoe.fitting.scoring import score
from retrodoe.fitting.selection import Candidate, select_candidate
from retrodoe.fitting.settings import Settings
from retrodoe.fitting.splits import TEST, Split, Subset
from retrodoe.lattice.overlap import Overlap
from retrodoe.model.inputs import Inadmissible, NoEvents

_VALIDATION_SIZE = 0.25  # of the rows outside the test part: the paper's 60/20/20


@dataclass(frozen=True)
class PendingTest:
    """How to make the estimate that the test rows score, where that is put off until wanted."""

    settings: Settings
    borrowed: Borrowed | None


@dataclass(frozen=True)
class Outcome:
    pipeline: Pipeline
    estimate: Estimate
    split: Split
    fitted: Subset  # the rows behind the final tables
    candidates: tuple[Candidate, ...]
    test_r2: float
    tested: Estimate | None  # the estimate that was scored, made without the test rows
    overlap: Overlap
    notes: tuple[str, ...]
    pending: PendingTest | None = None

    @property
    def selected(self) -> Candidate:
        return next(candidate for candidate in self.candidates if candidate.selected)


def split_of(
    prepared: Prepared, test_size: float, folds: int, validation_size: float | None, seed: int
) -> Split:
    """Clusters, or else absorbed categories, are kept together."""
    held = prepared.held_together
    units, noun = (held, "cluster") if held else (prepared.n, "row")
    return Split.of(units, noun, test_size, folds, validation_size or _VALIDATION_SIZE, seed)


def make_split(prepared: Prepared, settings: Settings, *, borrowed: bool) -> Split:
    one_lattice = borrowed or settings.has_fine_lattice or len(settings.levels or ()) == 1
    folds = 1 if settings.validation_size else settings.policy.folds(prepared.n)
    if one_lattice and len(settings.completions) == 1:
        folds = 0
    return split_of(prepared, settings.test_size, folds, settings.validation_size, settings.seed)


def run(
    prepared: Prepared,
    design: Survey | None,
    settings: Settings,
    split: Split,
    borrowed: Borrowed | None,
) -> Outcome:
    """The prepared rows are already dealt by `split`."""
    development = split.without(TEST)
    final = split.without() if settings.policy.refits_on_test_rows else development
    # A file or a cluster may be gone by the time that a pending test is wanted.
    held = prepared.rows.excerpt.in_memory
    pending = _pending_test(settings, split, borrowed, held) if development != final else None
    scored = final if pending else development
    fitter = Fitter(prepared, design, settings, [*split.training, scored, final], borrowed)
    absorptions = identified_absorptions(prepared.schema, settings.order, prepared.rows, final)
    candidates, ranking = select_candidate(fitter, split, scored)
    for place in ranking:
        candidate = candidates[place]
        try:
            pipeline, estimate, tested = _refit(fitter, candidate, scored, final)
            _require_terms(pipeline, absorptions)
        except Inadmissible as error:
            candidates[place] = replace(candidate, reason=str(error))
            continue
        candidates[place] = replace(candidate, completion=pipeline.rule.spelling, selected=True)
        if prepared.schema.identifiers:
            estimate = with_absorbed(estimate, prepared.schema, prepared.rows, absorptions)
        baseline = baseline_of(prepared.schema, prepared.rows, estimate.linear)
        estimate, axes = replace(estimate, baseline=baseline), fitter.overlap_axes(final)
        overlap = Overlap(axes, count_pairs(prepared.rows.excerpt, final, axes), borrowed is None)
        listed = tuple(sorted(candidates, key=lambda candidate: sum(candidate.shape)))
        notes = tuple(_notes(fitter, final, pipeline))
        outcome = Outcome(pipeline, estimate, split, final, listed, np.nan, None, overlap, notes)
        if pending is None:
            return _scored(outcome, prepared, tested) if split.has_test else outcome
        outcome = replace(outcome, pending=pending)
        return outcome if held else with_test(outcome, prepared, design)
    raise _nothing_admissible(candidates)


def _pending_test(
    settings: Settings, split: Split, borrowed: Borrowed | None, held: bool
) -> PendingTest | None:
    """A second fit of the averaged model costs as much as the first, and few fits need it."""
    if borrowed and borrowed.chosen_by:
        return PendingTest(borrowed.chosen_by, None)
    if held and not split.folds and rule_named(settings.completions[0])[0].smooths:
        return PendingTest(settings, borrowed)
    return None


def _refit(
    fitter: Fitter, candidate: Candidate, scored: Subset, final: Subset
) -> tuple[Pipeline, Estimate, Estimate]:
    """The final pipeline and estimate, and the estimate from the `scored` subset."""
    levels, completion, tested = candidate.levels, candidate.completion, None
    progress.step("Fitting the surface")
    if scored != final:
        tested = fitter.fit(scored, levels, completion, quick=False).estimate()
    pipeline = fitter.fit(final, levels, completion, quick=False)
    for one in imputations_of(pipeline):
        one.require_identified_blocks()
    estimate = pipeline.estimate()
    return pipeline, estimate, tested or estimate


def _require_terms(pipeline: Pipeline, absorptions: list[Absorption]) -> None:
    """The model's intervals show what an absorbed block took of a term. No other rule's do."""
    if not has_model(pipeline):
        is_balanced = pipeline.rule.lattice.is_balanced
        remedy = "use a lower order" if is_balanced else "use the 'pooled' completion"
        for one in absorptions:
            one.require_terms([*map(pipeline.name_of, pipeline.estimable)], remedy)


def _scored(outcome: Outcome, prepared: Prepared, tested: Estimate) -> Outcome:
    tested = with_unseen_as_average(tested, prepared.schema.blocks)
    scores = score(prepared.rows, [(outcome.split.only(TEST), [tested])], prepared.schema.family)
    test_r2 = float(scores.as_r2(scores.errors)[0])
    return replace(outcome, test_r2=test_r2, tested=tested, pending=None)


def with_test(outcome: Outcome, prepared: Prepared, design: Survey | None) -> Outcome:
    """Make a pending test. The test rows are the same whatever the other parts are."""
    if outcome.pending is None:
        return outcome
    progress.step("Fitting without the test rows")
    settings, borrowed = outcome.pending.settings, outcome.pending.borrowed
    prepared = only_excerpt(prepared)
    split = make_split(prepared, settings, borrowed=borrowed is not None)
    dealt = replace(prepared, rows=split.deal(prepared.rows, prepared.cluster_ranks))
    development = split.without(TEST)
    fitter = Fitter(dealt, design, settings, [*split.training, development], borrowed)
    candidates, ranking = select_candidate(fitter, split, development)
    if not ranking:
        raise _nothing_admissible(candidates)
    best = candidates[ranking[0]]
    try:
        tested = fitter.fit(development, best.levels, best.completion, quick=False).estimate()
    except NoEvents:  # they all fell among the test rows
        return replace(outcome, pending=None)
    return _scored(outcome, prepared, tested)


def _notes(fitter: Fitter, final: Subset, pipeline: Pipeline) -> Iterator[str]:
    if isinstance(fitter.rows, Excerpted):
        of_cells = ", project(), cells() and pure error" * (pipeline.cells.thinning is not None)
        yield (
            "The surface, its intervals and its tests rest on all the rows. An even "
            f"{100 * fitter.rows.fraction:.2g}% of them is held in memory, and stands for them in "
            f"R-squared, compare(), support(){of_cells}."
        )
    yield from absence_notes(pipeline.absent_blocks, pipeline.schema.blocks)
    if fitter.marginals and fitter.marginals.thinned and fitter.settings.policy.needs_rank_map:
        yield (
            "The rows were not held in memory, so the rank map used in prediction is thinned. "
            "The cuts and sums of squares are exact."
        )
    if fitter.candidates(final) != fitter.candidates(final, in_memory=True):
        yield (
            "The rows were not held in memory, so the lattice is coarser than it would be, and the "
            "shares are less accurate. Give stream=False if they fit in memory."
        )


def _nothing_admissible(candidates: list[Candidate]) -> RODError:
    reasons = "; ".join(list(dict.fromkeys(candidate.reason for candidate in candidates))[:3])
    opening = "This fit is not possible" if len(candidates) == 1 else "No candidate is admissible"
    remedy = (
        ""
        if "block" in reasons or "no events" in reasons
        else ' Use fewer levels, a lower order, or another rule: "pooled" fills any lattice.'
    )
    return RODError(f"{opening}: {reasons}.{remedy}")
