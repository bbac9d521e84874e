"""The columns of the linear and full quadratic regressions, and their factorisation in passes.

Products are formed from centred and scaled columns, which span the same model as the raw ones and
lose no digits. `Terms.raw_columns` leads back to the raw terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints, triangle_of
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.fitting.splits import Subset, select
from retrodoe.threads import each

MOST_COLUMNS = 1_000  # of one regression, blocks aside; 40 numeric predictors need 860
ALIASED = 1e-7  # of a column's length, as in R's lm
SPAN = 4_096

Term = tuple[int, ...]  # (a,) is linear, (a, a) a square and (a, b) a product


def widths_of(schema: Schema) -> list[int]:
    """A number or an ordered category takes one column; any other has dummies after its first."""
    return [1 if p.kind.ordered else len(p.kind.labels) - 1 for p in schema.predictors]


def quadratic_width(schema: Schema) -> int:
    widths = widths_of(schema)
    squares = sum(p.kind.ordered for p in schema.predictors)
    return sum(widths) + squares + sum(a * b for a, b in combinations(widths, 2))


def _plain(schema: Schema, sample: Sample) -> Floats:
    """The blocks, the predictors and the response, in their own units."""
    predictors = [
        values if p.kind.ordered else values[:, None] == np.arange(1, len(p.kind.labels))
        for p, values in zip(schema.predictors, sample.predictors(), strict=True)
    ]
    return np.column_stack([sample.blocks, *predictors, sample.response])


def _categories(schema: Schema, sample: Sample) -> Iterator[tuple[slice, Ints, int]]:
    """For each variable that has dummies: its plain columns, the rows' codes, and their number."""
    for block, at in zip(schema.blocks, block_slices(schema.blocks), strict=True):
        if block.is_category and block.width:
            yield at, sample.pick(block_categories(at, sample)), block.width + 1
    end = sample.block_values.shape[1]
    for place, width in enumerate(widths_of(schema)):
        end += width
        if not schema.predictors[place].kind.ordered:
            yield slice(end - width, end), sample.predictor(place).astype(int), width + 1


@dataclass(frozen=True)
class Terms:
    """Columns are the intercept, the blocks, the linear terms, the others, and the response."""

    schema: Schema
    centre: Floats  # of the plain columns
    scale: Floats
    quadratic: bool
    seen: tuple[Flags, ...]  # the categories that the rows had, for each of `_categories`

    @classmethod
    def of(cls, schema: Schema, rows: Rows, quadratic: bool) -> "Terms":
        width = sum(block.width for block in schema.blocks) + sum(widths_of(schema)) + 1

        def moments(origin: Floats) -> Floats:
            def over(sample: Sample) -> Floats:
                sums = np.zeros((3, width))
                for piece in sample.pieces(SPAN):
                    values, weights = _plain(schema, piece) - origin, piece.weights
                    sums[0] += weights.sum()
                    sums[1:] += weights @ values, weights @ np.abs(values)
                return sums

            sums = rows.total(over)
            return np.asarray(sums[1:] / sums[0])

        rough = moments(np.zeros(width))[0]
        correction, spread = moments(rough)
        varies = spread > 4 * np.spacing(np.abs(rough))
        counts = rows.total(
            lambda s: tuple(np.bincount(c, minlength=k) for _, c, k in _categories(schema, s))
        )
        seen = tuple(own > 0 for own in counts)
        return cls(schema, rough + correction, np.where(varies, spread, 1.0), quadratic, seen)

    @property
    def models(self) -> tuple[str, str]:
        """The names of the linear and the quadratic regression."""
        return self.schema.family.words.model, "POLY"

    @property
    def by_least_squares(self) -> bool:
        """Then the response is the last of the `columns`. Under a link it is taken as it is."""
        return not self.schema.family.has_link

    @property
    def fixed(self) -> int:
        """The number of columns that enter before any term: the intercept and the blocks."""
        return 1 + sum(block.width for block in self.schema.blocks)

    @cached_property
    def places(self) -> dict[Term, Ints]:
        """Each term's columns, counted from the first linear one."""
        widths = widths_of(self.schema)
        sizes: dict[Term, int] = {(at,): width for at, width in enumerate(widths)}
        if self.quadratic:
            sizes |= {(at, at): 1 for at, p in enumerate(self.schema.predictors) if p.kind.ordered}
            sizes |= {(a, b): widths[a] * widths[b] for a, b in combinations(range(len(widths)), 2)}
        ends = np.cumsum(list(sizes.values()))
        return {t: np.arange(end - sizes[t], end) for t, end in zip(sizes, ends, strict=True)}

    @property
    def linear(self) -> int:
        return sum(widths_of(self.schema))

    @property
    def width(self) -> int:
        return self.linear + self._factors.shape[1]

    @cached_property
    def _factors(self) -> Ints:
        """The two linear columns behind each square or product."""
        pairs = [
            (first, second)
            for term in self.places
            if len(term) == 2
            for first in self.places[term[:1]]
            for second in self.places[term[1:]]
        ]
        return np.array(pairs, np.int64).reshape(-1, 2).T

    @property
    def offsets(self) -> Floats:
        """How far each linear column's centre is from zero, in units of its spread."""
        return (self.centre / self.scale)[self.fixed - 1 : -1]

    def raw_columns(self) -> Floats:
        """The raw terms as combinations of the centred ones, up to a constant and a factor."""
        raw, products = np.eye(self.width), np.arange(self.linear, self.width)
        first, second = self._factors
        raw[first, products] += self.offsets[second]
        raw[second, products] += self.offsets[first]
        return raw

    def columns(self, sample: Sample, *, held_out: bool = False) -> Floats:
        """In `held_out` rows, a category that was not seen takes the average of those that were."""
        plain = ((_plain(self.schema, sample) - self.centre) / self.scale).T.copy()
        if held_out:
            for (at, codes, _), seen in zip(
                _categories(self.schema, sample), self.seen, strict=True
            ):
                plain[at, ~seen[codes]] = 0
        first, second = self._factors + self.fixed - 1
        ones = np.ones(len(sample))
        columns = np.vstack([ones, plain[:-1], plain[first] * plain[second], plain[-1]]).T
        if fixed := sample.grouping.fixed:
            columns[:, 1:] = fixed(columns[:, 1:])
        return columns

    def design(self, width: int, sample: Sample) -> Floats:
        return self.columns(sample)[:, :width]

    def triangles(self, rows: Rows, subsets: list[Subset]) -> list[Floats]:
        """The R factor of the weighted columns, over each subset of the rows."""
        nothing = np.zeros((self.fixed + self.width + 1,) * 2)

        def factorise(pieces: list[Sample]) -> Floats:
            triangle = nothing
            for piece in pieces:
                weighted = self.columns(piece) * np.sqrt(piece.weights)[:, None]
                triangle = triangle_of([triangle, weighted])
            return triangle

        def over(sample: Sample) -> Floats:
            pieces = sample.pieces(SPAN)
            runs = [pieces[at::8] for at in range(min(8, len(pieces)))]
            return triangle_of([nothing, *each(factorise, runs, rows=len(sample))])

        return rows.reduce(
            lambda whole: [over(select(whole, subset)) for subset in subsets],
            lambda parts: [triangle_of(list(same)) for same in zip(*parts, strict=True)],
        )

    def tolerance(self) -> float:
        """Values far from zero were rounded when stored, which can hide an exact dependence."""
        return max(ALIASED, 4 * np.finfo(float).eps * float(np.abs(self.offsets).max(initial=0)))

    def independent(self, triangle: Floats, width: int) -> Ints:
        """Of the fixed columns and `width` more, those that earlier ones do not span.

        The others get 0, as in R's lm. The shortest solution would share
        main effects with the products of categories never seen together, and predict wildly there.
        """
        design = (triangle / lengths(triangle))[:, : self.fixed + width]
        _, values, right = np.linalg.svd(design, full_matrices=False)
        null = right[values <= self.tolerance()].T
        return np.flatnonzero(~aliased_columns(null, 10 * self.tolerance()))

    def solve(self, triangle: Floats, kept: Ints) -> Floats:
        """Least squares on some of the columns."""
        sizes = lengths(triangle)[:-1]
        solution = np.zeros(len(sizes))
        solution[kept] = np.linalg.lstsq(triangle[:, kept] / sizes[kept], triangle[:, -1])[0]
        return np.asarray(solution / sizes)


def aliased_columns(null: Floats, tolerance: float) -> Flags:
    """Which columns depend on earlier ones: those where some null vector has its last entry."""
    aliased = np.zeros(len(null), bool)
    for _ in range(null.shape[1]):
        sizes = np.linalg.norm(null, axis=1)
        last = np.flatnonzero(sizes > tolerance)[-1]
        direction = null[last] / sizes[last]
        null = null[:last] - np.outer(null[:last] @ direction, direction)
        aliased[last] = True
    return aliased


def lengths(triangle: Floats) -> Floats:
    """Of the columns. The intercept's is the least, so that rounding is never scaled up."""
    sizes = np.linalg.norm(triangle, axis=0)
    return np.asarray(np.maximum(sizes, sizes[0]))
