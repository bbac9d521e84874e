"""The columns of the largest regression, and the pass that gives their Gram matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from retrodoe.analysis.shapley.shapes import Contrasts, Curves, Line, Shapes
from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.threads import each, spans

_SPAN = 2_048  # rows whose columns are held at once
_RUNS = 8
_NONE = -1
_ROUNDED = 1e-4  # of a standardised column

Column = tuple[tuple[int, int], ...]  # the product of one or two (predictor, shape)


def _means(sample: Sample, columns: Floats) -> Floats:
    """In each row's group. Where they differ by rounding alone, they are 0."""
    means = sample.within.means(columns)
    return np.where(np.abs(means) > _ROUNDED, means, 0)[sample.within.run]


def _fixed_values(sample: Sample, between: bool) -> Floats:
    """Once all else is demeaned, the response's own means stand for the fixed effects.

    `between` groups it is the reverse.
    """
    if between:
        return np.column_stack([sample.blocks, sample.within(sample.response)])
    if (within := sample.grouping.fixed) is None:
        return sample.blocks
    return np.column_stack(
        [within.of_columns(sample.blocks), within.means(sample.response)[within.run]]
    )


@dataclass(frozen=True)
class Fixed:
    """The intercept and the blocks, made near orthonormal: raw powers would spoil a Gram matrix."""

    lines: tuple[Line, ...]
    transform: Floats
    between: bool = False  # whether every column is replaced by its means in the groups

    @classmethod
    def of(cls, excerpt: Sample, *, between: bool = False) -> "Fixed":
        weights = excerpt.weights
        lines = tuple(Line.of(values, weights) for values in _fixed_values(excerpt, between).T)
        transform = np.eye(1 + len(lines))
        weighted = cls(lines, transform, between)(excerpt) * np.sqrt(weights / weights.sum())
        triangle, order = linalg.qr(weighted.T, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)
        # The other columns stay as they are: they may be aliased in the excerpt alone.
        transform[np.ix_(order[:rank], order[:rank])] = np.linalg.inv(triangle[:rank, :rank]).T
        return cls(lines, transform, between)

    def __call__(self, sample: Sample) -> Floats:
        pairs = zip(self.lines, _fixed_values(sample, self.between).T, strict=True)
        columns = np.vstack([np.ones(len(sample)), *(line(values) for line, values in pairs)])
        if self.between:
            columns[1:-1] = _means(sample, columns[1:-1].T).T
        return self.transform @ columns


@dataclass(frozen=True)
class Features:
    fixed: Fixed
    response: Line
    shapes: tuple[Shapes, ...]  # of each predictor
    columns: tuple[Column, ...]

    @classmethod
    def linear(cls, schema: Schema, excerpt: Sample, order: list[int]) -> "Features":
        """Those of linear regression, with the predictors in the given order."""
        weights = excerpt.weights
        shapes = tuple(
            Contrasts.of(values, weights, len(predictor.kind.labels))
            if predictor.is_category
            else Line.of(values, weights)
            for predictor, values in zip(schema.predictors, excerpt.predictors(), strict=True)
        )
        columns = tuple(((at, i),) for at in order for i in range(len(shapes[at].roughness)))
        return cls(Fixed.of(excerpt), Line.of(excerpt.response, weights), shapes, columns)

    def trimmed(self) -> "Features":
        """Without the shapes that no column uses, so that a pass does not compute them."""
        used = [factor for column in self.columns for factor in column]
        shapes = tuple(
            own.first(1 + max(i for p, i in used if p == at)) if isinstance(own, Curves) else own
            for at, own in enumerate(self.shapes)
        )
        return replace(self, shapes=shapes)

    @property
    def fixed_width(self) -> int:
        return len(self.fixed.transform)

    @property
    def lines(self) -> Flags:
        """Which columns are those of linear regression."""
        roughness = [self.shapes[at].roughness[shape] for (at, shape), *_ in self.columns]
        return (np.array(roughness) == 1) & (self._factors[1] == _NONE)

    @cached_property
    def _factors(self) -> Ints:
        """Each column's two places among all the shapes."""
        starts = np.cumsum([0, *(len(own.roughness) for own in self.shapes)])
        places = [[*(starts[at] + i for at, i in column), _NONE][:2] for column in self.columns]
        return np.array(places, np.int64).reshape(-1, 2).T

    def __call__(self, sample: Sample) -> Floats:
        """The fixed columns, the others and the response, by rows."""
        shapes = np.vstack([own(sample.predictor(at)) for at, own in enumerate(self.shapes)])
        first, second = self._factors
        columns, products = shapes[first], second != _NONE
        columns[products] *= shapes[second[products]]
        columns = (
            _means(sample, columns.T) if self.fixed.between else sample.demeaned(columns.T)
        ).T
        return np.vstack([self.fixed(sample), columns, self.response(sample.response)])

    def gram(self, rows: Rows) -> tuple[Floats, float, float]:
        """The weighted sums of products, the sum of the weights, and that of their squares."""
        width = self.fixed_width + len(self.columns) + 1

        def of_run(pieces: list[Sample]) -> Floats:
            gram = np.zeros((width, width))
            for piece in pieces:
                weighted = self(piece) * np.sqrt(piece.weights)
                gram += weighted @ weighted.T
            return gram

        def over(sample: Sample) -> tuple[Floats, ...]:
            weights = sample.weights
            squares = weights / sample.frequencies @ weights
            return sum(in_runs(of_run, sample), of_run([])), weights.sum(), squares

        gram, weight, squares = rows.total(over)
        return gram, float(weight), float(squares)

    def centring(self, gram: Floats) -> Floats:
        """The combination of the features that is the response less its mean."""
        constant, response = np.zeros((2, len(gram)))
        constant[: self.fixed_width], response[-1] = np.linalg.inv(self.fixed.transform)[0], 1
        return response - constant * (constant @ gram[-1]) / (constant @ gram @ constant)


def in_runs(work: Callable[[list[Sample]], Any], sample: Sample) -> list[Any]:
    """`work` on a few runs of consecutive short pieces, which the threads share."""
    pieces = sample.pieces(_SPAN)
    runs = spans(len(pieces), max(-(-len(pieces) // _RUNS), 1))
    return each(lambda run: work(pieces[run]), runs, rows=len(sample))
