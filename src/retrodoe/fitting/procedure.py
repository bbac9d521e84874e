"""A whole fit: split, select, refit, and score once on the test rows."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.completion.rule import Inadmissible
from retrodoe.data.partitions import InMemory
from retrodoe.data.prepare import Prepared
from retrodoe.errors import RODError
from retrodoe.fitting import lattices
from retrodoe.fitting.marginals import Marginals
from retrodoe.fitting.passes import Axes, count_pairs, sum_into_cells
from retrodoe.fitting.pipeline import Estimate, Pipeline, Tuning
from retrodoe.fitting.scoring import score
from retrodoe.fitting.selection import Candidate, Contest
from retrodoe.fitting.settings import PAPER, Levels, Settings
from retrodoe.fitting.splits import TEST, Split, Subset
from retrodoe.lattice.axis import mass_axis
from retrodoe.lattice.cells import shape_of
from retrodoe.lattice.overlap import OVERLAP_LEVELS, Overlap

_FOLDS, _FOLDS_BELOW = 5, 5_000
_VALIDATION_SIZE = 0.25  # of the rows outside the test part: the paper's 60/20/20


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


def make_split(prepared: Prepared, settings: Settings, *, borrowed: bool) -> Split:
    one_lattice = borrowed or (settings.levels is not None and len(settings.levels) == 1)
    small = settings.method != PAPER and prepared.n < _FOLDS_BELOW
    folds = _FOLDS if small and settings.validation_size is None else 1
    ranks = prepared.cluster_ranks
    return Split.of(
        prepared.n if ranks is None else int(ranks.max()) + 1,
        "row" if ranks is None else "cluster",
        settings.test_size,
        0 if one_lattice and len(settings.completions) == 1 else folds,
        settings.validation_size or _VALIDATION_SIZE,
        settings.seed,
    )


@dataclass(frozen=True)
class Borrowed:
    """Another fit's axes, to be used as they are."""

    axes: Axes
    overlap_axes: Axes


def run(prepared: Prepared, settings: Settings, split: Split, borrowed: Borrowed | None) -> Outcome:
    """The prepared rows are already dealt by `split`."""
    return _Procedure(prepared, settings, split, borrowed).run()


class _Procedure:
    def __init__(
        self,
        prepared: Prepared,
        settings: Settings,
        split: Split,
        borrowed: Borrowed | None,
    ) -> None:
        self.schema, self.n, self.rows = prepared.schema, prepared.n, prepared.rows
        self.settings, self.split, self.borrowed = settings, split, borrowed
        self.notes: list[str] = []
        self.tunings: dict[int, Tuning | None] = {}
        self.development = split.without(TEST)
        self.final = self.development if settings.method == PAPER else split.without()
        self.given = settings.levels
        if borrowed is not None:
            self.given = (shape_of(borrowed.axes),)
            return
        if self.given is None and settings.method == PAPER:
            self.given = lattices.paper_candidates(self.schema)
        counts = sorted({OVERLAP_LEVELS}.union(*(self.given or [lattices.ADAPTIVE_COUNTS])))
        training = [split.without(TEST, fold + 1) for fold in range(split.folds)]
        subsets = list(dict.fromkeys([*training, self.development, self.final]))
        k, whole = len(self.schema.predictors), settings.method == PAPER
        self.marginals = Marginals(self.rows, k, subsets, counts, whole=whole)
        if whole and self.marginals.thinned:
            self.notes.append(
                "The rows were not held in memory, so the rank map used in prediction is thinned. "
                "The cuts and sums of squares are exact."
            )

    def cut(self, subset: Subset, levels: Levels) -> Axes:
        if self.borrowed is not None:
            return self.borrowed.axes
        return lattices.cut(self.marginals.of(subset), levels, self.schema, self.settings)

    def run(self) -> Outcome:
        candidates, ranking = self._select()
        for place in ranking:
            try:
                pipeline, estimate, tested = self._refit(candidates[place], self.tunings.get(place))
            except Inadmissible as error:
                candidates[place] = replace(candidates[place], reason=str(error))
                continue
            candidates[place] = replace(candidates[place], selected=True)
            test_r2 = np.nan
            if tested is not None:
                scores = score(self.rows, [(self.split.only(TEST), [tested])])
                test_r2 = float(scores.as_r2(scores.errors)[0])
            listed = tuple(sorted(candidates, key=lambda candidate: sum(candidate.shape)))
            return Outcome(
                pipeline,
                estimate,
                self.split,
                self.final,
                listed,
                test_r2,
                tested,
                self._overlap(),
                tuple(self.notes),
            )
        raise _nothing_admissible(candidates)

    def _overlap(self) -> Overlap:
        if self.borrowed is not None:
            axes = self.borrowed.overlap_axes
        else:
            pairs = zip(self.marginals.of(self.final), self.schema.predictors, strict=True)
            axes = tuple(mass_axis(m, OVERLAP_LEVELS, ordered=p.kind.ordered) for m, p in pairs)
        return Overlap(axes, count_pairs(self.rows, self.final, axes), self.borrowed is None)

    def _select(self) -> tuple[list[Candidate], list[int]]:
        settings = self.settings
        if not self.split.folds and self.given is not None:
            shape = shape_of(self.cut(self.development, self.given[0]))
            return [Candidate(self.given[0], settings.completions[0], shape)], [0]
        contest = Contest(self.rows, self.schema, settings, self.split, self.cut)
        if self.given is not None:
            contest.enter(self.given)
        else:
            marginals, in_memory = (
                self.marginals.of(self.development),
                isinstance(self.rows, InMemory),
            )
            ladder = lattices.Ladder.of(marginals, self.schema, settings, self.n, in_memory)
            contest.climb(ladder)
            if not in_memory:
                limit = (
                    f", with at most {ladder.counts[-1]} levels an axis" if ladder.capped else ""
                )
                self.notes.append(
                    f"The rows were not held in memory, so fewer lattices were tried{limit}."
                )
        self.tunings = contest.tunings
        return contest.candidates, contest.ranking

    def _refit(
        self, candidate: Candidate, tuning: Tuning | None
    ) -> tuple[Pipeline, Estimate, Estimate | None]:
        """The final pipeline and estimate, and the estimate to score on the test rows."""
        estimates = {}
        for subset in dict.fromkeys([self.development, self.final]):
            progress.step("Refitting the chosen lattice")
            pipeline = None  # frees the last one's cells before the next are made
            pipeline = self._fit(subset, candidate, tuning)
            tuning = pipeline.reusable_tuning()
            estimates[subset] = pipeline.estimate()
        assert pipeline is not None
        if pipeline.blocks is not None:
            pipeline.blocks.require_identified(pipeline.axes, pipeline.terms)
        tested = estimates[self.development] if self.split.has_test else None
        return pipeline, estimates[self.final], tested

    def _fit(self, subset: Subset, candidate: Candidate, tuning: Tuning | None) -> Pipeline:
        axes, order = self.cut(subset, candidate.levels), self.settings.order
        lattices.check_size(shape_of(axes), order, candidate.completion)
        (cells,) = sum_into_cells(self.rows, [(subset, axes)])
        return Pipeline.tuned(self.schema, axes, cells, order, candidate.completion, tuning)


def _nothing_admissible(candidates: list[Candidate]) -> RODError:
    reasons = "; ".join(list(dict.fromkeys(candidate.reason for candidate in candidates))[:3])
    opening = "This fit is not possible" if len(candidates) == 1 else "No candidate is admissible"
    remedy = (
        ""
        if "block" in reasons
        else ' Use fewer levels, a lower order, or another rule: "pairwise" fills any lattice.'
    )
    return RODError(f"{opening}: {reasons}.{remedy}")
