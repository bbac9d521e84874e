"""Choose the lattice and the completion rule together, on rows that did not fit them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.fitting.fitter import Fitter
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.scoring import score
from retrodoe.fitting.sizes import Levels, check_size
from retrodoe.fitting.splits import Split, Subset
from retrodoe.lattice.cells import Shape, shape_of
from retrodoe.model.inputs import Inadmissible


@dataclass(frozen=True)
class Candidate:
    levels: Levels
    completion: str
    shape: Shape  # the level counts that the rows give
    score: float = np.nan
    lattice_score: float = np.nan
    reason: str = ""  # why it was rejected
    selected: bool = False


def select_candidate(
    fitter: Fitter, split: Split, rows: Subset
) -> tuple[list[Candidate], list[int]]:
    """Every candidate with its scores, and the places of the admissible ones, best first.

    The candidates' sizes are those that `rows` give.
    """
    settings = fitter.settings
    candidates = [
        Candidate(levels, completion, shape_of(fitter.cut(rows, levels)))
        for levels in fitter.candidates(rows)
        for completion in settings.completions
    ]
    if not split.folds:
        return candidates, [0]
    for place, candidate in enumerate(candidates):
        try:
            check_size(candidate.shape, settings.order, candidate.completion)
        except Inadmissible as error:
            candidates[place] = replace(candidate, reason=str(error))
    lattices = list(dict.fromkeys(c.levels for c in candidates if not c.reason))
    # In memory, one lattice's cells at a time bound the memory; elsewhere a pass is the cost.
    batches = [[levels] for levels in lattices] if fitter.rows.in_memory else [lattices]
    estimates: dict[int, list[Estimate]] = {}
    for batch in filter(None, batches):
        estimates |= _fit_folds(fitter, split, batch, candidates)
    return candidates, _rank(fitter, split, estimates, candidates) if estimates else []


def _fit_folds(
    fitter: Fitter, split: Split, lattices: Sequence[Levels], candidates: list[Candidate]
) -> dict[int, list[Estimate]]:
    """By candidate, then by fold. A candidate that a rule refuses is given its reason."""
    training = split.training
    axes = {(levels, rows): fitter.cut(rows, levels) for levels in lattices for rows in training}
    summed = fitter.cells([(rows, found) for (_, rows), found in axes.items()])
    cells, estimates = dict(zip(axes, summed, strict=True)), {}

    def fold_estimate(candidate: Candidate, rows: Subset) -> Estimate:
        lattice = axes[candidate.levels, rows], cells[candidate.levels, rows]
        return fitter.complete(rows, *lattice, candidate.completion, quick=True).estimate()

    for place, candidate in enumerate(candidates):
        if candidate.reason or candidate.levels not in lattices:
            continue
        size = " x ".join(map(str, candidate.shape))
        progress.step(f"Trying '{candidate.completion}' on {size} levels")
        try:
            estimates[place] = [fold_estimate(candidate, rows) for rows in training]
        except Inadmissible as error:
            candidates[place] = replace(candidate, reason=str(error))
    return estimates


def _rank(
    fitter: Fitter, split: Split, estimates: dict[int, list[Estimate]], candidates: list[Candidate]
) -> list[int]:
    method, places = fitter.settings.policy, list(estimates)
    folds = [
        (split.only(fold + 1), [estimates[place][fold] for place in places])
        for fold in range(split.folds)
    ]
    scores = score(fitter.rows, folds, fitter.schema.family, on_lattice=method.scores_vertices)
    r2, lattice_r2 = scores.as_r2(scores.errors), scores.as_r2(scores.lattice_errors)
    for at, place in enumerate(places):
        candidates[place] = replace(
            candidates[place],
            score=float(r2[at]),
            lattice_score=float(lattice_r2[at]) if method.scores_vertices else np.nan,
        )
    winner = method.winner(scores)
    rest = [at for at in np.argsort(scores.errors, kind="stable") if at != winner]
    return [places[at] for at in (winner, *rest)]
