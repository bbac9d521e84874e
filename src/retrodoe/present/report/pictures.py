"""Figures as images inside the page, made without pyplot and whatever the user's style."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from retrodoe import progress
from retrodoe.present.plots.style import Size

_PIXELS_AN_INCH = 94  # two maps then stand side by side on the page
# Text is left to the browser, which has fonts for every script. The salt makes the ids repeatable.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "retrodoe", "font.family": "sans-serif"}
_FONTS = ["DejaVu Sans", "Verdana", "Arial", "sans-serif"]
_NOT_STYLE = ("backend", "backend_fallback", "interactive", "date.epoch")


@dataclass(frozen=True)
class Picture:
    source: str
    description: str
    width: int
    height: int


def picture(
    description: str, size: Size, draw: Callable[..., object], projection: str | None = None
) -> Picture:
    """`draw` is called with `ax=`."""
    progress.step("Drawing the report's figures")
    defaults: Any = {k: mpl.rcParamsDefault[k] for k in mpl.rcParamsDefault if k not in _NOT_STYLE}
    image = io.BytesIO()
    with mpl.rc_context(defaults | _SETTINGS | {"font.sans-serif": _FONTS}):
        figure = Figure(size, layout="constrained")
        draw(ax=figure.add_subplot(projection=projection))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure.savefig(image, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    width, height = (round(side * _PIXELS_AN_INCH) for side in size)
    return Picture(source, description, width, height)
