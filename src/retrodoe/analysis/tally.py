"""The numbers of events and clusters in the fitted rows, which a paper must state."""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import ORDINAL, Family


@dataclass(frozen=True)
class Tally:
    """Unweighted, and averaged over any imputations."""

    events: float | None
    exposure: float | None  # the total of the trials, or of the time at risk
    units: int | None  # of the design's first stage
    strata: int  # that have a baseline each


def tally(rows: Rows, family: Family) -> Tally:
    def count(sample: Sample) -> tuple[Floats, Ints]:
        exposures = np.broadcast_to(sample.exposures * sample.frequencies, len(sample))
        units = np.zeros(0, int) if sample.unit is None else np.unique(sample.units)
        return np.array([sample.response @ exposures, exposures.sum()]), units

    sums, units = zip(*rows.collect(count), strict=True)
    events, exposure = np.sum(sums, axis=0) / len(rows.imputations)
    return Tally(
        float(events) if family.words.lacks and family != ORDINAL else None,
        float(exposure) if family.exposure else None,
        len(np.unique(np.concatenate(units))) or None,
        max(rows.collect(lambda one: len(np.unique(one.strata)))) if family.has_baseline else 0,
    )
