"""The method in four steps, for a fit of two predictors."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from retrodoe.errors import RODError, counted
from retrodoe.present.plots import style
from retrodoe.present.plots.pairs import Pair
from retrodoe.present.view import FitView

_MOST_ROWS = 3_000
_MOST_RULED = 32  # levels whose lines can be drawn without hiding the colours


def can_picture(view: FitView) -> bool:
    axes = view.axes
    return len(axes) == 2 and all(axis.ordered and axis.size > 1 for axis in axes)


class Steps:
    """Four panels on one colour scale."""

    def __init__(self, view: FitView) -> None:
        if not can_picture(view):
            raise RODError(
                "The picture of the method needs a fit of two predictors, both numbers, dates or "
                "ordered categories. For any other pair, use plot.heatmap and plot.support."
            )
        if view.scale_name:
            raise RODError(
                "The picture of the method sets rows beside the surface, which here is on another "
                f"scale, the {view.scale_name}. Use plot.heatmap and plot.support."
            )
        assert view.some_rows is not None
        self._view, self._pair = view, Pair(view, 0, 1)
        self._points = view.some_rows(_MOST_ROWS)
        self._cells = view.fit.cells()["value"].to_numpy().reshape(self._pair.rows.shape)
        self._vertices = self._pair.values() + view.intercept
        low, high = np.quantile(self._vertices, [0.005, 0.995])
        self._colours: dict[str, Any] = {"cmap": style.COLOUR_MAP, "norm": Normalize(low, high)}
        self.panels = (self.rows, self.lattice, self.completed, self.surface)

    def rows(self, ax: Axes) -> None:
        pair, (x, y, response) = self._pair, self._points
        size = 14 if len(x) < 400 else 5
        look: dict[str, Any] = self._colours | {"linewidths": 0, "rasterized": True}
        ax.scatter(pair.x.place(x), pair.y.place(y), size, response, **look)
        pair.frame(ax)
        whole = len(x) == self._view.cells.fitted_rows
        _title(ax, "(a) The rows" if whole else "(a) A sample of the rows")

    def lattice(self, ax: Axes) -> None:
        pair = self._pair
        pair.mesh(ax, np.where(pair.rows > 0, self._cells, np.nan), **self._colours)
        if max(pair.rows.shape) <= _MOST_RULED:
            x, y = pair.edges
            ax.vlines(x, y[0], y[-1], color="0.6", linewidth=0.4)
            ax.hlines(y, x[0], x[-1], color="0.6", linewidth=0.4)
        _title(ax, "(b) Cell means on the lattice")

    def completed(self, ax: Axes) -> None:
        pair = self._pair
        pair.mesh(ax, self._cells, **self._colours)
        region, empty = pair.filled(), int((pair.rows == 0).sum())
        filled = f"{counted(empty, 'cell')} filled in"
        if region.flags.any():
            region.hatch(ax)
            filled += ", hatched" if pair.is_legible else "; gaps hatched"
        _title(ax, f"(c) {filled}" if empty else "(c) No cell to fill in")

    def surface(self, ax: Axes) -> None:
        pair = self._pair
        x, y = np.meshgrid(pair.x.knots, pair.y.knots, indexing="ij")
        number = np.arange(x.size).reshape(x.shape)
        # Freudenthal's triangles: each square is cut along its rising diagonal.
        start, end = number[:-1, :-1].ravel(), number[1:, 1:].ravel()
        sides = (number[1:, :-1].ravel(), number[:-1, 1:].ravel())
        triangles = np.vstack([np.column_stack([start, side, end]) for side in sides])
        pair.frame(ax)
        # Gouraud shading ignores a bent scale, so the vertices are bent beforehand.
        bent = ax.transScale.transform(np.column_stack([x.ravel(), y.ravel()]))
        mesh, straight = (
            Triangulation(bent[:, 0], bent[:, 1], triangles),
            ax.transLimits + ax.transAxes,
        )
        look: dict[str, Any] = self._colours | {"shading": "gouraud", "rasterized": True}
        ax.tripcolor(mesh, self._vertices.ravel(), transform=straight, **look)
        if max(x.shape) <= _MOST_RULED:
            ax.triplot(mesh, color="white", linewidth=0.35, transform=straight)
        _title(ax, "(d) Triangulated surface")

    def colour_bar(self, panels: list[Axes]) -> None:
        name = style.label(self._view.names.response, 30)
        colours = ScalarMappable(**self._colours)
        aspect = 20 * min(len(panels), 2)
        panels[0].figure.colorbar(colours, ax=panels, label=name, extend="both", aspect=aspect)


def _title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium")
