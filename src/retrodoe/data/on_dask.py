"""Partitions that live on Dask's workers. Only summaries travel."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import dask

from retrodoe import files
from retrodoe.data import steadiness
from retrodoe.data.partitions import ForWorkers, Partitions
from retrodoe.errors import RODError

T = TypeVar("T")
U = TypeVar("U")
Prints = dict[int, tuple[int, int]]  # the fingerprints of partitions, by their number

_FAN_IN = 8


@dataclass(frozen=True)
class _Task:
    """Hides a function's contents from Dask, which would search dataclasses for collections."""

    load: Callable[[Any], Any] | None
    expected: Prints
    steps: tuple[Callable[[Any, int], Any], ...]
    summarise: Callable[[Any], Any]

    def run(self, part: Any, at: int) -> tuple[Any, Prints]:
        part = self.load(part) if self.load else part
        found = steadiness.fingerprint(part)
        if found != self.expected.get(at, found):
            raise steadiness.unsteady(at)
        for step in self.steps:
            part = step(part, at)
        return self.summarise(part), {at: found}


def _run(task: Callable[[], _Task], part: Any, at: int) -> Any:
    return task().run(part, at)


def _join(merge: Callable[[list[U]], U], results: list[tuple[U, Prints]]) -> tuple[U, Prints]:
    prints = {at: found for _, some in results for at, found in some.items()}
    return merge([summary for summary, _ in results]), prints


def read_lazily(path: Path, reading: Mapping[str, Any]) -> ForWorkers:
    """A Parquet file or folder as data that workers read in pieces."""
    if reading or not files.is_plain_parquet(path):
        raise RODError(
            f"A cluster reads Parquet, and takes no reading options. Convert '{path.name}' to "
            "Parquet, or fit it on this machine with --stream."
        )
    return ForWorkers(path)


@dataclass(frozen=True)
class OnDask(Partitions[T]):
    parts: list[Any]
    load: Callable[[Any], Any] | None = None  # gives a part's rows, the same on every pass
    steps: tuple[Callable[[Any, int], Any], ...] = ()
    seen: Prints = field(default_factory=dict)  # shared by all that `map` derives from this

    @classmethod
    def of(cls, frame: Any) -> "OnDask[Any]":
        parts = list(frame.to_delayed())
        if not steadiness.is_shuffled(frame):
            return cls(parts)
        return cls(parts, partial(steadiness.in_fixed_order, frame.known_divisions))

    @classmethod
    def reading(cls, pieces: Sequence[Callable[[], Any]]) -> "OnDask[Any]":
        return cls(list(pieces), operator.call)

    def map(self, change: Callable[[T, int], U]) -> "OnDask[U]":
        return OnDask(self.parts, self.load, (*self.steps, change), self.seen)

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        task = _Task(self.load, dict(self.seen), self.steps, summarise)
        shared = dask.delayed(lambda: lambda: task, pure=False)()  # sent once, not once a part
        run, join = dask.delayed(_run, pure=False), dask.delayed(partial(_join, merge), pure=False)
        layer = [run(shared, part, at) for at, part in enumerate(self.parts)]
        while len(layer) > 1:
            layer = [join(layer[at : at + _FAN_IN]) for at in range(0, len(layer), _FAN_IN)]
        result: U
        try:
            result, prints = layer[0].compute()
        except RODError:
            raise
        except Exception as error:  # workers raise whatever their readers and sockets do
            raise RODError(
                f"Dask could not finish a pass over the data ({type(error).__name__}: {error}). "
                "Nothing was fitted. Check the files and the cluster, then run again."
            ) from error
        self.seen.update(prints)
        return result
