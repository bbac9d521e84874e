"""Figures with a row for each term: shares, regression's ranges, and groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from retrodoe.present.formats import confidence, percent
from retrodoe.present.plots import style
from retrodoe.present.tables import largest, notable, others

_SHARE = "Share of the surface's variation"


def _frame(ax: Axes, terms: Sequence[str], title: str) -> None:
    ax.set_yticks(range(len(terms)), [style.term_label(term) for term in terms])
    ax.set_ylim(len(terms) - 0.4, -0.6)
    two_lines = any("\n" in text.get_text() for text in ax.get_yticklabels())
    ax.tick_params(axis="y", length=0, labelsize="small" if two_lines else "medium")
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: style.label(f"{round(100 * value, 8):zg}%"))
    ax.set_xlabel(style.label(title, 60))
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)


def _dots(ax: Axes, table: pd.DataFrame, column: str, rows: Any, **look: Any) -> Any:
    """Points with their intervals, which need not contain them. Gives the legend's handle."""
    if "low" in table:
        ax.hlines(rows, table["low"], table["high"], color=look["color"], linewidth=1.3, zorder=3)
    return ax.plot(table[column].to_numpy(), rows, linestyle="", markersize=4.5, zorder=4, **look)[
        0
    ]


def shares_size(shares: pd.Series, top: int) -> style.Size:
    return style.rows_size(min(len(shares), len(notable(shares, top)) + 1))


def shares(ax: Axes, table: pd.DataFrame, level: float | None, top: int) -> None:
    """`table` has `share`, and with a `level` the other columns of `Fit.intervals`."""
    shown = table.iloc[notable(table["share"], top)]
    terms, values = list(shown.index), list(shown["share"])
    colours = [style.PALE] * len(shown)
    if rest := len(table) - len(shown):
        terms.append(others(rest))
        values.append(table["share"].sum() - shown["share"].sum())
        colours.append("0.85")
    bars = ax.barh(range(len(terms)), values, 0.66, color=colours, edgecolor=style.GREY, lw=0.5)
    for row, value in enumerate(values):
        ax.annotate(
            style.label(percent(value)),
            (1, row),
            (34, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            ha="right",
            va="center",
        )
    if level is not None and shown["low"].notna().any():
        dots = _dots(ax, shown, "adjusted", np.arange(len(shown)), color=style.INK, marker="o")
        corrected = "Noise-corrected, " * (not table["adjusted"].equals(table["share"]))
        words = style.label(f"{corrected}{confidence(level)} interval")
        style.legend(ax, [(bars[0], "Share"), (dots, words)])
    ax.use_sticky_edges = False
    _frame(ax, terms, _SHARE)


def ranges(ax: Axes, table: pd.DataFrame, top: int) -> None:
    """`table` is `Comparison.ranges`."""
    linear = "ols" if "ols_max" in table else "glm"
    shown = table.iloc[largest(table[["share", f"{linear}_max"]].max(axis=1), top)]
    shown = shown.iloc[largest(shown["share"], top)]
    rows = np.arange(len(shown))
    (single,) = ax.plot(shown["share"].to_numpy(), rows, "D", color=style.INK, ms=5, zorder=4)
    entries = [(single, "ROD")]
    for name, shift, colour in ((linear, -0.24, style.BLUE), ("poly", 0.24, "#e69f00")):
        low, high = shown[f"{name}_min"].to_numpy(), shown[f"{name}_max"].to_numpy()
        if (known := ~np.isnan(low)).any():
            # The outline keeps a range of no width visible.
            look: dict[str, Any] = {"color": colour, "edgecolor": style.INK, "linewidth": 0.7}
            bars = ax.barh(rows[known] + shift, (high - low)[known], 0.2, low[known], **look)
            entries.append((bars[0], f"{name.upper()} range"))
    ax.use_sticky_edges = False
    style.legend(ax, entries, columns=3)
    cut = f" ({len(shown)} of {len(table)} terms)" if len(shown) < len(table) else ""
    _frame(ax, list(shown.index), f"Share of explained variation{cut}")


def two_answers(ax: Axes, table: pd.DataFrame, top: int) -> None:
    """By predictor, `table` has ROD's share and then the share of the observed R²."""
    shown = table.iloc[np.sort(largest(table.max(axis=1), top))]
    entries = []
    kinds = (("ROD", -0.2, style.BLUE), ("Observed R² (Shapley)", 0.2, "0.85"))
    for values, (name, shift, colour) in zip(shown.to_numpy().T, kinds, strict=True):
        rows = np.arange(len(shown)) + shift
        bars = ax.barh(rows, values, 0.38, color=colour, edgecolor=style.GREY, lw=0.5)
        ax.bar_label(bars, [style.label(percent(v)) for v in values], padding=3, fontsize="small")
        entries.append((bars[0], name))
    ax.use_sticky_edges = False
    ax.set_xlim(0, 1.14 * shown.max(axis=None))
    style.legend(ax, entries)
    cut = f" ({len(shown)} of {len(table)} predictors)" if len(shown) < len(table) else ""
    _frame(ax, list(shown.index), f"Share{cut}")


def by_group(
    ax: Axes,
    tables: dict[str, pd.DataFrame],
    by: str,
    level: float | None,
    top: int,
) -> None:
    """Noise-corrected shares with intervals where every group has them; otherwise raw shares."""
    corrected = level is not None and all(t["adjusted"].notna().any() for t in tables.values())
    sizes = pd.concat([table["share"] for table in tables.values()], axis=1).max(axis=1)
    chosen, entries = largest(sizes, top), []
    for at, (group, table) in enumerate(tables.items()):
        rows = np.arange(len(chosen)) + 0.7 * ((at + 0.5) / len(tables) - 0.5)
        shown = table.iloc[chosen] if corrected else table.iloc[chosen][["share"]]
        dots = _dots(ax, shown, "adjusted" if corrected else "share", rows, **style.series(at))
        entries.append((dots, style.label(group, 18, 1)))
    for row in range(1, len(chosen)):
        ax.axhline(row - 0.5, color="0.9", linewidth=0.8, zorder=0)
    columns = 4 if max(map(len, tables)) <= 9 else 2
    style.legend(ax, entries, columns, title=style.label(by, 30, 1))
    title = _SHARE
    if level is not None and corrected:
        is_raw = all(table["adjusted"].equals(table["share"]) for table in tables.values())
        title = f"{'Share' if is_raw else 'Noise-corrected share'}, {confidence(level)} interval"
    cut = f" ({len(chosen)} of {len(sizes)} terms)" if len(chosen) < len(sizes) else ""
    _frame(ax, list(sizes.index[chosen]), title + cut)
