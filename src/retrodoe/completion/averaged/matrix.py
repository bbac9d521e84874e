"""The design matrix of many features, which is never held whole.

Features of one axis are worked with through tables by level, so only products cost a column.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.completion.averaged.features import Features, by_term, slices_of
from retrodoe.lattice.tables import Term, term_sums, values_at
from retrodoe.threads import each, spans

_BATCH = 1_024  # rows whose features stay in the cache
_SPAN = 8_192


class DesignMatrix:
    def __init__(self, parts: Sequence[Features]) -> None:
        self._parts, self.width = parts, sum(map(len, parts))
        self.starts = [place.start for place in slices_of(parts)]

    @cached_property
    def _layout(self) -> tuple[Ints, Floats]:
        """As `_fill` takes it."""
        factors = [factor.ravel() for part in self._parts for factor in part.factors]
        sides = [
            (axis, start, len(part), side)
            for part, start in zip(self._parts, self.starts, strict=True)
            for side, axis in enumerate(part.term)
        ]
        offsets = np.cumsum([0, *map(len, factors)])[:-1]
        layout = np.column_stack([np.reshape(sides, (-1, 4)), offsets]).astype(np.int64)
        return layout, np.concatenate([[], *factors])

    @cached_property
    def _split(self) -> tuple[dict[Term, tuple[Floats, Ints]], "DesignMatrix", Ints]:
        """Each axis's own features with their places, and the products with theirs."""
        terms = by_term(self._parts)
        mains = {t: (f.factors[0], places) for t, (f, places) in terms.items() if not t[1:]}
        others = [found for term, found in terms.items() if len(term) > 1]
        places = np.concatenate([np.zeros(0, int), *(places for _, places in others)])
        return mains, DesignMatrix([features for features, _ in others]), places

    def _shape(self, codes: Codes) -> tuple[int, ...]:
        mains = self._split[0]
        return tuple(len(mains[at,][0]) if (at,) in mains else 1 for at in range(len(codes)))

    def batches(
        self, codes: Codes, span: slice | None = None, extra: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Cells by features, and then by the columns of `extra`, a few cells at a time."""
        span = span or slice(0, codes.shape[1])
        width = self.width + (0 if extra is None else extra.shape[1])
        for start in range(span.start, span.stop, _BATCH):
            batch = slice(start, min(start + _BATCH, span.stop))
            values = np.empty((batch.stop - start, width))
            _fill(codes, start, *self._layout, values)
            if extra is not None:
                values[:, self.width :] = extra[batch]
            yield batch, values

    def times(self, codes: Codes, coefficients: Floats) -> Floats:
        """Cells by columns, from coefficients that are features by columns."""
        mains, products, places = self._split
        tables = {term: factor @ coefficients[own] for term, (factor, own) in mains.items()}
        fitted = values_at(tables, self._shape(codes), codes, coefficients.shape[1])
        coefficients = coefficients[places]
        for batch, values in products.batches(codes) if len(places) else ():
            fitted[batch] += values @ coefficients
        return fitted

    def moments(self, codes: Codes, columns: Floats) -> Floats:
        """Features by columns: their products, summed over the cells."""
        mains, products, places = self._split
        moments = np.empty((self.width, columns.shape[1]))
        tables = term_sums(list(mains), self._shape(codes), codes, columns)
        for (factor, own), table in zip(mains.values(), tables, strict=True):
            moments[own] = factor.T @ table
        moments[places] = sum(v.T @ columns[batch] for batch, v in products.batches(codes))
        return moments

    def cross_products(self, codes: Codes, weights: Floats, extra: Floats) -> Floats:
        """The weighted Gram matrix of the features and then the columns of `extra`."""
        mains, products, places = self._split
        shape, size = self._shape(codes), self.width + extra.shape[1]
        if codes.shape[1] < sum(shape):  # the tables would be larger than the rows
            return self._by_rows(codes, weights, extra, [], shape)[0]
        gram, dense = np.empty((size, size)), np.concatenate([places, np.arange(self.width, size)])
        among, by_level = products._by_rows(codes, weights, extra, [at for (at,) in mains], shape)
        gram[np.ix_(dense, dense)] = among
        by_axis = np.split(by_level, np.cumsum([shape[at] for (at,) in mains]))
        for first, (term, (factor, own)) in enumerate(mains.items()):
            later = list(mains)[first + 1 :]
            counts = term_sums([term, *(term + t for t in later)], shape, codes, weights[:, None])
            blocks = [(own, counts[0] * factor), (dense, by_axis[first])]
            for other, table in zip(later, counts[1:], strict=True):
                blocks.append((mains[other][1], table[..., 0] @ mains[other][0]))
            columns, sums = (np.hstack(pieces) for pieces in zip(*blocks, strict=True))
            gram[np.ix_(own, columns)] = block = factor.T @ sums
            gram[np.ix_(columns, own)] = block.T
        return gram

    def _by_rows(
        self, codes: Codes, weights: Floats, extra: Floats, axes: list[int], shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """The Gram matrix, and the weighted sums of its columns by the levels of some axes."""
        width, roots = self.width + extra.shape[1], np.sqrt(weights)
        offsets, chosen = np.cumsum([0, *(shape[at] for at in axes)]), np.array(axes, np.int64)

        def over(span: slice) -> tuple[Floats, Floats]:
            gram, by_level = np.zeros((width, width)), np.zeros((offsets[-1], width))
            for batch, values in self.batches(codes, span, extra):
                _weigh(codes, batch.start, chosen, offsets, roots, values, by_level)
                gram += values.T @ values
            return gram, by_level

        cells = codes.shape[1]
        pieces = spans(cells, max(_SPAN, -(-cells // 8))) or [slice(0, 0)]
        grams, sums = zip(*each(over, pieces, rows=cells * width), strict=True)
        return sum(grams[1:], grams[0]), sum(sums[1:], sums[0])


@kernel
def _fill(codes: Codes, start: int, sides: Ints, values: Floats, out: Floats) -> None:
    """A row of `sides` is an axis, a first column, a count, a place in the term, and an offset."""
    for cell in range(len(out)):
        row = out[cell]
        for side in range(len(sides)):
            count, first = np.uint64(sides[side, 2]), np.uint64(sides[side, 1])
            source = np.uint64(sides[side, 4]) + codes[sides[side, 0], start + cell] * count
            if sides[side, 3] == 0:
                for at in range(count):
                    row[first + at] = values[source + at]
            else:
                for at in range(count):
                    row[first + at] *= values[source + at]


@kernel
def _weigh(
    codes: Codes, start: int, axes: Ints, offsets: Ints, roots: Floats, values: Floats, sums: Floats
) -> None:
    """Multiply `values` by the roots of the weights, and add their weighted sums by level."""
    for cell in range(len(values)):
        row, root = values[cell], roots[start + cell]
        for column in range(len(row)):
            row[column] *= root
        for at in range(len(axes)):
            level = sums[offsets[at] + codes[axes[at], start + cell]]
            for column in range(len(row)):
                level[column] += root * row[column]
