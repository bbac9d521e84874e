"""The report's figures of effects, whose panels share one vertical scale."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from retrodoe.errors import RODError
from retrodoe.present.document import Figure
from retrodoe.present.formats import confidence
from retrodoe.present.overview import Overview
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import curves, style
from retrodoe.present.plots.crossed import Crossed, crossed
from retrodoe.present.plots.scale import panel_size, roomy
from retrodoe.present.plots.stacked import stacked
from retrodoe.present.view import FitView
from retrodoe.present.wording import spelt

_FIRST_EFFECTS, _MOST_EFFECTS = 6, 18
_MOST_PANELS = 9  # in the first figure
_STACKED = 2
_LONG_NAME = 16  # letters of a category
_FIRST_PAIRS, _MOST_PAIRS = 3, 6
_WORTH_A_PANEL = 0.03  # an interaction's share, for the first figure


def effect_figures(overview: Overview, focus: Sequence[int] = ()) -> tuple[Figure, Figure | None]:
    """Those in focus and the largest, then the rest. A pair without evidence is not drawn."""
    view, level = overview.view, overview.level if overview.has_limits else None
    mains = list(dict.fromkeys([*focus, *overview.predictors]))[:_MOST_EFFECTS]
    tables = {at: view.fit.effect(view.schema.names[at], level=level) for at in mains}
    evident = overview.leading_interactions(len(view.terms))
    evident.sort(key=lambda at: set(focus).isdisjoint(view.terms[at]))
    places = [at for at in evident if len(view.terms[at]) == 2][:_MOST_PAIRS]
    pairs = {at: crossed(view, *view.patterns.roles(view.terms[at]), level) for at in places}
    shares = overview.terms["share"].to_numpy()
    first_pairs = [at for at in pairs if shares[at] >= _WORTH_A_PANEL][:_FIRST_PAIRS]

    of_lines = (pair.limits for pair in pairs.values() if pair.limits)
    limits = curves.joint([curves.vertical_limits(tables.values()), *of_lines])
    panels = {at: _pair_panel(view, at, pair, limits) for at, pair in pairs.items()}
    for at, table in tables.items():
        draw = partial(curves.effect, view=view, at=at, table=table, level=level, shared=limits)
        name = f"The effect of {view.names.predictors[at]}"
        panels[at] = Picture(name, panel_size(view, at), draw, of_axes=True)

    def figure(title: str, places: list[int]) -> Figure:
        thin = any(
            curves.is_thin(tables[at]["rows"].to_numpy()).any() for at in {*places} & {*tables}
        )
        note = _note(overview, [pairs[at] for at in places if at in pairs], has_hollow_points=thin)
        return Figure(title, [panels[at] for at in places], note)

    # Long names under a panel take about as much of the page again.
    rooms = np.cumsum([1 + _has_long_names(view, at) for at in mains])
    count = len(mains)
    if rooms[-1] + len(first_pairs) > _MOST_PANELS:
        count = min(_FIRST_EFFECTS, int((rooms + len(first_pairs) <= _MOST_PANELS).sum()))
    first = [*mains[:count], *first_pairs]
    rest = [at for at in (*mains, *pairs) if at not in first]
    which = f"The {spelt(count)} largest main" if mains[count:] else "Main"
    title = f"{which} effects on {view.names.outcome}"
    if focus and mains[count:]:
        title = f"Main effects on {view.names.outcome}: those under study, and then the largest"
    if len(view.axes) == 1:
        title = f"The effect of {view.names.predictors[0]} on {view.names.outcome}"
    if first_pairs:
        title += f", and the leading interaction{'s' * bool(first_pairs[1:])}"
    more = "Smaller effects, on the scale of Figure 1"
    if len(view.axes) > _MOST_EFFECTS:
        more += f" (of {len(view.axes)} predictors, the first {_MOST_EFFECTS} are drawn)"
    return figure(title, first), figure(more, rest) if rest else None


def category_figures(overview: Overview, focus: Sequence[int]) -> list[Figure]:
    """A rating's probabilities along the first few predictors."""
    view, panels = overview.view, []
    for at in list(dict.fromkeys([*focus, *overview.predictors]))[:_STACKED]:
        with suppress(RODError):  # with blocks, a model file needs its rows
            table = view.fit.effect(view.schema.names[at], scale="response")
            name = f"The categories along {view.names.predictors[at]}"
            size = roomy(style.MAP, view, view.schema.names[at])
            panels.append(Picture(name, size, partial(stacked, view=view, at=at, table=table)))
    note = "They are averaged over the other predictors, and stacked from the lowest category up."
    title = f"Predicted probabilities of the categories of {view.names.response}"
    return [Figure(title, panels, note)] * bool(panels)


def _has_long_names(view: FitView, at: int) -> bool:
    return max(map(len, view.schema.predictors[at].kind.labels), default=0) > _LONG_NAME


def _pair_panel(view: FitView, at: int, pair: Crossed, limits: curves.Limits) -> Picture:
    name = f"The interaction {view.names.term(view.terms[at])}"
    if pair.limits is None:
        return Picture(name, (pair.size[0] - 0.9, pair.size[1] - 1), pair.draw)
    return Picture(
        name, panel_size(view, pair.along), partial(pair.draw, shared=limits), of_axes=True
    )


def _note(overview: Overview, pairs: Iterable[Crossed], *, has_hollow_points: bool) -> str:
    view, kinds = overview.view, {pair.limits is None for pair in pairs}
    said = ["Effects are measured from the overall mean."]
    if len(view.axes) > 1:
        said = [
            "Effects are measured from the overall mean, averaged over the other predictors, and "
            "drawn on one vertical scale."
        ]
    if overview.has_limits:
        said.append(f"Bands and bars are pointwise {confidence(overview.level)} intervals.")
    said.append("Grey bars show where the observations lie.")
    if has_hollow_points:
        said.append("A hollow point has few or none.")
    if False in kinds:
        said.append(
            "Lines by group include both main effects, and are faint beyond a group's data."
        )
    if True in kinds:
        said.append("A map shows what a pair adds to its two main effects, in colours of its own.")
    return " ".join(said)
