"""Results as plain JSON, and what it means for a later release to keep them."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

SURVEY = Path(__file__).parents[1] / "model_file" / "version_1" / "survey.csv"
REFITTED = "refitted"  # a new fit keeps its estimates, but its errors and their df may improve


def plain(value):
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame) and len(value) > 60:
        # A long table is kept as its size, its totals and an even sample of its rows.
        totals = value.select_dtypes(["number", "bool"]).astype(float).abs().sum()
        sample = value.iloc[:: len(value) // 30]
        return {"rows": len(value), "totals": plain(dict(totals)), **plain(sample)}
    if isinstance(value, pd.DataFrame):
        return {
            "index names": list(value.index.names),
            "index": plain(list(value.index)),
            "columns": {str(name): plain(list(column)) for name, column in value.items()},
        }
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    return value


def broken(released, found, where=""):
    """How `found` departs from `released`. It may have more keys, but not in another order."""
    if isinstance(released, dict) and isinstance(found, dict):
        if (kept := [key for key in found if key in released]) != list(released):
            yield f"{where}: has {kept}, was {list(released)}"
        for key in kept:
            yield from broken(released[key], found[key], f"{where}/{key}")
    elif isinstance(released, list) and isinstance(found, list) and len(released) == len(found):
        for at, pair in enumerate(zip(released, found, strict=True)):
            yield from broken(*pair, f"{where}/{at}")
    elif not _same(released, found, where):
        yield f"{where}: is {found!r}, was {released!r}"


def _same(released, found, where):
    if isinstance(released, float) and type(found) is float:
        names = set(re.split("[/_]", where)) if where.startswith(REFITTED) else set()
        if names & {"p", "q", "error"}:
            return True
        if names & {"se", "low", "high", "adjusted", "statistic", "df"}:
            return math.isclose(released, found, rel_tol=0.05, abs_tol=0.02)
        return math.isclose(released, found, rel_tol=1e-8, abs_tol=1e-10)
    return type(released) is type(found) and released == found


def assert_kept(path, found, where=""):
    faults = list(broken(json.loads(path.read_text()), plain(found), where))
    assert not faults, "\n".join(faults[:20])


def store(path, results):
    """One result a line. An existing file is a promise, and is never written again."""
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in plain(results).items())
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def derivatives(fit, **options):
    """The slopes as they were released. Under a link, only the nearest line's are still given."""
    return fit.slopes(scale="response" if fit.family == "gaussian" else "link", **options)


def without_rows(fit, new):
    """All that a fit gives without its rows.

    Left out are messages, and the range over completion rules, which a new rule may widen.
    """
    first, second, *_ = fit.levels
    attributes = ("formula", "method", "n", "dropped", "levels", "completion", "test_r2")
    tables = ("anova", "importance", "contrasts", "orthogonality", "slopes", "axes")
    return {
        **{name: getattr(fit, name) for name in attributes},
        **{name: getattr(fit, name)() for name in tables},
        "slopes": derivatives(fit),
        **{f"effect of {name}": fit.effect(name) for name in fit.levels},
        "effect of a pair": fit.effect(first, second),
        "split anova": fit.anova(split=True),
        "cells": fit.cells(),
        "selection": fit.selection().drop(columns="reason"),
        "support": fit.support().drop(columns=["share_min", "share_max"]),
        "predict": fit.predict(new),
        "outside": fit.outside(new),
        "score": fit.score(new),
    }
