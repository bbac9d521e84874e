"""Weighted R² of several models on the test rows, and its paired bootstrap."""

from dataclasses import dataclass

import numpy as np

from retrodoe.analysis.comparison.regression import SPAN, Terms
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.splits import TEST, Split, mix, select

# More units than this are pooled at random. The pools are as independent as the units were, so
# resampling them estimates the same variance at a cost that no longer grows.
MOST_UNITS = 10_000


@dataclass(frozen=True)
class UnitSums:
    """For each unit: the three sums behind the null deviance, and each model's deviance."""

    units: Ints
    sums: Floats
    counts: Floats  # of the like units that each stands for, which a frequency makes more than 1

    @classmethod
    def merged(cls, parts: "list[UnitSums]") -> "UnitSums":
        every = np.concatenate([part.units for part in parts])
        units, firsts, places = np.unique(every, return_index=True, return_inverse=True)
        columns = np.vstack([part.sums for part in parts]).T
        sums = np.column_stack([np.bincount(places, c, len(units)) for c in columns])
        return cls(units, sums, np.concatenate([part.counts for part in parts])[firsts])

    @property
    def totals(self) -> Floats:
        return np.asarray(self.sums.sum(axis=0))


def origin_of(terms: Terms) -> float:
    """Near the response's mean. Without a link the response is centred already."""
    return 0.0 if terms.by_least_squares else terms.schema.family.start(terms.centre[-1])


def sum_errors(
    rows: Rows, split: Split, tested: Estimate, terms: Terms, solutions: Floats, *, clustered: bool
) -> UnitSums:
    """The surface's errors come first, then those of each column of `solutions`."""
    family, origin = terms.schema.family, origin_of(terms)
    centre, scale = (terms.centre[-1], terms.scale[-1]) if terms.by_least_squares else (0, 1)
    nothing = UnitSums(np.zeros(0, np.uint64), np.zeros((0, 4 + solutions.shape[1])), np.zeros(0))

    def of_piece(sample: Sample) -> UnitSums:
        columns = terms.columns(sample, held_out=True)
        response = columns[:, -1] if terms.by_least_squares else sample.response
        surface = tested.surface.evaluate(sample.predictors()) + tested.block_effects(sample.blocks)
        fitted = np.hstack([sample.demeaned(surface - centre) / scale, columns[:, :-1] @ solutions])
        own = family.on(sample)
        errors = own.deviance(response[:, None], fitted)
        sums = np.hstack([own.null_terms(response, origin), errors])
        clusters = sample.unit if clustered else sample.group
        units = (sample.positions if clusters is None else sample.pick(clusters)).astype(np.uint64)
        counts = np.ones(len(units))
        if clusters is None and sample.frequency is not None:
            counts *= sample.frequencies
        elif split.ends[TEST] > MOST_UNITS:
            units = mix(units) % np.uint64(MOST_UNITS)
        return UnitSums(units, sums * sample.weights[:, None], counts)

    def over(whole: Sample) -> UnitSums:
        test = select(whole, split.only(TEST))
        pieces = list(
            map(of_piece, test.pieces(max(len(test), 1) if family.has_baseline else SPAN))
        )
        return UnitSums.merged([nothing, *pieces])

    return rows.reduce(over, UnitSums.merged)


def r2_of(terms: Terms, totals: Floats) -> Floats:
    """Each model's R² from totals over units; NaN where the response does not vary."""
    null = terms.schema.family.null_deviance(totals[..., :3], origin_of(terms))
    return np.asarray(1 - totals[..., 3:] / null[..., None])


def bootstrap(terms: Terms, units: UnitSums, resamples: int, seed: int) -> Floats:
    """Resamples by models. Every model is scored on the same resampled units."""
    random, size = np.random.default_rng([seed, 2]), int(units.counts.sum())

    def drawn() -> Ints:
        if size > len(units.counts):
            return random.multinomial(size, units.counts / size)
        return np.bincount(random.integers(size, size=size), minlength=size)

    each = units.sums / units.counts[:, None]
    return r2_of(terms, np.array([drawn() @ each for _ in range(resamples)]))
