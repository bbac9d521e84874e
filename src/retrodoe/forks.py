"""Small fits hold the interpreter's lock, so they are shared with forked copies of the process.

Only the command does so, on Linux. A library cannot know what its caller's threads are doing, and
macOS's own libraries do not survive a fork.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Generic, TypeVar

from retrodoe import compiled, progress
from retrodoe.threads import set_threads, thread_count

T = TypeVar("T")
R = TypeVar("R")

_allowed = False


def allow() -> None:
    global _allowed
    _allowed = sys.platform == "linux"


def are_allowed() -> bool:
    return _allowed and thread_count() > 1


class Job(Generic[T, R]):
    """`work` on up to 256 items.

    What the copies leave undone, for whatever reason, `results` does. So errors are raised there.
    """

    def __init__(self, work: Callable[[T], R], items: Sequence[T]) -> None:
        self._work, self._items = work, items
        self._copies: list[tuple[BaseProcess, Connection]] = []
        self._queue: int | None = None  # a pipe that holds a byte for each item not yet taken

    def share(self) -> None:
        """Set a copy to work on each other core."""
        with suppress(OSError):  # no more processes or files can be had
            self._fork(min(thread_count() - 1, len(self._items)))

    def results(self) -> list[R]:
        try:
            done = {at: self._work(self._items[at]) for at in self._taken()}
            for _, receiver in self._copies:
                with suppress(EOFError, OSError):
                    done |= receiver.recv()
        finally:
            self._end()
        return [done[at] if at in done else self._work(item) for at, item in enumerate(self._items)]

    def _fork(self, count: int) -> None:
        self._queue, end = os.pipe()
        os.write(end, bytes(range(len(self._items))))
        os.close(end)
        context = multiprocessing.get_context("fork")
        for _ in range(count):
            receiver, sender = context.Pipe(duplex=False)
            with sender:
                copy = context.Process(target=self._help, args=(receiver, sender), daemon=True)
                copy.start()
            self._copies.append((copy, receiver))

    def _taken(self) -> Iterator[int]:
        while self._queue is not None and (place := os.read(self._queue, 1)):
            yield place[0]

    def _help(self, receiver: Connection, sender: Connection) -> None:
        try:
            receiver.close()  # or sending would wait for ever if the command were killed
            set_threads(1)
            progress.silence()
            compiled.assist_another_process(compiles_ahead=not self._copies)  # the first copy
            sender.send({at: self._work(self._items[at]) for at in self._taken()})
        finally:
            os._exit(0)  # in silence, also after an error or Ctrl-C

    def _end(self) -> None:
        for copy, receiver in self._copies:
            copy.kill()
            receiver.close()
        if self._queue is not None:
            os.close(self._queue)
        self._copies, self._queue = [], None
