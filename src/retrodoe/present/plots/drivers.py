"""The key-driver map: each predictor's share against its mean rating."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, listing
from retrodoe.formula.columns import CATEGORY, NUMBER, number_in
from retrodoe.lattice.summary import weights_at
from retrodoe.present.formats import confidence
from retrodoe.present.plots import style
from retrodoe.present.view import FitView

SIZE: style.Size = (5.8, 4.6)
_LETTER, _LINE, _GAP = 5.0, 10.5, 5.0  # of a small label, in points


def _ratings(view: FitView, at: int) -> Floats | None:
    """By level. Ordered categories count from 1, unless their labels are numbers."""
    kind, means = view.schema.predictors[at].kind, np.nan_to_num(view.axes[at].means)
    if kind.name == NUMBER:
        return means
    if kind.name != CATEGORY or not kind.ordered:
        return None
    numbers = np.array([number_in(label) for label in kind.labels], float)
    places = np.arange(len(numbers))
    return np.interp(means, places, places + 1 if np.isnan(numbers).any() else numbers)


def table(view: FitView, names: Iterable[str] | str | None, level: float | None) -> pd.DataFrame:
    """Rows of `Fit.importance`, with each predictor's `mean`, and whether its effect `falls`."""
    schema = view.schema
    if names is None:
        places = [at for at in range(len(view.axes)) if _ratings(view, at) is not None]
    else:
        places = list(
            dict.fromkeys(map(schema.position, [names] if isinstance(names, str) else names))
        )
    unrated = [schema.names[at] for at in places if _ratings(view, at) is None]
    if unrated or not places:
        raise RODError(
            f"This figure needs ratings, and {listing(unrated or schema.names)} has no mean. Use "
            "numbers, or give the answers an order with categories= (--categories)."
        )
    means, falls = [], []
    for at in places:
        ratings, axis = np.asarray(_ratings(view, at)), view.axes[at]
        # Borrowed axes have the weights of another fit's rows.
        weights = weights_at(view.cells, at) if view.settings.reference == "fit" else axis.weights
        means.append(np.average(ratings, weights=weights))
        effect = view.fit.effect(schema.names[at])["effect"].to_numpy()
        falls.append(axis.masses @ (ratings * effect) < 0)
    found = view.fit.importance(level).iloc[places].assign(mean=means, falls=falls)
    return found.set_axis([view.names.predictors[at] for at in places])


def draw(ax: Axes, found: pd.DataFrame, level: float | None) -> None:
    entries: list[tuple[Artist, str]] = []
    for falls, marker, colour in ((False, "^", style.BLUE), (True, "v", style.ORANGE)):
        if len(own := found[found["falls"] == falls]):
            x, y = own["mean"].to_numpy(), own["split"].to_numpy()
            (dots,) = ax.plot(x, y, marker, color=colour, zorder=3)
            entries.append((dots, "Falling trend" if falls else "Rising trend"))
    if level is not None and found["low"].notna().any():
        bars = ax.vlines(found["mean"], found["low"], found["high"], color="0.72", linewidth=1)
        entries.append((bars, style.label(f"{confidence(level)} interval")))
    ax.axhline(found["split"].mean(), color=style.GREY, linewidth=0.7, linestyle="--")
    average = ax.axvline(found["mean"].mean(), color=style.GREY, linewidth=0.7, linestyle="--")
    ax.margins(0.2, 0.08)
    ax.yaxis.set_major_formatter(lambda value, _: style.label(f"{round(100 * value, 8):zg}%"))
    ax.set(xlabel="Mean rating", ylabel="Share, with its part of the interactions")
    style.open_frame(ax)
    style.legend(ax, [*entries, (average, "Average")], columns=4)
    _name_points(ax, found.sort_values("split", ascending=False).dropna(subset="split"))


def _name_points(ax: Axes, found: pd.DataFrame) -> None:
    """Each name takes the nearest free place beside its point, and a line to it if that is far."""
    corner, far = np.transpose([ax.get_xlim(), ax.get_ylim()])
    size = np.multiply(ax.get_position().size, ax.figure.bbox.size) * 72 / ax.figure.dpi
    values = found[["mean", "split"]].to_numpy()
    points = (values - corner) / (far - corner) * size
    taken = [(point, np.array([3.0, 3.0])) for point in points]  # centres and half sizes
    for name, value, point in zip(found.index, values, points, strict=True):
        text = style.label(name, 18, 2)
        lines = text.split("\n")
        half = np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)]) / 2
        rises = sorted(range(-4, 21), key=lambda step: (abs(step), -step))
        shifts = [(side * (_GAP + half[0]), step * _LINE) for step in rises for side in (1, -1)]

        def faults(centre: Floats, half: Floats = half) -> int:
            outside = (centre < half).any() or (centre + half > size).any()
            return int(outside) + sum((abs(centre - c) < half + h).all() for c, h in taken)

        across, up = shifts[int(np.argmin([faults(point + shift) for shift in shifts]))]
        taken.append((point + np.array([across, up]), half))
        line = {"arrowstyle": "-", "color": style.INK, "lw": 0.6, "ls": ":", "shrinkA": 0}
        ax.annotate(
            text,
            tuple(value),
            (np.sign(across) * _GAP, up),
            textcoords="offset points",
            ha="left" if across > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops=line | {"relpos": (float(across < 0), 0.5)} if up else None,
        )
