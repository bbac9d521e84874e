"""The functions of one axis from which the model is built. None depends on the response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats, Ints
from retrodoe.lattice.axis import Axis

SMOOTH_FUNCTIONS = 40
LINE, SQUARE, STEP, HINGE, BUMP, CATEGORY = range(6)
# What a shape must add to the log evidence to be kept: about the log of its family's size.
_FAMILY_COSTS = np.array([0.0, 1.5, 4.5, 4.0, 4.5, 3.0])
_BUMP_WIDTHS = (0.25, 0.35, 0.5, 0.7, 1.0)
_HINGES = 32


@dataclass(frozen=True)
class Dictionary:
    """Single shapes, one to a row, for features that a smooth basis would blur."""

    raw: Floats  # zero over most of the axis, where the shape is local
    standard: Floats  # mean 0 and mean square 1
    families: Ints
    coarse: Ints  # a thinned set of rows, for searching over pairs

    @cached_property
    def costs(self) -> Floats:
        return _FAMILY_COSTS[self.families]

    @cached_property
    def squares(self) -> Floats:
        return self.standard**2


class Shapes:
    def __init__(self, axis: Axis) -> None:
        self.size = axis.size
        self.ordered = axis.ordered or axis.size <= 2
        self.masses = axis.weights if axis.populated.all() else axis.masses
        self._nodes = axis.nodes - axis.nodes[np.argmax(self.masses)]

    def standardise(self, rows: Floats) -> Floats:
        centred = rows - (rows @ self.masses)[..., None]
        return centred / np.sqrt(centred**2 @ self.masses)[..., None]

    @cached_property
    def line(self) -> Floats:
        return self.standardise(self._nodes)

    @cached_property
    def square(self) -> Floats:
        return self.standardise(self.line**2)

    @cached_property
    def _middles(self) -> Floats:
        return np.cumsum(self.masses) - self.masses / 2

    @cached_property
    def scale(self) -> Floats:
        """The predictor, bent smoothly toward a bell shape: about x if normal, log x if lognormal.

        Smoothness is judged on this scale. Ranks would serve against skew and outliers too, but
        their sampling noise would turn a smooth function of x into a rough one.
        """
        if self.size < 4:
            return self.line
        scores = special.ndtri(0.005 + 0.99 * self._middles)
        steps = np.maximum(np.diff(scores), 1e-12)
        stretch = np.log(np.maximum(np.diff(self.line), 1e-12) / steps)
        between = np.vander((scores[1:] + scores[:-1]) / 2, 3)
        root = np.sqrt(self.masses[1:] + self.masses[:-1])
        trend = between @ np.linalg.lstsq(between * root[:, None], stretch * root)[0]
        gaps = steps * np.exp(np.clip(stretch - trend, -2.0, 1.0))
        return self.standardise(np.concatenate([[0], np.cumsum(gaps)]))

    @cached_property
    def smooth(self) -> Floats:
        """Levels by functions, from the smoothest: natural cubic splines, orthonormal.

        Unordered categories have no roughness, and get an indicator each, the heaviest first.
        """
        if not self.ordered:
            return (np.eye(self.size) - self.masses)[:, np.argsort(-self.masses, kind="stable")]
        count = min(self.size - 1, SMOOTH_FUNCTIONS)
        root = np.sqrt(self.masses)
        straight = np.column_stack([root, root * self.scale])
        kernel = np.abs(self.scale[:, None] - self.scale) ** 3 * np.outer(root, root)
        kernel -= straight @ (straight.T @ kernel)
        kernel -= (kernel @ straight + straight) @ straight.T  # sends the line to the bottom
        curved = linalg.eigh(kernel, driver="evd")[1][:, :-count:-1]
        return np.column_stack([self.scale, curved / root[:, None]])

    @cached_property
    def orders(self) -> Floats:
        count = self.smooth.shape[1]
        return np.arange(1.0, count + 1) if self.ordered else np.ones(count)

    @cached_property
    def dictionary(self) -> Dictionary:
        if not self.ordered:
            raw = np.eye(self.size)
            every = np.arange(self.size)
            return Dictionary(raw, self.standardise(raw), np.full(self.size, CATEGORY), every)
        groups = [(LINE, self.line[None], 1)]
        if self.size > 2:
            groups += [(SQUARE, self.line[None] ** 2, 1), self._steps()]
        if self.size > 4:
            groups += [*self._hinges(), *self._bumps()]
        raw = np.vstack([rows for _, rows, _ in groups])
        families = np.concatenate([np.full(len(rows), family) for family, rows, _ in groups])
        coarse = np.concatenate(
            [np.arange(len(rows)) % every == every // 2 for _, rows, every in groups]
        )
        varies = np.ptp(raw, axis=1) > 1e-6
        raw, families, coarse = raw[varies], families[varies], coarse[varies]
        return Dictionary(raw, self.standardise(raw), families, np.flatnonzero(coarse))

    def _steps(self) -> tuple[int, Floats, int]:
        above = np.triu(np.ones((self.size, self.size)))[1:]
        lighter_side = np.where((above @ self.masses <= 0.5)[:, None], above, 1 - above)
        return STEP, lighter_side, max(1, self.size // 12)

    def _hinges(self) -> list[tuple[int, Floats, int]]:
        corners = self.line[1:-1][:: max(1, self.size // _HINGES)]
        past = self.line - corners[:, None]
        return [(HINGE, np.maximum(side, 0), max(1, len(corners) // 5)) for side in (past, -past)]

    def _bumps(self) -> list[tuple[int, Floats, int]]:
        groups = []
        for width in _BUMP_WIDTHS:
            reach = np.floor(2.2 / (width / 2))
            centres = np.arange(-reach, reach + 1) * width / 2
            rows = np.exp(-0.5 * ((self.scale - centres[:, None]) / width) ** 2)
            groups.append((BUMP, rows, 2 if width in _BUMP_WIDTHS[1::2] else 2 * len(rows) + 2))
        return groups
