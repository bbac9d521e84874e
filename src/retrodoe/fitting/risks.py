"""How well held-out probabilities rank a binary response, and how well they match its rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import Family
from retrodoe.fitting.pipeline import Estimate
from retrodoe.fitting.splits import Subset, select

# Log odds are counted in bins, since counts merge by addition and ranks do not.
_REACH, _BINS = 16.0, 16_384
_GROUPS = 10


@dataclass(frozen=True)
class Risks:
    auc: float
    groups: Floats  # for each tenth of the weight, by risk: predicted, observed, and rows


def held_out_risks(
    rows: Rows, family: Family, folds: Sequence[tuple[Subset, Sequence[Estimate]]]
) -> Risks:
    """Rows are ranked within their fold: between folds, the fits' own levels would differ."""

    def binned(sample: Sample, estimate: Estimate) -> Floats:
        linear = estimate.linear(sample)
        bins = np.clip((linear / _REACH + 1) * _BINS / 2, 0, _BINS - 1).astype(int)
        weights = sample.weights
        counts = np.full(len(sample), sample.frequencies)
        values = (weights, weights * family.mean(linear), weights * sample.response, counts)
        return np.array([np.bincount(bins, each, _BINS) for each in values], float)

    sums = rows.total(lambda whole: np.array([binned(select(whole, s), e[0]) for s, e in folds]))
    events, others = sums[:, 2], sums[:, 0] - sums[:, 2]
    pairs = events.sum(axis=1) @ others.sum(axis=1)
    concordant = np.sum(events * (np.cumsum(others, axis=1) - others / 2))

    total = sums.sum(axis=0)
    middles = (np.cumsum(total[0]) - total[0] / 2) / total[0].sum()
    tenths = np.minimum(middles * _GROUPS, _GROUPS - 1).astype(int)
    grouped = np.array([np.bincount(tenths, each) for each in total])
    weight, predicted, observed, count = grouped[:, grouped[3] > 0]
    groups = np.column_stack([predicted / weight, observed / weight, count])
    return Risks(float(concordant / pairs) if pairs > 0 else np.nan, groups)
