"""fit.plot and groups.plot. Each method checks its input before it opens a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from retrodoe.errors import RODError, whole_number
from retrodoe.present.plots import curves, pairs, style, terms
from retrodoe.present.plots.method import Steps
from retrodoe.present.plots.scale import roomy
from retrodoe.present.tables import modelled
from retrodoe.present.view import FitView, GroupsView

__all__ = ["GroupPlots", "Plots"]


class Plots:
    """The figures of a fit. Each draws on `ax`, or on a new figure, and returns the axes.

    ``level=None`` leaves out intervals and bands, as does a model file that has no draws.
    """

    def __init__(self, view: FitView) -> None:
        self._view, self._fit, self._schema = view, view.fit, view.schema

    def _level(self, level: float | None) -> float | None:
        return level if self._view.has_intervals else None

    def _require_rows(self) -> None:
        if not self._view.has_rows:
            raise RODError(
                "This figure needs the rows, and a model file holds none. Open it with "
                "rod.load(path, data=...)."
            )

    def _pair(self, x: str, y: str) -> pairs.Pair:
        first, second = self._schema.position(x), self._schema.position(y)
        if first == second:
            raise RODError(f"'{x}' and '{y}' are the same predictor. Name two different ones.")
        return pairs.Pair(self._view, first, second)

    def shares(self, *, level: float | None = 0.95, top: int = 15, ax: Axes | None = None) -> Axes:
        """Shares as bars, with their intervals: `Fit.intervals`.

        Where there are more than `top`, the smaller ones are added up in one bar.
        """
        level, top = self._level(level), whole_number("top", top, 1)
        table = self._view.raw_shares() if level is None else self._fit.intervals(level)
        ax = style.canvas(ax, terms.shares_size(table["share"], top))
        terms.shares(ax, table, self._schema.names, level, top)
        return ax

    __call__ = shares

    def effect(self, name: str, *, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
        """A main effect with its pointwise band, above the data's distribution: `Fit.effect`."""
        at, level = self._schema.position(name), self._level(level)
        table = self._fit.effect(self._schema.names[at], level=level)
        ax = style.canvas(ax, roomy(style.CURVE, self._view, name))
        curves.effect(ax, self._view, at, table, level)
        return ax

    def heatmap(self, x: str, y: str, *, interaction: bool = False, ax: Axes | None = None) -> Axes:
        """The surface over two predictors, averaged over the others, with filled cells hatched.

        It is the sum of ``effect(x)``, ``effect(y)`` and ``effect(x, y)``; with `interaction`,
        the last alone. On a fine lattice only the gaps that chance does not explain are hatched.
        """
        pair = self._pair(x, y)
        values = pair.values(interaction=interaction)
        ax = style.canvas(ax, roomy(style.MAP, self._view, x, y))
        pairs.heatmap(ax, pair, values, interaction)
        return ax

    def surface(self, x: str, y: str, *, interaction: bool = False, ax: Axes | None = None) -> Axes:
        """The values of `heatmap` on 3-D axes, with filled cells as bare wire."""
        pair = self._pair(x, y)
        if min(pair.rows.shape) < 2:
            raise RODError("A surface needs two levels or more on each axis. Use plot.heatmap.")
        values = pair.values(interaction=interaction)
        ax = style.canvas(ax, style.SOLID, "3d")
        pairs.surface(ax, pair, values, interaction)
        return ax

    def support(self, x: str, y: str, *, ax: Axes | None = None) -> Axes:
        """The `rows` of ``effect(x, y)``, with the combinations that the data exclude hatched."""
        pair = self._pair(x, y)
        ax = style.canvas(ax, roomy(style.MAP, self._view, x, y))
        pairs.support(ax, pair)
        return ax

    def selection(self, *, ax: Axes | None = None) -> Axes:
        """Validation R² by level count and completion rule: `Fit.selection`.

        A lattice that was set by rule has no rivals, and is drawn at its cross-validated R².
        """
        table = self._fit.selection()
        if self._view.settings.has_fine_lattice and table["score"].isna().all():
            table = table.assign(score=self._fit.r2)
        if table["score"].isna().all() and not self._view.settings.has_fine_lattice:
            raise RODError(
                "No candidate was scored, since the lattice and the rule were given. Fit with "
                "a list of counts as levels= to compare some."
            )
        ax = style.canvas(ax, style.CURVE)
        curves.selection(ax, table)
        return ax

    def compare(self, *, top: int = 12, ax: Axes | None = None) -> Axes:
        """Each share against regression's range over all term orders: ``compare().ranges``."""
        top = whole_number("top", top, 1)
        self._require_rows()
        table = modelled(self._fit.compare().ranges)
        ax = style.canvas(ax, style.rows_size(1.3 * min(len(table), top)))
        terms.ranges(ax, table, self._schema.names, top)
        return ax

    def method(self, *, ax: Sequence[Axes] | np.ndarray | None = None) -> np.ndarray:
        """For two predictors: rows, cell means, completed cells (`Fit.cells`) and the surface.

        `ax` is four axes, and the same four are returned in a flat array.
        """
        self._require_rows()
        steps = Steps(self._view)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(2, 2, figsize=(7.4, 6), layout="constrained")[1]
        panels = np.asarray(ax, object).ravel()
        if len(panels) != len(steps.panels):
            raise RODError("This figure has four panels. Pass ax= the axes of plt.subplots(2, 2).")
        for draw, panel in zip(steps.panels, panels, strict=True):
            draw(style.canvas(panel, style.MAP))
        steps.colour_bar(list(panels))
        return panels

    def __repr__(self) -> str:
        return _menu(self)


class GroupPlots:
    """The groups of `fit_by` side by side. ``groups[name].plot`` has each one's own figures."""

    def __init__(self, view: GroupsView) -> None:
        self._groups, self._pooled, self._schema = view.groups, view.pooled, view.pooled.schema

    def shares(self, *, level: float | None = 0.95, top: int = 8, ax: Axes | None = None) -> Axes:
        """`Groups.intervals` for the `top` largest terms; with ``level=None``, `Groups.shares`."""
        groups, top = self._groups, whole_number("top", top, 1)
        raw = groups.shares()
        if level is None:
            tables = {group: raw[group].to_frame("share") for group in groups}
        else:
            intervals = groups.intervals(level)
            tables = {group: intervals.loc[group] for group in groups}
        ax = style.canvas(ax, style.groups_size(min(len(raw), top), len(groups)))
        terms.by_group(ax, tables, self._schema.names, groups.by, level, top)
        return ax

    __call__ = shares

    def effect(self, name: str, *, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
        """Each group's `Fit.effect`, centred within the group, above the pooled distribution."""
        groups, at = self._groups, self._schema.position(name)
        tables = {g: fit.effect(self._schema.names[at], level=level) for g, fit in groups.items()}
        ax = style.canvas(ax, roomy(style.group_curves_size(len(groups)), self._pooled, name))
        curves.effects_by_group(ax, self._pooled, at, tables, groups.by)
        return ax

    def __repr__(self) -> str:
        return _menu(self)


def _menu(plots: object) -> str:
    names = [name for name in vars(type(plots)) if not name.startswith("_")]
    return f"<figures: {', '.join(names)}>"
