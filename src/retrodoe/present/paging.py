"""How a table's columns share the width of a printed page. Widths are in ems."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_NARROWEST_TEXT = 10.0  # a column of text wraps at no less
_SYMBOLS = dict.fromkeys("iljI.,:;!'| ", 0.29) | dict.fromkeys("ftr()[]-/", 0.37)
_SYMBOLS |= dict.fromkeys("mw%&@+<>=", 0.82) | dict.fromkeys("MW", 0.97)


@dataclass(frozen=True)
class Extent:
    least: float  # with its text wrapped
    natural: float  # on one line

    @classmethod
    def of(cls, heading: float, cells: Sequence[float], *, wraps: bool) -> "Extent":
        """`heading` is the width that the heading cannot do without."""
        widest = max(cells, default=0.0)
        least = min(widest, _NARROWEST_TEXT) if wraps else widest
        return cls(max(least, min(heading, _NARROWEST_TEXT)), max(widest, heading))


def ems(text: str) -> float:
    """About the width of a line in a serif font, and seldom less."""
    return sum(map(_width, text))


def _width(symbol: str) -> float:
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    if unicodedata.east_asian_width(symbol) in "WF":
        return 1.0
    return 0.75 if symbol.isupper() else 0.5 if symbol.isascii() else 0.6


def panels(
    extents: Sequence[Extent], labels: int, room: float, gap: float
) -> list[dict[int, float]]:
    """The widths of the columns by position, in as many parts as the page needs.

    The first `labels` columns name the rows, and are repeated in each part.
    """

    def needed(positions: Sequence[int]) -> float:
        return sum(extents[at].least + gap for at in positions)

    stub = list(range(labels)) if needed(range(labels)) <= 0.75 * room else []
    parts = [stub]
    for at in range(len(stub), len(extents)):
        if parts[-1] != stub and needed([*parts[-1], at]) > room:
            parts.append(stub)
        parts[-1] = [*parts[-1], at]
    return [_widths({at: extents[at] for at in part}, room - needed(part)) for part in parts]


def _widths(extents: dict[int, Extent], spare: float) -> dict[int, float]:
    """Spare room goes first to the columns that need least of it to stay on one line."""
    widths = {}
    by_need = sorted(extents, key=lambda at: extents[at].natural - extents[at].least)
    for done, at in enumerate(by_need):
        extent = extents[at]
        widths[at] = min(extent.natural, extent.least + max(spare, 0) / (len(by_need) - done))
        spare -= widths[at] - extent.least
    return dict(sorted(widths.items()))
