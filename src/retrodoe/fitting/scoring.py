"""The pass that scores estimates on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import Family
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.splits import Subset, select
from retrodoe.lattice.cells import assign_levels, shape_of
from retrodoe.lattice.surface import coordinates
from retrodoe.lattice.tables import values_at


@dataclass(frozen=True)
class Scores:
    """Weighted deviances, or sums of squares, over the held-out rows, for each estimate."""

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
    rows: Rows,
    folds: Sequence[tuple[Subset, Sequence[Estimate]]],
    family: Family,
    *,
    on_lattice: bool = False,
) -> Scores:
    """Each fold has its held-out rows, and the same candidates fitted to the other rows.

    A held-out category's fixed effect is unknown to them, so they are scored within the categories.
    Likewise they have a baseline of their own.
    """
    origin = float(folds[0][1][0].surface.intercept[0])

    def within(sample: Sample, values: Floats) -> Floats:
        return sample.grouping(values) + origin if sample.grouping.fixed else values

    def sums(sample: Sample, estimates: Sequence[Estimate]) -> list[Floats]:
        weights, response = sample.weights, within(sample, sample.response)
        own = family.on(sample)
        predictors, blocks = sample.predictors(), sample.blocks
        at = coordinates(estimates[0].surface.axes, predictors)  # candidates share a rank map
        losses = np.empty((len(estimates), len(sample)))
        lattice_errors = np.zeros(len(estimates))
        for number, estimate in enumerate(estimates):
            surface = estimate.surface
            shift = estimate.block_effects(blocks)[:, 0]
            linear = within(sample, shift + surface.at_coordinates(at)[:, 0])
            losses[number] = weights * own.deviance(response, linear)
            if on_lattice:
                codes = assign_levels(surface.axes, predictors.__getitem__, len(sample))
                vertices = values_at(surface.vertex_tables, shape_of(surface.axes), codes, 1)
                linear = within(sample, shift + vertices[:, 0])
                lattice_errors[number] = weights @ own.deviance(response, linear)
        moments = np.append(sample.n, weights @ own.null_terms(response, origin))
        return [moments, losses.sum(axis=1), lattice_errors, losses / sample.frequencies @ losses.T]

    def over(whole: Sample) -> tuple[Floats, ...]:
        by_fold = [sums(select(whole, subset), estimates) for subset, estimates in folds]
        return tuple(np.sum(same, axis=0) for same in zip(*by_fold, strict=True))

    moments, errors, lattice_errors, products = rows.total(over)
    count, total = moments[0], float(np.nan_to_num(family.null_deviance(moments[1:], origin)))
    covariance = products - np.outer(errors, errors) / count
    copies = len(rows.imputations)  # a person's copies vary together
    return Scores(total, errors, lattice_errors, covariance * copies)
