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
    """For each unit: its weight, the response's two moments, and each model's squared error."""

    units: Ints
    sums: Floats

    @classmethod
    def merged(cls, parts: "list[UnitSums]") -> "UnitSums":
        units, places = np.unique(np.concatenate([p.units for p in parts]), return_inverse=True)
        columns = np.vstack([part.sums for part in parts]).T
        return cls(units, np.column_stack([np.bincount(places, c, len(units)) for c in columns]))


def sum_errors(
    rows: Rows, split: Split, tested: Estimate, terms: Terms, solutions: Floats, *, clustered: bool
) -> Floats:
    """Units by sums. The surface's errors come first, then those of each column of `solutions`."""
    centre, scale = terms.centre[-1], terms.scale[-1]
    nothing = UnitSums(np.zeros(0, np.uint64), np.zeros((0, 4 + solutions.shape[1])))

    def of_piece(sample: Sample) -> UnitSums:
        columns = terms.columns(sample)
        response = columns[:, -1]
        surface = tested.surface.evaluate(sample.predictors()) + tested.block_effects(sample.blocks)
        fitted = np.hstack([sample.demeaned(surface - centre) / scale, columns[:, :-1] @ solutions])
        errors = (response[:, None] - fitted) ** 2
        sums = np.column_stack([np.ones(len(sample)), response, response**2, errors])
        clusters = sample.unit if clustered else sample.absorbed
        units = (sample.positions if clusters is None else sample.pick(clusters)).astype(np.uint64)
        if split.ends[TEST] > MOST_UNITS:
            units = mix(units) % np.uint64(MOST_UNITS)  # type: ignore[arg-type, assignment]
        return UnitSums(units, sums * sample.weights[:, None])

    def over(whole: Sample) -> UnitSums:
        test = select(whole, split.only(TEST))
        pieces = list(map(of_piece, test.pieces(SPAN)))
        return UnitSums.merged([nothing, *pieces])

    return rows.reduce(over, UnitSums.merged).sums


def r2_of(totals: Floats) -> Floats:
    """Each model's R² from totals over units; NaN where the response does not vary."""
    weight, first, second, errors = np.split(totals, [1, 2, 3], axis=-1)
    spread = second - first**2 / weight
    return np.asarray(1 - errors / np.where(spread > 1e-13 * second, spread, np.nan))


def bootstrap(sums: Floats, resamples: int, seed: int) -> Floats:
    """Resamples by models. Every model is scored on the same resampled units."""
    random, size = np.random.default_rng([seed, 2]), len(sums)
    draws = (
        np.bincount(random.integers(size, size=size), minlength=size) for _ in range(resamples)
    )
    return r2_of(np.array([counts @ sums for counts in draws]))
