"""An interaction, as lines if one predictor has few values and otherwise as a signed map."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from retrodoe.analysis.patterns.pairs import FEW_VALUES
from retrodoe.arrays import Flags
from retrodoe.errors import RODError
from retrodoe.present.plots import curves, pairs, style
from retrodoe.present.plots.scale import roomy
from retrodoe.present.view import FitView

_MOST_BANDS = 3  # more would hide the lines


@dataclass(frozen=True)
class Crossed:
    draw: Callable[..., None]  # is called with ax=
    size: style.Size
    along: int
    limits: curves.Limits | None  # the vertical ones of lines; a map has none


def _within_data(view: FitView, along: int, by: int) -> Flags:
    overlap = view.overlap
    gaps = overlap.excluded(tuple(sorted((along, by))))
    fine = (
        np.searchsorted(overlap.axes[at].cuts, view.axes[at].knots, "right") for at in (along, by)
    )
    return ~(gaps if along < by else gaps.T)[np.ix_(*fine)]


def crossed(view: FitView, along: int, by: int, level: float | None) -> Crossed:
    """The two change places if only `along` has few values."""

    def is_few(at: int) -> bool:
        return view.axes[at].exact and view.axes[at].populated.sum() <= FEW_VALUES

    if is_few(along) and not is_few(by):
        along, by = by, along
    x, y = view.schema.names[along], view.schema.names[by]
    if not is_few(by):
        pair = pairs.Pair(view, along, by)
        values = pair.values(interaction=True)
        draw = partial(
            pairs.heatmap, pair=pair, values=values, interaction=True, gaps_only=view.rule_smooths
        )
        return Crossed(draw, roomy(style.MAP, view, x, y), along, None)
    table = view.patterns.profiles(along, by, None)
    if level is not None and view.axes[by].populated.sum() <= _MOST_BANDS:
        with suppress(RODError):  # a linear fit needs its rows for a pair's bands
            table = view.patterns.profiles(along, by, level)
    axis = view.axes[by]
    if table["rows"].isna().any():  # a model file withheld them, and has only the gaps
        table = table.assign(rows=_within_data(view, along, by).ravel())
    lines = {
        view.names.value(by, axis.means[at]): table.iloc[at :: axis.size]
        for at in range(axis.size)
        if axis.populated[at] and table["rows"].iloc[at :: axis.size].any()
    }
    draw = partial(curves.lines, view=view, at=along, tables=lines, by=view.names.quoted(by))
    size = roomy(style.group_curves_size(len(lines)), view, x)
    return Crossed(draw, size, along, curves.limits_with_rows(view, along, lines.values()))
