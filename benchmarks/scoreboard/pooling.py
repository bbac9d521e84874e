"""Pooled results, and their Monte Carlo errors. Studies are independent; their terms are not."""

import numpy as np
import pandas as pd


def _rate(name, what):
    return f"{name} {what}", f"{name} count"


# Each measure is a ratio of two sums over the studies.
TABLES = {
    "Shares": {
        "Share error": ("share error", "fitted"),
        "Interval score": _rate("shares", "score"),
        "Width": _rate("shares", "width"),
        "Coverage %": _rate("shares", "covered"),
        "Too low %": _rate("shares", "too low"),
        "Too high %": _rate("shares", "too high"),
        "Score of small shares": _rate("small shares", "score"),
    },
    "Slopes and curves": {
        f"{title} {heading}": _rate(name, what)
        for title, name in {
            "Linear slopes:": "linear slopes",
            "Other slopes:": "other slopes",
            "Curves:": "curves",
            "Pairs:": "pair curves",
        }.items()
        for heading, what in {"coverage %": "covered", "score": "score"}.items()
    },
    "Tests": {
        "Size, mains %": _rate("null mains", "rejected"),
        "Size, pairs %": _rate("null pairs", "rejected"),
        "Power, mains %": _rate("true mains", "rejected"),
        "Power, pairs %": _rate("true pairs", "rejected"),
    },
}
MEASURES = {name: sums for table in TABLES.values() for name, sums in table.items()}


def pooled(results, measure):
    """The measure, and each study's influence on it."""
    top, bottom = results.reindex(columns=MEASURES[measure]).fillna(0).to_numpy(float).T
    if not bottom.sum():
        return np.nan, np.full(len(results), np.nan)
    value = top.sum() / bottom.sum()
    return value, (top - value * bottom) / bottom.sum()


def _error(influences):
    return np.sqrt(len(influences) * np.var(influences, ddof=1)) if len(influences) > 1 else np.nan


def estimate(results, measure):
    value, influences = pooled(results, measure)
    return value, _error(influences)


def paired(results, others, measure):
    """On the same studies: a difference of two percentages, or else a ratio."""
    (own, moves), (other, other_moves) = pooled(results, measure), pooled(others, measure)
    if measure.endswith("%"):
        return own - other, _error(moves - other_moves)
    return own / other, _error(moves - own / other * other_moves) / other


def _text(measure, value, error, sign=""):
    if np.isnan(value):
        return ""
    if measure.endswith("%"):
        return f"{100 * value:{sign}.1f} ± {100 * error:.1f}"
    digits = 3 if value < 3 else 1
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def groups(results, by):
    yield from results.groupby(by, sort=by != "kind")
    yield "all", results


def table(results, measures, by, others=None):
    """Of the results, or of their comparison with `others`, which has the same index."""

    def cell(part, measure):
        if others is None:
            return _text(measure, *estimate(part, measure))
        return _text(measure, *paired(part, others.loc[part.index], measure), sign="+")

    rows = {
        name: {"Studies": len(part)} | {measure: cell(part, measure) for measure in measures}
        for name, part in groups(results, by)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(by.title())
