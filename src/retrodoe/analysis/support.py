"""How much of each share rests on combinations of the predictors that the data do not have."""

from contextlib import suppress

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.completion.inverse_distance import InverseDistance
from retrodoe.completion.main_effects import MainEffects
from retrodoe.completion.pooled import Pairwise
from retrodoe.fitting.imputed import imputations_of, mean_estimate
from retrodoe.fitting.passes import Axes
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.estimands import term_shares
from retrodoe.lattice.cells import cell_masses
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term, term_masses, term_sums
from retrodoe.model.inputs import Inadmissible

LATTICE = "(lattice)"
COLUMNS = ("observed", "unseen", "ss_unseen", "share", "share_min", "share_max")


def observed_mass(pipeline: Pipeline) -> float:
    each = [
        one.digest.observed_mass if one.digest else cell_masses(one.axes, one.cells.codes).sum()
        for one in imputations_of(pipeline)
    ]
    return min(float(np.mean(each)), 1.0)


def unseen_masses(overlap: Overlap) -> dict[Term, Floats]:
    """For each pair, the reference mass of every cell that the data exclude."""
    return {p: overlap.excluded(p) * term_masses(p, overlap.axes) for p in overlap.counts}


def _unseen_by_term(
    outcome: Outcome, unseen: dict[Term, Floats], term: Term
) -> tuple[float, float]:
    """The mass, and the part of the term's SS, in the worst gap of a pair that it depends on.

    A main effect is an average over every other predictor, so it depends on all its pairs.
    """
    pairs = [p for p in unseen if set(term) <= set(p) or set(p) <= set(term)]
    if not pairs:
        return 0.0, 0.0
    pair = max(pairs, key=lambda p: unseen[p].sum())
    axes, fine = outcome.pipeline.axes, outcome.overlap.axes
    squares = outcome.estimate.surface.tables[term][..., 0] ** 2 * term_masses(term, axes)
    squares = squares.sum(axis=tuple(d for d, at in enumerate(term) if at not in pair))
    for dimension, at in enumerate(pair):
        if at not in term:
            squares = np.expand_dims(squares, dimension) * np.expand_dims(
                axes[at].masses, 1 - dimension
            )
    for dimension, at in enumerate(pair):
        squares = np.moveaxis(
            np.tensordot(_onto(axes, fine, at), squares, (1, dimension)), 0, dimension
        )
    total = squares.sum()
    return float(unseen[pair].sum()), float(
        squares[unseen[pair] > 0].sum() / total
    ) if total else 0.0


def _onto(axes: Axes, fine: Axes, at: int) -> Floats:
    """How each level of the lattice is divided among the overlap's levels, by rank."""
    theirs, ours = (np.concatenate([[0], np.cumsum(a[at].weights)]) for a in (fine, axes))
    shared = np.minimum.outer(theirs[1:], ours[1:]) - np.maximum.outer(theirs[:-1], ours[:-1])
    shared = np.maximum(shared, 0)
    return np.asarray(shared / np.maximum(shared.sum(axis=0), 1e-300))


def _shares_by_rule(outcome: Outcome) -> Floats:
    pipeline, estimates = outcome.pipeline, [outcome.estimate]
    each, schema = imputations_of(pipeline), pipeline.schema

    def smoothed(one: Pipeline) -> Estimate:
        smooth = Pairwise.of_means(one.rule.lattice, one.observed_means)
        return Pipeline(schema, smooth, one.block_estimate).estimate()

    if schema.family.has_link:  # no other rule can serve one
        return term_shares(outcome.estimate) * np.array([[1], [np.nan]])
    for rule in {MainEffects, InverseDistance} - {type(pipeline.rule)}:
        with suppress(Inadmissible):
            filled = [Pipeline(schema, rule(one.rule.lattice)).estimate() for one in each]
            estimates.append(mean_estimate(filled))
    if not pipeline.rule.smooths:
        estimates.append(mean_estimate(list(map(smoothed, each))))
    return np.array([term_shares(estimate) for estimate in estimates])


def _observed_by_term(pipeline: Pipeline) -> list[float]:
    terms, cells = pipeline.terms, pipeline.cells
    counts = term_sums(terms, cells.shape, cells.codes, np.ones((len(cells), 1)))
    masses = [term_masses(term, pipeline.axes) for term in terms]
    return [1 - m[c[..., 0] == 0].sum() for m, c in zip(masses, counts, strict=True)]


def support(outcome: Outcome) -> pd.DataFrame:
    pipeline = outcome.pipeline
    terms, unseen = pipeline.terms, unseen_masses(outcome.overlap)
    observed = np.mean([_observed_by_term(one) for one in imputations_of(pipeline)], axis=0)
    shares = _shares_by_rule(outcome)
    gaps = np.array([_unseen_by_term(outcome, unseen, term) for term in terms])
    columns = (observed, *gaps.T, shares[0], shares.min(axis=0), shares.max(axis=0))
    index = pd.Index(map(pipeline.name_of, terms), name="term")
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index)
    table.loc[LATTICE, "observed"] = observed_mass(pipeline)
    return table
