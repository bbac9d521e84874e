"""Partitions that live on Dask's workers. Only summaries travel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import dask

from retrodoe import files
from retrodoe.data.partitions import Partitions
from retrodoe.errors import RODError

T = TypeVar("T")
U = TypeVar("U")

_FAN_IN = 8


@dataclass(frozen=True)
class _Task:
    """Hides a function's contents from Dask, which would search dataclasses for collections."""

    steps: tuple[Callable[[Any, int], Any], ...]
    summarise: Callable[[Any], Any]

    def run(self, part: Any, at: int) -> Any:
        for step in self.steps:
            part = step(part, at)
        return self.summarise(part)


def _run(task: Callable[[], _Task], part: Any, at: int) -> Any:
    return task().run(part, at)


def read_lazily(path: Path, reading: Mapping[str, Any]) -> Any:
    """A Dask frame of a Parquet file or folder, which workers can read in pieces."""
    import dask.dataframe

    if reading or files.format_of(path) != "Parquet":
        raise RODError(
            f"A cluster reads Parquet, and takes no reading options. Convert '{path.name}' to "
            "Parquet, or fit it on this machine with --stream."
        )
    try:
        return dask.dataframe.read_parquet(str(path))
    except (OSError, ValueError) as error:
        raise RODError(f"Cannot read '{path.name}' as Parquet: {error}") from None


@dataclass(frozen=True)
class OnDask(Partitions[T]):
    parts: list[Any]
    steps: tuple[Callable[[Any, int], Any], ...] = ()

    @classmethod
    def of(cls, frame: Any) -> "OnDask[Any]":
        return cls(list(frame.to_delayed()))

    def map(self, change: Callable[[T, int], U]) -> "OnDask[U]":
        return OnDask(self.parts, (*self.steps, change))

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        task = _Task(self.steps, summarise)
        shared = dask.delayed(lambda: lambda: task, pure=False)()  # sent once, not once a part
        run, join = dask.delayed(_run, pure=False), dask.delayed(merge, pure=False)
        layer = [run(shared, part, at) for at, part in enumerate(self.parts)]
        while len(layer) > 1:
            layer = [join(layer[at : at + _FAN_IN]) for at in range(0, len(layer), _FAN_IN)]
        try:
            result: U = layer[0].compute()
        except RODError:
            raise
        except Exception as error:  # workers raise whatever their readers and sockets do
            raise RODError(
                f"Dask could not finish a pass over the data ({type(error).__name__}: {error}). "
                "Nothing was fitted. Check the files and the cluster, then run again."
            ) from error
        return result
