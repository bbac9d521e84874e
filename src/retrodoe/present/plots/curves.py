"""Effects along their predictors, calibration, and validation scores."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.lattice.summary import weights_at
from retrodoe.lattice.surface import Located
from retrodoe.present.formats import confidence
from retrodoe.present.plots import style
from retrodoe.present.plots.scale import Scale
from retrodoe.present.view import FitView

Limits = tuple[float, float]

_STRIP = 0.13  # of the axes' height, for the data's distribution
_BINS = 28
_FEW_ROWS = 5
_WILD = 0.01  # of the reference measure
_FEW_LEVELS = 8  # whose intervals are all shown whole
_MOST_MARKED = 20
_STEPS = 8  # of a curve, from one setting to the next


def vertical_title(view: FitView, ending: str = "centred") -> str:
    return style.label(f"{view.names.surface}, {ending}", 26, 4)


def _is_curve(scale: Scale) -> bool:
    return scale.axis.ordered and scale.axis.size > 2


def _between_settings(scale: Scale, table: pd.DataFrame) -> tuple[Floats, pd.DataFrame]:
    """The curve that predictions follow, whose peak may lie between two values."""
    axis, table = scale.axis, table.filter(["effect", "low", "high"])
    steps = np.arange((axis.size - 1) * _STEPS + 1) / _STEPS
    values = np.interp(steps, np.arange(axis.size), axis.knots)
    curves = Located([axis], [values]).weights(0, 1) @ table.to_numpy()
    return scale.place(values), pd.DataFrame(curves, columns=table.columns)


def _trace(ax: Axes, scale: Scale, table: pd.DataFrame, shift: float, **look: Any) -> list[Any]:
    """An effect and, if it has one, its band. Gives their handles."""
    x, colour, table = scale.knots + shift, look["color"], table.iloc[scale.order]
    if not _is_curve(scale):
        look = {"linestyle": "", "markersize": 5} | look
    elif len(x) > _MOST_MARKED:
        look |= {"marker": ""}
    elif scale.axis.smooth and table["effect"].notna().all():
        x, table = _between_settings(scale, table)
        look |= {"markevery": _STEPS}
    handles: list[Any] = ax.plot(x, table["effect"].to_numpy(), **{"markersize": 3.5, **look})
    if "low" in table and table["low"].notna().any():
        low, high = table["low"].to_numpy(), table["high"].to_numpy()
        if _is_curve(scale):
            handles.append(ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0))
        else:
            handles.append(ax.vlines(x, low, high, color=colour, linewidth=1.3))
    return handles


def _distribution(ax: Axes, view: FitView, at: int, scale: Scale) -> Any:
    """The fitted rows' weight along the foot of the axes."""
    cells, axis = view.cells, scale.axis
    weights = weights_at(cells, at)[scale.order]
    finer = scale.fine.size > axis.size or axis.rank_map is not None
    if finer and view.overlap.own_axes:
        axis, weights = scale.fine, scale.fine.weights
    if axis.exact and axis.rank_map is None:
        middles = scale.forward(scale.place(axis.knots))
        span = np.ptp(scale.forward(scale.limits))
        half = max(0.35 * np.diff(middles).min(initial=span / 2), span / 600)
        starts, ends = middles - half, middles + half
    else:
        # Levels hold about equal weight, so their own histogram would be ragged.
        edges = scale.forward(scale.edges(axis))
        bins = np.linspace(edges[0], edges[-1], _BINS + 1)
        totals = np.concatenate([[0], np.cumsum(weights)])
        if axis.size > 1 and axis.knots[0] == axis.low:  # a heap at the floor, such as zeros
            edges = np.insert(edges, 1, scale.forward(scale.place(axis.knots[0])))
            totals = np.insert(totals, 1, totals[1])
        below = np.interp(bins[1:-1], edges, totals)
        weights, starts, ends = np.diff([0, *below, weights.sum()]), bins[:-1], bins[1:]
    starts, ends = scale.inverse(starts), scale.inverse(ends)
    heights = _STRIP * weights / weights.max()
    look: dict[str, Any] = {
        "color": "0.68",
        "linewidth": 0,
        "transform": ax.get_xaxis_transform(),
        "zorder": 0,
    }
    return ax.bar(starts, heights, ends - starts, align="edge", **look)[0]


def _extent(table: pd.DataFrame) -> list[float]:
    """The whole curve and its band, less the wild band that a level of a few rows can have."""
    if "low" not in table:
        return list(table["effect"])
    widest_first = table.iloc[np.argsort((table["low"] - table["high"]).to_numpy())]
    kept = widest_first[widest_first["mass"].cumsum() > _WILD * (len(table) > _FEW_LEVELS)]
    return [*table["effect"], *kept["low"].dropna(), *kept["high"].dropna()]


def vertical_limits(tables: Iterable[pd.DataFrame]) -> Limits:
    """Those that hold all of these effects, with room below for the data's distribution."""
    values = [value for table in tables for value in _extent(table)]
    span = np.ptp(values) or 1.0
    return min(values) - 1.7 * _STRIP * span, max(values) + 0.06 * span


def joint(limits: Iterable[Limits]) -> Limits:
    lows, highs = zip(*limits, strict=True)
    return min(lows), max(highs)


def _finish(ax: Axes, view: FitView, at: int, scale: Scale, limits: Limits) -> Any:
    ax.set_ylim(limits)
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    handle = _distribution(ax, view, at, scale)
    scale.apply(ax, "x")
    low, high = scale.forward(scale.limits)
    ax.set_xlim(*scale.inverse([low - (high - low) / 50, high + (high - low) / 50]))
    ax.set_ylabel(vertical_title(view))
    style.open_frame(ax)
    return handle


def is_thin(rows: Ints) -> Flags:
    """A level of a row or two among full ones makes a spike, which the reader should be told of."""
    return np.asarray((rows == 0) | (rows < min(_FEW_ROWS, np.median(rows) / 10)))


def effect(
    ax: Axes,
    view: FitView,
    at: int,
    table: pd.DataFrame,
    level: float | None,
    shared: Limits | None = None,
) -> None:
    """With `shared` limits it is one panel of several, and leaves the legend to their caption."""
    scale = Scale(view, at, of_effect=True)
    _, *band = _trace(ax, scale, table, 0, color=style.BLUE, marker="o")
    entries = []
    if band and level is not None:
        kind = "band" if _is_curve(scale) else "interval"
        entries.append((band[0], style.label(f"{confidence(level)} {kind}")))
    rows, effects = (table[name].to_numpy()[scale.order] for name in ("rows", "effect"))
    few = (rows > 0) & is_thin(rows)
    for marked, marker, words in ((rows == 0, "s", "No rows"), (few, "o", "Few rows")):
        if marked.any():
            x, y = scale.knots[marked], effects[marked]
            entries.append((ax.plot(x, y, marker, color=style.INK, mfc="white", ms=4)[0], words))
    strip = _finish(ax, view, at, scale, shared or vertical_limits([table]))
    if shared is None:
        style.legend(ax, [*entries, (strip, "Data")], columns=3)


def lines(
    ax: Axes,
    view: FitView,
    at: int,
    tables: dict[str, pd.DataFrame],
    by: str,
    shared: Limits | None = None,
) -> None:
    """One predictor's effect in each of some groups. It is faint where a group has no rows."""
    scale, entries = Scale(view, at, of_effect=True), []
    # Only categories may be nudged apart: on a number's axis a place is a value.
    apart = 0.4 * (scale.predictor.is_category and not _is_curve(scale))
    for place, (group, table) in enumerate(tables.items()):
        shift = apart * ((place + 0.5) / len(tables) - 0.5)
        look = style.series(place) | {"linestyle": style.line_style(place), "linewidth": 1.2}
        seen = _within_rows(table["rows"].to_numpy(), ordered=scale.axis.ordered)
        line, *_ = _trace(
            ax, scale, table.where(pd.Series(seen, table.index), axis=0), shift, **look
        )
        if not seen.all():
            faint: dict[str, Any] = look | {
                "marker": "",
                "alpha": 0.35,
                "linewidth": 0.8,
                "zorder": 1,
            }
            ax.plot(scale.knots + shift, table["effect"].to_numpy()[scale.order], **faint)
        entries.append((line, style.label(group, 20, 4)))
    _finish(ax, view, at, scale, shared or limits_with_rows(view, at, tables.values()))
    longest = max(map(len, tables))
    columns = 3 if longest <= 6 and len(tables) != 4 else 2 if longest <= 12 else 1
    style.legend(ax, entries, columns, title=style.label(by, 32, 4), below=shared is not None)


def _within_rows(rows: Ints, *, ordered: bool) -> Flags:
    seen = rows > 0
    if ordered:
        seen = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    return seen


def limits_with_rows(view: FitView, at: int, tables: Iterable[pd.DataFrame]) -> Limits:
    """The vertical limits of `lines`, which an extrapolated stretch may run past."""
    ordered = view.axes[at].ordered
    return vertical_limits(t[_within_rows(t["rows"].to_numpy(), ordered=ordered)] for t in tables)


def calibration(ax: Axes, view: FitView, table: pd.DataFrame) -> None:
    ax.plot(table["predicted"].to_numpy(), table["observed"].to_numpy(), "o", color=style.BLUE)
    most = 1.06 * table[["predicted", "observed"]].to_numpy().max()
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, zorder=1)
    ax.set(xlim=(-most / 40, most), ylim=(-most / 40, most), aspect="equal")
    ax.set_xlabel(style.label(f"Predicted probability of {view.names.outcome}", 36, 4))
    ax.set_ylabel("Observed proportion")
    style.open_frame(ax)


def selection(ax: Axes, table: pd.DataFrame) -> None:
    """A line through each rule's best score at each level count, and a dot for the others."""
    entries, scored = [], table[table["admissible"]]
    for at, (rule, tried) in enumerate(scored.groupby("completion", sort=False)):
        best, look = tried.groupby("levels")["score"].max(), style.series(at)
        (line,) = ax.plot(best.index, best.to_numpy(), ls=style.line_style(at), ms=4, **look)
        rest = tried[tried["score"] < tried["levels"].map(best)]
        ax.plot(rest["levels"], rest["score"], linestyle="", ms=3, alpha=0.5, **look)
        entries.append((line, style.label(rule, 18, 1)))
    chosen = table[table["selected"]]
    ring: dict[str, Any] = {"color": style.INK, "markerfacecolor": "none", "markersize": 12}
    entries.append((ax.plot(chosen["levels"], chosen["score"], "o", **ring)[0], "Chosen"))
    ax.margins(0.06, 0.1)
    if rejected := sorted(set(table["levels"][~table["admissible"]])):
        foot: dict[str, Any] = {"color": style.GREY, "transform": ax.get_xaxis_transform()}
        rules = set(table["completion"][~table["admissible"]])
        words = style.label(f"Rejected: {rules.pop()}", 24, 1) if len(rules) == 1 else "Rejected"
        entries.append((ax.plot(rejected, [0.03] * len(rejected), "x", **foot)[0], words))
    counts = sorted(set(table["levels"]))
    ticks, gap = counts[:1], (counts[-1] / counts[0]) ** (1 / 12)
    for count in counts[1:]:
        ticks += [count] * (count >= gap * ticks[-1])
    ax.set_xscale("log")
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="Levels on the finest axis", ylabel="Validation R²")
    style.open_frame(ax)
    style.legend(ax, entries, columns=3 if len(entries) == 3 else 2)
