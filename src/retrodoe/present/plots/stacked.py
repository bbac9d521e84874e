"""A rating's categories along a predictor, with their probabilities stacked."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from retrodoe.present.plots import style
from retrodoe.present.plots.scale import Scale
from retrodoe.present.view import FitView

_MOST_NAMED = 7  # categories in the legend


def stacked(ax: Axes, view: FitView, at: int, table: pd.DataFrame) -> None:
    """`table` has a row for each knot, and a column for each category from the lowest."""
    scale, count = Scale(view, at, of_effect=True), table.shape[1]
    tops = np.cumsum(table.to_numpy()[scale.order].T, axis=0)
    colours = colormaps[style.COLOUR_MAP](np.linspace(0.95, 0.1, count))
    is_curve = scale.axis.ordered and scale.axis.size > 2 and not scale.predictor.is_category
    handles = []
    for bottom, top, colour in zip([0 * tops[0], *tops], tops, colours, strict=False):
        if is_curve:
            handles.append(ax.fill_between(scale.knots, bottom, top, color=colour, linewidth=0))
        else:
            width = 0.7 * np.diff(np.sort(scale.knots)).min()
            handles.append(ax.bar(scale.knots, top - bottom, width, bottom, color=colour)[0])
    scale.apply(ax, "x")
    ax.set(ylim=(0, 1), ylabel="Probability")
    style.open_frame(ax)
    named = np.unique(np.linspace(0, count - 1, _MOST_NAMED).round().astype(int))
    entries = [(handles[k], style.label(table.columns[k], 20, 3)) for k in named]
    columns = 3 if max(map(len, table.columns)) <= 12 else 2
    style.legend(ax, entries, columns, title=style.label(view.names.response, 32, 4))
