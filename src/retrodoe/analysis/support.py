"""How much of each share rests on combinations of the predictors that the data do not have."""

from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import shares_of
from retrodoe.arrays import Floats
from retrodoe.completion.averaged.rules import Pairwise
from retrodoe.completion.inverse_distance import InverseDistance
from retrodoe.completion.main_effects import MainEffects
from retrodoe.completion.rule import Inadmissible
from retrodoe.errors import counted, listing
from retrodoe.fitting.imputed import imputations_of, mean_estimate
from retrodoe.fitting.passes import Axes
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.lattice.cells import cell_masses
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term, term_masses, term_sums

LATTICE = "(lattice)"
_HEAVY = 0.15  # of a pair's reference measure
_MATERIAL = 0.05  # of the shares
_DEGENERATE = 0.025  # the variance of a combination of standardised predictors
_MOST_NAMED = 3  # pairs, in the warning


def observed_mass(pipeline: Pipeline) -> float:
    each = [cell_masses(one.axes, one.cells.codes).sum() for one in imputations_of(pipeline)]
    return min(float(np.mean(each)), 1.0)


def _unseen(overlap: Overlap) -> dict[Term, Floats]:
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
        return shares_of(outcome.estimate.surface.mean_squares()[:, 0]) * np.array([[1], [np.nan]])
    for rule in {MainEffects, InverseDistance} - {type(pipeline.rule)}:
        with suppress(Inadmissible):
            filled = [Pipeline(schema, rule(one.rule.lattice)).estimate() for one in each]
            estimates.append(mean_estimate(filled))
    if not pipeline.rule.smooths:
        estimates.append(mean_estimate(list(map(smoothed, each))))
    return np.array([shares_of(estimate.surface.mean_squares()[:, 0]) for estimate in estimates])


def _observed_by_term(pipeline: Pipeline) -> list[float]:
    terms, cells = pipeline.terms, pipeline.cells
    counts = term_sums(terms, cells.shape, cells.codes, np.ones((len(cells), 1)))
    masses = [term_masses(term, pipeline.axes) for term in terms]
    return [1 - m[c[..., 0] == 0].sum() for m, c in zip(masses, counts, strict=True)]


def support(outcome: Outcome) -> pd.DataFrame:
    pipeline = outcome.pipeline
    terms, unseen = pipeline.terms, _unseen(outcome.overlap)
    observed = np.mean([_observed_by_term(one) for one in imputations_of(pipeline)], axis=0)
    shares = _shares_by_rule(outcome)
    gaps = np.array([_unseen_by_term(outcome, unseen, term) for term in terms])
    table = pd.DataFrame(
        {
            "observed": observed,
            "unseen": gaps[:, 0],
            "ss_unseen": gaps[:, 1],
            "share": shares[0],
            "share_min": shares.min(axis=0),
            "share_max": shares.max(axis=0),
        },
        pd.Index(map(pipeline.name_of, terms), name="term"),
    )
    table.loc[LATTICE, "observed"] = observed_mass(pipeline)
    return table


def _stake(outcome: Outcome, axes: tuple[int, ...]) -> float:
    """The summed shares of the terms in which these predictors take part."""
    shares = shares_of(outcome.estimate.surface.mean_squares()[:, 0])
    return float(shares @ [bool(set(term) & set(axes)) for term in outcome.pipeline.terms])


def leaning_pairs(outcome: Outcome, least: float) -> dict[Term, float]:
    """Pairs that matter to the shares and have at least this much unseen mass, worst first."""
    unseen = {pair: float(masses.sum()) for pair, masses in _unseen(outcome.overlap).items()}
    stakes = {pair: _stake(outcome, pair) for pair, mass in unseen.items() if mass >= least}
    worst = sorted(stakes, key=lambda pair: -unseen[pair] * stakes[pair])
    return {pair: unseen[pair] for pair in worst if stakes[pair] >= _MATERIAL}


def extrapolation_warnings(outcome: Outcome) -> list[str]:
    """Plain warnings for the shares that lean heavily on extrapolation."""
    names, unseen = outcome.pipeline.schema.names, leaning_pairs(outcome, _HEAVY)
    dummy_sets = _dummy_sets(outcome.overlap)
    exclusive = {pair for own in dummy_sets for pair in combinations(own, 2)}
    heavy = [pair for pair in unseen if pair not in exclusive]
    pairs = [f"{names[i]} and {names[j]} ({unseen[i, j]:.0%})" for i, j in heavy[:_MOST_NAMED]]
    if rest := len(heavy) - len(pairs):
        pairs.append(f"and {counted(rest, 'more pair')}")
    found = [
        f"Shares lean on extrapolation, since the data lack many combinations of "
        f"{'; '.join(pairs)}. Say so when you quote them, or keep one predictor of such a "
        "pair."
    ] * bool(heavy)
    if dummy_sets:
        sets = "; ".join(listing(names[at] for at in own) for own in dummy_sets)
        found.append(
            "Some indicators are never 1 together, as if they were categories of one variable: "
            f"{sets}. Shares take them as independent, which counts combinations that cannot occur "
            "and widens the intervals. Give one categorical column in their place."
        )
    bound = _determined(outcome.overlap)
    is_said = set(combinations(bound, 2)) <= {*heavy, *exclusive}
    is_new = not is_said and _stake(outcome, bound) >= _MATERIAL
    if is_new and len(bound) == 2:  # in a sample too small for their gaps to show
        found.append(
            f"The predictors {names[bound[0]]} and {names[bound[1]]} are almost the same, so the "
            "data say little about how their shares divide, and the two understate what they "
            "explain together. Keep one."
        )
    elif is_new:
        found.append(
            f"Each of {listing(names[at] for at in bound)} is almost a sum of the other "
            "predictors, so the data say little about how their shares divide. Leave one out."
        )
    return found


def _dummy_sets(overlap: Overlap) -> list[list[int]]:
    """0/1 predictors of which no two are ever both 1. For some two, that is not by chance."""
    axes = enumerate(overlap.axes)
    dummies = [at for at, axis in axes if axis.ordered and axis.means.tolist() == [0, 1]]
    apart = {pair for pair in combinations(dummies, 2) if not overlap.counts[pair][1, 1]}
    found: list[list[int]] = []
    for pair in sorted(apart):
        if not any(set(pair) <= set(own) for own in found) and overlap.excluded(pair)[1, 1]:
            members = list(pair)
            for at in dummies:
                if all((min(at, other), max(at, other)) in apart for other in members):
                    members.append(at)
            found.append(sorted(members))
    return found


def _determined(overlap: Overlap) -> tuple[int, ...]:
    """The predictors in a linear combination that hardly varies, if there is one."""
    correlations = np.eye(len(overlap.axes))
    for (i, j), counts in overlap.counts.items():
        joint = counts / counts.sum()
        sides = []
        for at, margin in ((i, joint.sum(axis=1)), (j, joint.sum(axis=0))):
            centred = overlap.axes[at].knots - margin @ overlap.axes[at].knots
            sides.append(centred / (np.sqrt(margin @ centred**2) or np.inf))
        correlations[i, j] = correlations[j, i] = sides[0] @ joint @ sides[1]
    ordered = np.flatnonzero([axis.ordered or axis.size == 2 for axis in overlap.axes])
    if len(ordered) < 2:
        return ()
    values, vectors = np.linalg.eigh(correlations[np.ix_(ordered, ordered)])
    return tuple(ordered[np.abs(vectors[:, 0]) > 0.2].tolist()) if values[0] < _DEGENERATE else ()
