"""Features: functions of one axis, or products of one function of each of several."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise, starmap

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.tables import Term


@dataclass(frozen=True)
class Features:
    term: Term
    factors: tuple[Floats, ...]  # for each axis of the term, levels by features

    def __len__(self) -> int:
        return self.factors[0].shape[1]

    def subset(self, kept: Flags | Ints) -> "Features":
        return Features(self.term, tuple(factor[:, kept] for factor in self.factors))

    def scaled(self, by: Floats | float) -> "Features":
        return Features(self.term, (self.factors[0] * by, *self.factors[1:]))

    def in_order(self) -> "Features":
        """With the axes in rising order, as a surface's tables have them."""
        sides = sorted(range(len(self.term)), key=self.term.__getitem__)
        return Features(tuple(sorted(self.term)), tuple(self.factors[side] for side in sides))

    def squared(self) -> "Features":
        return Features(self.term, tuple(factor * factor for factor in self.factors))

    def component(self, term: Term, axes: Sequence[Axis]) -> "Features":
        """The part of each feature that belongs to `term` under the reference measure."""
        sides = dict(zip(self.term, self.factors, strict=True))
        means = {at: axes[at].masses @ factor for at, factor in sides.items()}
        others = np.prod([means[at] for at in self.term if at not in term], axis=0)
        return Features(term, tuple(sides[at] - means[at] for at in term)).scaled(others)

    def components(self, axes: Sequence[Axis]) -> Iterator["Features"]:
        """Those that are not zero. The factors of most features have a mean of 0."""
        sides = zip(self.term, self.factors, strict=True)
        off_centre = [
            at for at, f in sides if np.abs(axes[at].masses @ f).max() > 1e-7 * np.abs(f).max()
        ]
        for size in range(min(len(off_centre), len(self.term) - 1) + 1):
            for averaged in combinations(off_centre, size):
                yield self.component(tuple(at for at in self.term if at not in averaged), axes)

    def means(self, axes: Sequence[Axis]) -> Floats:
        """Under the reference measure."""
        sides = zip(self.term, self.factors, strict=True)
        return np.prod([axes[at].masses @ factor for at, factor in sides], axis=0)

    def gram(self, axes: Sequence[Axis]) -> Floats:
        """Mean products of the features under the reference measure."""
        sides = zip(self.term, self.factors, strict=True)
        return np.prod([(f.T * axes[at].masses) @ f for at, f in sides], axis=0)

    def inner(self, table: Floats) -> Floats:
        """Each feature's inner product with a table of the term."""
        products = table @ self.factors[-1]
        for factor in self.factors[-2::-1]:
            products = np.einsum("...lf,lf->...f", products, factor)
        return np.asarray(products)

    def products(self, weights: Floats) -> Floats:
        """Their Gram matrix under a table of weights."""
        pairs = (np.einsum("li,lj->lij", f, f).reshape(len(f), -1) for f in self.factors)
        return Features(self.term, tuple(pairs)).inner(weights).reshape(len(self), -1)

    def table(self, coefficients: Floats) -> Floats:
        """The term's table, from coefficients that are features by columns."""
        for factor in self.factors[:0:-1]:
            coefficients = np.einsum("lf,f...->fl...", factor, coefficients)
        return np.tensordot(self.factors[0], coefficients, 1)


def joined(parts: Sequence[Features]) -> Features:
    """Several sets of one term's features as a single set."""
    if len(parts) == 1:
        return parts[0]
    sides = zip(*(part.factors for part in parts), strict=True)
    return Features(parts[0].term, tuple(np.concatenate(side, axis=1) for side in sides))


def slices_of(parts: Sequence[Sized]) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate(map(len, parts), initial=0))))


def by_term(parts: Sequence[Features]) -> dict[Term, tuple[Features, Ints]]:
    """Each term's features as one set, and their places among all."""
    found: dict[Term, tuple[list[Features], list[int]]] = {}
    for part, place in zip(parts, slices_of(parts), strict=True):
        same, places = found.setdefault(part.term, ([], []))
        same.append(part)
        places += range(place.start, place.stop)
    return {term: (joined(same), np.array(places, int)) for term, (same, places) in found.items()}


def tables_of(
    parts: Sequence[Features], coefficients: Floats, order: float = np.inf
) -> dict[Term, Floats]:
    """Of the terms through this order."""
    found = by_term(parts).items()
    return {
        term: f.table(coefficients[places]) for term, (f, places) in found if len(term) <= order
    }


def components_by_term(
    parts: Sequence[Features], axes: Sequence[Axis]
) -> dict[Term, tuple[Features, Ints]]:
    """Each term's orthogonal components of the features, and the features that they come from."""
    components: list[Features] = []
    sources: list[int] = []
    for part, place in zip(parts, slices_of(parts), strict=True):
        for component in part.components(axes):
            components.append(component)
            sources += range(place.start, place.stop)
    return {t: (f, np.array(sources)[places]) for t, (f, places) in by_term(components).items()}


class MeanSquares:
    """Those of each term under the reference measure, as a function of the coefficients."""

    def __init__(self, parts: Sequence[Features], axes: Sequence[Axis]) -> None:
        found = components_by_term(parts, axes)
        self.terms = list(found)
        self._forms = [(features.gram(axes), places) for features, places in found.values()]

    def __call__(self, coefficients: Floats) -> Floats:
        """Terms by the columns of `coefficients`."""
        owns = ((gram, coefficients[places]) for gram, places in self._forms)
        return np.maximum([np.sum(own * (gram @ own), axis=0) for gram, own in owns], 0)
