"""A real cluster of two worker processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import retrodoe as rod
from retrodoe.cli import cluster as cluster_module
from retrodoe.data import on_dask

FORMULA = "y ~ a + b + kind | site"
OPTIONS = {"levels": 12, "weights": "w"}

# The scheduler's own sockets and threads wind down after the tests that use it.
pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]


def test_a_killed_worker_and_the_command_change_nothing(awkward, tmp_path, monkeypatch):
    folder, awkward = tmp_path / "rows", awkward[::10]
    dd.from_pandas(awkward, npartitions=3).to_parquet(folder)
    expected = rod.fit(FORMULA, awkward, **OPTIONS).anova()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        fatal = tmp_path / "fatal"

        def die_once_when_asked(frame):
            try:
                fatal.unlink()
            except FileNotFoundError:
                return frame
            os.kill(os.getpid(), signal.SIGKILL)

        passes, reduce = [], on_dask.OnDask.reduce

        def counting(self, summarise, merge):
            passes.append(summarise)
            if len(passes) == 4:
                fatal.touch()
            return reduce(self, summarise, merge)

        monkeypatch.setattr(on_dask.OnDask, "reduce", counting)
        frame = dd.read_parquet(folder)
        fit = rod.fit(
            FORMULA, frame.map_partitions(die_once_when_asked, meta=frame._meta), **OPTIONS
        )
        pd.testing.assert_frame_equal(fit.anova(), expected, rtol=1e-8)
        assert len(workers - set(client.run(os.getpid).values())) == 1

        command = [sys.executable, "-m", "retrodoe", "fit", str(folder), FORMULA, "--json"]
        flags = ["--levels", "12", "--weights", "w", "--scheduler", cluster.scheduler_address]
        done = subprocess.run([*command, *flags], capture_output=True, text=True, check=True)
    found = [row["ss"] for row in json.loads(done.stdout)["anova"]]
    np.testing.assert_allclose(found, expected["ss"], rtol=1e-8)


def test_a_scheduler_that_does_not_answer(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0.5)
    awkward.head(50).to_parquet(tmp_path / "rows.parquet")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        opened = cluster_module.on_cluster(address, str(tmp_path / "rows.parquet"), {})
        with pytest.raises(rod.RODError, match="does not answer"), opened:
            pytest.fail("connected to nothing")
