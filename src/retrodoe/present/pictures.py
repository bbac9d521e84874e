"""A report's figures as images, made without pyplot and whatever the user's style."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.figure import Figure

from retrodoe import progress
from retrodoe.errors import collected_warnings
from retrodoe.present.plots.style import Size

# Text is left to the browser, which has fonts for every script. The salt makes the ids repeatable.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "retrodoe",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial", "sans-serif"],
}
_NOT_STYLE = ("backend", "backend_fallback", "interactive", "date.epoch")
_METADATA: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "png": {"Software": None}}
_DOTS_AN_INCH = {"svg": 160, "png": 220}
_MARGIN = 0.06  # inches


@dataclass(frozen=True)
class Image:
    data: bytes
    size: Size  # in inches


@dataclass(frozen=True)
class Picture:
    description: str
    size: Size
    draw: Callable[..., object]  # is called with ax=
    projection: str | None = None
    # Whether `size` is that of the axes alone, so that panels have one scale whatever their labels.
    of_axes: bool = False

    def render(self, form: Literal["svg", "png"]) -> Image:
        progress.step("Drawing the report's figures")
        image, box, size = io.BytesIO(), None, self.size
        with _plain_style(), collected_warnings():  # the document has those already
            if self.of_axes:
                figure = Figure(size)
                self.draw(ax=figure.add_axes((0, 0, 1, 1)))
                box = figure.get_tightbbox().padded(_MARGIN)
                size = box.width, box.height
            else:
                figure = Figure(size, layout="constrained")
                self.draw(ax=figure.add_subplot(projection=self.projection))
            figure.savefig(
                image,
                format=form,
                dpi=_DOTS_AN_INCH[form],
                bbox_inches=box,
                metadata=_METADATA[form],
            )
        return Image(image.getvalue(), size)


@contextmanager
def _plain_style() -> Iterator[None]:
    defaults: Any = {k: mpl.rcParamsDefault[k] for k in mpl.rcParamsDefault if k not in _NOT_STYLE}
    with mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield
