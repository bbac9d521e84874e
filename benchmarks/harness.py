"""Resumable jobs on all cores, timing, and Markdown tables."""

import argparse
import contextlib
import hashlib
import json
import multiprocessing
import os
import statistics
import sys
import time
import warnings
import zlib
from functools import partial
from pathlib import Path

import pandas as pd

import retrodoe

RESULTS = Path(os.environ.get("BENCHMARK_RESULTS", "results"))
_THREAD_LIMITS = ("RETRODOE_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def _run_one(task):
    work, job = task
    started = time.process_time()
    return {"job": job, **work(**job), "seconds": time.process_time() - started}


def source_key():
    """Changes with any source file of the package, so that no stale result is taken for new."""
    files = sorted(Path(retrodoe.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:10]


def _path(name, label, peer=False):
    return RESULTS / (f"{name}.jsonl" if peer else f"{name}-{label or source_key()}.jsonl")


def _read(path):
    done = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        with contextlib.suppress(json.JSONDecodeError):  # a line cut short by a kill
            row = json.loads(line)
            done[json.dumps(row["job"])] = row
    return done


def _frame(jobs, done):
    rows = [job | done[key] for job in jobs if (key := json.dumps(job)) in done]
    return pd.DataFrame(rows).drop(columns=["job", "source"], errors="ignore")


def stored(jobs, name, label=None, *, peer=False):
    """Those of the jobs that have a result, as a frame."""
    return _frame(jobs, _read(_path(name, label, peer)))


def run_jobs(work, jobs, name, workers=None, *, peer=False, label=None):
    """`work(**job)` for every job without a stored result. Gives all of them as a frame.

    Results are stored by their `label` or else the package's source, unless they are a `peer`'s.
    """
    path, source = _path(name, label, peer), source_key()
    path.parent.mkdir(parents=True, exist_ok=True)
    done = _read(path)
    todo = [(work, job) for job in jobs if json.dumps(job) not in done]
    if label and any(row["source"] != source for row in done.values()):
        raise SystemExit(f"{path} is from another source. Choose a new label, or delete the file.")
    if todo:
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
        with multiprocessing.get_context("spawn").Pool(workers) as pool, path.open("a") as out:
            for count, row in enumerate(pool.imap_unordered(_run_one, todo), 1):
                print("\n" + json.dumps(row | {"source": source}), end="", file=out, flush=True)
                done[json.dumps(row["job"])] = row
                if sys.stderr.isatty():
                    print(f"\r{name}: {count} of {len(todo)}", end="", file=sys.stderr)
    return _frame(jobs, done)


def sampling_parser(description, samples=500):
    """The options of every command that repeats its work on many samples."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--workers", type=int)
    return parser


def scenario_means(measure, scenarios, name, description, batch=25):
    """A command that runs `measure(scenario, seed)` on many samples, and averages its results."""
    parser = sampling_parser(description)
    parser.add_argument("--only", type=int, nargs="+", help="scenarios, by position from 0")
    options = parser.parse_args()
    jobs = [
        {"scenario": vars(scenarios[at]), "first": first, "count": batch}
        for first in range(0, options.samples, batch)
        for at in options.only or range(len(scenarios))
    ]
    work = partial(_mean_of_samples, measure, type(scenarios[0]))
    results = run_jobs(work, jobs, name, options.workers)
    settings = pd.DataFrame(list(results.pop("scenario")))
    results = results.drop(columns=["first", "count", "seconds"])
    return results.groupby([settings[column] for column in settings], sort=False).mean()


def _mean_of_samples(measure, kind, scenario, first, count):
    warnings.simplefilter("ignore")
    seeds = [zlib.crc32(f"{scenario} {at}".encode()) for at in range(first, first + count)]
    samples = pd.DataFrame([measure(kind(**scenario), seed) for seed in seeds])
    return samples.astype(float).mean().to_dict()


def seconds(work, repeats=5):
    """The median time of `work`, after one run to warm it."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def show(title, frame, digits=3):
    def text(value):
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.{digits}f}"
        return str(value)

    frame = frame.reset_index()
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    print(f"\n{title}\n", *("| " + " | ".join(map(text, row)) + " |" for row in rows), sep="\n")
