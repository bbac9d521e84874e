"""Memory and time on large data. Each case runs in a process of its own, for its peak memory."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import retrodoe as rod
from benchmarks.harness import show
from benchmarks.surfaces import share_error

_GROUP = 1_000_000


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB


def _measured(data, **options):
    before, started = _peak(), time.perf_counter()
    fit = rod.fit("y ~ .", data, **options)
    shares = fit.anova()["share"].dropna()
    found = {"seconds": time.perf_counter() - started, "peak GB": _peak() / 1e9}
    if isinstance(data, pd.DataFrame):
        found["added / input"] = (_peak() - before) / data.memory_usage().sum()
    return found | {"share error": shares}


def in_memory(rows, k, **options):
    """The table is filled in pieces, so that making it leaves no higher peak than it needs."""
    table = np.empty((k + 1, rows))
    for start in range(0, rows, 50_000):
        piece = rod.datasets.simulate("QUAD", 50_000, k=k, rho=0.4, seed=start).drop(columns="mean")
        table[:, start : start + 50_000] = piece.to_numpy().T
    rod.fit("y ~ .", piece, **options)  # loads the kernels
    return _measured(pd.DataFrame(table.T, columns=piece.columns, copy=False), **options)


def panel(people):
    """The peak of a default fit that absorbs the people, with its summary and intervals."""
    frame = rod.datasets.simulate("QUAD", 5 * people, k=4, rho=0.4, seed=0).drop(columns="mean")
    frame["id"] = np.arange(len(frame)) // 5
    frame["y"] += frame.groupby("id")["x1"].transform("mean")
    started, fit = time.perf_counter(), rod.fit("y ~ . | C(id)", frame)
    repr(fit)
    found = {"seconds": time.perf_counter() - started, "peak GB": _peak() / 1e9}
    return found | {"share error": fit.anova()["share"].dropna()}


def write_parquet(path, rows):
    pieces = (
        rod.datasets.simulate("QUAD", _GROUP, k=4, rho=0.4, seed=seed).drop(columns="mean")
        for seed in range(rows // _GROUP)
    )
    schema = pa.schema(dict.fromkeys(["x1", "x2", "x3", "x4", "y"], pa.float64()))
    with pq.ParquetWriter(path, schema, compression="none", use_dictionary=False) as writer:
        for piece in pieces:
            writer.write_table(pa.Table.from_pandas(piece, schema))


def streamed(path):
    return _measured(path, stream=True)


def alone(work, *arguments, **options):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments, options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000, help="streamed; 40 bytes each")
    rows = parser.parse_args().rows
    cases = {
        "200,000 x 20, 20 levels": alone(in_memory, 200_000, 20, levels=20),
        "5,000,000 x 6": alone(in_memory, 5_000_000, 6),
        "500,000 x 4, absorbing 100,000": alone(panel, 100_000),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        alone(write_parquet, path, rows)
        cases[f"{rows:,} x 4, streamed"] = alone(streamed, path)
    for found in cases.values():
        found["share error"] = share_error(found["share error"], "QUAD")
    show("Default fits of the QUAD surface", pd.DataFrame(cases).T.rename_axis("rows x predictors"))
