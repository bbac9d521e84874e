"""The checked rows of one partition, as float arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from retrodoe.arrays import Floats, Ints, is_one_number
from retrodoe.data.grouping import Grouping, Nesting, Within, grouping_of
from retrodoe.data.partitions import Partitions
from retrodoe.threads import spans

_KEPT_TOGETHER = 10  # rows of a group, since one alone says nothing
_CACHED = 32_768  # rows whose numbers stay in the cache
_BY_ROW = (
    *("y", "w", "block_values", "row", "unit"),
    *("replicate_ratios", "exposure", "group", "places", "frequency", "first_repeat"),
    *("stratum", "period"),
)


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
    dealt: Callable[[], Ints] | None = None  # once a split is made: see `Split.parts_of`
    chosen: Ints | None = None
    exposure: Floats | None = None  # `y` is already divided by it, and `w` multiplied
    group: Ints | None = None  # as `Grouping` has them; the rows are sorted by it
    places: Ints | None = None  # of an excerpt's rows among all the used ones
    fraction: float = 1.0  # of all the used rows, that an excerpt has
    frequency: Floats | None = None  # repeats that a row stands for; `w` is the sum of theirs
    first_repeat: Ints | None = None  # its place among the repeats of all used rows
    nesting: Nesting | None = None  # where the groups are shrunk
    stratum: Ints | None = None  # of a baseline; the rows are sorted by it
    period: Floats | None = None  # rows by start and stop, where `y` is a survival time's event

    def __len__(self) -> int:
        return len(self.y if self.chosen is None else self.chosen)

    def pick(self, stored: Floats) -> Floats:
        return stored if self.chosen is None else stored.take(self.chosen, axis=0)

    @property
    def part(self) -> Ints:
        """Each row's; where its repeats are dealt apart, the one that has most of them."""
        assert self.dealt is not None
        dealt = self.dealt()
        return dealt if dealt.ndim == 1 else dealt.argmax(axis=1)

    @cached_property
    def response(self) -> Floats:
        return self.pick(self.y)

    @cached_property
    def weights(self) -> Floats:
        if is_one_number(self.w):
            return np.full(len(self), self.w[0])
        return self.pick(self.w)

    @property
    def exposures(self) -> Floats | float:
        return 1.0 if self.exposure is None else self.pick(self.exposure)

    @property
    def frequencies(self) -> Floats | float:
        return 1.0 if self.frequency is None else self.pick(self.frequency)

    @property
    def strata(self) -> Ints:
        return np.zeros(len(self), np.int64) if self.stratum is None else self.pick(self.stratum)

    @property
    def periods(self) -> Floats:
        assert self.period is not None
        return self.pick(self.period)

    @property
    def n(self) -> int:
        """The rows that these stand for."""
        return len(self) if self.frequency is None else int(self.pick(self.frequency).sum())

    @property
    def blocks(self) -> Floats:
        return self.pick(self.block_values)

    @property
    def units(self) -> Ints:
        assert self.unit is not None
        return self.pick(self.unit)

    @property
    def positions(self) -> Ints:
        """Each row's place among all used rows, whatever the partitioning."""
        if self.places is not None:
            return self.pick(self.places)
        return self.start + (np.arange(len(self.y)) if self.chosen is None else self.chosen)

    def predictor(self, axis: int) -> Floats:
        return self.pick(self.x[axis])

    def predictors(self) -> list[Floats]:
        return [self.pick(values) for values in self.x]

    def narrowed(self, rows: Ints | slice) -> "Sample":
        """Some of the chosen rows."""
        if self.chosen is not None:
            return replace(self, chosen=self.chosen[rows])
        chosen = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        return replace(self, chosen=chosen)

    def with_repeats(self, counts: Floats) -> "Sample":
        """So many of each stored row's repeats."""
        assert self.frequency is not None
        frequency = np.where(counts > 0, counts, self.frequency)
        w = self.w / self.frequency * frequency
        return replace(self, w=w, frequency=frequency, chosen=np.flatnonzero(counts))

    def pieces(self, size: int) -> "list[Sample]":
        """Runs of about so many rows, which part no group."""
        runs = spans(len(self), size) if self.group is None else self.grouping.spans(size)
        return [self.narrowed(run) for run in runs]

    def thinned(self, fraction: float) -> "Sample":
        """An even sample of the rows, which is the same whatever the partitions."""
        if self.stratum is not None:  # in runs, so that matched sets stay whole
            places, strata = np.arange(len(self)), self.strata
            firsts = places - (places - np.searchsorted(strata, strata)) % _KEPT_TOGETHER
            is_kept = _golden(self.positions[firsts]) < fraction * self.fraction
            return self.narrowed(np.flatnonzero(is_kept))
        if self.group is None and self.frequency is not None:
            return self._thinned_repeats(min(fraction, 1))
        if self.group is None:
            runs = self.pieces(_CACHED) or [self]
            kept = [_golden(run.positions) < fraction * self.fraction for run in runs]
            return self.narrowed(np.flatnonzero(np.concatenate(kept)))
        within = self.within
        inside = np.maximum(np.minimum(_KEPT_TOGETHER / within.sizes, 1), fraction)
        is_kept = _golden(within.categories) * inside < fraction
        inside = np.where(is_kept, inside, 0)[within.run]
        if self.frequency is not None:
            return self._thinned_repeats(np.minimum(inside, 1))
        return self.narrowed(np.flatnonzero(_golden(self.positions) < inside))

    def _thinned_repeats(self, fractions: Floats | float) -> "Sample":
        # An excerpt's rows were chosen by the golden steps, which are thus no longer even.
        offsets = _golden(self.positions) if self.fraction == 1 else self.positions * 2**0.5 % 1
        counts = np.zeros(len(self.y))
        rows = slice(None) if self.chosen is None else self.chosen
        counts[rows] = np.ceil(self.frequencies * fractions - offsets)
        return self.with_repeats(counts)

    def excerpt(self, fraction: float) -> "Sample":
        """A thinned copy. Thinning single rows further gives what thinning the whole would."""
        kept = self.thinned(fraction)
        return replace(kept.copied(), places=kept.positions, fraction=fraction * self.fraction)

    def copied(self) -> "Sample":
        """The chosen rows alone, in arrays of their own and in no part."""
        stored = {name: getattr(self, name) for name in _BY_ROW}
        picked: Any = {name: self.pick(v) for name, v in stored.items() if v is not None}
        sources = {name: self.pick(values) for name, values in self.sources.items()}
        x = tuple(self.predictors())
        return replace(self, x=x, sources=sources, start=0, dealt=None, chosen=None, **picked)

    @classmethod
    def joined(cls, parts: "list[Sample]") -> "Sample":
        """Of samples that choose no rows, and are in no part."""
        names = [name for name in _BY_ROW if getattr(parts[0], name) is not None]
        stacked: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        sources = {
            name: np.concatenate([p.sources[name] for p in parts]) for name in parts[0].sources
        }
        x = tuple(map(np.concatenate, zip(*(part.x for part in parts), strict=True)))
        return replace(parts[0], x=x, sources=sources, **stacked)

    @property
    def groups(self) -> Ints | None:
        return None if self.group is None else self.pick(self.group)

    @cached_property
    def grouping(self) -> Grouping:
        return grouping_of(self.groups, self.weights, self.frequencies, self.nesting)

    @cached_property
    def within(self) -> Within:
        """The groups' own means, where there are groups."""
        assert self.groups is not None
        return self.grouping.fixed or Within(self.groups, self.weights, self.frequencies)

    def demeaned(self, values: Floats) -> Floats:
        """Values by row, less their mean in each group that has a fixed effect."""
        return values if self.grouping.fixed is None else self.grouping.of_columns(values)


def _golden(numbers: Ints) -> Floats:
    """Steps of the golden ratio are even, yet fall in with no period in the file's order."""
    steps = numbers * ((5**0.5 - 1) / 2)
    steps -= np.floor(steps)  # many times faster than a remainder
    return steps


Rows: TypeAlias = Partitions[Sample]
