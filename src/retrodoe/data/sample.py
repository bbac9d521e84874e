"""The checked rows of one partition, as float arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.partitions import Partitions


@dataclass(frozen=True)
class Sample:
    """Stored arrays cover every used row. The accessors give the rows in `chosen` alone."""

    y: Floats
    x: tuple[Floats, ...]
    w: Floats
    block_values: Floats  # rows by block columns
    sources: Mapping[str, Floats]  # the columns behind the predictors, for a basis
    row: Ints  # place in the user's data
    start: int  # used rows in the partitions before this one
    unit: Ints | None = None  # first-stage unit of the survey design
    replicate_ratios: Floats | None = None  # replicate weight over full weight
    part: Ints | None = None  # share of the split, once one is made
    chosen: Ints | None = None
    exposure: Floats | None = None  # `y` is already divided by it, and `w` multiplied

    def __len__(self) -> int:
        return len(self.y if self.chosen is None else self.chosen)

    def pick(self, stored: Floats) -> Floats:
        return stored if self.chosen is None else stored.take(self.chosen, axis=0)

    @cached_property
    def response(self) -> Floats:
        return self.pick(self.y)

    @cached_property
    def weights(self) -> Floats:
        if self.w.strides == (0,) and len(self.w):  # equal weights, stored as one number
            return np.full(len(self), self.w[0])
        return self.pick(self.w)

    @property
    def exposures(self) -> Floats | float:
        return 1.0 if self.exposure is None else self.pick(self.exposure)

    @property
    def blocks(self) -> Floats:
        return self.pick(self.block_values)

    @property
    def positions(self) -> Ints:
        """Each row's place among all used rows, whatever the partitioning."""
        return self.start + (np.arange(len(self.y)) if self.chosen is None else self.chosen)

    def predictor(self, axis: int) -> Floats:
        return self.pick(self.x[axis])

    def predictors(self) -> list[Floats]:
        return [self.pick(values) for values in self.x]

    def narrowed(self, rows: Ints | slice) -> "Sample":
        """Some of the chosen rows."""
        chosen = np.arange(len(self.y)) if self.chosen is None else self.chosen
        return replace(self, chosen=chosen[rows])


Rows: TypeAlias = Partitions[Sample]
