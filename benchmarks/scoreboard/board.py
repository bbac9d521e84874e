"""The main board: studies of every kind of sample, with known truths."""

from benchmarks.scoreboard import samples, scores
from benchmarks.scoreboard.check import Check, guarded
from benchmarks.scoreboard.pooling import Mean, Percent

STUDIES = 3_500


def jobs(options):
    """The kinds take turns, so that any first part of the list is balanced."""
    count = round(options.studies * (STUDIES if options.studies <= 1 else 1))
    order = (divmod(at, len(samples.KINDS)) for at in range(count))
    return [
        {"half": options.half, "kind": kind, "number": number, "method": options.method}
        for number, at in order
        if (kind := samples.KINDS[at]) in (options.kinds or samples.KINDS)
        and (kind != "linked" or options.method == "default")  # the linear fits have no families
    ]


def measure(half, kind, number, method):
    study = samples.study(half, kind, number, coarse=method != "default")
    return study.traits | {"fitted": 0} | guarded(scores.assess, study=study, method=method)


def _mean(name, what):
    return Mean(f"{name} {what}", f"{name} count")


def _percent(name, what):
    return Percent(*_mean(name, what))


def _intervals(**titles):
    measures = {}
    for title, name in titles.items():
        measures[f"{title}: coverage %"] = _percent(name, "covered")
        measures[f"{title}: score"] = _mean(name, "score")
    return measures


TABLES = {
    "Shares": {
        "Share error": Mean("share error"),
        "Interval score": _mean("shares", "score"),
        "Width": _mean("shares", "width"),
        "Coverage %": _percent("shares", "covered"),
        "Too low %": _percent("shares", "too low"),
        "Too high %": _percent("shares", "too high"),
        "Score of small shares": _mean("small shares", "score"),
    },
    "Slopes": _intervals(Linear="linear slopes", Other="other slopes")
    | {"Withheld, per 100 given": _percent("linear slopes", "withheld")},
    "Curves": _intervals(Mains="curves", Pairs="pair curves")
    | {"Withheld, per 100 given": _percent("curves", "withheld")},
    "Tests": {
        "Size, mains %": _percent("null mains", "rejected"),
        "Size, pairs %": _percent("null pairs", "rejected"),
        "Power, mains %": _percent("true mains", "rejected"),
        "Power, pairs %": _percent("true pairs", "rejected"),
    },
}
BOARD = Check("scoreboard", jobs, measure, TABLES, "kind")
