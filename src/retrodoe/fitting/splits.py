"""Deal rows into test, validation and training parts by their position alone.

A keyed permutation that is computed row by row gives exact part sizes without any table of all
rows, so a stream or a Dask frame is split exactly as the same rows in memory. A row with
a frequency has its repeats dealt one by one, as if they were written out.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from retrodoe.arrays import Flags, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError, counted
from retrodoe.threads import each, spans

TEST = 0
_MOST_DEALT = 2**24  # repeats that are dealt one by one; the parts of more are drawn as counts
_SPAN = 32_768
Subset = tuple[bool, ...]  # which parts it has


@dataclass(frozen=True)
class Split:
    """Part 0 is the test rows, the next `folds` parts validate in turn, and any other trains."""

    units: int  # rows, or else clusters or groups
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
        return replace(sample, dealt=_Dealt(self, cluster_ranks, sample))

    def parts_of(self, sample: Sample, cluster_ranks: Ints | None) -> Ints:
        """Each row's part; or rows by parts, the number of repeats, where those are dealt apart."""
        if not self.has_test and not self.folds:
            return np.full(len(sample), len(self.ends) - 1, np.uint8)
        if cluster_ranks is not None:
            return self._parts_at(cluster_ranks[sample.unit])
        if sample.group is not None:
            return self._parts_at(sample.group)
        if sample.frequency is None:
            return self._parts_at(sample.positions)
        assert sample.first_repeat is not None
        deal = self._dealt_counts if self.units <= _MOST_DEALT else self._drawn_counts
        return deal(sample.first_repeat, sample.frequency.astype(np.int64))

    def _dealt_counts(self, firsts: Ints, frequency: Ints) -> Ints:
        counts, ends = np.zeros((len(firsts), len(self.ends)), np.int64), np.cumsum(frequency)
        shifts = firsts - (ends - frequency)
        for span in spans(int(frequency.sum()), 16 * _SPAN):
            repeats = np.arange(span.start, span.stop)
            rows = np.searchsorted(ends, repeats, side="right")
            np.add.at(counts, (rows, self._parts_at(repeats + shifts[rows])), 1)
        return counts

    def _drawn_counts(self, firsts: Ints, frequency: Ints) -> Ints:
        """A multinomial draw for each row, as successive binomials, keyed by its place."""
        from scipy.stats import binom

        keys = np.random.SeedSequence(self.seed).generate_state(len(self.ends), np.uint64)
        counts, left = np.zeros((len(firsts), len(self.ends)), np.int64), frequency
        for part, (start, end) in enumerate(pairwise((0, *self.ends))):
            if end > start:
                uniform = ((mix(firsts.astype(np.uint64) + keys[part]) >> 12) + 0.5) / 2**52
                drawn = binom.ppf(uniform, left, (end - start) / (self.units - start))
                counts[:, part] = left if end == self.units else drawn
                left = left - counts[:, part]
        return counts

    def _parts_at(self, positions: Ints) -> Ints:
        keys = np.random.SeedSequence(self.seed).generate_state(6, np.uint64)
        half = max(1, ((self.units - 1).bit_length() + 1) // 2)
        halves = np.arange(1 << half, dtype=np.uint64)
        rounds = (mix(halves + keys[:, None]) & halves[-1]).astype(np.intp)
        part = np.zeros(len(positions), np.uint8)

        def deal(span: slice) -> None:
            slots = _permuted(positions[span], self.units, half, rounds)
            for end in self.ends:
                part[span] += slots >= end

        each(deal, spans(len(part), _SPAN), rows=len(part))
        return part


@dataclass
class _Dealt:
    """Deals the rows when their parts are first wanted, which in a pass over all is never."""

    split: Split
    cluster_ranks: Ints | None
    sample: Sample
    parts: Ints | None = None

    def __call__(self) -> Ints:
        if self.parts is None:
            self.parts = self.split.parts_of(self.sample, self.cluster_ranks)
        return self.parts


def select(sample: Sample, subset: Subset) -> Sample:
    if all(subset):
        return sample
    wanted: Flags = np.array(subset)
    assert sample.dealt is not None
    if (dealt := sample.dealt()).ndim == 2:
        return sample.with_repeats(dealt @ wanted.astype(float))
    return replace(sample, chosen=np.flatnonzero(wanted.take(dealt)))


def only(subset: Subset, sample: Sample, _: int) -> Sample:
    """`select`, as `Partitions.map` calls it."""
    return select(sample, subset)


def mix(value: Any) -> Any:
    """The output function of SplitMix64: every input bit reaches every output bit."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


def _permuted(positions: Ints, units: int, half: int, rounds: Ints) -> Ints:
    """A Feistel network on two halves of `half` bits, repeated until it lands below `units`."""
    left, right = positions >> half, positions & ((1 << half) - 1)
    for table in rounds:
        left, right = right, left ^ table.take(right)
    slots = (left.astype(np.int64, copy=False) << half) | right
    if len(again := np.flatnonzero(slots >= units)):
        slots[again] = _permuted(slots[again], units, half, rounds)
    return slots
