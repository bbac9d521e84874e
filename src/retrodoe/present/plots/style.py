"""What all figures share. Nothing here changes Matplotlib's settings."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from retrodoe.errors import RODError
from retrodoe.present.formats import printable
from retrodoe.present.markup import latex_text
from retrodoe.present.naming import TIMES
from retrodoe.present.text import wrap
from retrodoe.present.wording import spelt

# Okabe and Ito's colours. No figure relies on them: series also differ in marker or line.
BLUE, ORANGE, INK, GREY, PALE = "#0072b2", "#d55e00", "#1a1a1a", "#8c8c8c", "#b7d7ea"
COLOUR_MAP = "viridis"  # rises steadily in lightness, so it survives printing in grey
SIGNED_MAP = "RdBu_r"  # white at zero
_COLOURS = (BLUE, ORANGE, "#009e73", INK, "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", "-.", ":")

Size = tuple[float, float]
Panels = Sequence[Axes] | np.ndarray
CURVE: Size = (4.4, 3.1)
PANEL: Size = (2.3, 1.9)  # of the axes alone, in a figure of several effects
MAP: Size = (4.8, 3.9)
SQUARE: Size = (3.7, 3.6)
SOLID: Size = (4.8, 4.3)
_LEGEND_ROWS = 8  # a longer legend stands beside the axes


def rows_size(rows: float) -> Size:
    """The size of a figure with a row for each term."""
    return 5.8, 1.1 + 0.34 * max(rows, 2)


def groups_size(terms: int, groups: int) -> Size:
    width, height = rows_size(1 + terms * max(1, 0.3 * groups + 0.3))
    beside = group_curves_size(groups)
    return width + beside[0] - CURVE[0], max(height, beside[1] * (groups > _LEGEND_ROWS))


def group_curves_size(groups: int) -> Size:
    return CURVE[0] + 1.3 * (groups > _LEGEND_ROWS) * (1 + groups // 18), 3.9


def series(at: int) -> dict[str, Any]:
    return {"color": _COLOURS[at % len(_COLOURS)], "marker": _MARKERS[at % len(_MARKERS)]}


def line_style(at: int) -> str:
    return _LINES[at % len(_LINES)]


def label(text: object, room: int = 40, lines: int = 2) -> str:
    """Users' text, wrapped and never read as mathematics. If too long, it loses its middle."""
    parts = wrap(printable(text), room, " :_")
    if len(parts) > lines:
        whole = printable(text)
        if lines == 1:
            parts = [whole[: room - room // 2 - 1] + "…" + whole[-(room // 2) :]]
        else:
            parts = [*parts[: lines - 1], "…" + whole[1 - room :]]
    if mpl.rcParams["text.usetex"]:
        return "\n".join(map(latex_text, parts))
    joined = "\n".join(parts)
    return joined.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else joined


def term_label(term: str, room: int = 28) -> str:
    """A long interaction gets a line for each predictor, so that all stay recognisable."""
    members = term.split(TIMES)
    if len(term) <= room or len(members) == 1:
        return label(term, room)
    return f"{TIMES.rstrip()}\n".join(label(member, room, 1) for member in members)


def canvas(ax: Axes | None, size: Size, projection: str | None = None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
    if not isinstance(ax, Axes):
        raise RODError(f"ax= takes one Matplotlib Axes, not a {type(ax).__name__}.")
    if (ax.name == "3d") != (projection == "3d"):
        remedy = "projection='3d'" if projection else ""
        kind = "3-D" if projection else "flat"
        raise RODError(f"This figure needs {kind} axes. Make them with fig.add_subplot({remedy}).")
    return ax


def panels(ax: Panels | None, count: int, grid: tuple[int, int], size: Size) -> np.ndarray:
    """So many of the user's axes, or of those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(*grid, at + 1) for at in range(count)]
    given = np.asarray(ax, object).ravel()
    if len(given) < count:
        raise RODError(
            f"This figure has {spelt(count)} panels. Pass ax= the axes of plt.subplots{grid}."
        )
    return np.array([canvas(panel, size) for panel in given[:count]])


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def legend(
    ax: Axes,
    entries: Sequence[tuple[Any, str]],
    columns: int = 2,
    title: str = "",
    *,
    below: bool = False,
) -> None:
    """Above the axes, where it hides nothing; beside them if it is long.

    `below` keeps the axes level with their neighbours. Their place must then be final.
    """
    if not entries:
        return
    handles: list[Artist] = [handle for handle, _ in entries]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": columns}
    if len(entries) > _LEGEND_ROWS:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(entries) // 18}
    elif below and (box := ax.get_tightbbox()):
        foot = box.transformed(ax.transAxes.inverted()).y0
        place |= {"loc": "upper center", "bbox_to_anchor": (0.5, foot)}
    drawn = ax.legend(
        handles,
        ["entry"] * len(entries),
        title=title or None,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
        **place,
    )
    # Set afterwards, since some versions drop a label that starts with an underscore.
    for text, (_, words) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(words)
