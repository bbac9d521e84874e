"""How one predictor is laid along a side of a figure."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker

from retrodoe.arrays import Floats
from retrodoe.formula.columns import DATE
from retrodoe.lattice.axis import Axis
from retrodoe.present.plots import style
from retrodoe.present.plots.style import Size, label
from retrodoe.present.view import FitView

_CRAMPED = 0.3  # a straight scale is given up where 80% of the rows would get less of it
_CRAMPED_BY_TAILS = 0.2  # less than any normal sample gets
_STRAIGHT = 0.98  # the part of an effect's variance that a line holds
_MOST_NAMES = 64
_LONGEST_NAME = 90  # letters of a category, past which it loses its middle
_A_NAME, _A_LETTER = 0.15, 0.075  # inches of an axis
_MANY, _LONG_NAME = 12, 24  # categories, and letters
_TICKS = 6  # at most, so that numbers of four digits keep apart


def roomy(size: Size, view: FitView, x: str, y: str | None = None) -> Size:
    """A figure's size, grown where a side has many categories, or long ones, to name."""
    schema, grown = view.schema, list(size)
    for side, name in enumerate(filter(None, (x, y))):
        names = schema.predictors[schema.position(name)].kind.labels
        grown[side] = max(grown[side], 1.6 + _A_NAME * min(len(names), _MOST_NAMES))
        longest = min(max(map(len, names), default=0), _LONGEST_NAME)
        grown[1 - side] += 0.065 * max(longest - 12, 0)
    return grown[0], grown[1]


def panel_size(view: FitView, at: int) -> Size:
    """Of the axes of one effect among several. All have the same height."""
    names = view.schema.predictors[at].kind.labels
    each = _A_NAME
    if len(names) <= _MANY and max(map(len, names), default=0) > _LONG_NAME:  # they will wrap
        each *= 4 if len(names) <= _MANY // 2 else 2.5
    return max(style.PANEL[0], each * min(len(names), _MOST_NAMES)), style.PANEL[1]


class Scale:
    """Positions are the predictor's own values, or a category's place in its list.

    Three or more unordered categories stand in the order of their effects: `order` has the level
    that stands at each knot.

    With `by_level`, the paper's axes are drawn on their rank scale, a unit a level. In the
    predictor's units, the levels that ties leave empty would have no width.

    With `of_effect`, a straight effect gets a straight scale, however crowded, since any other
    would draw it bent.
    """

    def __init__(
        self, view: FitView, at: int, *, by_level: bool = False, of_effect: bool = False
    ) -> None:
        self.predictor = view.schema.predictors[at]
        self.axis, self.fine = view.axes[at], view.overlap.axes[at]
        self._kind, self._name = self.predictor.kind, view.names.predictors[at]
        self.order = np.arange(self.axis.size)
        self.is_sorted = not self.axis.ordered and (
            2 < self.axis.size == self.fine.size == len(self._kind.labels)
        )
        if self.is_sorted:
            effect = view.fit.effect(self.predictor.label)["effect"]
            self.order = np.argsort(effect.to_numpy(), kind="stable")
        self._rank_map = self.axis.rank_map if by_level else None
        self._origin = float(dates.date2num(np.datetime64(0, "D"))) * (self._kind.name == DATE)
        self.knots = self.axis.nodes if self._rank_map else self.place(self.axis.knots)
        self._bend: tuple[float, float] | None = None  # centre and width; no width is a logarithm
        self.limits = self._limits()
        if self._rank_map is None and self._kind.name != DATE and not self.predictor.is_category:
            self._bend = self._choose_bend()
            if self._bend and of_effect and self._bends_a_line(view):
                self._bend = None
            self.limits = self._limits()

    def place(self, values: Floats) -> Floats:
        if self._rank_map is None:
            return values + self._origin
        ranks = np.interp(values, self._rank_map.values, self._rank_map.ranks)
        return self.axis.size * ranks - 0.5

    def edges(self, axis: Axis) -> Floats:
        """Of the levels of the lattice's axis, or of the fine one."""
        if self._rank_map is None:
            return np.clip([-np.inf, *self.place(axis.cuts), np.inf], *self.limits)
        return self.axis.size * np.concatenate([[0], np.cumsum(axis.masses)]) - 0.5

    def forward(self, positions: Any) -> Floats:
        """From positions to a coordinate that is even on the page."""
        positions = np.asarray(positions, float)
        if self._bend is None:
            return positions
        centre, width = self._bend
        return np.arcsinh((positions - centre) / width) if width else np.log(positions)

    def inverse(self, even: Any) -> Floats:
        even = np.asarray(even, float)
        if self._bend is None:
            return even
        centre, width = self._bend
        return centre + width * np.sinh(even) if width else np.exp(even)

    def _limits(self) -> tuple[float, float]:
        """A little past the outer knots, so that one far outlier does not set the scale."""
        if self._rank_map is not None:
            return -0.5, self.axis.size - 0.5
        if self.predictor.is_category:
            return -0.5, len(self._kind.labels) - 0.5
        if self.fine.size == 1:
            return self.knots[0] - 0.5, self.knots[0] + 0.5
        axis = (
            self.axis if self.axis.size > self.fine.size and not self.axis.rank_map else self.fine
        )
        knots, cuts = self.forward(self.place(axis.knots)), self.forward(self.place(axis.cuts))
        low, high = self.inverse([2 * knots[0] - cuts[0], 2 * knots[-1] - cuts[-1]])
        if not axis.exact:
            low, high = np.clip([low, high], *self.place(np.array([axis.low, axis.high])))
        return min(low, self.knots[0]), max(high, self.knots[-1])

    def _choose_bend(self) -> tuple[float, float] | None:
        fine, (low, high) = self.fine, self.limits
        gaps = np.diff(fine.knots)
        if fine.size < 3 or (fine.exact and gaps.max() < 4 * gaps.min()):
            return None
        ranks = np.cumsum(fine.weights) - fine.weights / 2
        first, median, last = np.interp([0.1, 0.5, 0.9], ranks, fine.knots)
        if last - first >= _CRAMPED * (high - low):
            return None
        if fine.low > 0 and np.log(last / first) >= _CRAMPED * np.log(high / max(low, fine.low)):
            return 0.0, 0.0
        if last - first >= _CRAMPED_BY_TAILS * (high - low):
            return None
        return float(median), float(max((last - first) / 4, gaps.min()))

    def _bends_a_line(self, view: FitView) -> bool:
        effect = view.fit.effect(self.predictor.label)["effect"].to_numpy()
        moments = np.cov(
            [effect, self.knots, self.forward(self.knots)], aweights=self.axis.masses, ddof=0
        )
        straight, bent = moments[0, 1:] ** 2 / moments.diagonal()[1:]
        return bool(straight > max(bent, _STRAIGHT * moments[0, 0]))

    def title(self, room: int = 32, lines: int = 4) -> str:
        scale = " (rank scale)" * (self._rank_map is not None)
        if self._bend is not None:
            scale = f" ({'tails compressed' if self._bend[1] else 'log scale'})"
        return label(self._name + scale, room, lines)

    def _words(self, values: Floats) -> list[str]:
        if self.predictor.is_category:
            return list(
                self._kind.show(self.order[values.astype(int)] if self.is_sorted else values)
            )
        if self._kind.name == DATE:
            within_days = self.axis.high - self.axis.low < 8
            return list(self._kind.show(values).strftime("%m-%d %H:%M" if within_days else "%F"))
        words = _numerals(values)
        return [self._kind.value_labels.get(v, w) for v, w in zip(values, words, strict=True)]

    def ticks(self, most: int = _MOST_NAMES) -> tuple[Floats, list[str]] | None:
        """Positions and their words; None where Matplotlib's own choice will do."""
        if self._rank_map is not None:
            step = -(-self.axis.size // min(most, 8))
            return self.knots[::step], self._words(self.axis.knots[::step])
        if self.predictor.is_category:
            codes = np.arange(len(self._kind.labels), dtype=float)
            codes = codes[:: -(-len(codes) // most)]
            return codes, self._words(codes)
        low, high = self.forward(self.limits)
        values = self.fine.knots
        few = len(values) <= (most if self._kind.value_labels else min(most, 8))
        if self.fine.exact and few:
            room = (high - low) / 22 * max(map(len, _numerals(values)))
            if (np.diff(self.forward(values)) > room).all():
                return self.place(values), self._words(values)
        if self._bend is None:
            return None
        values = self._round_values(low, high)
        return values, self._words(values)

    def _round_values(self, low: float, high: float) -> Floats:
        """The roundest values that keep their distance on the page."""
        ends = self.inverse([low, high])
        top = int(np.log10(np.abs(ends).max()) + 1)
        powers = 10.0 ** np.arange(top, top - 16, -1)
        candidates = [0.0, *(s * u * p for u in (1, 5, 2) for p in powers for s in (1, -1))]
        # Where the values are far from zero for their spread, no single digit lands among them.
        for bins in (3, 12):
            candidates += list(ticker.MaxNLocator(bins).tick_values(*ends))
        found: list[float] = []
        for value in candidates:
            if ends[0] <= value <= ends[1]:
                gaps = np.abs(self.forward(found) - self.forward(value))
                found += [value] * bool((gaps >= (high - low) / _TICKS).all())
        return np.sort(found)

    def apply(self, ax: Any, side: str) -> None:
        """Give flat axes this scale, with its limits, ticks and title."""
        drawn = getattr(ax, f"{side}axis")
        if self._bend is not None and self._bend[1]:
            getattr(ax, f"set_{side}scale")("function", functions=(self.forward, self.inverse))
        elif self._bend is not None:
            getattr(ax, f"set_{side}scale")("log")
        ax.set(**{f"{side}lim": self.limits, f"{side}label": self.title()})
        if ticks := self.ticks():
            positions, words = ticks
            width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
            texts, look = _fitted(words, width if side == "x" else None)
            drawn.set_ticks(positions, texts, **look)
            drawn.set_minor_locator(ticker.NullLocator())
        elif self._kind.name == DATE:
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            drawn.set_major_locator(locator)
            drawn.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            drawn.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))

    def apply_in_depth(self, drawn: Any) -> None:
        """The same for a side of 3-D axes, which have no scales: they take even coordinates."""
        ticks = self.ticks(8 if self._rank_map is None else 4)
        if ticks is None:
            positions = np.asarray(
                ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*self.limits)
            )
            positions = positions[(positions >= self.limits[0]) & (positions <= self.limits[1])]
            ticks = positions, self._words(positions - self._origin)
        shown = (ticks[0] >= self.knots[0] - 1e-9) & (ticks[0] <= self.knots[-1] + 1e-9)
        shown |= shown.sum() < 2
        words = [label(word, 12, 1) for word in np.array(ticks[1])[shown]]
        drawn.set_ticks(self.forward(ticks[0][shown]), words, fontsize="small")
        drawn.set_label_text(self.title(20, 2), fontsize="small")
        drawn.labelpad = 2 + 1.5 * max(map(len, words))


def _fitted(words: list[str], width: float | None) -> tuple[list[str], dict[str, Any]]:
    """Whole names that keep apart along so many inches; without a width, down the side."""
    many, upright = (
        len(words) > _MANY,
        len(words) > _MANY // 2 and max(map(len, words)) > _LONG_NAME,
    )
    look: dict[str, Any] = {"fontsize": "small"} if many else {}
    room = _LONGEST_NAME if many else _LONGEST_NAME // (2 if upright else 3)
    if width is not None:
        letters = int(width / len(words) / _A_LETTER)
        if max(len(part) for word in words for part in word.split() or [""]) < letters and (
            max(map(len, words)) < 3 * letters
        ):
            room = letters
        else:
            look |= {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            if many or upright:
                look |= {"rotation": 90, "va": "center", "fontsize": "small"}
    return [label(word, room, -(-_LONGEST_NAME // room)) for word in words], look


def _numerals(values: Floats) -> list[str]:
    """The values with the fewest digits, from three, that leave each in its place."""
    gaps = np.abs(values[:, None] - values)
    slack = np.where(gaps > 0, gaps, np.abs(values).max()).min(axis=1) / 8
    for digits in range(3, 16):
        rounded = np.array([float(f"{value:.{digits}g}") for value in values])
        if (np.abs(rounded - values) <= slack).all():
            break
    return [_numeral(value) for value in rounded]


def _numeral(value: float) -> str:
    for unit, suffix in ((1e6, "M"), (1e3, "k")):
        if 10_000 <= abs(value) < 1e9 and not value % unit:
            return f"{value / unit:,.0f}{suffix}"
    return f"{value:,.15g}" if abs(value) >= 10_000 else f"{value:z.15g}"
