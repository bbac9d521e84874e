"""What a reader of the Shapley values should be told."""

from collections.abc import Iterable, Sequence

import numpy as np

from retrodoe.analysis.shapley.deviance import DevianceGame
from retrodoe.analysis.shapley.excerpt import MOST_ROWS
from retrodoe.analysis.shapley.studies import Studies
from retrodoe.analysis.shapley.study import Study
from retrodoe.errors import listing


def warnings_of(studies: Studies) -> list[str]:
    return list(dict.fromkeys(message for study in studies.each for message in _redundant(study)))


def _redundant(study: Study) -> list[str]:
    """Players that are copies, or that the blocks or the other players determine."""
    game, ranks, names = study.game, study.ranks_of_lines, list(study.players)
    singles = game.singles[study.places]
    own, joint = ranks(singles), ranks(singles[:, None] | singles)
    same = (joint == own) & (joint == own[:, None]) & (own > 0)
    copies = dict.fromkeys(tuple(np.flatnonzero(row)) for row in same if row.sum() > 1)
    given = " once the blocks are known" if study.prepared.schema.all_blocks else ""
    found = [
        f"{listing(names[at] for at in members)} are exact copies of each other{given}. Each "
        "takes a part for the same information. Keep one, or make them a set."
        for members in copies
    ]
    if idle := listing(names[at] for at in np.flatnonzero(own == 0)):
        found.append(f"There is no variation in {idle}{given}, so no part of R² either.")
    spanned = ranks(game.everyone ^ singles) == ranks(np.array([game.everyone]))
    if tied := listing(names[at] for at in np.flatnonzero(spanned & (same.sum(axis=1) == 1))):
        found.append(
            f"The other predictors determine {tied} exactly{given}. The values stand, but count "
            "the same information more than once."
        )
    return found


def notes(study: Studies) -> list[str]:
    found = [] if study.each[0].linear else _on_terms(study.each)
    if any(len(members) > 1 for members in study.players.values()):
        found.append("A set's value is not the sum of the values that its members would have.")
    if isinstance(study.each[0].game, DevianceGame):
        found.append("Each r2 is a part of the deviance, from a regression on each subset.")
        if study.each[0].prepared.n > MOST_ROWS:
            found.append(
                f"Those were fitted to an even excerpt of about {MOST_ROWS:,} rows, which the "
                "intervals allow for."
            )
    if study.orders:
        found.append(
            f"The values are means over {study.orders:,} sampled orders of entry, with "
            f"a standard error from that of at most {study.sampling_errors.max():.1g} in r2."
        )
    return found


def _flexible_terms(study: Study) -> set[tuple[int, ...]]:
    """The predictors that have a curve, and the pairs that interact."""
    features = study.features
    curved = [at for at, own in enumerate(features.shapes) if own.roughness.max(initial=1) > 1]
    used = {column[0] for column in features.columns if len(column) == 1}
    pairs = {tuple(sorted(at for at, _ in column)) for column in features.columns}
    return {(at,) for at in curved if (at, 1) in used} | {pair for pair in pairs if len(pair) == 2}


def _on_terms(studies: Sequence[Study]) -> list[str]:
    names, flexible = studies[0].prepared.schema.names, set().union(*map(_flexible_terms, studies))

    def named(terms: Iterable[tuple[int, ...]]) -> str:
        return listing(":".join(names[at] for at in term) for term in sorted(terms))

    kinds = {
        "curves": named(term for term in flexible if len(term) == 1),
        "interactions": named(term for term in flexible if len(term) == 2),
    }
    counted = "; ".join(f"{kind} {terms}" for kind, terms in kinds.items() if terms)
    where = "some subset" + " in some imputation" * (len(studies) > 1)
    found = [f"Needed by {where}: {counted}." if counted else "No curve or interaction was found."]
    if wide := named({tuple(sorted(pair)) for s in studies for pair in s.choice.too_wide}):
        found.append(f"Not tried, for having too many columns or too few rows: {wide}.")
    return found
