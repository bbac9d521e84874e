"""fit.plot and groups.plot. Each method checks its input before it opens a figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from retrodoe.errors import RODError, probability, whole_number
from retrodoe.families.family import ORDINAL, on_response_scale
from retrodoe.present.optimum import mean_name
from retrodoe.present.plots import curves, drivers, pairs, style, terms
from retrodoe.present.plots.contour import contour
from retrodoe.present.plots.crossed import crossed
from retrodoe.present.plots.method import Steps
from retrodoe.present.plots.scale import roomy
from retrodoe.present.plots.stacked import stacked
from retrodoe.present.plots.style import Panels
from retrodoe.present.sets import Sets
from retrodoe.present.tables import largest, modelled
from retrodoe.present.view import FitView, GroupsView

__all__ = ["GroupPlots", "Plots"]


class Plots:
    """The figures of a fit. Each draws on `ax`, or on a new figure, and returns the axes.

    ``level=None`` leaves out intervals and bands, as does a model file that has no draws.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> ax = fit.plot()  # the same as fit.plot.shares()
    >>> ax.figure.savefig("shares.svg")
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

    def shares(
        self,
        *,
        level: float | None = 0.95,
        top: int = 15,
        sets: Mapping[str, Sequence[str]] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Shares as bars, with their intervals: `Fit.intervals`.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        top : int, default 15
            The most terms to draw. The smaller ones are added up in one bar.
        sets : dict of lists, optional
            ``{"status": ["educ", "income"]}`` draws one bar in place of its members. It includes
            their interactions with each other, as `main` does in `Fit.importance`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.shares(top=3)
        """
        level, top = self._level(level), whole_number("top", top, 1)
        if sets is not None:
            table = Sets(self._view, sets).shares(
                level if level is None else probability("level", level)
            )
        else:
            table = self._view.raw_shares() if level is None else self._fit.intervals(level)
            table = self._view.names.in_index(table)
        ax = style.canvas(ax, terms.shares_size(table["share"], top))
        terms.shares(ax, table, level, top)
        return ax

    __call__ = shares

    def drivers(
        self,
        names: Sequence[str] | None = None,
        *,
        level: float | None = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Each predictor's share against its mean rating: `split` of `Fit.importance`.

        What stands at the upper left matters much and is rated low. Ordered categories are rated
        1, 2, 3 and so on.

        Parameters
        ----------
        names : list of str, optional
            The predictors that are rated on one scale. By default, all numbers and ordered factors.
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.drivers(["educ", "KWW"])
        """
        level = self._level(level)
        table = drivers.table(self._view, names, level)
        ax = style.canvas(ax, drivers.SIZE)
        drivers.draw(ax, table, level)
        return ax

    def effect(
        self, name: str, *, level: float | None = 0.95, scale: str = "link", ax: Axes | None = None
    ) -> Axes:
        """A main effect with its pointwise band, above the data's distribution: `Fit.effect`.

        Parameters
        ----------
        name : str
            The predictor.
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        scale : {"link", "response"}, default "link"
            As in `Fit.effect`. On the response's scale a rating's categories are stacked.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.effect("KWW")
        """
        at, level = self._schema.position(name), self._level(level)
        is_own = on_response_scale(scale) and self._schema.family.has_link
        is_stacked = is_own and self._schema.family == ORDINAL
        level = None if is_stacked else level
        table = self._fit.effect(self._schema.names[at], level=level, scale=scale)
        ax = style.canvas(ax, roomy(style.CURVE, self._view, name))
        if is_stacked:
            stacked(ax, self._view, at, table)
            return ax
        curves.effect(ax, self._view, at, table, level)
        if is_own:
            ax.set_ylabel(style.label(mean_name(self._schema, self._view.names), 26, 4))
        return ax

    def contour(
        self,
        a: str,
        b: str,
        *,
        goal: str | float = "max",
        fixed: Any = None,
        bounds: Any = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """The surface in the response's units, with the rows, the optimum and the empty regions.

        Any other predictors are at their settings in `Fit.optimum`.

        Parameters
        ----------
        a, b : str
            The predictors across and up.
        goal, fixed, bounds, level : optional
            As in `Fit.optimum`. By default, the highest point is marked.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.contour("educ", "KWW", fixed={"south": 1})
        """
        section = self._view.section(self._pair(a, b).axes, goal, fixed, bounds, level)
        ax = style.canvas(ax, roomy((5.2, 4.6), self._view, a, b))
        contour(ax, self._view, section, goal, level)
        return ax

    def effects(
        self, *, level: float | None = 0.95, top: int = 6, ax: Panels | None = None
    ) -> np.ndarray:
        """The largest main effects on one vertical scale, the largest first.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        top : int, default 6
            The most predictors to draw.
        ax : sequence of matplotlib.axes.Axes, optional
            Axes for each. By default, on a new figure.

        Returns
        -------
        numpy.ndarray
            The axes that were drawn on, in a flat array.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> largest, second = fit.plot.effects(top=2)
        """
        view, level = self._view, self._level(level)
        shares = view.raw_shares()["share"].iloc[: len(view.axes)]
        places = largest(shares, whole_number("top", top, 1))
        tables = {at: self._fit.effect(self._schema.names[at], level=level) for at in places}
        across = 2 if len(places) == 4 else min(len(places), 3)
        down = -(-len(places) // across)
        panels = style.panels(ax, len(places), (down, across), (3.2 * across, 2.8 * down))
        limits = curves.vertical_limits(tables.values())
        for panel, (at, table) in zip(panels, tables.items(), strict=True):
            curves.effect(panel, view, at, table, level, limits)
        return panels

    def interaction(
        self, x: str, y: str, *, level: float | None = 0.95, ax: Axes | None = None
    ) -> Axes:
        """The surface along one predictor, with a line for each value of another.

        The two change places if only `x` has five values or fewer. If neither has, this is a map
        of their interaction alone. Up to three lines get bands.

        Parameters
        ----------
        x, y : str
            The predictor along the axis, and the one that gives the lines.
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.interaction("educ", "south")
        """
        found = crossed(self._view, *self._pair(x, y).axes, self._level(level))
        ax = style.canvas(ax, found.size)
        found.draw(ax=ax)
        return ax

    def heatmap(self, x: str, y: str, *, interaction: bool = False, ax: Axes | None = None) -> Axes:
        """The surface over two predictors, averaged over the others, with filled cells hatched.

        It is the sum of ``effect(x)``, ``effect(y)`` and ``effect(x, y)``. On a fine lattice only
        the gaps that chance does not explain are hatched.

        Parameters
        ----------
        x, y : str
            The predictors across and up.
        interaction : bool, default False
            Whether to leave the two main effects out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.heatmap("educ", "KWW")
        """
        pair = self._pair(x, y)
        values = pair.values(interaction=interaction)
        ax = style.canvas(ax, roomy(style.MAP, self._view, x, y))
        pairs.heatmap(ax, pair, values, interaction)
        return ax

    def surface(self, x: str, y: str, *, interaction: bool = False, ax: Axes | None = None) -> Axes:
        """The values of `heatmap` on 3-D axes, with filled cells as bare wire.

        Parameters
        ----------
        x, y : str
            The two predictors.
        interaction : bool, default False
            Whether to leave the two main effects out.
        ax : matplotlib.axes.Axes, optional
            Axes made with ``projection="3d"``. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> fit.plot.surface("educ", "KWW").view_init(azim=-120)
        """
        pair = self._pair(x, y)
        if min(pair.rows.shape) < 2:
            raise RODError("A surface needs two levels or more on each axis. Use plot.heatmap.")
        values = pair.values(interaction=interaction)
        ax = style.canvas(ax, style.SOLID, "3d")
        pairs.surface(ax, pair, values, interaction)
        return ax

    def support(self, x: str, y: str, *, ax: Axes | None = None) -> Axes:
        """The rows at each combination of two predictors, with the gaps in the data hatched.

        Parameters
        ----------
        x, y : str
            The predictors across and up.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.support("educ", "KWW")
        """
        pair = self._pair(x, y)
        ax = style.canvas(ax, roomy(style.MAP, self._view, x, y))
        pairs.support(ax, pair)
        return ax

    def calibration(self, *, ax: Axes | None = None) -> Axes:
        """For a binary response, observed proportions by tenth of the cross-validated risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("south ~ black", "example:card", family="binomial")
        >>> ax = fit.plot.calibration()
        """
        if (table := self._view.calibration()) is None:
            raise RODError(
                'This figure needs a fit with family="binomial" that has held-out predictions.'
            )
        ax = style.canvas(ax, style.SQUARE)
        curves.calibration(ax, self._view, table)
        return ax

    def selection(self, *, ax: Axes | None = None) -> Axes:
        """Validation R² by level count and completion rule: `Fit.selection`.

        A lattice that was set by rule has no rivals, and is drawn at its cross-validated R².

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> ax = rod.fit("lwage ~ educ + KWW", "example:card", method="paper").plot.selection()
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
        """Each share against regression's range over all term orders: ``compare().ranges``.

        Parameters
        ----------
        top : int, default 12
            The most terms to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> ax = fit.plot.compare(top=4)
        """
        top = whole_number("top", top, 1)
        self._require_rows()
        table = modelled(self._fit.compare().ranges)
        ax = style.canvas(ax, style.rows_size(1.3 * min(len(table), top)))
        terms.ranges(ax, self._view.names.in_index(table), top)
        return ax

    def method(self, *, ax: Panels | None = None) -> np.ndarray:
        """For two predictors: rows, cell means, completed cells (`Fit.cells`) and the surface.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Four axes. By default, on a new figure.

        Returns
        -------
        numpy.ndarray
            The four axes, in a flat array.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW", "example:card", method="paper")
        >>> rows, means, completed, surface = fit.plot.method()
        """
        self._require_rows()
        steps = Steps(self._view)
        panels = style.panels(ax, len(steps.panels), (2, 2), (7.4, 6))
        for draw, panel in zip(steps.panels, panels, strict=True):
            draw(panel)
        steps.colour_bar(list(panels))
        return panels

    def __repr__(self) -> str:
        return _menu(self)


class GroupPlots:
    """The groups of `fit_by` side by side. ``groups[name].plot`` has each one's own figures.

    Examples
    --------
    >>> import retrodoe as rod
    >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
    >>> ax = groups.plot()  # the same as groups.plot.shares()
    """

    def __init__(self, view: GroupsView) -> None:
        self._groups, self._pooled, self._schema = view.groups, view.pooled, view.pooled.schema

    def shares(self, *, level: float | None = 0.95, top: int = 8, ax: Axes | None = None) -> Axes:
        """Each group's shares, with their intervals: `Groups.intervals`.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        top : int, default 8
            The most terms to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> ax = groups.plot.shares(top=2)
        """
        groups, top = self._groups, whole_number("top", top, 1)
        raw = groups.shares()
        if level is None:
            tables = {group: raw[group].to_frame("share") for group in groups}
        else:
            intervals = groups.intervals(level)
            tables = {group: intervals.loc[group] for group in groups}
        ax = style.canvas(ax, style.groups_size(min(len(raw), top), len(groups)))
        names = self._pooled.names
        named = {group: names.in_index(table) for group, table in tables.items()}
        terms.by_group(ax, named, names.column(groups.by), level, top)
        return ax

    __call__ = shares

    def effect(self, name: str, *, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
        """Each group's `Fit.effect`, centred within the group, above the pooled distribution.

        Parameters
        ----------
        name : str
            The predictor.
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import retrodoe as rod
        >>> groups = rod.fit_by("lwage ~ educ + KWW", "example:card", by="south")
        >>> ax = groups.plot.effect("educ")
        """
        groups, at = self._groups, self._schema.position(name)
        tables = {g: fit.effect(self._schema.names[at], level=level) for g, fit in groups.items()}
        ax = style.canvas(ax, roomy(style.group_curves_size(len(groups)), self._pooled, name))
        curves.lines(ax, self._pooled, at, tables, self._pooled.names.column(groups.by))
        return ax

    def __repr__(self) -> str:
        return _menu(self)


def _menu(plots: object) -> str:
    names = [name for name in vars(type(plots)) if not name.startswith("_")]
    return f"<figures: {', '.join(names)}>"
