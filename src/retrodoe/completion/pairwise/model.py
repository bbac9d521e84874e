"""The pairwise model under a frozen prior: a ridge regression, linear in the cell means."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints
from retrodoe.completion.pairwise.features import (
    Features,
    NormalEquations,
    Precisions,
    evaluate,
    joined,
)
from retrodoe.completion.pairwise.shapes import Shapes
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.decompose import Completed
from retrodoe.lattice.tables import Tables, Term, values_at
from retrodoe.threads import each, spans

# The largest prior variance, as a multiple of a coefficient's sampling variance. It shrinks
# nothing that matters, and keeps overlapping features from making the equations singular.
FLAT = 1e9
# What `open_prior` gives a term's straight part, on the same scale.
_MAIN_OPENING, _PAIR_OPENING = 1e4, 1e3


@dataclass(frozen=True)
class Component:
    """Features with prior variances, as multiples of the noise variance of one row."""

    features: Features
    variances: Floats


Prior = tuple[Component, ...]


def constant(cells: Cells) -> Features:
    return Features((0,), (np.ones((cells.shape[0], 1)),))


def pair_picks(term: Term, shapes: Sequence[Shapes], budget: int) -> tuple[Ints, ...]:
    """Which smooth function of each axis to multiply, so that the orders' product is in budget."""
    sides = [shapes[at] for at in term]
    # Categories all have order 1, so they are rationed by their rank in mass instead.
    ranks = [s.orders if s.ordered else np.ceil(np.arange(1, s.size + 1) / 8) for s in sides]
    ranks = [rank[: 20 if side.ordered else 64] for rank, side in zip(ranks, sides, strict=True)]
    # Sorted by size, so that a smaller budget gives the first features of a larger one.
    sizes = np.outer(*ranks)
    by_size = np.argsort(sizes, axis=None, kind="stable")[: np.count_nonzero(sizes <= budget)]
    return np.unravel_index(by_size, sizes.shape)


def pair_features(term: Term, shapes: Sequence[Shapes], budget: int) -> tuple[Features, Floats]:
    """The products that `pair_picks` names, and their orders on each axis."""
    sides, picks = [shapes[at] for at in term], pair_picks(term, shapes, budget)
    factors = tuple(side.smooth[:, pick] for side, pick in zip(sides, picks, strict=True))
    orders = np.array([side.orders[pick] for side, pick in zip(sides, picks, strict=True)])
    return Features(term, factors), orders


def open_prior(
    cells: Cells,
    axes: Sequence[Axis],
    pairs: Collection[Term] | None = None,
    detailed: Collection[Term] = (),
) -> Prior:
    """A prior that owes nothing to the response, and leaves each term's broad shape unshrunk.

    Added to a tuned prior, it lets through what the tuning shrank away, which calibration and
    inference need. `pairs` limits it to some pairs, and
    `detailed` ones are opened further.
    """
    shapes = [Shapes(axis) for axis in axes]
    varying = [at for at, axis in enumerate(axes) if axis.size > 1]
    rows = Precisions(cells).rows
    components = []
    for at in varying:
        side = shapes[at]
        count = 12 if side.ordered else side.size
        smooth = Features((at,), (side.smooth[:, :count],))
        components.append(Component(smooth, _MAIN_OPENING / rows / side.orders[:count] ** 4))
        if side.ordered:
            line = Features((at,), (side.line[:, None],))
            components.append(Component(line, np.array([_MAIN_OPENING / rows])))
    opened = [term for term in combinations(varying, 2) if pairs is None or term in pairs]
    budget = 4 if len(opened) <= 45 else 2 if len(opened) <= 120 else 1
    # More rows make intervals shorter, so finer detail must be free of shrinkage.
    detailed_decay = float(np.clip(3 - np.log10(rows / 1_500), 1.8, 3.5))
    for term in opened:
        size, decay = (25, detailed_decay) if term in detailed else (budget, 4.0)
        features, orders = pair_features(term, shapes, size)
        components.append(Component(features, _PAIR_OPENING / rows / orders.prod(axis=0) ** decay))
    return tuple(components)


def carried_over(prior: Prior, old: Sequence[Axis], new: Sequence[Axis]) -> Prior | None:
    """The same features on axes cut from more rows; None if a discrete axis has new values."""
    for before, after in zip(old, new, strict=True):
        same_levels = np.array_equal(before.nodes, after.nodes)
        if not same_levels and (before.exact or before.rank_map):
            return None

    def moved(factor: Floats, at: int) -> Floats:
        if old[at].exact:
            return factor
        nodes, wanted = old[at].nodes, new[at].nodes
        below = np.clip(np.searchsorted(nodes, wanted) - 1, 0, len(nodes) - 2)
        way = np.clip((wanted - nodes[below]) / np.diff(nodes)[below], -1, 2)[:, None]
        return np.asarray(factor[below] * (1 - way) + factor[below + 1] * way)

    return tuple(
        Component(
            Features(c.features.term, tuple(map(moved, c.features.factors, c.features.term))),
            c.variances,
        )
        for c in prior
    )


class Pairwise:
    def __init__(self, cells: Cells, prior: Prior, gram: Floats | None = None) -> None:
        """`gram` saves a pass where the tuning has it: the constant's, then the prior's order."""
        self._cells = cells
        self._precisions = Precisions(cells)
        self.known_gram = gram
        flat = Component(constant(cells), np.array([np.inf]))
        self._components = (flat, *prior)
        places: dict[Term, list[int]] = {}
        for at, component in enumerate(self._components):
            places.setdefault(component.features.term, []).append(at)
        ends = np.cumsum([len(component.features) for component in self._components])
        numbered = np.split(np.arange(ends[-1]), ends[:-1])
        self._order = np.concatenate([numbered[at] for ats in places.values() for at in ats])
        self._groups = [
            joined([self._components[at].features for at in ats]) for ats in places.values()
        ]

    @cached_property
    def _factor(self) -> Floats:
        if self.known_gram is None:
            equations = NormalEquations(self._precisions)
            equations.add(self._groups)
            gram = equations.gram
        else:
            gram = self.known_gram[np.ix_(self._order, self._order)]
        variances = np.concatenate([c.variances for c in self._components])[self._order]
        return linalg.cholesky(gram + np.diag(1 / variances), lower=True)

    def _tables(self, means: Floats) -> Tables:
        terms = [group.term for group in self._groups]
        sums = self._precisions.sums(terms, self._precisions.weights[:, None] * means)
        moments = np.vstack([group.inner(sums[group.term]) for group in self._groups])
        solved = linalg.cho_solve((self._factor, True), moments)
        pieces = np.split(solved, np.cumsum([len(group) for group in self._groups])[:-1])
        return {g.term: g.table(piece) for g, piece in zip(self._groups, pieces, strict=True)}

    def _fitted(self, tables: Tables, columns: int) -> Floats:
        return values_at(tables, self._cells.shape, self._cells.codes, columns)

    def complete(self, means: Floats) -> Completed:
        tables = {} if self._cells.is_full else self._tables(means)
        return Completed(tables, self._cells.codes, means - self._fitted(tables, means.shape[1]))

    @cached_property
    def _leverages(self) -> Floats:
        inverse = linalg.lapack.dtrtri(self._factor, lower=True)[0]

        def over(span: slice) -> Floats:
            whitened = evaluate(self._groups, self._cells.codes, span) @ inverse.T
            return np.einsum("cf,cf->c", whitened, whitened)

        cells = len(self._cells)
        parts = each(over, spans(cells, 2048), rows=cells * len(inverse))
        return np.concatenate(parts) * self._precisions.weights

    def expect(self, means: Floats) -> Floats:
        residuals = means - self._fitted(self._tables(means), means.shape[1])
        # Between HC2 and HC3: the first is unbiased but too short where leverage is high.
        return means - residuals / np.maximum(1 - self._leverages, 0.05)[:, None] ** 0.75
