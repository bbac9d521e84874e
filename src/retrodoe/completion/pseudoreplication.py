"""Designs that look replicated, but give each value of a number to one cluster alone."""

from functools import partial

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.survey import Survey
from retrodoe.lattice.cells import assign_levels
from retrodoe.model.inputs import Lattice


def _spans(lattice: Lattice, sample: Sample) -> list[Floats]:
    """For each axis, by level: the last cluster, and minus the first."""
    codes, found = assign_levels(lattice.axes, sample.predictor, len(sample)), []
    for levels, size in zip(codes, lattice.cells.shape, strict=True):
        found.append(np.full((size, 2), -np.inf))
        np.maximum.at(found[-1], levels, sample.units[:, None] * [1, -1])
    return found


def _merged(parts: list[list[Floats]]) -> list[Floats]:
    return [np.max(same, axis=0) for same in zip(*parts, strict=True)]


def unreplicated_numbers(lattice: Lattice, rows: Rows, design: Survey | None) -> list[str]:
    """A mean for each of their values would fit the clusters' noise. A trend leaves some over."""
    if design is None or not design.clusters or design.replicate_weights:
        return []
    spans = rows.reduce(partial(_spans, lattice), _merged)
    return [
        name
        for name, axis, own in zip(lattice.names, lattice.axes, spans, strict=True)
        if axis.ordered and axis.populated.sum() > 2 and own.sum(axis=1).max() == 0
    ]
