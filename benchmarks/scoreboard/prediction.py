"""Held-out R² on real data, beside regression's and the EBM's."""

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.harness import run_jobs, stored
from benchmarks.peers import MODELS
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.pooling import Signed
from benchmarks.scoreboard.real_data import ANALYSES, frame_of

FOLDS = 5
_EBM_ROWS = 400  # it is slow, so it gets one fold, and only where that is large enough


def analyses(options):
    return [{"half": options.half, "table": table} for table in ANALYSES[options.half]]


def _r2(model, frame, folds):
    """In each fold, over the variance of the whole response."""
    fold = np.random.default_rng(0).permutation(len(frame)) % FOLDS
    found = []
    for at in range(folds):
        test, predict = frame[fold == at], MODELS[model](frame[fold != at])[0]
        errors = test["y"].to_numpy() - predict(test)
        found.append(1 - np.mean(errors**2) / frame["y"].var(ddof=0))
    return found


def measure(half, table):
    frame = frame_of(half, table)
    ours, regression = _r2("ROD", frame, FOLDS), _r2("OLS", frame, FOLDS)
    own = rod.fit("y ~ .", frame).r2
    return {
        "r2": np.mean(ours),
        "first fold": ours[0],
        "own": np.nan_to_num(own - np.mean(ours)),
        "with own": int(np.isfinite(own)),
        "over OLS": np.mean(ours) - np.mean(regression),
    }


def ebm(half, table):
    frame = frame_of(half, table)
    return {"EBM": _r2("EBM", frame, 1)[0] if len(frame) >= _EBM_ROWS else None}


def run_ebm(options):
    run_jobs(ebm, analyses(options), f"r2-{options.half}-EBM", options.workers, peer=True)


def _with_ebm(results, options):
    """Its column is blank until `run_ebm` has been through all the analyses."""
    theirs = stored(analyses(options), f"r2-{options.half}-EBM", peer=True)
    if len(theirs) < len(analyses(options)):
        return results
    gap = results["first fold"] - results["table"].map(theirs.set_index("table")["EBM"])
    return results.assign(**{"over EBM": gap, "with EBM": pd.notna(gap)})


MEASURES = {
    "R²": Signed("r2"),
    "Less regression's": Signed("over OLS"),
    "Less the EBM's": Signed("over EBM", "with EBM"),
    "`r2`, less this": Signed("own", "with own"),
}
R2 = Check("r2", analyses, measure, {"Held-out R²": MEASURES}, peers=_with_ebm)
