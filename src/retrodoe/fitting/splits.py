"""Deal rows into test, validation and training parts by their position alone.

A keyed permutation that is computed row by row gives exact part sizes without any table of all
rows, so a stream or a Dask frame is split exactly as the same rows in memory.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe.arrays import Flags, Ints
from retrodoe.compiled import kernel
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError, counted
from retrodoe.threads import each, spans

TEST = 0
Subset = tuple[bool, ...]  # which parts it has


@dataclass(frozen=True)
class Split:
    """Part 0 is the test rows, the next `folds` parts validate in turn, and any other trains."""

    units: int  # rows, or else clusters or absorbed categories
    ends: tuple[int, ...]  # where each part ends among the permuted units
    folds: int
    seed: int

    @classmethod
    def of(
        cls, units: int, noun: str, test_size: float, folds: int, validation_size: float, seed: int
    ) -> "Split":
        test = max(round(units * test_size), test_size > 0)
        rest = units - test
        folds = min(folds, rest)
        if folds > 1:
            ends = [test + rest * fold // folds for fold in range(folds + 1)]
        else:
            ends = [test, test + max(round(rest * validation_size), 1) * folds, units]
        if units - ends[1] < (1 if noun == "cluster" else 2) or rest < 1:
            raise RODError(
                f"{counted(units, noun)} cannot be split into training, validation and test parts. "
                "Use test_size=0 with fixed levels and a fixed completion."
            )
        return cls(units, tuple(ends), folds, seed)

    @property
    def has_test(self) -> bool:
        return self.ends[TEST] > 0

    @property
    def training(self) -> list[Subset]:
        """For each fold, the rows that are neither in it nor in the test part."""
        return [self.without(TEST, fold) for fold in range(1, self.folds + 1)]

    def only(self, part: int) -> Subset:
        return tuple(at == part for at in range(len(self.ends)))

    def without(self, *parts: int) -> Subset:
        empty = (TEST,) if not self.has_test else ()
        return tuple(at not in parts or at in empty for at in range(len(self.ends)))

    def deal(self, rows: Rows, cluster_ranks: Ints | None) -> Rows:
        return rows.map(partial(self._label, cluster_ranks))

    def _label(self, cluster_ranks: Ints | None, sample: Sample, _: int) -> Sample:
        if not self.has_test and not self.folds:
            return replace(sample, part=np.full(len(sample), len(self.ends) - 1, np.uint8))
        positions = sample.positions if sample.absorbed is None else sample.absorbed
        if cluster_ranks is not None:
            positions = cluster_ranks[sample.unit]
        keys = np.random.SeedSequence(self.seed).generate_state(6, np.uint64)
        part, ends = np.empty(len(positions), np.uint8), np.array(self.ends)
        half = max(1, ((self.units - 1).bit_length() + 1) // 2)
        each(
            lambda span: _deal(positions[span], self.units, half, keys, ends, part[span]),
            spans(len(part), 65_536),
            rows=len(part),
        )
        return replace(sample, part=part)


def select(sample: Sample, subset: Subset) -> Sample:
    if all(subset):
        return sample
    wanted: Flags = np.array(subset)
    return replace(sample, chosen=np.flatnonzero(wanted.take(sample.part)))  # type: ignore[arg-type]


def only(subset: Subset, sample: Sample, _: int) -> Sample:
    """`select`, as `Partitions.map` calls it."""
    return select(sample, subset)


@kernel
def mix(value: np.uint64) -> np.uint64:
    """The output function of SplitMix64: every input bit reaches every output bit."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def _deal(positions: Ints, units: int, half: int, keys: Ints, ends: Ints, part: Ints) -> None:
    """A Feistel network on two halves of `half` bits, repeated until it lands below `units`."""
    shift = np.uint64(half)
    mask = (np.uint64(1) << shift) - np.uint64(1)
    slots, pending = positions.astype(np.uint64), np.arange(len(positions))
    count = len(slots)
    while count:
        for key in keys:
            for at in range(count):
                right = slots[at] & mask
                slots[at] = (right << shift) | ((slots[at] >> shift) ^ (mix(right + key) & mask))
        again = 0
        for at in range(count):
            slot, row, passed = slots[at], pending[at], 0
            for end in ends:
                passed += slot >= np.uint64(end)
            part[row] = passed
            slots[again], pending[again] = slot, row
            again += slot >= np.uint64(units)
        count = again
