"""The response's variance by level: a bar for within groups, and one for between them."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from retrodoe.present.plots import style

SIZE = (6.0, 1.9)
_LABELLED = 0.06  # of the longer bar, from which a part has room for its number
_GREYS = ("0.55", "0.65", "0.75")


def by_level(table: pd.DataFrame, ax: Axes) -> Axes:
    """`table` has the rows of `Fit.variance` that are to be drawn, the last being unexplained."""
    levels = table[["between", "within"]]
    explained = [style.ORANGE] * (table.index[0] == "controls") + [style.BLUE]
    colours = [*explained, *_GREYS[: len(table) - len(explained) - 1], "0.88"]
    starts, longest = levels.cumsum() - levels, levels.sum().max()
    for at, (name, parts) in enumerate(levels.iterrows()):
        look: dict[str, Any] = {
            "color": colours[at],
            "edgecolor": "white",
            "label": style.label(name),
        }
        bars = ax.barh([0, 1], parts, 0.7, starts.iloc[at], **look)
        numbers = [f"{part:.0%}" if part > _LABELLED * longest else "" for part in parts]
        ink = "white" if colours[at] == style.BLUE else style.INK
        ax.bar_label(bars, numbers, label_type="center", color=ink, fontsize="small")
    ax.set_yticks([0, 1], [f"{name.title()} groups\n{levels[name].sum():.0%}" for name in levels])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("Part of the variance")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    style.open_frame(ax)
    return ax
