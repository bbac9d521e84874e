"""The functions of one axis from which the model is built. None is fitted to the response."""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.model import constants

SMOOTH_FUNCTIONS = 40
_HINGES = 32
_BUMP_REACH = 2.2


class Shapes:
    def __init__(self, axis: Axis, tie_breaks: Floats | None = None) -> None:
        """`tie_breaks` order categories of equal mass, which their labels would otherwise do."""
        self._tie_breaks = np.zeros(axis.size) if tie_breaks is None else tie_breaks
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
    def scale(self) -> Floats:
        """The predictor, bent smoothly toward a bell shape: about x if normal, log x if lognormal.

        Smoothness is judged on this scale. Ranks would serve against skew and outliers too, but
        their sampling noise would turn a smooth function of x into a rough one.
        """
        if self.size < 4:
            return self.line
        scores = special.ndtri(0.005 + 0.99 * (np.cumsum(self.masses) - self.masses / 2))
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
            heaviest = np.lexsort([self._tie_breaks, -np.round(self.masses, 12)])
            return (np.eye(self.size) - self.masses)[:, heaviest]
        count = min(self.size - 1, SMOOTH_FUNCTIONS)
        root = np.sqrt(self.masses)
        straight = np.column_stack([root, root * self.scale])
        kernel = np.abs(self.scale[:, None] - self.scale) ** 3 * np.outer(root, root)
        kernel -= straight @ (straight.T @ kernel)
        kernel -= (kernel @ straight + straight) @ straight.T  # sends the line to the bottom
        curved = linalg.eigh(kernel, driver="evd")[1][:, :-count:-1]
        curved *= np.where(np.cos(np.arange(self.size)) @ curved < 0, -1, 1)  # signs are arbitrary
        return np.column_stack([self.scale, curved / root[:, None]])

    @cached_property
    def orders(self) -> Floats:
        count = self.smooth.shape[1]
        return np.arange(1.0, count + 1) if self.ordered else np.ones(count)

    @cached_property
    def trend(self) -> Floats:
        """Levels by functions: the line, or an indicator for each category."""
        return self.line[:, None] if self.ordered else self.smooth

    @cached_property
    def is_skewed(self) -> bool:
        """Whether a line in `scale` is another shape than a line in the predictor's units."""
        return self.ordered and bool(self.masses @ (self.line * self.scale) < constants.SKEWED)

    @cached_property
    def local(self) -> dict[str, Floats]:
        """Families of shapes that a smooth basis would blur, as shapes by levels.

        Each is zero on most of the axis.
        """
        if not self.ordered:
            return {}
        # They are laid out toward the longer tail, so that a negated predictor has the same ones.
        leans = (self.masses @ self.line**3, self._tie_breaks @ self.line, 1)
        way = int(np.sign(next(lean for lean in leans if abs(lean) > 1e-7)))
        masses, line, scale = self.masses[::way], way * self.line[::way], way * self.scale[::way]
        families = {}
        if self.size > 2:
            above = np.triu(np.ones((self.size, self.size)))[1:]
            families["step"] = np.where((above @ masses <= 0.5 + 1e-9)[:, None], above, 1 - above)
        if self.size > 4:
            past = line - line[1:-1, None][:: max(1, self.size // _HINGES)]
            families["hinge"] = np.maximum(np.vstack([past, -past]), 0)
            bumps = []
            for width in constants.BUMP_WIDTHS:
                reach = np.floor(2 * _BUMP_REACH / width)
                centres = np.arange(-reach, reach + 1)[:, None] * width / 2
                bumps.append(np.exp(-0.5 * ((scale - centres) / width) ** 2))
            families["bump"] = np.vstack(bumps)
        return {name: rows[np.ptp(rows, axis=1) > 1e-3, ::way] for name, rows in families.items()}
