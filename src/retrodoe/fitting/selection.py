"""Choose the lattice and the completion rule together, on rows that did not fit them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.completion.pairwise.tuning import ENOUGH_CELLS
from retrodoe.completion.rule import Inadmissible
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows
from retrodoe.data.schema import Schema
from retrodoe.fitting.lattices import Ladder, check_size, kept_noise
from retrodoe.fitting.passes import Axes, sum_into_cells
from retrodoe.fitting.pipeline import Estimate, Pipeline, Tuning
from retrodoe.fitting.scoring import score
from retrodoe.fitting.settings import PAPER, Levels, Settings
from retrodoe.fitting.splits import TEST, Split, Subset
from retrodoe.lattice.cells import Cells, Shape, shape_of

_EXACT_TIE = 1e-12  # of the total sum of squares
_NO_NOISE = 0.004  # kept noise so small that no coarser lattice could win by shedding it
_REFINEMENTS = 3
_CELLS_FOR_A_SCORE = 20_000


@dataclass(frozen=True)
class Candidate:
    levels: Levels
    completion: str
    shape: Shape  # the level counts that the rows outside the test part give
    score: float = np.nan
    lattice_score: float = np.nan
    reason: str = ""  # why it was rejected
    selected: bool = False


class Contest:
    """The candidates tried so far, and their order of merit."""

    def __init__(
        self,
        rows: Rows,
        schema: Schema,
        settings: Settings,
        split: Split,
        cut: Callable[[Subset, Levels], Axes],
    ) -> None:
        self._rows, self._schema, self._settings, self._cut = rows, schema, settings, cut
        self._folds = [(split.without(TEST, f), split.only(f)) for f in range(1, split.folds + 1)]
        self._development = split.without(TEST)
        self.candidates: list[Candidate] = []
        self._estimates: dict[int, list[Estimate]] = {}  # by candidate, then by fold
        self._kept_noise: dict[Levels, float] = {}
        self.tunings: dict[int, Tuning | None] = {}
        self._favourite: int | None = None  # a candidate that loses only to a clearly better one
        # A refit that is only scored on the test rows can do with a tuning on fewer of them.
        only_scored = split.has_test and settings.method != PAPER
        self._reuse_above = _CELLS_FOR_A_SCORE if only_scored else ENOUGH_CELLS
        self.ranking: list[int] = []

    def enter(self, lattices: Iterable[Levels]) -> None:
        tried = {candidate.levels for candidate in self.candidates}
        new = [levels for levels in dict.fromkeys(lattices) if levels not in tried]
        # In memory, one lattice's cells at a time bound the memory; elsewhere a pass is the cost.
        for batch in ([levels] for levels in new) if isinstance(self._rows, InMemory) else [new]:
            self._fit(batch)
        if new and self._estimates:
            self._rank()

    def _fit(self, lattices: Sequence[Levels]) -> None:
        order, open_places = self._settings.order, {}
        axes = {lv: [self._cut(train, lv) for train, _ in self._folds] for lv in lattices}
        for levels in lattices:
            shape = shape_of(self._cut(self._development, levels))
            for completion in self._settings.completions:
                candidate = Candidate(levels, completion, shape)
                try:
                    check_size(candidate.shape, order, completion)
                    open_places[len(self.candidates)] = levels
                except Inadmissible as error:
                    candidate = replace(candidate, reason=str(error))
                self.candidates.append(candidate)
        wanted = [
            (lv, f) for lv in dict.fromkeys(open_places.values()) for f in range(len(self._folds))
        ]
        if not wanted:
            return
        summed = sum_into_cells(self._rows, [(self._folds[f][0], axes[lv][f]) for lv, f in wanted])
        cells = dict(zip(wanted, summed, strict=True))
        for place, levels in open_places.items():
            self._kept_noise[levels] = kept_noise(axes[levels][0], cells[levels, 0], order)
            self._estimate(place, [(a, cells[levels, f]) for f, a in enumerate(axes[levels])])

    def _estimate(self, place: int, by_fold: list[tuple[Axes, Cells]]) -> None:
        candidate, order = self.candidates[place], self._settings.order
        size = " x ".join(map(str, candidate.shape))
        progress.step(f"Trying '{candidate.completion}' on {size} levels")
        try:
            pipelines = [
                Pipeline.tuned(self._schema, axes, cells, order, candidate.completion)
                for axes, cells in by_fold
            ]
            self._estimates[place] = [pipeline.estimate() for pipeline in pipelines]
            self.tunings[place] = pipelines[0].reusable_tuning(self._reuse_above)
        except Inadmissible as error:
            self.candidates[place] = replace(candidate, reason=str(error))

    def _rank(self) -> None:
        places = list(self._estimates)
        for_attribution = self._settings.method != PAPER
        folds = [
            (held_out, [self._estimates[place][fold] for place in places])
            for fold, (_, held_out) in enumerate(self._folds)
        ]
        scores = score(self._rows, folds, on_lattice=for_attribution)
        r2, lattice_r2 = scores.as_r2(scores.errors), scores.as_r2(scores.lattice_errors)
        for at, place in enumerate(places):
            self.candidates[place] = replace(
                self.candidates[place],
                score=float(r2[at]),
                lattice_score=float(lattice_r2[at]) if for_attribution else np.nan,
            )
        errors, tie = scores.errors, _EXACT_TIE * scores.total
        if for_attribution:
            # Interpolation hides what a coarse lattice loses, and shares are read off the lattice.
            # So among the candidates that predict alike, the best vertex values win.
            best = int(np.argmin(errors))
            behind, doubt = errors - errors[best] - tie, scores.standard_errors_from(best)
            errors = np.where(behind <= doubt, scores.lattice_errors, np.inf)
            for at, place in enumerate(places):
                if place == self._favourite and behind[at] <= 2 * doubt[at]:
                    errors[at] = -np.inf
        winner = int(np.flatnonzero(errors <= errors.min() + tie)[0])
        rest = [at for at in np.argsort(scores.errors, kind="stable") if at != winner]
        self.ranking = [places[at] for at in (winner, *rest)]

    def climb(self, ladder: Ladder) -> None:
        """Search the adaptive ladder: the finest lattice, then the others, then axis by axis."""
        finest = ladder.levels(ladder.counts[-1])
        everything = [ladder.levels(count) for count in ladder.counts]
        if not isinstance(self._rows, InMemory):
            self.enter(everything[::-2][3::-1])
            return
        self.enter([finest])
        only_pairs = self._settings.order <= 2 and self._settings.completions == ("pairwise",)
        if only_pairs and self._kept_noise.get(finest, np.inf) < _NO_NOISE:
            self._favourite = 0  # it hides no variance inside its levels, and keeps no noise
            self.enter(ladder.levels(count) for count in ladder.counts if count == 4)
            return
        self.enter(everything)
        for _ in range(_REFINEMENTS if 1 < ladder.fixed.count(False) <= 4 and self.ranking else 0):
            leader = self.candidates[self.ranking[0]].levels
            if leader == finest and self._kept_noise[finest] < 10 * _NO_NOISE:
                break
            self.enter(ladder.neighbours(leader))
