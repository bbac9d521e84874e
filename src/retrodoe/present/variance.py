"""The parts of the response's variance and the groups, in a line, a sentence and tables."""

from contextlib import suppress

import pandas as pd

from retrodoe.errors import RODError, collected_warnings
from retrodoe.present.formats import confidence
from retrodoe.present.tables import Table
from retrodoe.present.view import FitView
from retrodoe.present.wording import joined


def parts_of(view: FitView, level: float) -> pd.DataFrame | None:
    """Without the total, or controls where there are none. None where they cannot be had."""
    if view.has_parts:
        with collected_warnings(), suppress(RODError):
            table = view.fit.variance(level)
            if (table["high"] - table["low"]).max() < 1:  # as it is not under separation
                return table.iloc[0 if view.schema.controls else 1 : -1]
    return None


def groups_line(view: FitView) -> str:
    pairs = zip(view.schema.groups, view.schema.group_counts, strict=True)
    return ", ".join(f"{count:,} of {group.label}" for group, count in pairs)


def facts(view: FitView, level: float) -> list[tuple[str, str]]:
    if (table := parts_of(view, level)) is None:
        return []
    line = ", ".join(f"{name} {part:.1%}" for name, part in table["part"].items())
    return [("Latent variance" if view.scale_name else "Variance", line)]


def sentences(view: FitView, level: float) -> list[str]:
    """For a report's results."""
    if (table := parts_of(view, level)) is None:
        return []
    sources = ["the controls"] * (table.index[0] == "controls") + ["the predictors"]
    for group, count in zip(view.schema.groups, view.schema.group_counts, strict=True):
        sources.append(
            f"other differences among the {count:,} groups of {view.names.variable(group)}"
        )
    spans = [f"{r.part:.1%} ({r.low:.1%} to {r.high:.1%})" for r in table.itertuples()]
    spans[0] = spans[0].replace("(", f"({confidence(level)} CI ")
    listed = ", ".join(
        f"{span} went to {source}" for span, source in zip(spans, sources, strict=False)
    )
    variance = "latent variance" if view.scale_name else "variance"
    said = [
        f"Of the {variance} in {view.names.outcome}, {listed}, and {spans[-1]} was unexplained."
    ]
    if icc := table.attrs.get("icc"):
        said.append(
            f"In all, {table['between'].sum():.1%} lay between groups. Given the model, the "
            "intraclass correlation was {icc:.3f} ({low:.3f} to {high:.3f}).".format(**icc)
        )
    return said + _clear_contexts(view, level)


def _clear_contexts(view: FitView, level: float) -> list[str]:
    table, unit = view.fit.context(level), view.scale_name or view.names.response
    clear = [
        f"{name} ({row['context']:.3g} a unit, {row['low']:.3g} to {row['high']:.3g})"
        for name, row in table[table["p"] < 1 - level].iterrows()
    ]
    said = ["Predictors that vary within groups are given their effects within them."]
    opening = f"Beyond an observation's own value, {unit} moved with its group's mean of"
    if clear:
        said.append(f"{opening} {joined(clear)}; such a context effect is in no share.")
    return said * bool(len(table))


def table(view: FitView, level: float) -> Table:
    frame = view.fit.variance(level)
    what = "latent variance" if view.scale_name else "response's variance"
    title = f"Parts of the {what}, with {confidence(level)} intervals"
    guide = "The shares divide the predictors' part. Controls enter first." + (
        " A group's mean of a predictor counts among the predictors, but in no share."
        * bool(view.schema.groups)
    )
    return Table("variance", title, frame, guide=guide, shares=list(frame.columns))


def contexts(view: FitView, level: float) -> Table:
    title = f"Context effects, with {confidence(level)} intervals"
    note = "The effect of a group's mean, beyond a row's own value. It is in no share."
    return Table("context", title, view.fit.context(level), notes=(note,))
