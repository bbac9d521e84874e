"""The logistic or Poisson regressions that a binary or count response is compared with."""

from functools import partial

import numpy as np

from retrodoe.analysis.comparison.regression import Term, Terms
from retrodoe.analysis.comparison.sequential import EXACT_TERMS, Ranges
from retrodoe.analysis.glm import GLM
from retrodoe.analysis.refits import Refits
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample

FARTHEST = 1e4  # from zero, in spreads: past it Newton's steps cannot tell a square from its base
_LEAST_SUBSETS = 64
_MOST_ORDERS = 100  # each with its reverse


def _columns(terms: Terms, kept: Ints, sample: Sample) -> Floats:
    return terms.columns(sample)[:, kept]


def solve(terms: Terms, rows: Rows, kept: Ints, name: str, notes: list[str]) -> Floats:
    """On some of the columns. The others get 0."""
    regression = GLM.fit(terms.schema.family, rows, partial(_columns, terms, kept), len(kept))
    if regression.unbounded.any():
        notes.append(f"{name} is separated, so half an event was added to keep it finite.")
    solution = np.zeros(terms.fixed + terms.width)
    solution[kept] = regression.coefficients
    return solution


def deviance_ranges(terms: Terms, excerpt: Sample, wanted: list[Term], seed: int) -> Ranges:
    """Of each term's share in an analysis of deviance, over the orders of entry."""
    places, count = [terms.places[term] for term in wanted], len(wanted)
    columns = terms.columns(excerpt).T
    raw = terms.raw_columns()[:, np.concatenate(places)].T @ columns[terms.fixed : -1]
    raw /= np.maximum(raw.std(axis=1, keepdims=True), 1)
    bits = np.array([1 << at for at in range(count)], object)  # there can be more than 64
    needs = np.concatenate([[0] * terms.fixed, np.repeat(bits, list(map(len, places)))])
    refits = Refits.of(
        terms.schema.family, excerpt, np.vstack([columns[: terms.fixed], raw]), needs
    )

    everyone, orders, affordable = int(bits.sum()), 0, refits.affordable / 2
    if 2**count <= min(max(affordable, _LEAST_SUBSETS), 2**EXACT_TERMS):
        steps = [(subset, bit) for subset in range(everyone) for bit in bits if not subset & bit]
    else:
        # Extremes tend to lie at the ends, so every term comes first, and last if there is time.
        orders = 2 * int(np.clip(affordable / count / 2 - 2, 1, _MOST_ORDERS))
        steps, random = [(0, bit) for bit in bits], np.random.default_rng(seed)
        for forward in (random.permutation(bits) for _ in range(orders // 2)):
            for order in (forward, forward[::-1]):
                steps += zip(np.cumsum(order) - order, order, strict=True)
        steps += [(everyone ^ bit, bit) for bit in bits if orders > 2]
    gains: dict[int, list[float]] = {bit: [] for bit in bits}
    for before, bit in steps:
        gains[bit].append(refits(before).deviance - refits(before | bit).deviance)
    if (explained := refits(0).deviance - refits(everyone).deviance) < 1e-12 * refits.null:
        return Ranges({}, orders)
    ends = np.clip(np.array([(min(own), max(own)) for own in gains.values()]) / explained, 0, 1)
    return Ranges(
        {term: (low, high) for term, (low, high) in zip(wanted, ends, strict=True)}, orders
    )
