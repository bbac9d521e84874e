"""What a reader of the Shapley values should be told."""

import numpy as np

from retrodoe.analysis.shapley.study import Study
from retrodoe.errors import listing


def warnings_of(study: Study) -> list[str]:
    """Players that are copies, or that the blocks or the other players determine."""
    game, names = study.lines_only(), list(study.players)
    singles = game.singles[study.places]
    own, joint = game.ranks(singles), game.ranks(singles[:, None] | singles)
    same = (joint == own) & (joint == own[:, None]) & (own > 0)
    copies = dict.fromkeys(tuple(np.flatnonzero(row)) for row in same if row.sum() > 1)
    given = " once the blocks are known" if study.prepared.schema.blocks else ""
    found = [
        f"{listing(names[at] for at in members)} are exact copies of each other{given}. Each "
        "takes a part for the same information. Keep one, or make them a set."
        for members in copies
    ]
    if idle := listing(names[at] for at in np.flatnonzero(own == 0)):
        found.append(f"There is no variation in {idle}{given}, so no part of R² either.")
    spanned = game.ranks(game.everyone ^ singles) == game.ranks(np.array([game.everyone]))
    if tied := listing(names[at] for at in np.flatnonzero(spanned & (same.sum(axis=1) == 1))):
        found.append(
            f"The other predictors determine {tied} exactly{given}. The values stand, but count "
            "the same information more than once."
        )
    return found


def notes(study: Study) -> list[str]:
    found = [] if study.linear else _on_terms(study)
    if any(len(members) > 1 for members in study.players.values()):
        found.append("A set's value is not the sum of the values that its members would have.")
    if study.values.orders is not None:
        found.append(
            f"The values are means over {len(study.values.orders):,} sampled orders of entry, with "
            f"a standard error from that of at most {study.sampling_errors.max():.1g} in r2."
        )
    return found


def _on_terms(study: Study) -> list[str]:
    names, features = study.prepared.schema.names, study.features
    curved = [at for at, own in enumerate(features.shapes) if own.roughness.max(initial=1) > 1]
    used = {column[0] for column in features.columns if len(column) == 1}
    pairs = {tuple(sorted(at for at, _ in column)) for column in features.columns}

    def named(terms: list[tuple[int, ...]]) -> str:
        return listing(":".join(names[at] for at in term) for term in sorted(terms))

    kinds = {
        "curves": named([(at,) for at in curved if (at, 1) in used]),
        "interactions": named([pair for pair in pairs if len(pair) == 2]),
    }
    counted = "; ".join(f"{kind} {terms}" for kind, terms in kinds.items() if terms)
    found = [
        f"Needed by some subset: {counted}." if counted else "No curve or interaction was found."
    ]
    if wide := named([tuple(sorted(pair)) for pair in study.choice.too_wide]):
        found.append(f"Not tried, for having too many columns or too few rows: {wide}.")
    return found
