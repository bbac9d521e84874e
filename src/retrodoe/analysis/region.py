"""Where the rows are: inside each predictor's range, in no gap, and within their ellipsoid.

The ellipsoid keeps a search out of the corners that a composite design, or correlated predictors,
leave empty. It is drawn in a designed factor's own units, and in any other number's normal scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from retrodoe.arrays import Flags, Floats
from retrodoe.data.schema import Variable
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.curves import FEW_SETTINGS
from retrodoe.lattice.overlap import Overlap

_ROWS_A_STRAY, _MOST_STRAYS = 100, 5  # the farthest rows, which do not stretch the ellipsoid
_WIDE_GAP, _MARGIN = 0.25, 0.05  # of a range: an empty stretch, and how far one may step into it


@dataclass(frozen=True)
class Side:
    """One predictor's values, against places from 0 to 1."""

    values: Floats
    places: Floats
    is_discrete: bool  # then only the values themselves are settings
    is_measured: bool  # with many values, so that a long stretch without any is a gap

    @classmethod
    def of(cls, predictor: Variable, axis: Axis, fine: Axis) -> "Side":
        own = axis if axis.exact and axis.rank_map is None else fine
        values, weights = own.means[own.populated], own.weights[own.populated]
        is_dummy = values.tolist() == [0, 1] or len(values) == 1
        is_coded = own.exact and bool(predictor.kind.value_labels)
        if predictor.is_category or is_dummy or is_coded:
            return cls(values, np.linspace(0, 1, len(values)), True, False)
        if own.exact and len(values) <= FEW_SETTINGS:
            return cls(values, (values - values[0]) / np.ptp(values), False, False)
        if axis.rank_map is None and axis.size > own.size:
            values, weights = axis.means[axis.populated], axis.weights[axis.populated]
        scores = special.ndtri(np.clip(np.cumsum(weights) - weights / 2, 1e-12, 1 - 1e-12))
        return cls(values, (scores - scores[0]) / np.ptp(scores), False, True)

    def place(self, values: Floats | float) -> Floats:
        return np.asarray(np.interp(values, self.values, self.places))

    def value(self, places: Floats) -> Floats:
        if self.is_discrete:
            return np.asarray(self.values[np.rint(places * (len(self.values) - 1)).astype(int)])
        return np.asarray(np.interp(places, self.places, self.values))

    def in_gap(self, values: Floats) -> Flags:
        found, span = np.zeros(len(values), bool), np.ptp(self.values)
        for at in np.flatnonzero((np.diff(self.values) > _WIDE_GAP * span) & self.is_measured):
            low, high = self.values[at : at + 2]
            found |= (values > low + _MARGIN * span) & (values < high - _MARGIN * span)
        return found


def sides_of(predictors: Sequence[Variable], axes: Sequence[Axis], overlap: Overlap) -> list[Side]:
    return [Side.of(*each) for each in zip(predictors, axes, overlap.axes, strict=True)]


def places_of(sides: Sequence[Side], predictors: Sequence[Floats]) -> Floats:
    """Rows by predictors."""
    return np.column_stack([s.place(own) for s, own in zip(sides, predictors, strict=True)])


@dataclass(frozen=True)
class Ellipsoid:
    """Of places. Discrete predictors take no part in it."""

    centre: Floats
    form: Floats  # a quadratic one, which is 1 on the surface

    @classmethod
    def around(cls, sides: Sequence[Side], predictors: Sequence[Floats]) -> "Ellipsoid":
        places = places_of(sides, predictors)
        is_in = np.array([not side.is_discrete and len(side.values) > 2 for side in sides])
        centre = places.mean(axis=0)
        centred = (places - centre) * is_in
        covariance = centred.T @ centred / len(places) + 1e-6 * np.eye(len(sides))
        form = np.linalg.inv(covariance) * np.outer(is_in, is_in)
        strays = min(len(places) // _ROWS_A_STRAY, _MOST_STRAYS)
        radius = np.sort(cls(centre, form).distances(places))[-1 - strays]
        return cls(centre, form / (radius or 1) * (is_in.sum() > 1))

    def distances(self, places: Floats) -> Floats:
        """Squared, and in radii."""
        centred = places - self.centre
        return np.asarray(np.sum(centred @ self.form * centred, axis=-1))


@dataclass(frozen=True)
class Region:
    sides: Sequence[Side]
    ellipsoid: Ellipsoid
    overlap: Overlap

    @cached_property
    def _gaps(self) -> dict[tuple[int, ...], Flags]:
        """Two categories that no row combines are a gap, even if chance could have left it."""
        overlap, found = self.overlap, {}
        for pair, counts in overlap.counts.items():
            are_discrete = all(self.sides[at].is_discrete for at in pair)
            found[pair] = overlap.excluded(pair) | ((counts == 0) & are_discrete)
        return {pair: flags for pair, flags in found.items() if flags.any()}

    def values(self, places: Floats) -> list[Floats]:
        return [side.value(own) for side, own in zip(self.sides, places.T, strict=True)]

    def holds(self, places: Floats) -> Flags:
        """Places are rows by predictors, from 0 to 1."""
        values, found = self.values(places), self.ellipsoid.distances(places) < 1 + 1e-6
        for side, own in zip(self.sides, values, strict=True):
            found &= ~side.in_gap(own)
        if self._gaps:
            codes = assign_levels(self.overlap.axes, values.__getitem__, len(places))
            for (first, second), flags in self._gaps.items():
                found &= ~flags[codes[first], codes[second]]
        return found
