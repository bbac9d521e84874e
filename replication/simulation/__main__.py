"""Run the paper's simulation, and print its tables beside the published ones."""

import argparse
import os
import sys
import time
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pandas as pd

import retrodoe as rod
from replication.markdown import publish
from replication.simulation import conditions, runner, tables


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of 1 or more")
    return int(text)


def main(arguments: list[str] | None = None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = argparse.ArgumentParser("python -m replication.simulation", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="36 small conditions, as a check")
    parser.add_argument("--replications", type=_count, help="default: 10, or 2 with --quick")
    parser.add_argument("--workers", type=_count, default=cores or 1, help="default: all cores")
    parser.add_argument("--retry", action="store_true", help="run failed conditions again")
    parser.add_argument("--output", type=Path, help="default: results/simulation[-quick]")
    options = parser.parse_args(arguments)
    folder = options.output or Path("results", "simulation" + "-quick" * options.quick)
    replications = options.replications or (2 if options.quick else conditions.REPLICATIONS)
    wanted, started = conditions.grid(replications, quick=options.quick), time.monotonic()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        results, new = runner.complete(
            wanted, folder / "conditions.jsonl", options.workers, retry=options.retry
        )
    except (rod.RODError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")
    except BrokenProcessPool:
        parser.exit(2, "Error: A worker died, perhaps for lack of memory. Run again to resume.\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nStopped. Run the same command again to resume.\n")
    timing = (
        f"This run did {new:,} of them in {(time.monotonic() - started) / 60:.1f} minutes "
        f"with `--workers {options.workers}`."
    )
    publish(tables.report(pd.DataFrame(results), timing, comparable=not options.quick), folder)
    return int(any("error" in result for result in results))


if __name__ == "__main__":
    sys.exit(main())
