"""Two predictors at a time: the surface as a map and in depth, and where the rows are."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.lattice.summary import rows_at
from retrodoe.present.plots import style
from retrodoe.present.plots.curves import vertical_title
from retrodoe.present.plots.scale import Scale
from retrodoe.present.view import FitView

_FILLED, _EXCLUDED = "No rows: filled in", "No rows, beyond chance"
_REACHED = "Within the data"
_LEGIBLE_LEVELS, _FEW_EMPTY = 40, 0.1  # past both, marks on single cells would hide the surface
_COLOURED = 0.998  # of the reference measure, that a signed scale spans
_MOST_VERTICES = 36  # along a side of the 3-D surface


@dataclass(frozen=True)
class Region:
    """Flagged cells of a grid, indexed by x and then y."""

    flags: Flags
    x: Floats  # edges
    y: Floats
    meaning: str

    def hatch(self, ax: Axes, veil: float = 0.6) -> tuple[Any, str]:
        """Hatch and outline the region, and give the legend's entry for it."""
        x, y, padded = self.x, self.y, np.pad(self.flags, 1).astype(int)
        along_y, along_x = np.diff(padded[1:-1], axis=1), np.diff(padded[:, 1:-1], axis=0)
        runs = zip(np.argwhere(along_y > 0), np.argwhere(along_y < 0)[:, 1], strict=True)
        boxes = [
            [(x[i], y[j]), (x[i + 1], y[j]), (x[i + 1], y[end]), (x[i], y[end])]
            for (i, j), end in runs
        ]
        look: dict[str, Any] = {"facecolor": (1, 1, 1, veil), "edgecolor": "0.2", "hatch": "////"}
        area = Path.make_compound_path_from_polys(np.array(boxes))
        ax.add_patch(PathPatch(area, linewidth=0, zorder=2, **look))
        outline = [[(x[i], y[j]), (x[i + 1], y[j])] for i, j in np.argwhere(along_y)]
        outline += [[(x[i], y[j]), (x[i], y[j + 1])] for i, j in np.argwhere(along_x)]
        ax.add_collection(LineCollection(outline, colors="0.2", linewidths=0.6, zorder=2))
        return Patch(linewidth=0.6, **look), self.meaning

    def contains(self, x: Floats, y: Floats) -> Flags:
        """On the grid of the given positions."""
        return self.flags[
            np.ix_(np.searchsorted(self.x[1:-1], x), np.searchsorted(self.y[1:-1], y))
        ]


class Pair:
    """The lattice seen along two of its axes. Arrays are indexed by x and then y."""

    def __init__(self, view: FitView, first: int, second: int) -> None:
        self.view, self.axes = view, (first, second)
        self.x, self.y = (Scale(view, at, by_level=True) for at in self.axes)
        self.edges = self.x.edges(self.x.axis), self.y.edges(self.y.axis)
        rows = rows_at(view.cells, tuple(sorted(self.axes)))
        self.rows = self._as_drawn(rows if first < second else rows.T)
        self.has_counts = not np.isnan(rows).any()

    def _as_drawn(self, grid: Any) -> Any:
        for side, scale in enumerate((self.x, self.y)):
            grid = grid.take(scale.order, side) if scale.is_sorted else grid
        return grid

    def values(self, *, interaction: bool = False) -> Floats:
        """The pair's term, plus the two main effects unless it is wanted alone."""
        names = [scale.predictor.label for scale in (self.x, self.y)]
        fit, total = self.view.fit, np.zeros(self.rows.shape)
        if interaction or self.view.order > 1:
            total += fit.effect(*names)["effect"].to_numpy().reshape(total.shape)
        if not interaction:
            total += np.add.outer(*(fit.effect(name)["effect"].to_numpy() for name in names))
        return np.asarray(self._as_drawn(total))

    def excluded(self) -> Region:
        flags = self.view.overlap.excluded(tuple(sorted(self.axes)))
        flags = self._as_drawn(flags if self.axes[0] < self.axes[1] else flags.T)
        return Region(flags, self.x.edges(self.x.fine), self.y.edges(self.y.fine), _EXCLUDED)

    @property
    def is_legible(self) -> bool:
        empty = float(np.mean(self.rows == 0))
        return self.has_counts and (max(self.rows.shape) <= _LEGIBLE_LEVELS or empty < _FEW_EMPTY)

    def filled(self) -> Region:
        """Every empty cell; on a fine lattice, only the gaps that chance does not explain."""
        return Region(self.rows == 0, *self.edges, _FILLED) if self.is_legible else self.excluded()

    def key(self, ax: Axes, entries: list[tuple[Any, str]]) -> None:
        """The legend. It owns up to the empty cells that are not marked."""
        if self.has_counts and not self.is_legible:
            note = f"{(self.rows == 0).sum():,} of {self.rows.size:,} cells were filled in"
            entries = [*entries, (Patch(visible=False), note)]
        style.legend(ax, entries, columns=1)

    def mesh(self, ax: Axes, values: Floats, **look: Any) -> Any:
        # As vectors, many cells would swell the file, and a few need edges to close the seams.
        drawn = {"rasterized": True} if values.size > 100 else {"ec": "face", "linewidth": 0.3}
        look = {"cmap": style.COLOUR_MAP, **drawn, **look}
        mesh = ax.pcolormesh(*self.edges, np.ma.masked_invalid(values.T), **look)
        self.frame(ax)
        return mesh

    def frame(self, ax: Axes) -> None:
        self.x.apply(ax, "x")
        self.y.apply(ax, "y")
        ax.grid(False)


def _title(pair: Pair, interaction: bool) -> str:
    return vertical_title(pair.view, "interaction alone" if interaction else "centred")


def _colours(pair: Pair, values: Floats, interaction: bool) -> dict[str, Any]:
    """An interaction's scale is even about zero, and is not set by gaps or thin corners."""
    if not interaction:
        return {"cmap": style.COLOUR_MAP, "norm": Normalize(values.min(), values.max())}
    masses = np.outer(*(scale.axis.masses[scale.order] for scale in (pair.x, pair.y)))
    masses *= 1e-9 + ~pair.excluded().contains(pair.x.knots, pair.y.knots)
    sizes = np.abs(values)
    largest = np.quantile(sizes, _COLOURED, weights=masses, method="inverted_cdf") or 1.0
    return {"cmap": style.SIGNED_MAP, "norm": Normalize(-largest, largest)}


def heatmap(
    ax: Axes, pair: Pair, values: Floats, interaction: bool, *, gaps_only: bool = False
) -> None:
    mesh = pair.mesh(ax, values, **_colours(pair, values, interaction))
    beyond = "both" if np.abs(values).max() > mesh.norm.vmax and interaction else "neither"
    ax.figure.colorbar(mesh, ax=ax, label=_title(pair, interaction), extend=beyond)
    region = pair.excluded() if gaps_only else pair.filled()
    entries = [region.hatch(ax)] if region.flags.any() else []
    if gaps_only:
        style.legend(ax, entries)
    else:
        pair.key(ax, entries)


def support(ax: Axes, pair: Pair) -> None:
    region = pair.excluded()
    if pair.has_counts:
        entries = _counts(ax, pair)
    else:
        pale = mpl.colormaps["Blues"](0.35)
        look: dict[str, Any] = {"cmap": ListedColormap([pale, (1, 1, 1, 1)]), "vmin": 0, "vmax": 1}
        ax.pcolormesh(region.x, region.y, region.flags.T, rasterized=True, **look)
        pair.frame(ax)
        entries = [(Patch(facecolor=pale), _REACHED)]
    if region.flags.any():
        entries.append(region.hatch(ax, veil=0))
    style.legend(ax, entries)


def _counts(ax: Axes, pair: Pair) -> list[tuple[Any, str]]:
    # The pale end of the map is left out, so that one row is never mistaken for none.
    blues = ListedColormap(mpl.colormaps["Blues"](np.linspace(0.35, 1, 128)))
    most = max(pair.rows.max(), 2)
    norm = LogNorm(1, most) if most > 20 else Normalize(1, most)
    mesh = pair.mesh(ax, np.where(pair.rows > 0, pair.rows, np.nan), cmap=blues, norm=norm)
    subs = (1,) if most >= 1000 else (1, 3)
    ticks = LogLocator(subs=subs) if most > 20 else MaxNLocator(5, integer=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label="Rows in the cell", ticks=ticks, format="{x:,.0f}")
    bar.ax.yaxis.set_minor_locator(NullLocator())
    ax.set_facecolor("white")
    entries: list[tuple[Any, str]] = []
    if not pair.rows.all():
        entries.append((Patch(facecolor="white", edgecolor="0.2", linewidth=0.6), _FILLED))
    return entries


def _halved(values: Floats) -> Floats:
    """The values, with the mean of each two neighbours along the first axis put between them."""
    steps = np.arange(2 * len(values) - 1)
    return (values[steps // 2] + values[(steps + 1) // 2]) / 2


def _spread(scale: Scale) -> Ints:
    """Every level, or where they are many, some that lie evenly on the page."""
    even = scale.forward(scale.knots)
    if len(even) <= _MOST_VERTICES:
        return np.arange(len(even))
    return np.unique(np.searchsorted(even[:-1], np.linspace(even[0], even[-1], _MOST_VERTICES)))


def surface(ax: Any, pair: Pair, values: Floats, interaction: bool) -> None:
    """Faces are halved so that each belongs to one cell, and a filled cell's can be left bare."""
    kept = [_spread(pair.x), _spread(pair.y)]
    x, y = pair.x.knots[kept[0]], pair.y.knots[kept[1]]
    z = _halved(_halved(values[np.ix_(*kept)]).T).T
    grid = np.meshgrid(_halved(pair.x.forward(x)), _halved(pair.y.forward(y)), indexing="ij")
    points = np.stack([*grid, z], axis=-1)
    corners = [points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]]
    faces = np.stack(corners, axis=2).reshape(-1, 4, 3)
    region = pair.filled()
    bare = region.contains(np.repeat(x, 2)[1:-1], np.repeat(y, 2)[1:-1]).ravel()
    colours = ScalarMappable(**_colours(pair, values, interaction)).to_rgba(faces[..., 2].mean(1))
    ax.add_collection3d(
        Poly3DCollection(
            faces,
            facecolors=np.where(bare[:, None], 1.0, colours),
            edgecolors=np.where(bare[:, None], (0.3, 0.3, 0.3, 1.0), colours),
            linewidths=0.3,
            rasterized=len(faces) > 400,
        )
    )
    ax.auto_scale_xyz(*points.reshape(-1, 3).T)
    # Seen from its lowest corner, a surface hides the least of itself.
    ends = {-130: z[0, 0], -40: z[-1, 0], 50: z[-1, -1], 140: z[0, -1]}
    ax.view_init(28, min(ends, key=ends.__getitem__))
    pair.x.apply_in_depth(ax.xaxis)
    pair.y.apply_in_depth(ax.yaxis)
    ax.zaxis.set_major_locator(MaxNLocator(5))
    ax.tick_params(axis="z", labelsize="small")
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(_title(pair, interaction), rotation=90)
    ax.set_box_aspect(None, zoom=0.85)
    key = Patch(facecolor="white", edgecolor="0.3", hatch="+++", linewidth=0.6)
    pair.key(ax, [(key, region.meaning)] if bare.any() else [])
