"""A small table, and quick ways to fit it from Python and from the command."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd

import retrodoe as rod
from retrodoe.cli import main

QUICK = {"levels": 3, "completion": "main", "test_size": 0}
QUICK_FLAGS = ("--levels", "3", "--completion", "main", "--test-size", "0")


def table(rows=240, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=rows).round(2)
    b = rng.integers(1, 13, rows)
    g = rng.choice(["low", "mid", "high"], rows)
    y = (a + 0.02 * b**2 + (g == "high") + rng.normal(size=rows)).round(2)
    return pd.DataFrame({"y": y, "a": a, "b": b, "g": g, "w": rng.integers(1, 9, rows) / 4})


def fit(formula, data, **options):
    return rod.fit(formula, data, **(QUICK | options))


def assert_same(first, second, rtol=1e-10):
    """The same df, sums of squares and shares, whatever the terms are called."""
    assert first.n == second.n
    tables = [found.anova()[["df", "ss", "share"]].to_numpy(float) for found in (first, second)]
    np.testing.assert_allclose(*tables, rtol=rtol, atol=1e-11)


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype=str, keep_default_na=False)


def run(*arguments, stdin=b""):
    """The command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rod", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin))),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return Run(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def run_fit(file, formula, *more, **options):
    return run("fit", file, formula, *QUICK_FLAGS, "--json", *more, **options)
