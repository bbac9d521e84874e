"""A set of studies: how it is run, stored, shown, and compared with another run."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import run_jobs, show, stored
from benchmarks.scoreboard import pooling

RELEASE = "a18eb74"
TOTALS = Path(__file__).with_name(f"{RELEASE}.csv")
_KEYS = ["run", "group", "top", "bottom"]


def guarded(work, **job):
    """An exception becomes the study's result, and is counted and listed with the tables."""
    warnings.simplefilter("ignore")
    try:
        return {"fitted": 1} | work(**job)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return {"failure": f"{type(error).__name__} in {place.name}: {error}"}


@dataclass(frozen=True)
class Check:
    name: str
    jobs: Callable  # of the options; gives the arguments of `work` for each study
    work: Callable
    tables: dict  # by title, the measures by heading
    by: str | None = None
    peers: Callable | None = None  # of the results and options; adds columns

    def _results(self, options, label, run):
        jobs, name = self.jobs(options), f"{self.name}-{options.half}"
        if run:
            results = run_jobs(
                partial(guarded, self.work), jobs, name, options.workers, label=label
            )
        else:
            results = stored(jobs, name, label)
        if results.empty:
            return results
        results = results.reindex(columns=results.columns.union(["failure"]))
        if label == RELEASE:  # its slope of a curve is an average derivative, unlike the truth's
            results = results.drop(columns=results.filter(like="other slopes").columns)
        results.index = results[list(jobs[0])].astype(str).agg(" ".join, axis=1)
        return self.peers(results, options) if self.peers else results

    def _show(self, results, options, suffix="", other=None):
        for by in options.by or [self.by]:
            for title, measures in self.tables.items():
                show(title + suffix, pooling.table(results, measures, by, other))

    def _compare(self, results, options):
        suffix = f", against {options.against}"
        others = self._results(options, options.against, run=False)
        if not others.empty:
            both = results.index.isin(others.index[others["failure"].isna()])
            both &= results["failure"].isna()
            self._show(
                results[both], options, suffix, lambda _, p, m: m.pooled(others.loc[p.index])
            )
            return
        if options.against != RELEASE:
            raise SystemExit(f"None of these studies is stored as {options.against}.")
        totals = pd.read_csv(TOTALS, index_col=_KEYS)

        def total(group, part, measure):
            """Blank for a part of the studies. Totals give no error of a ratio."""
            key = (self._run(options), str(group), *measure)
            is_whole = key in totals.index and totals.loc[key, "studies"] == len(part)
            return totals.loc[key, "value"] if is_whole else np.nan, np.full(len(part), np.nan)

        self._show(results, options, suffix, total)

    def _run(self, options):
        return " ".join([self.name, options.half, options.method])

    def _record(self, results, options):
        rows = [
            (self._run(options), str(group), *measure, len(part), measure.pooled(part)[0])
            for group, part in pooling.groups(results, self.by)
            for measures in self.tables.values()
            for measure in measures.values()
        ]
        totals = pd.DataFrame(rows, columns=[*_KEYS, "studies", "value"]).dropna()
        if TOTALS.exists():
            old = pd.read_csv(TOTALS)
            totals = pd.concat([old[old["run"] != self._run(options)], totals])
        totals.to_csv(TOTALS, index=False, float_format="%.5g")

    def main(self, options):
        results = self._results(options, options.label, run=not options.stored)
        if results.empty:
            raise SystemExit("None of these studies is stored.")
        results = results.query(options.where) if options.where else results
        self._show(results, options)
        failed, minutes = results["failure"].dropna().astype(str), results["seconds"].sum() / 60
        print(f"\n{len(failed)} of {len(results)} studies failed. CPU minutes: {minutes:.1f}.")
        for message, studies in failed.groupby(failed.str[:150]):
            print(f"- {len(studies)}, such as {studies.index[0]}: {message}")
        if options.against:
            self._compare(results, options)
        if options.record:
            self._record(results, options)
