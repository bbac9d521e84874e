"""Warnings of shares that rest on combinations of the predictors that the data do not have."""

from itertools import combinations, product

import numpy as np

from retrodoe.analysis.support import unseen_masses
from retrodoe.arrays import Flags
from retrodoe.errors import counted, listing
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.estimands import term_shares
from retrodoe.inference.experiments import is_small_experiment
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term, term_masses

_HEAVY = 0.15  # of a pair's reference measure
_MATERIAL, _LARGE = 0.05, 0.1  # of the shares
_DEGENERATE = 0.025  # the variance of a combination of standardised predictors
_MOST_NAMED = 3  # pairs, in the warning


def _stake(outcome: Outcome, axes: tuple[int, ...]) -> float:
    """The summed shares of the terms in which these predictors take part."""
    shares = term_shares(outcome.estimate)
    return float(shares @ [bool(set(term) & set(axes)) for term in outcome.pipeline.terms])


def leaning_pairs(outcome: Outcome, least: float) -> dict[Term, float]:
    """Pairs that matter to the shares and have at least this much unseen mass, worst first."""
    unseen = {pair: float(masses.sum()) for pair, masses in unseen_masses(outcome.overlap).items()}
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
    if outlying := [pair for pair in outlying_pairs(outcome) if pair not in {*heavy, *exclusive}]:
        found.append(
            f"Most of the share of {listing(map(outcome.pipeline.name_of, outlying))} is "
            "extrapolated to combinations beyond the data, so another sample may not show it. "
            "Look at its figure before you quote it, and compare the fit with order=1."
        )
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


def outlying_pairs(outcome: Outcome) -> list[Term]:
    """Large interactions that lie mostly beyond the rows, which for skewed axes is little mass."""
    pipeline, surface = imputations_of(outcome.pipeline)[0], outcome.estimate.surface
    # A small sample surrounds little of any product. This is about 2/3 of a normal one's part.
    least = min(pipeline.cells.fitted_rows**0.5 / 45, 0.5)
    found: list[Term] = []
    for term, share in zip(pipeline.terms, term_shares(outcome.estimate), strict=True):
        if len(term) == 2 and share >= _LARGE:
            squares = surface.tables[term][..., 0] ** 2 * term_masses(term, pipeline.axes)
            if squares[_surrounded(pipeline, term)].sum() < least * squares.sum():
                found.append(term)
    return [] if found and is_small_experiment(pipeline, pipeline.cells.rows) else found


def _surrounded(pipeline: Pipeline, pair: Term) -> Flags:
    """The cells that have a row at or past them toward each corner; in their category, if any."""
    occupied = np.zeros([pipeline.axes[at].size for at in pair], bool)
    occupied[tuple(pipeline.cells.codes[at] for at in pair)] = True
    corners = []
    for down, across in product((1, -1), repeat=2):
        reached = occupied[::down, ::across]
        for side, at in enumerate(pair):
            if pipeline.axes[at].ordered:
                reached = np.logical_or.accumulate(reached, axis=side)
        corners.append(reached[::down, ::across])
    return np.asarray(np.all(corners, axis=0))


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
