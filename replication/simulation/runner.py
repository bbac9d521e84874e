"""Run conditions on all cores, into a journal that survives a kill."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import retrodoe as rod
from replication.simulation.conditions import Condition, run

Results = dict[Condition, dict[str, Any]]


def _condition_of(result: dict[str, Any]) -> Condition:
    return Condition(*(result[field] for field in Condition._fields))


def recover(journal: Path) -> Results:
    """The finished conditions. A last line that a kill cut short is removed."""
    content = journal.read_bytes() if journal.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    try:
        found = {_condition_of(result): result for result in map(json.loads, whole.splitlines())}
    except (ValueError, KeyError, TypeError):
        raise rod.RODError(f"{journal} is damaged. Delete it, or use another --output.") from None
    if any(result.get("version") != rod.__version__ for result in found.values()):
        raise rod.RODError(
            f"{journal} was made by another version of retrodoe. Delete it, or use another "
            "--output."
        )
    if len(whole) < len(content):
        os.truncate(journal, len(whole))
    return found


def complete(
    conditions: Sequence[Condition], journal: Path, workers: int, *, retry: bool = False
) -> tuple[list[dict[str, Any]], int]:
    """Every condition's result, and how many had to be run. `retry` runs failed ones again."""
    done = recover(journal)
    waiting = [c for c in conditions if c not in done or (retry and "error" in done[c])]
    started = time.monotonic()
    with journal.open("a", encoding="utf-8") as file:
        for count, result in enumerate(_results(waiting, workers), 1):
            print(json.dumps(result), file=file, flush=True)
            done[_condition_of(result)] = result
            _show(len(conditions) - len(waiting) + count, len(conditions), started)
    return [done[condition] for condition in conditions], len(waiting)


def _results(waiting: Sequence[Condition], workers: int) -> Iterator[dict[str, Any]]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker)
    try:
        for future in as_completed([pool.submit(run, condition) for condition in waiting]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    rod.set_threads(1)
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _show(count: int, total: int, started: float) -> None:
    line = f"{count:,} of {total:,} conditions, {(time.monotonic() - started) / 60:.1f} min"
    if sys.stderr.isatty():
        print(f"\r{line}", end="\n" * (count == total), file=sys.stderr, flush=True)
    elif count % 100 == 0 or count == total:
        print(line, file=sys.stderr, flush=True)
