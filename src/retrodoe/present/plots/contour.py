"""The surface over two predictors in the response's own units, through its optimum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from retrodoe.analysis.optimum import Section
from retrodoe.arrays import Floats
from retrodoe.present.formats import confidence
from retrodoe.present.optimum import mean_name
from retrodoe.present.plots import style
from retrodoe.present.plots.pairs import Region
from retrodoe.present.plots.scale import Scale
from retrodoe.present.view import FitView

_MOST_ROWS, _MOST_HELD = 2_000, 6
_GOALS = {"max": "Highest", "min": "Lowest"}


def _positions(scale: Scale, values: Floats) -> Floats:
    return np.argsort(scale.order)[values.astype(int)] if scale.is_sorted else scale.place(values)


def _edges(scale: Scale, positions: Floats, is_discrete: bool) -> Floats:
    ends = scale.limits if is_discrete else positions[[0, -1]]
    return np.concatenate([ends[:1], (positions[1:] + positions[:-1]) / 2, ends[1:]])


def contour(ax: Axes, view: FitView, section: Section, goal: str | float, level: float) -> None:
    scales = [Scale(view, at) for at in section.axes]
    positions = list(map(_positions, scales, section.grid))
    order = np.ix_(*map(np.argsort, positions))
    means, is_outside = view.schema.family.mean(section.values)[order], section.is_outside[order]
    x, y = map(np.sort, positions)
    edges = list(map(_edges, scales, (x, y), section.are_discrete))

    # What lies far from the rows must not set the scale.
    inside = means if is_outside.all() else means[~is_outside]
    locator = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10])
    levels = np.asarray(locator.tick_values(inside.min(), inside.max()))
    means = np.clip(means, levels[0], levels[-1])
    look: dict[str, Any] = {"cmap": style.COLOUR_MAP, "norm": BoundaryNorm(levels, 256)}
    filled: Any
    if any(section.are_discrete):
        filled = ax.pcolormesh(*edges, means.T, rasterized=True, **look)
    else:
        filled = ax.contourf(x, y, means.T, levels, **look)
        ax.contour(x, y, means.T, levels[1:-1], colors="white", linewidths=0.4, linestyles="-")
    title = mean_name(view.schema, view.names)
    ax.figure.colorbar(filled, ax=ax, label=style.label(title[0].upper() + title[1:], 32, 3))

    entries = _rows(ax, view, section, scales) + _optimum(ax, section, scales, goal, level)
    if is_outside.any():
        entries.append(Region(is_outside, edges[0], edges[1], "Few or no rows").hatch(ax))
    if held := _held(view, section):
        entries.append((Patch(visible=False), held))
    for scale, side, own in zip(scales, "xy", edges, strict=True):
        scale.apply(ax, side)
        if column := view.names.unlogged(scale.predictor):
            _in_own_units(getattr(ax, f"{side}axis"), column, *np.exp(own[[0, -1]]))
        ax.set(**{f"{side}lim": own[[0, -1]]})
    ax.grid(False)
    style.legend(ax, entries, columns=1 if held else 2)


def _in_own_units(drawn: Axis, name: str, low: float, high: float) -> None:
    locator = LogLocator(subs=(1,) if high > 1_000 * low else (1, 3), numticks=20)
    ticks = np.asarray((locator if high > 20 * low else MaxNLocator(5)).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    drawn.set_ticks(np.log(ticks), [f"{tick:,.10g}" for tick in ticks])
    drawn.set_label_text(style.label(f"{name} (log scale)", 32, 4))


def _rows(ax: Axes, view: FitView, section: Section, scales: list[Scale]) -> list[tuple[Any, str]]:
    if view.some_rows is None:
        return []
    rows = np.unique(view.some_rows(_MOST_ROWS)[list(section.axes)], axis=1)
    is_few = rows.shape[1] <= 100
    look: dict[str, Any] = {"s": 18, "c": "white", "edgecolors": style.INK, "linewidths": 0.7}
    if not is_few:
        look = look | {"s": 5, "linewidths": 0.3, "alpha": 0.7, "rasterized": True}
    x, y = map(_positions, scales, rows)
    dots = ax.scatter(x, y, zorder=3, clip_on=not is_few, **look)
    return [(dots, "Rows" if view.fit.n <= _MOST_ROWS else "Some of the rows")]


def _optimum(
    ax: Axes, section: Section, scales: list[Scale], goal: str | float, level: float
) -> list[tuple[Any, str]]:
    chosen = section.settings[:, list(section.axes)].T
    has_range = np.isfinite(chosen).all()
    chosen = np.where(np.isnan(chosen), chosen[:, :1], chosen)
    (x, *across), (y, *down) = map(_positions, scales, chosen)
    for line, is_discrete in zip(
        ((across, [y, y]), ([x, x], down)), section.are_discrete, strict=True
    ):
        if not is_discrete:
            ax.plot(*line, color=style.ORANGE, linewidth=1.4, zorder=4)
    look: dict[str, Any] = {"color": style.ORANGE, "markeredgecolor": "white", "clip_on": False}
    (star,) = ax.plot(x, y, "*", markersize=14, zorder=5, **look)
    name = _GOALS[goal] if isinstance(goal, str) else f"Target of {goal:g}"
    has_range &= not all(section.are_discrete)
    return [(star, name + f", {confidence(level)} range" * bool(has_range))]


def _held(view: FitView, section: Section) -> str:
    names, words = view.names, []
    for at, (own, value) in enumerate(
        zip(view.schema.predictors, section.settings[0], strict=True)
    ):
        if at not in section.axes:
            is_plain = own.kind.name == "number" and not own.kind.value_labels
            number = np.exp(value) if names.unlogged(own) else value
            words.append(
                f"{names.quoted(at)} = {f'{number:.4g}' if is_plain else names.value(at, value)}"
            )
    if len(words) > _MOST_HELD:
        return "Other predictors at their best settings"
    return style.label("At " + ", ".join(words), 48, 4) if words else ""
