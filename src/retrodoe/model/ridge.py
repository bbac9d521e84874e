"""The model with its variances frozen: a ridge regression, linear in the cell means."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Tables, Term
from retrodoe.model.features import Features, tables_of
from retrodoe.model.inputs import Lattice
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.prior import trend_product
from retrodoe.model.shapes import Shapes

# Prior variances of a term's straight part, as multiples of its sampling variance. They shrink
# nothing that matters. Block estimates of released fits depend on every number in this file.
_FLAT_MAIN, _FLAT_PAIR, _FREE = 1e4, 1e3, 1e9


@dataclass(frozen=True)
class Component:
    """Features with prior variances, as multiples of the noise variance of one row."""

    features: Features
    variances: Floats


def _effective_rows(cells: Cells) -> float:
    return float(cells.weights.sum() ** 2 / cells.square_weights.sum())


def broad_shapes(lattice: Lattice, pairs: Collection[Term] | None = None) -> list[Component]:
    """A prior that owes nothing to the response, and leaves each term's broad shape unshrunk.

    `pairs` limits it to the main effects and those pairs.
    """
    shapes = {at: Shapes(axis) for at, axis in enumerate(lattice.axes) if axis.size > 1}
    rows, components = _effective_rows(lattice.cells), []
    for at, side in shapes.items():
        count = 12 if side.ordered else side.size
        smooth = Features((at,), (side.smooth[:, :count],))
        components.append(Component(smooth, _FLAT_MAIN / rows / side.orders[:count] ** 4))
        if side.ordered:
            line = Features((at,), (side.line[:, None],))
            components.append(Component(line, np.array([_FLAT_MAIN / rows])))
    wanted = [pair for pair in combinations(shapes, 2) if pairs is None or pair in pairs]
    limit = 4 if len(wanted) <= 45 else 2 if len(wanted) <= 120 else 1
    for pair in wanted:
        sides = [shapes[at] for at in pair]
        # Categories all have order 1, so they are rationed by their rank in mass instead.
        ranks = [s.orders if s.ordered else np.arange(s.size) // 8 + 1 for s in sides]
        picks = list(zip(sides, np.nonzero(np.outer(*ranks) <= limit), strict=True))
        features = Features(pair, tuple(side.smooth[:, pick] for side, pick in picks))
        orders = np.prod([side.orders[pick] for side, pick in picks], axis=0)
        components.append(Component(features, _FLAT_PAIR / rows / orders**4))
    return components


def trend_products(lattice: Lattice, pairs: Collection[Term]) -> list[Component]:
    """Unshrunk products of the trends, for the retained terms that are made of these pairs."""
    shapes = {at: Shapes(axis) for at, axis in enumerate(lattice.axes) if axis.size > 1}
    terms = (t for size in range(2, lattice.order + 1) for t in combinations(shapes, size))
    parts = [trend_product(t, shapes).features for t in terms if {*combinations(t, 2)} <= {*pairs}]
    flat = _FLAT_MAIN / _effective_rows(lattice.cells)
    return [Component(part, np.full(len(part), flat * len(part))) for part in parts]


def free_trends(lattice: Lattice) -> list[Component]:
    """Each axis's line or indicators, so nearly unshrunk that they leave only rounding."""
    parts = (Features((at,), (Shapes(a).trend,)) for at, a in enumerate(lattice.axes) if a.size > 1)
    free = _FREE / _effective_rows(lattice.cells)
    return [Component(part, np.full(len(part), free)) for part in parts]


class Ridge:
    def __init__(self, cells: Cells, prior: Sequence[Component]) -> None:
        constant = Features((0,), (np.ones((cells.shape[0], 1)),))
        self._parts = [constant, *(component.features for component in prior)]
        self._penalties = np.concatenate([[0.0], *(1 / c.variances for c in prior)])
        self._design, self._codes = DesignMatrix(self._parts), cells.codes
        # A weight of 1 is then worth one ordinary row.
        self._weights = cells.weights * _effective_rows(cells) / cells.weights.sum()

    @cached_property
    def _factor(self) -> Floats:
        gram = self._design.cross_products(
            self._codes, self._weights, np.empty((len(self._weights), 0))
        )
        # The second part keeps copies of a feature apart where there is next to no noise.
        ridge = np.maximum(self._penalties, 1e-13 * gram.diagonal())
        return np.asarray(linalg.cholesky(gram + np.diag(ridge), lower=True))

    def coefficients(self, means: Floats) -> Floats:
        """The constant's, then the prior's features'."""
        moments = self._design.moments(self._codes, self._weights[:, None] * means)
        return np.asarray(linalg.cho_solve((self._factor, True), moments))

    def fitted(self, means: Floats) -> Floats:
        return self._design.times(self._codes, self.coefficients(means))

    def smooth(self, means: Floats) -> tuple[Tables, Floats]:
        """The model's tables, and what they leave of the means."""
        coefficients = self.coefficients(means)
        fitted = self._design.times(self._codes, coefficients)
        return tables_of(self._parts, coefficients), means - fitted

    @cached_property
    def _leverages(self) -> Floats:
        inverse = linalg.lapack.dtrtri(self._factor, lower=True)[0]
        batches = self._design.batches(self._codes)
        squares = [np.square(values @ inverse.T).sum(axis=1) for _, values in batches]
        return np.asarray(np.concatenate(squares) * self._weights)

    def expect(self, means: Floats) -> Floats:
        # Between HC2 and HC3: the first is unbiased but too short where leverage is high.
        inflation = np.maximum(1 - self._leverages, 0.05)[:, None] ** -0.75
        return np.asarray(means - (means - self.fitted(means)) * inflation)
