"""Rows in one or many parts. A pass applies a function to each part and merges the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from retrodoe import progress
from retrodoe.threads import in_twos

T = TypeVar("T")
U = TypeVar("U")

_MERGE_EVERY = 4


@dataclass(frozen=True)
class ForWorkers:
    """A Parquet file or folder that a cluster's workers read, each its own pieces."""

    path: Path


class Partitions(ABC, Generic[T]):
    @abstractmethod
    def map(self, change: Callable[[T, int], U]) -> "Partitions[U]":
        """Change every part. The function also gets the part's number."""

    @abstractmethod
    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        """One pass. `merge` gets neighbouring summaries in order, and may get its own results."""

    @property
    def imputations(self) -> "tuple[Partitions[T], ...]":
        """The rows of each imputation. Data that have none are their own only one."""
        return (self,)

    @property
    def excerpt(self) -> "Partitions[T]":
        """An even part of the rows that is kept in memory, if there is one; or else all."""
        return self

    @property
    def in_memory(self) -> bool:
        return all(isinstance(rows, InMemory) for rows in self.imputations)

    def collect(self, summarise: Callable[[T], U]) -> list[U]:
        return self.reduce(lambda part: [summarise(part)], _concatenate)

    def total(self, summarise: Callable[[T], Any]) -> Any:
        """One pass whose summaries are arrays, or tuples of arrays, that add."""
        return self.reduce(summarise, _add)


def _concatenate(lists: list[list[U]]) -> list[U]:
    return [item for items in lists for item in items]


def _add(summaries: list[Any]) -> Any:
    if isinstance(summaries[0], tuple):
        return tuple(_add(list(entries)) for entries in zip(*summaries, strict=True))
    return sum(summaries[1:], summaries[0])


@dataclass(frozen=True)
class InMemory(Partitions[T]):
    whole: T

    def map(self, change: Callable[[T, int], U]) -> "InMemory[U]":
        return InMemory(change(self.whole, 0))

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        return summarise(self.whole)


@dataclass(frozen=True)
class Streamed(Partitions[T]):
    """Parts that are read again, a few at a time, for every pass."""

    read: Callable[[], Iterable[Any]]
    changes: tuple[Callable[[Any, int], Any], ...] = ()

    def map(self, change: Callable[[T, int], U]) -> "Streamed[U]":
        return Streamed(self.read, (*self.changes, change))

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        def work(numbered: tuple[int, Any]) -> U:
            at, part = numbered
            for change in self.changes:
                part = change(part, at)
            return summarise(part)

        held: list[U] = []
        for number, summary in enumerate(in_twos(work, enumerate(self.read())), 1):
            progress.step(f"Reading the file: batch {number:,}")
            held.append(summary)
            if len(held) > _MERGE_EVERY:
                held = [merge(held)]
        return merge(held)


@dataclass(frozen=True)
class Stacked(Partitions[T]):
    """Imputations of the same people. Each numbers its own parts and rows from the start."""

    each: tuple[Partitions[T], ...]

    @property
    def imputations(self) -> tuple[Partitions[T], ...]:
        return self.each

    def map(self, change: Callable[[T, int], U]) -> "Stacked[U]":
        return Stacked(tuple(rows.map(change) for rows in self.each))

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        return merge([rows.reduce(summarise, merge) for rows in self.each])
