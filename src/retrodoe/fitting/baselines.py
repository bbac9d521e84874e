"""The baseline that goes with a fitted surface: cut points, or cumulative hazards."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.families.profiled import Baseline, Profiled


def baseline_of(schema: Schema, rows: Rows, linear: Callable[[Sample], Floats]) -> Baseline | None:
    """A person's imputed copies count as one row together. Small strata have none worth giving."""
    if not isinstance(schema.family, Profiled) or schema.has_sets:
        return None
    samples = rows.collect(lambda sample: sample)
    whole = Sample.joined([replace(one, sources={}).copied() for one in samples])
    whole = replace(whole, frequency=np.ones(len(whole)) * whole.frequencies / len(samples))
    return schema.family.on(whole).baseline(np.concatenate(list(map(linear, samples))))
