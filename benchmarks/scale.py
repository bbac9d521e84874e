"""Memory and time on large data. Each case runs in a process of its own, for its peak memory."""

import argparse
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import retrodoe as rod
from benchmarks import surfaces
from benchmarks.harness import seconds, show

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


def _piece(seed, rows=_GROUP):
    return rod.datasets.simulate("QUAD", rows, k=4, rho=0.4, seed=seed).drop(columns="mean")


def write_parquet(path, rows):
    pieces = map(_piece, range(rows // _GROUP))
    schema = pa.schema(dict.fromkeys(["x1", "x2", "x3", "x4", "y"], pa.float64()))
    with pq.ParquetWriter(path, schema, compression="none", use_dictionary=False) as writer:
        for piece in pieces:
            writer.write_table(pa.Table.from_pandas(piece, schema))


def streamed(path, rounds=3):
    """The fit's median time is set against the plain pass's best, which varies far more."""

    def plain_pass():
        for _ in pq.ParquetFile(path).iter_batches():
            pass

    os.sync()  # or the file's writing would slow the first fit
    rod.fit("y ~ .", _piece(0, 50_000))  # loads the kernels
    fits, passes = [], []
    for _ in range(rounds):
        fits.append(_measured(path, stream=True))
        passes.append(seconds(plain_pass, 1))
    median = statistics.median(fit["seconds"] for fit in fits)
    # Only the first peak is the fit's own: the plain pass reads the whole file ahead.
    return fits[0] | {"seconds": median, "pyarrow passes": median / min(passes)}


def on_workers(rows):
    """Each pass generates the partitions again, on two processes."""
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        client.run(rod.set_threads, 1)
        found = _measured(dd.from_map(_piece, range(rows // _GROUP), meta=_piece(0, 10)))
        return found | {"workers' peak GB": max(client.run(_peak).values()) / 1e9}


def agreement(rows, k, folder):
    """The largest gap between a share from memory and the same from a stream, or from Dask."""
    import dask.dataframe as dd

    frame = surfaces.equicorrelated(rows, k)
    frame.to_parquet(path := Path(folder) / "agreement.parquet", row_group_size=_GROUP // 4)
    held = rod.fit("y ~ .", frame).anova()["share"]
    return {
        name: (rod.fit("y ~ .", data, **how).anova()["share"] - held).abs().max()
        for name, data, how in (
            ("stream", path, {"stream": True}),
            ("Dask", dd.from_pandas(frame, npartitions=7), {}),
        )
    }


def alone(work, *arguments, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments, **options).result()


def _show_fits(cases):
    for found in cases.values():
        found["share error"] = surfaces.share_error(found["share error"], "QUAD")
    table = pd.DataFrame(cases).T.rename_axis("rows x predictors")
    show("Default fits of the QUAD surface", table, 4)


def run(part, rows, folder):
    if part == "memory":
        cases = {
            "200,000 x 20, 20 levels": alone(in_memory, 200_000, 20, levels=20),
            "5,000,000 x 6": alone(in_memory, 5_000_000, 6),
            "500,000 x 4, absorbing 100,000": alone(panel, 100_000),
        }
        _show_fits(cases)
    elif part == "stream":
        alone(write_parquet, path := Path(folder) / "rows.parquet", rows)
        _show_fits({f"{rows:,} x 4, streamed": alone(streamed, path)})
    elif part == "dask":
        _show_fits({f"{10 * rows:,} x 4, on Dask": alone(on_workers, 10 * rows)})
    else:
        sizes = ((3_000_000, 3), (2_500_000, 10), (500_000, 40))
        gaps = {f"{n:,} x {k}": alone(agreement, n, k, folder) for n, k in sizes}
        show("Largest gap from a share found in memory", pd.DataFrame(gaps).T, 5)


if __name__ == "__main__":
    parts = ("memory", "agreement", "stream", "dask")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="default: all")
    parser.add_argument(
        "--rows",
        type=int,
        default=100_000_000,
        help="streamed, at 40 bytes each; Dask gets tenfold",
    )
    options = parser.parse_args()
    for part in options.part or parts:
        with tempfile.TemporaryDirectory() as folder:
            run(part, options.rows, folder)
