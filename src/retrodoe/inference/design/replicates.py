"""Replicate weights, which hide the clusters and bring their own variance."""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.survey import Survey, replicate_scales
from retrodoe.errors import RODError
from retrodoe.inference.design.interface import EVERY, Design, Scores

_STEADY_TOTAL = 0.05  # totals that all stay this close to the full weight's are taken to equal it
_LEAST_TOTAL = 0.25  # of the full weight; a replicate may hold none of a subpopulation


@dataclass(frozen=True)
class Replicates(Design):
    scales: Floats
    df: float
    clustered = True
    seed = 0

    @classmethod
    def of(cls, survey: Survey, rows: Rows) -> "Replicates":
        def gram(sample: Sample) -> tuple[Floats, Floats, int, Floats, float]:
            assert sample.replicate_ratios is not None
            departures = sample.pick(sample.replicate_ratios) - 1
            weights, sums = sample.weights, departures.sum(axis=0)
            return (
                departures.T @ departures,
                sums,
                len(weights),
                weights @ departures,
                weights.sum(),
            )

        products, sums, count, gained, weight = rows.total(gram)
        largest = np.linalg.eigvalsh(products)[-1]
        if not largest > 1e-20 * count:
            raise RODError("The replicate weights all equal the full weight. Check their names.")
        # To scale all rows alike changes no estimate, so that direction is no degree of freedom.
        values = np.linalg.eigvalsh(products - np.outer(sums, sums) / count)
        rank = np.clip(np.count_nonzero(values > 1e-6 * largest), 1, len(values) - 1)
        # A replicate's estimate is a mean over its own total weight. In a subpopulation of a few
        # clusters that is not the full sample's, as a linearisation would have it.
        gains = gained / weight * (np.abs(gained / weight).max() >= _STEADY_TOTAL)
        scales = replicate_scales(survey, len(values)) / np.maximum(1 + gains, _LEAST_TOTAL) ** 2
        return cls(scales, int(rank))

    @property
    def count(self) -> int:
        return len(self.scales)

    @property
    def exact(self) -> bool:
        return True

    def of_rows(self, sample: Sample, draws: slice = EVERY) -> Floats:
        assert sample.replicate_ratios is not None
        departures = sample.pick(sample.replicate_ratios[:, draws]) - 1
        return np.asarray(departures * np.sqrt(self.scales[draws] * self.count))

    def summary(self, sample: Sample, scores: Scores) -> Floats:
        return self.totals(sample, scores)

    def covariance(self, *summaries: Floats) -> Floats:
        totals = np.vstack(summaries)
        return np.asarray(totals @ totals.T / self.count)
