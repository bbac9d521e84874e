"""The pass that scores estimates on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.splits import Subset, select
from retrodoe.lattice.cells import assign_levels, shape_of
from retrodoe.lattice.surface import coordinates
from retrodoe.lattice.tables import values_at


@dataclass(frozen=True)
class Scores:
    """Weighted sums of squares over the held-out rows, with an entry for each estimate."""

    total: float
    errors: Floats
    lattice_errors: Floats  # of the vertex values, without interpolation
    error_covariance: Floats  # of `errors`, from row to row

    def as_r2(self, errors: Floats) -> Floats:
        return 1 - errors / self.total if self.total > 0 else np.full(len(errors), np.nan)

    def standard_errors_from(self, best: int) -> Floats:
        """Of each estimate's difference from the best one, on the same rows."""
        covariance = self.error_covariance
        variances = covariance.diagonal() + covariance[best, best] - 2 * covariance[best]
        return np.sqrt(np.maximum(variances, 0))


def score(
    rows: Rows, folds: Sequence[tuple[Subset, Sequence[Estimate]]], *, on_lattice: bool = False
) -> Scores:
    """Each fold has its held-out rows, and the same candidates fitted to the other rows."""
    origin = float(folds[0][1][0].surface.intercept[0])

    def sums(sample: Sample, estimates: Sequence[Estimate]) -> list[Floats]:
        weights, centred = sample.weights, sample.response - origin
        predictors, blocks = sample.predictors(), sample.blocks
        at = coordinates(estimates[0].surface.axes, predictors)  # candidates share a rank map
        losses = np.empty((len(estimates), len(sample)))
        lattice_errors = np.zeros(len(estimates))
        for number, estimate in enumerate(estimates):
            surface = estimate.surface
            adjusted = sample.response - estimate.block_effects(blocks)[:, 0]
            losses[number] = weights * (adjusted - surface.at_coordinates(at)[:, 0]) ** 2
            if on_lattice:
                codes = assign_levels(surface.axes, predictors.__getitem__, len(sample))
                vertices = values_at(surface.vertex_tables, shape_of(surface.axes), codes, 1)
                lattice_errors[number] = weights @ (adjusted - vertices[:, 0]) ** 2
        moments = np.array([len(sample), weights.sum(), weights @ centred, weights @ centred**2])
        return [moments, losses.sum(axis=1), lattice_errors, losses @ losses.T]

    def over(whole: Sample) -> tuple[Floats, ...]:
        by_fold = [sums(select(whole, subset), estimates) for subset, estimates in folds]
        return tuple(np.sum(same, axis=0) for same in zip(*by_fold, strict=True))

    (count, weight, first, second), errors, lattice_errors, products = rows.total(over)
    total = second - first**2 / weight
    covariance = products - np.outer(errors, errors) / count
    return Scores(total if total > 1e-13 * second else 0.0, errors, lattice_errors, covariance)
