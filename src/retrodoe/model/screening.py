"""Which groups could matter, judged from a term's table of residuals.

A family of local shapes is represented by its best member. That member takes the family's prior
odds times the family's mean Bayes factor over its own, which leaves the posterior odds as they are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.tables import Term
from retrodoe.model.constants import BELIEFS, Kind
from retrodoe.model.features import Features
from retrodoe.model.prior import AxisShapes, Context, Group, unit_size
from retrodoe.model.shapes import Shapes

_COARSE = {"step": 8, "bump": 20}  # about so many shapes of a family are tried in every product
_PROMISING = 10.0  # a squared t among those, from which the search is refined
_SIZES = np.exp(np.arange(-6, 2.0))  # multiples of a kind's typical size


@dataclass(frozen=True)
class Residuals:
    """Tables of one term: the weighted residuals' sum, and its variance."""

    sums: Floats
    variances: Floats

    def plus(self, fitted: Floats, weights: Floats) -> "Residuals":
        """As if these values had not been fitted."""
        restored = weights * fitted
        return replace(self, sums=self.sums + restored - weights * restored.sum() / weights.sum())

    def t_squares(self, *sides: Floats) -> Floats:
        """For every product of one row of each side, net of the constant."""
        sums, variances, shared = self.sums, self.variances, self.variances
        order = sorted(range(len(sides)), key=lambda at: len(sides[at]))  # the cheapest first
        for at in order:
            sums = (sums.swapaxes(at, -1) @ sides[at].T).swapaxes(at, -1)
            variances = (variances.swapaxes(at, -1) @ np.square(sides[at].T)).swapaxes(at, -1)
            shared = (shared.swapaxes(at, -1) @ sides[at].T).swapaxes(at, -1)
        left = np.maximum(variances - shared**2 / self.variances.sum(), 1e-9 * variances)
        return np.asarray(sums**2 / np.maximum(left, 1e-300))

    def log_odds(self, group: Group, context: Context) -> float:
        variances = group.features.squared().inner(self.variances)
        return log_odds(group, group.features.inner(self.sums), variances, context)


def log_odds(group: Group, scores: Floats, variances: Floats, context: Context) -> float:
    """Roughly the group's posterior log odds: as if its features were orthogonal."""
    sizes, variances = context.unit * BELIEFS[group.kind].size * _SIZES, variances + 1e-300
    ratios = np.outer(variances / context.noise**2, sizes)
    evidence = (scores**2 / variances) @ (ratios / (1 + ratios)) - np.log1p(ratios).sum(axis=0)
    return float(np.logaddexp.reduce(evidence / 2) + np.log(context.odds(group) / len(sizes)))


def _best(t_squares: Floats, chances: Floats | float) -> tuple[int, float]:
    """The likeliest shape, and the mean Bayes factor over its own."""
    logs = t_squares / 2 + np.log(chances)
    best = int(np.argmax(np.round(logs, 6)))  # copies of a shape differ by rounding alone
    return best, float(np.exp(logs - t_squares[best] / 2).sum())


class Dictionary:
    """The local shapes of one axis. Those that may stand in a product are bounded, but the line."""

    def __init__(self, side: Shapes) -> None:
        self.standard = {name: side.standardise(raw) for name, raw in side.local.items()}
        self.curved = {
            name: rows - np.outer(rows @ (side.masses * side.line), side.line)
            for name, rows in self.standard.items()
        }
        families = {name: side.local[name] for name in _COARSE if name in side.local}
        families["trend"] = side.line[None] if side.ordered else np.eye(side.size)
        raw, sizes = np.vstack(list(families.values())), [len(rows) for rows in families.values()]
        self.forms = {"centred": side.standardise(raw), "raw": raw}
        self.chances = np.repeat(1 / np.array(sizes) / len(sizes), sizes)
        strides = [max(len(rows) // _COARSE.get(name, 1000), 1) for name, rows in families.items()]
        tried = [np.arange(n) % step == step // 2 for n, step in zip(sizes, strides, strict=True)]
        self.coarse = np.flatnonzero(np.concatenate(tried))


def local_shapes(at: int, side: Dictionary, tables: Residuals) -> Iterator[Group]:
    """The best step, hinge and bump, beyond the line."""
    for family, standard in side.standard.items():
        # A hinge and its mirror image differ by a line alone, and either may be the simpler one.
        copies = 2 if family == "hinge" else 1
        count = len(standard) // copies
        best, odds = _best(tables.t_squares(side.curved[family][:count]), 1 / count)
        for place in range(best, len(standard), count):
            features = Features((at,), (standard[place, :, None],))
            yield Group(features, Kind.LOCAL, f"{family} {place}", odds / copies)


def local_products(
    term: Term, sides: Sequence[Dictionary], shapes: AxisShapes, tables: Residuals
) -> Iterator[Group]:
    """The best product of one shape of each axis: a pure interaction, or a region's own."""
    if all(shapes[at].size == 2 for at in term):
        return
    forms = {name: [side.forms[name] for side in sides] for name in sides[0].forms}
    for searched in forms.values():
        pairs = zip(searched, sides, strict=True)
        coarse = tables.t_squares(*(rows[side.coarse] for rows, side in pairs))
        if coarse.max() < _PROMISING:
            return
        start = np.unravel_index(np.argmax(np.round(coarse, 6)), coarse.shape)
        places = [int(side.coarse[at]) for side, at in zip(sides, start, strict=True)]
        odds = np.ones(len(term))
        for free in 2 * list(range(len(term))):
            rows = [s if at == free else s[[places[at]]] for at, s in enumerate(searched)]
            places[free], odds[free] = _best(tables.t_squares(*rows).ravel(), sides[free].chances)
        for name, form in forms.items():
            factors = tuple(s[place, :, None] for s, place in zip(form, places, strict=True))
            features = unit_size(Features(term, factors), shapes)
            yield Group(features, Kind.LOCAL_PRODUCT, f"{name} {places}", odds.prod() / len(forms))
