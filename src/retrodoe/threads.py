"""One pool of threads for the compiled kernels, which release the interpreter's lock.

Work is cut into pieces by its size alone, so results do not depend on the number of threads.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from typing import Any, TypeVar

from retrodoe.errors import RODError, whole_number

T = TypeVar("T")
R = TypeVar("R")

SMALL_JOB = 30_000  # below this many rows a hand-over to the pool costs more than it saves
_limit: int | None = None


def set_threads(count: int | None) -> None:
    """Limit the threads that the package uses. The results do not depend on their number.

    Parameters
    ----------
    count : int or None
        The most threads. None restores the default: the environment variable RETRODOE_THREADS,
        or else all the cores that a container's CPU quota allows.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.set_threads(1)
    >>> rod.set_threads(None)
    """
    global _limit
    _limit = None if count is None else whole_number("The number of threads", count, 1)


def thread_count() -> int:
    if _limit is not None:
        return _limit
    if setting := os.environ.get("RETRODOE_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise RODError(f"RETRODOE_THREADS is '{setting}'. Set it to a number of 1 or more.")
        return int(setting)
    return _cores()


@functools.cache
def _cores() -> int:
    import joblib

    return joblib.cpu_count()


_thread = threading.local()


@functools.lru_cache(maxsize=1)
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """`process` is part of the key because a forked child inherits no threads."""
    return ThreadPoolExecutor(count, "retrodoe", lambda: setattr(_thread, "in_pool", True))


def each(work: Callable[[T], R], items: Iterable[T], *, rows: int = SMALL_JOB) -> list[R]:
    """Apply `work` to the items, giving results in order. `rows` is the size of the whole job."""
    pieces = list(items)
    is_nested = hasattr(_thread, "in_pool")  # a pool that waits for itself never ends
    if is_nested or len(pieces) < 2 or rows < SMALL_JOB or thread_count() == 1:
        return [work(piece) for piece in pieces]
    return list(_pool(thread_count(), os.getpid()).map(work, pieces))


def in_twos(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Results in order, while the caller fetches more. The items are large, so few are held."""
    if thread_count() == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(2, thread_name_prefix="retrodoe") as pool:
        coming: deque[Future[R]] = deque()
        for item in items:
            coming.append(pool.submit(copy_context().run, work, item))
            if len(coming) > 2:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()


def spans(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: its idle threads spin, and would take cores from the pool."""
    return _blas().limit(limits=1, user_api="blas")
