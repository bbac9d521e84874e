"""The reconstructed surface, with its filled cells marked."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import retrodoe as rod


def vertices(fit: rod.Fit) -> pd.DataFrame:
    """A row for each cell. With two predictors the surface passes through every cell's value."""
    cells, axes = fit.cells()[["value", "observed", "rows"]].reset_index(), fit.axes()
    years = {f"{name}_years": cells[name].map(axes.loc[name, "knot"]) for name in fit.levels}
    return cells.assign(**years)


def draw(cells: pd.DataFrame, path: Path) -> None:
    values = cells.pivot(index="experience", columns="schooling", values="value")
    filled, count = cells[~cells["observed"]], len(values)
    label = f"Filled cell ({len(filled)} of {len(cells)})"
    figure = Figure(figsize=(12, 5.2), layout="constrained")

    surface = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
    colours = {"cmap": "viridis", "vmin": cells["value"].min(), "vmax": cells["value"].max()}
    corner = np.arange(count**2).reshape(count, count)[:-1, :-1].ravel()
    triangles = np.vstack([np.c_[corner, corner + s, corner + count + 1] for s in (1, count)])
    place = ("schooling", "experience", "value")
    surface.plot_trisurf(*(cells[name] for name in place), triangles=triangles, **colours)
    surface.scatter(*(filled[name] for name in place), s=5, c="black", depthshade=False)
    surface.view_init(elev=25, azim=-130)
    surface.set_zlabel("Log wage")

    above = figure.add_subplot(1, 2, 2)
    image = above.imshow(values, origin="lower", **colours)
    above.scatter(filled["schooling"], filled["experience"], s=9, c="black", label=label)
    above.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    figure.colorbar(image, ax=above, label="Log wage")

    ticks = np.unique(np.linspace(0, count - 1, 6).round().astype(int))
    for panel in (surface, above):
        for axis, name in ((panel.xaxis, "schooling"), (panel.yaxis, "experience")):
            years = cells.groupby(name)[f"{name}_years"].first()
            axis.set_ticks(ticks, [f"{years[tick]:.0f}" for tick in ticks])
            axis.set_label_text(f"Years of {name}")
    figure.suptitle(f"The reconstructed surface at L = {count}, on the scale of ranks")
    figure.savefig(path, dpi=130)
