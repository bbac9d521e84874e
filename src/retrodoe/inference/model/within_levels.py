"""What the surface does inside a level, which must not be credited to another predictor.

Among the rows of one level, a correlated predictor tells which lie higher. With many rows or little
noise, that would be evidence for a term that does nothing.
"""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Codes, Floats
from retrodoe.data.sample import Sample
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, values_at

_FINE = 16  # levels; with fewer, their means say too little of the slope inside one


@dataclass(frozen=True)
class WithinLevels:
    axes: tuple[Axis, ...]
    slopes: dict[int, dict[Term, Floats]]  # the surface's, along each axis

    @classmethod
    def of(cls, surface: Surface, scale: float) -> "WithinLevels":
        """In units of `scale`."""
        axes = tuple(surface.axes)
        slopes: dict[int, dict[Term, Floats]] = {}
        for term, table in surface.material_tables().items():
            for side, at in enumerate(term):
                if not axes[at].exact and np.count_nonzero(axes[at].populated) >= _FINE:
                    slopes.setdefault(at, {})[term] = _slopes(table / scale, side, axes[at])
        return cls(axes, slopes)

    def __call__(self, sample: Sample, codes: Codes) -> Floats:
        """For each row, how far the surface there is from its cell's value, to first order."""
        shape, rises = tuple(axis.size for axis in self.axes), np.zeros(codes.shape[1])
        for at, tables in self.slopes.items():
            offsets = sample.predictor(at) - np.nan_to_num(self.axes[at].means).take(codes[at])
            rises += offsets * values_at(tables, shape, codes, 1)[:, 0]
        return rises


def _slopes(table: Floats, side: int, axis: Axis) -> Floats:
    """The harmonic mean of those to each side, as in a monotone spline: a jump is no slope."""
    table, has_rows = np.moveaxis(table, side, -1), axis.populated
    steps = np.diff(table[..., has_rows]) / np.diff(axis.means[has_rows])
    steps = np.concatenate([steps[..., :1], steps, steps[..., -1:]], axis=-1)
    before, after = steps[..., :-1], steps[..., 1:]
    agree = np.sign(before) * np.sign(after) > 0
    ratios = np.divide(2 * after, before + after, out=np.zeros(after.shape), where=agree)
    slopes = np.zeros(table.shape)
    slopes[..., has_rows] = before * ratios
    return np.ascontiguousarray(np.moveaxis(slopes, -1, side))
