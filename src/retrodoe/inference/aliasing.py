"""Terms that a fractional factorial makes equal in every row, as d = abc does a:b and c:d."""

import numpy as np

from retrodoe.errors import counted, listing
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.estimands import term_shares
from retrodoe.lattice.tables import Term, terms_through

_MOST_SETTINGS = 5  # of a factor in a designed experiment, as in a central composite
_MOST_CELLS = 2_000
_MOST_NAMED = 3  # sets of aliases, and terms in each


def alias_sets(pipeline: Pipeline) -> list[list[Term]]:
    """Terms whose trends are proportional, the lowest order first. Pairs always count."""
    cells = pipeline.cells
    coded = {
        at: (2 * axis.means - axis.low - axis.high)[cells.codes[at]] / (axis.high - axis.low)
        for at, axis in enumerate(pipeline.axes if len(cells) <= _MOST_CELLS else ())
        if axis.exact and 1 < axis.populated.sum() <= (_MOST_SETTINGS if axis.ordered else 2)
    }
    found: dict[bytes, list[Term]] = {}
    for term in terms_through(max(pipeline.order, 2), len(pipeline.axes)):
        if coded.keys() >= set(term):
            column = np.prod([coded[at] for at in term], axis=0)
            changes = (column - column[0]).round(9)
            if changes.any():
                pattern = (changes / changes[np.flatnonzero(changes)[0]]).round(6) + 0.0  # no -0
                found.setdefault(pattern.tobytes(), []).append(term)
    return [terms for terms in found.values() if terms[1:] and terms[0] in pipeline.terms]


def _confounding_warning(pipeline: Pipeline) -> str:
    names = listing(map(pipeline.name_of, pipeline.rule.confounded), _MOST_NAMED)
    rivals = "the main effects" + " or the blocks" * bool(pipeline.schema.blocks)
    if pipeline.cells.is_full or pipeline.estimable[-1][1:]:
        rivals = "the blocks"
    return (
        f"The design confounds {names} with {rivals}, wholly or in part. Such a term is taken as "
        "0, and has no interval or test. Only further runs could show whether it is real."
    )


def aliasing_warnings(outcome: Outcome) -> list[str]:
    pipeline = imputations_of(outcome.pipeline)[0]
    if pipeline.rule.confounded:
        return [_confounding_warning(pipeline)]
    if not (found := alias_sets(pipeline)):
        return []
    shares = term_shares(outcome.estimate)
    by_term = dict(zip(pipeline.terms, shares, strict=True))
    found.sort(key=lambda terms: -sum(by_term.get(term, 0) for term in terms))
    named = []
    for terms in found[:_MOST_NAMED]:
        names = [pipeline.name_of(term) for term in terms[:_MOST_NAMED]]
        named.append(" = ".join(names + ["..."] * (len(terms) > len(names))))
    if rest := len(found) - len(named):
        named.append(f"and {counted(rest, 'more set')}")
    divided = ", whose effect is divided among its shares by assumption" * (pipeline.order > 1)
    return [
        f"Some terms are aliased, as in a fractional factorial: {'; '.join(named)}. The rows "
        f"cannot tell them apart, so a test is of the whole set{divided}. Further runs would "
        "separate them."
    ]
