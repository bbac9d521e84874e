"""An even excerpt of the rows, held in memory, on which features are scaled and chosen."""

from dataclasses import replace
from typing import Any

import numpy as np

from retrodoe.analysis.thinning import evenly
from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample

# A term that so many rows cannot show is worth under a thousandth of the variance.
MOST_ROWS = 25_000
_BY_ROW = ("y", "w", "block_values", "row", "unit", "replicate_ratios")


def excerpt_of(rows: Rows, n: int) -> Sample:
    """The same rows whatever the partitions, with weights of mean 1."""

    def thin(sample: Sample) -> Sample:
        kept = evenly(sample, MOST_ROWS / n)
        stored = {name: getattr(sample, name) for name in _BY_ROW}
        picked: Any = {
            name: kept.pick(values) for name, values in stored.items() if values is not None
        }
        return replace(
            sample, x=tuple(kept.predictors()), sources={}, part=None, chosen=None, **picked
        )

    whole = rows.reduce(thin, _joined)
    return replace(whole, w=whole.w / whole.w.mean(), start=0)


def _joined(parts: list[Sample]) -> Sample:
    names = [name for name in _BY_ROW if getattr(parts[0], name) is not None]
    stacked: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    x = tuple(map(np.concatenate, zip(*(part.x for part in parts), strict=True)))
    return replace(parts[0], x=x, **stacked)


def weighting_effect(weights: Floats) -> float:
    """Kish's design effect of unequal weights."""
    return float(len(weights) * (weights @ weights) / weights.sum() ** 2)
