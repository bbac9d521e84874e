"""Runs the studies of one half, and prints their pooled results as Markdown."""

import pandas as pd

from benchmarks.harness import run_jobs, show, stored
from benchmarks.scoreboard import pooling, samples, scores

STUDIES = 3_500
RELEASE = "a18eb74"


def add_options(parser):
    add = parser.add_argument
    add("--studies", type=float, default=STUDIES, help="the first so many, or a fraction of all")
    add("--kinds", nargs="+", choices=samples.KINDS, help="of those studies, only these kinds")
    add("--method", choices=scores.METHODS, default="default", help="the others are linear fits")
    add("--against", metavar="LABEL", help="also compare with this run, on the same studies")
    add("--by", nargs="+", default=["kind"], choices=_TRAITS, help="the tables' rows")
    add("--where", metavar="QUERY", help="show some studies only, such as 'size < 400'")
    add("--stored", action="store_true", help="show what is stored, and run nothing")


_TRAITS = ("kind", "size", "truth", "table", "noise", "variant")


def jobs(options):
    """The kinds take turns, so that any first part of the list is balanced."""
    count = round(options.studies * (STUDIES if options.studies <= 1 else 1))
    order = (divmod(at, len(samples.KINDS)) for at in range(count))
    return [
        {"half": options.half, "kind": kind, "number": number, "method": options.method}
        for number, at in order
        if (kind := samples.KINDS[at]) in (options.kinds or samples.KINDS)
    ]


def _indexed(results, label):
    if results.empty:
        raise SystemExit(f"None of these studies is stored as {label or 'this source'}.")
    if label == RELEASE:  # its slope of a curve is an average derivative, which is not our truth
        results = results.drop(columns=results.filter(like="other slopes").columns)
    failure = results.get("failure", pd.Series(None, results.index, object))
    return results.assign(failure=failure).set_axis(
        results["kind"] + results["number"].map(" {}".format)
    )


def _show_failures(results):
    failed = results["failure"].dropna()
    withheld = results.filter(like="withheld").sum().sum()
    given = results.filter(regex="(slopes|curves) count").sum().sum()
    print(
        f"\n{len(failed)} of {len(results)} studies failed. {withheld / (withheld + given):.2%} of "
        f"slopes and bands had no interval. CPU minutes: {results['seconds'].sum() / 60:.1f}."
    )
    for message, studies in failed.groupby(failed.str[:150]):
        print(f"- {len(studies)}, such as {studies.index[0]}: {message}")


def main(options):
    wanted, name = jobs(options), f"scoreboard-{options.half}"
    if options.stored:
        results = stored(wanted, name, options.label)
    else:
        results = run_jobs(scores.measure, wanted, name, options.workers, label=options.label)
    results = _indexed(results, options.label)
    results = results.query(options.where) if options.where else results
    for by in options.by:
        for title, measures in pooling.TABLES.items():
            show(title, pooling.table(results, measures, by))
    _show_failures(results)
    if options.against:
        others = _indexed(stored(wanted, name, options.against), options.against)
        fitted = others.index[others["failure"].isna()]
        both = results[results["failure"].isna() & results.index.isin(fitted)]
        for by in options.by:
            for title, measures in pooling.TABLES.items():
                title = (
                    f"{title}, against {options.against}: ratios, and differences of percentages"
                )
                show(title, pooling.table(both, measures, by, others))
