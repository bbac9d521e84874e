"""Take an absorbed block out of any response, by a within regression.

The regression is on the other blocks and on fixed shapes of the predictors, so that a category
is not credited with its rows' place on the surface. A category's effect is its mean residual. That
is linear in the response, and what it leaves goes through the pipeline like any response.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.errors import RODError, listing
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.shrinkage import less_effects, shrunken_effects
from retrodoe.fitting.sizes import FEW_VALUES
from retrodoe.fitting.splits import Subset, select
from retrodoe.lattice.axis import Axis, mass_axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.marginal import Marginal
from retrodoe.lattice.tables import terms_through
from retrodoe.model.features import Features
from retrodoe.model.inputs import Inadmissible
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.shapes import Shapes

Columns = Callable[[Sample], Floats]

_LEVELS, _SHAPES = 64, 12  # on an axis
_SPAN = 4_096
# Features are taken by rank. Those of a rank under 2 may use half the degrees of freedom. Rougher
# ones stop at a twentieth, which bounds what they add to a variance.
_LINES, _ESSENTIAL, _ROUGH = 0, 1, 2
_MOST_ESSENTIAL, _MOST_ROUGH = 1_000, 150
_FLAT = 1e-9  # of a column's variance
_ROUNDING = 1e-13  # of the response's size


def _ranked_basis(axis: Axis) -> tuple[Floats, Floats]:
    """Levels by functions, and the order of each."""
    side = Shapes(axis)
    if not side.ordered or side.size == 2:
        return side.trend, np.ones(side.trend.shape[1])
    curves = side.smooth[:, 1 - side.is_skewed : _SHAPES]
    basis = np.column_stack([side.line, side.standardise(side.line**2), curves])
    return basis, np.arange(1.0, basis.shape[1] + 1)


def _ranked_features(axes: list[Axis], order: int) -> Iterator[tuple[Features, Floats]]:
    bases = {at: _ranked_basis(axis) for at, axis in enumerate(axes) if axis.size > 1}
    for term in terms_through(max(order, 2), len(axes)):
        if not bases.keys() >= set(term):
            continue
        trends = np.prod([np.count_nonzero(bases[at][1] == 1) for at in term])
        if trends > _MOST_ESSENTIAL:
            continue
        orders = reduce(np.multiply.outer, [bases[at][1] for at in term])
        picks = np.nonzero(orders <= (_SHAPES if len(term) == 1 else 6 // len(term)))
        orders = orders[picks]
        if len(term) > 1:  # of the trends' products, the narrower come first
            ranks = np.where(orders == 1, _ROUGH - 1 / trends, orders + len(term))
        elif axes[term[0]].size <= FEW_VALUES:
            ranks = np.where(orders == 1, _LINES, _ESSENTIAL).astype(float)
        else:
            ranks = orders - 1
        factors = tuple(bases[at][0][:, pick] for at, pick in zip(term, picks, strict=True))
        yield Features(term, factors), ranks


def _rationed(ranks: Floats, df: int) -> float:
    """The highest rank that is taken. Whole ranks, so that the formula's order cannot matter."""
    distinct, counts = np.unique(ranks, return_counts=True)
    rough = np.cumsum(counts * (distinct >= _ROUGH))
    fits = np.where(
        distinct < _ROUGH,
        np.cumsum(counts) <= min(df / 2, _MOST_ESSENTIAL),
        (np.cumsum(counts) <= min(df / 20, _MOST_ESSENTIAL)) & (rough <= _MOST_ROUGH),
    )
    return float(distinct[fits].max(initial=_LINES))


class Absorption:
    def __init__(self, schema: Schema, sample: Sample, order: int) -> None:
        """`sample` has all the rows that are fitted."""
        assert schema.absorbed is not None
        self._schema, self._block, self.sample = schema, schema.absorbed, sample
        self._axes = [
            mass_axis(Marginal.of(values, sample.weights), _LEVELS, ordered=p.kind.ordered)
            for p, values in zip(schema.predictors, sample.predictors(), strict=True)
        ]
        self._inexact = [at for at, axis in enumerate(self._axes) if not axis.exact]
        found, self._df = (
            list(_ranked_features(self._axes, order)),
            sample.n - sample.grouping.count,
        )
        most = _rationed(np.concatenate([[], *(ranks for _, ranks in found)]), self._df)
        found = [(f.subset(r <= most), r[r <= most]) for f, r in found if r.min() <= most]
        self._design = DesignMatrix([features for features, _ in found])

        names = schema.names
        plain = [b.label for b in schema.blocks for _ in range(b.width)]
        plain += [names[at] for at in self._inexact]
        self._names = np.array(
            plain + [":".join(names[at] for at in f.term) for f, r in found for _ in r]
        )
        # Where a number is there in its own units, the line through its levels is a mere extra.
        for features, ranks in found:
            if not features.term[1:] and features.term[0] in self._inexact:
                ranks[ranks == _LINES] = np.inf
        self._ranks = np.concatenate([np.full(len(plain), _LINES), *(r for _, r in found)])
        self._factorise()

    def _plain(self, piece: Sample) -> Floats:
        codes = assign_levels(self._axes, piece.predictor, len(piece))
        features = np.vstack([values for _, values in self._design.batches(codes)])
        return np.column_stack([piece.blocks, *map(piece.predictor, self._inexact), features])

    def _pieces(self) -> Iterator[tuple[Sample, Floats]]:
        """With their columns, which are centred."""
        for piece in self.sample.pieces(_SPAN):
            yield piece, self._plain(piece) - self._centre

    def _factorise(self) -> None:
        sample, width = self.sample, len(self._ranks)
        sums = sum(piece.weights @ self._plain(piece) for piece in sample.pieces(_SPAN))
        self._centre = sums / sample.weights.sum()
        inside, between = np.zeros((2, width, width))
        for piece, columns in self._pieces():
            weighted = piece.within(columns) * np.sqrt(piece.weights)[:, None]
            means = piece.within.means(columns) * np.sqrt(piece.within.weights)[:, None]
            inside += weighted.T @ weighted
            between += means.T @ means
        self._inside, self._total = inside, inside + between
        # A rough shape is held back by one row's worth, in case it hardly varies within categories.
        self._ridge = np.diag(inside.diagonal() + between.diagonal()) / sample.n
        self._ridge *= self._ranks >= _ROUGH
        self._inverse = self._inverted(inside)

    @property
    def _scale(self) -> Floats:
        """Infinite for a column that is constant, as a fold can leave one."""
        squares = self._total.diagonal()
        rounding = 1e-26 * self._centre**2 * self.sample.weights.sum()
        return np.where(squares > rounding, np.sqrt(squares), np.inf)

    def _inverted(self, gram: Floats) -> Floats:
        scale = self._scale
        values, vectors = np.linalg.eigh((gram + self._ridge) / np.outer(scale, scale))
        vectors = vectors[:, values > _FLAT] / scale[:, None]
        return np.asarray(vectors / values[values > _FLAT] @ vectors.T)

    def _lost(self, columns: Flags) -> list[str]:
        """The terms in any combination of these columns that varies between categories alone."""
        scale, own = self._scale[columns], np.ix_(columns, columns)
        values, vectors = np.linalg.eigh(self._total[own] / np.outer(scale, scale))
        whitening = vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT])
        inside = whitening.T @ (self._inside[own] / np.outer(scale, scale)) @ whitening
        values, vectors = np.linalg.eigh(inside)
        sizes = np.abs(whitening @ vectors[:, values < _FLAT]).max(axis=1, initial=0)
        return list(dict.fromkeys(self._names[columns][sizes > 1e-3].tolist()))

    def require_lines(self) -> None:
        response = self.sample.response
        if np.abs(self.sample.within(response)).max() <= _ROUNDING * np.abs(response).max():
            raise RODError(
                f"'{self._schema.response.label}' never changes within a category of the block "
                f"'{self._block.label}', which leaves nothing to explain. Drop that block, and use "
                "one row for each category."
            )
        if not (lost := self._lost(self._ranks == _LINES)):
            return
        alone = [
            name for name in lost if self._lost((self._ranks == _LINES) & (self._names == name))
        ]
        what = f"A combination of {listing(lost)} never changes"
        if alone:
            what = f"Some or all values of {listing(alone)} never change"
        raise RODError(
            f"{what} within a category of the block '{self._block.label}', and so cannot be told "
            f"apart from it. Leave {listing(alone) or 'one of them'} out; or, to compare between "
            "those categories, drop that block and give Survey(clusters=...)."
        )

    def require_terms(self, retained: Collection[str], remedy: str) -> None:
        """For a rule that would pass off what the block took of a term as a measured zero."""
        is_needed = (self._ranks == _LINES) | np.isin(self._names, [*retained])
        if lost := self._lost(is_needed & (self._ranks < _ROUGH)):
            raise Inadmissible(
                f"some values of {listing(lost)} occur only in categories of the block "
                f"'{self._block.label}' that have no others; {remedy}"
            )

    def _slopes(self, values_of: Columns) -> tuple[Floats, Floats]:
        """Of the within regression; and the values' mean in each category."""
        moments, means = 0, []
        for piece, columns in self._pieces():
            values = values_of(piece)
            moments += columns.T @ (piece.within(values) * piece.weights[:, None])
            means.append(piece.within.means(values))
        return self._inverse @ moments, np.vstack(means)

    def effects(self, values_of: Columns) -> Floats:
        """The sample's categories by columns, with a weighted mean of 0."""
        slopes, effects = self._slopes(values_of)
        start, weights = 0, self.sample.within.weights
        for piece, columns in self._pieces():
            effects[start : start + piece.grouping.count] -= piece.within.means(columns) @ slopes
            start += piece.grouping.count
        effects -= weights @ effects / weights.sum()
        return effects

    def by_row(self, values: Floats) -> Columns:
        """Values for the sample's rows, as a function of any piece of it."""
        positions, values = self.sample.positions, values.reshape(len(values), -1)
        return lambda piece: values[np.searchsorted(positions, piece.positions)]

    def removed(self, values: Floats) -> Floats:
        """The values less their categories' effects."""
        effects = self.effects(self.by_row(values))[self.sample.within.run]
        return np.asarray(values - effects.reshape(values.shape))

    def residuals(self, values: Floats) -> Floats:
        """Of the within regression of one column."""
        values_of = self.by_row(values)
        slopes = self._slopes(values_of)[0]
        left = [p.within(values_of(p) - columns @ slopes) for p, columns in self._pieces()]
        return np.vstack(left)[:, 0]

    def covariance(self, scores: sparse.csr_array) -> Floats:
        """Of the scores' products with what `removed` leaves of unit noise, at equal weights."""
        sample, within = self.sample, self.sample.within
        sums = sparse.diags_array(within.sizes**-0.5) @ within.members @ scores
        total = scores.sum(axis=0)
        (inside, between), start = np.zeros((2, len(self._ranks), scores.shape[1])), 0
        for piece, columns in self._pieces():
            own, deviations = scores[start : start + len(piece)], piece.within(columns)
            inside += (own.T @ deviations).T
            between += (own.T @ (columns - deviations)).T
            start += len(piece)
        moved = self._inverse @ between * sample.weights[0]
        covariance = (scores.T @ scores - sums.T @ sums).toarray()
        covariance += np.outer(total, total) / sample.n + inside.T @ moved + moved.T @ inside
        return np.asarray(covariance + moved.T @ self._inside @ moved / sample.weights[0])

    def squares(self) -> Floats:
        """What each block, and last the absorbed one, adds to the regression."""
        sample, weights = self.sample, self.sample.weights
        centred = sample.response - np.average(sample.response, weights=weights)
        values_of = self.by_row(centred)
        slopes, found = self._slopes(values_of)[0][:, 0], []
        for at in block_slices(self._schema.blocks):
            scale = np.minimum(self._scale[at], 1e150)
            spread = self._inverse[at, at] * np.outer(scale, scale)
            found.append(
                (slopes[at] * scale) @ np.linalg.pinv(spread, 1e-12) @ (slopes[at] * scale)
            )
        moments = sum(c.T @ (values_of(p)[:, 0] * p.weights) for p, c in self._pieces())
        without = weights @ centred**2 - moments @ self._inverted(self._total) @ moments
        found.append(max(without - weights @ self.residuals(centred) ** 2, 0))
        return np.asarray(np.array(found) * self.sample.n / weights.sum())


@dataclass(frozen=True)
class Absorbed:
    """What a fit keeps of its absorbed block, or of its groups."""

    effects: Floats  # of every category, about the surface
    squares: Floats  # what each other block explains, and last this one; 0 for groups


def identified_absorptions(
    schema: Schema, order: int, rows: Rows, fitted: Subset
) -> list[Absorption]:
    """One for each imputation, if any block is absorbed. Raises if a predictor is lost in it."""
    if schema.absorbed is None:
        return []
    found = rows.collect(lambda whole: Absorption(schema, select(whole, fitted), order))
    for absorption in found:
        absorption.require_lines()
    return found


def without_absorbed(schema: Schema, order: int, rows: Rows, fitted: Subset) -> Rows:
    """The rows, of which the `fitted` ones have the response that their cells hold."""
    if not schema.identifiers or schema.family.scale_name:  # effects on a link's scale stay in
        return rows

    def adjusted(whole: Sample, _: int) -> Sample:
        sample, y = select(whole, fitted), whole.y.copy()
        y[sample.positions] = net_of_absorbed(schema, order, lambda own: own.response)(sample)
        return replace(whole, y=y)

    return rows.map(adjusted)


def net_of_absorbed(schema: Schema, order: int, columns: Columns) -> Columns:
    """The same for other responses, as a function of all the fitted rows."""
    if schema.groups:
        return lambda sample: less_effects(schema, sample, columns(sample))
    if schema.absorbed is None:
        return columns
    return lambda sample: Absorption(schema, sample, order).removed(columns(sample))


def mean_residuals(schema: Schema, rows: Rows, fitted: Columns) -> Floats:
    """In every category, where the rows have them all; for prediction."""
    if schema.groups:
        return shrunken_effects(schema, rows, fitted)
    assert schema.absorbed is not None
    count = len(schema.absorbed.kind.labels)

    def over(sample: Sample) -> Floats:
        sums = np.zeros((2, count))
        for piece in sample.pieces(16 * _SPAN):
            within = piece.within
            residuals = within.means(piece.response - fitted(piece))
            sums[:, within.categories] = residuals * within.weights, within.weights
        return sums

    sums, weights = rows.total(over)
    return np.asarray(sums / np.where(weights > 0, weights, 1))
