"""One pool of threads for the compiled kernels, which release the interpreter's lock.

Work is cut into pieces by its size alone, so results do not depend on the number of threads.
"""

import functools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar

from retrodoe.errors import RODError, whole_number

T = TypeVar("T")
R = TypeVar("R")

SMALL_JOB = 30_000  # below this many rows a hand-over to the pool costs more than it saves
_ROOT = Path("/")
_QUOTA_FILES = [("", ["cpu.max"])] + [  # version 2 of control groups, then version 1
    (mount, ["cpu.cfs_quota_us", "cpu.cfs_period_us"]) for mount in ("cpu", "cpu,cpuacct")
]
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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_cpu_quotas(_ROOT)])


@functools.cache
def _cpu_quotas(root: Path) -> list[int]:
    """The cores' worth of time, rounded up, that Linux allows our control groups and their parents.

    A container sees all of its host's cores, whatever its share of them.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        memberships = []
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in memberships if "cpu" in line}
    groups |= {Path(line[3:].lstrip("/")) for line in memberships if line.startswith("0::")}
    groups |= {Path(), *(parent for group in groups for parent in group.parents)}
    quotas = []
    for group in groups:
        for mount, names in _QUOTA_FILES:
            folder = root / "sys/fs/cgroup" / mount / group
            with suppress(OSError, ValueError):  # no such group, or the quota is "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0 and period > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


@functools.lru_cache(maxsize=1)
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """`process` is part of the key because a forked child inherits no threads."""
    return ThreadPoolExecutor(count, thread_name_prefix="retrodoe")


class _Sharing(threading.local):
    active = False  # whether this thread is already doing a piece of some job


_sharing = _Sharing()


def each(work: Callable[[T], R], items: Iterable[T], *, rows: int = SMALL_JOB) -> list[R]:
    """Apply `work` to the items, giving results in order. `rows` is the size of the whole job.

    The caller works too, so a short job is not left waiting for a sleeping thread.
    """
    pieces, threads = list(items), thread_count()
    if threads == 1 or len(pieces) < 2 or rows < SMALL_JOB or _sharing.active:
        return [work(piece) for piece in pieces]
    waiting = deque(enumerate(pieces))
    results: dict[int, R] = {}

    def drain() -> None:
        _sharing.active = True
        try:
            while True:
                try:
                    at, piece = waiting.popleft()
                except IndexError:
                    return
                results[at] = work(piece)
        finally:
            _sharing.active = False
            waiting.clear()  # after a failure or Ctrl-C, the others stop too

    pool = _pool(threads - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(min(threads, len(pieces)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[at] for at in range(len(pieces))]


def in_twos(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Results in order, while the caller fetches more. The items are large, so few are held."""
    threads = thread_count()
    if threads == 1:
        yield from map(work, items)
        return

    def alongside(item: T) -> R:
        _sharing.active = threads == 2  # no core is left to share it with
        return work(item)

    with ThreadPoolExecutor(2, thread_name_prefix="retrodoe") as pool:
        coming: deque[Future[R]] = deque()
        for item in items:
            coming.append(pool.submit(copy_context().run, alongside, item))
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


_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its idle threads spin, and would take cores from the pool."""
    with _blas_lock:
        first = _blas_holders[0] if _blas_holders else _blas().limit(limits=1, user_api="blas")
        _blas_holders.append(first)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders.pop()
            if not _blas_holders:
                first.restore_original_limits()
