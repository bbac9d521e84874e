"""The design matrix of many features, which is never held whole.

Features of one axis are worked with through tables by level, so only products cost a column.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.tables import Term, term_sums, values_at
from retrodoe.model.features import Features, by_term, slices_of
from retrodoe.threads import each, spans

_BATCH, _BATCH_VALUES = 1_024, 65_536  # rows whose features stay in the cache, or more if narrow
_SPAN, _MOST_SPANS = 8_192, 4  # rows for a thread; pairs of spans, whose sums are all held
_BLOCK = 64  # rows or columns, which stay in the fastest cache
_MOST_APART = 16  # features of a term, whose own products then come from its table
_FEW_COLUMNS = 8  # below which a loop over them costs more than its work


class DesignMatrix:
    def __init__(self, parts: Sequence[Features], apart: range = range(0)) -> None:
        """Among the columns `apart`, products of two different interactions' may be left NaN."""
        self.parts, self.width, self._apart = parts, sum(map(len, parts)), apart
        self.starts = [place.start for place in slices_of(parts)]

    @cached_property
    def _layout(self) -> tuple[Ints, Floats]:
        """As `_fill` takes it."""
        factors = [factor.ravel() for part in self.parts for factor in part.factors]
        sides = [
            (axis, start, len(part), side)
            for part, start in zip(self.parts, self.starts, strict=True)
            for side, axis in enumerate(part.term)
        ]
        offsets = np.cumsum([0, *map(len, factors)])[:-1]
        layout = np.column_stack([np.reshape(sides, (-1, 4)), offsets]).astype(np.int64)
        return layout, np.concatenate([[], *factors])

    @cached_property
    def _split(self) -> tuple[dict[Term, tuple[Floats, Ints]], "DesignMatrix", Ints]:
        """Each axis's own features with their places, and the products with theirs."""
        terms = by_term(self.parts)
        mains = {t: (f.factors[0], places) for t, (f, places) in terms.items() if not t[1:]}
        apart: list[tuple[Features, Ints]] = []
        others: list[tuple[Features, Ints]] = []
        for features, own in (found for term, found in terms.items() if term[1:]):
            is_apart = (self._apart.start <= own) & (own < self._apart.stop)
            is_apart &= is_apart.sum() <= _MOST_APART
            for chosen, side in ((is_apart, apart), (~is_apart, others)):
                if chosen.any():
                    side.append((features.subset(chosen), own[chosen]))
        places = np.concatenate([np.zeros(0, int), *(own for _, own in apart + others)])
        first = range(sum(len(own) for _, own in apart))
        return mains, DesignMatrix([features for features, _ in apart + others], first), places

    def shape(self, codes: Codes) -> tuple[int, ...]:
        sizes = {at: len(f) for p in self.parts for at, f in zip(p.term, p.factors, strict=True)}
        return tuple(sizes.get(at, 1) for at in range(len(codes)))

    def batches(
        self, codes: Codes, span: slice | None = None, extra: Floats | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Cells by features, and then by the columns of `extra`, a few cells at a time."""
        span = span or slice(0, codes.shape[1])
        width = self.width + (0 if extra is None else extra.shape[1])
        rows = max(_BATCH, _BATCH_VALUES // max(width, 1))
        for start in range(span.start, span.stop, rows):
            batch = slice(start, min(start + rows, span.stop))
            values = np.empty((batch.stop - start, width))
            _fill(codes, start, *self._layout, values)
            if extra is not None and extra.shape[1] < _FEW_COLUMNS:
                for at, column in enumerate(extra[batch].T, self.width):
                    values[:, at] = column
            elif extra is not None:
                values[:, self.width :] = extra[batch]
            yield batch, values

    def times(self, codes: Codes, coefficients: Floats) -> Floats:
        """Cells by columns, from coefficients that are features by columns."""
        mains, products, places = self._split
        tables = {term: factor @ coefficients[own] for term, (factor, own) in mains.items()}
        fitted = values_at(tables, self.shape(codes), codes, coefficients.shape[1])
        coefficients = coefficients[places]
        for batch, values in products.batches(codes) if len(places) else ():
            fitted[batch] += values @ coefficients
        return fitted

    def moments(self, codes: Codes, columns: Floats) -> Floats:
        """Features by columns: their products, summed over the cells."""
        mains, products, places = self._split
        moments = np.empty((self.width, columns.shape[1]))
        tables = term_sums(list(mains), self.shape(codes), codes, columns)
        for (factor, own), table in zip(mains.values(), tables, strict=True):
            moments[own] = factor.T @ table
        moments[places] = sum(v.T @ columns[batch] for batch, v in products.batches(codes))
        return moments

    def cross_products(self, codes: Codes, weights: Floats, extra: Floats) -> Floats:
        """The weighted Gram matrix of the features and then the columns of `extra`."""
        mains, products, places = self._split
        shape, size = self.shape(codes), self.width + extra.shape[1]
        if codes.shape[1] < sum(shape):  # the tables would be larger than the rows
            return DesignMatrix(self.parts)._by_rows(codes, weights, extra, [], shape)[0]
        among, by_level = products._by_rows(codes, weights, extra, [at for (at,) in mains], shape)
        by_axis = np.split(by_level, np.cumsum([shape[at] for (at,) in mains]))
        # Each axis's features come together at first, then the products, so that blocks are slices.
        gram, start, dense = np.empty((size, size)), 0, slice(size - len(among), size)
        gram[dense, dense] = among
        for first, (term, (factor, _)) in enumerate(mains.items()):
            later = list(mains)[first + 1 :]
            counts = term_sums([term, *(term + t for t in later)], shape, codes, weights[:, None])
            crossed = (
                table[..., 0] @ mains[t][0] for t, table in zip(later, counts[1:], strict=True)
            )
            block = factor.T @ np.hstack([counts[0] * factor, *crossed, by_axis[first]])
            own = slice(start, start + len(block))
            gram[own, start:], gram[start:, own], start = block, block.T, own.stop
        sources = [*(own for _, own in mains.values()), places, np.arange(self.width, size)]
        order = np.argsort(np.concatenate(sources))
        ordered = np.empty_like(gram)
        for some in spans(size, _BLOCK):
            gram.take(order[some], axis=0).take(order, axis=1, out=ordered[some], mode="clip")
        return ordered

    def _by_rows(
        self, codes: Codes, weights: Floats, extra: Floats, axes: list[int], shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """The Gram matrix, and the weighted sums of its columns by the levels of some axes.

        Any columns that are apart come first, and a part holds all those of its term.
        """
        apart, width = len(self._apart), self.width + extra.shape[1]
        offsets, chosen = np.cumsum([0, *(shape[at] for at in axes)]), np.array(axes, np.int64)

        def over(span: slice) -> tuple[Floats, Floats]:
            gram, by_level = np.zeros((width, width - apart)), np.zeros((offsets[-1], width))
            for batch, values in self.batches(codes, span, extra):
                roots = np.sqrt(weights[batch])
                _weigh(codes, batch.start, chosen, offsets, roots, values, by_level)
                gram[:apart] += values[:, :apart].T @ values[:, apart:]
                gram[apart:] += values[:, apart:].T @ values[:, apart:]
            return gram, by_level

        cells = codes.shape[1]
        count = min(max(2 * (cells // _SPAN), 1), 2 * _MOST_SPANS)
        pieces = spans(cells, max(-(-cells // count), 1)) or [slice(0, 0)]
        grams, sums = zip(*each(over, pieces, rows=cells * width), strict=True)
        gram = np.full((width, width), np.nan)
        gram[:, apart:] = sum(grams[1:], grams[0])
        gram[apart:, :apart] = gram[:apart, apart:].T

        def own_block(at: int) -> None:
            part, own = (
                self.parts[at],
                slice(self.starts[at], self.starts[at] + len(self.parts[at])),
            )
            (table,) = term_sums([part.term], shape, codes, weights[:, None])
            gram[own, own] = part.products(table[..., 0])

        each(own_block, range(bisect_left(self.starts, apart)), rows=cells)
        return gram, sum(sums[1:], sums[0])


@kernel
def _fill(codes: Codes, start: int, sides: Ints, values: Floats, out: Floats) -> None:
    """A row of `sides` is an axis, a first column, a count, a place in the term, and an offset."""
    for top in range(0, len(out), _BLOCK):
        # Not min(), which Numba would compile apart, on the first run.
        cells = range(np.uint64(top), np.uint64(top + len(out[top : top + _BLOCK])))
        for side in range(len(sides)):
            count, first = np.uint64(sides[side, 2]), np.uint64(sides[side, 1])
            levels, offset = codes[sides[side, 0], start:], np.uint64(sides[side, 4])
            is_first = sides[side, 3] == 0
            if count < _FEW_COLUMNS:
                for at in range(count):
                    for cell in cells:
                        value = values[offset + at + levels[cell] * count]
                        out[cell, first + at] = value if is_first else value * out[cell, first + at]
            else:
                for cell in cells:
                    source = offset + levels[cell] * count
                    for at in range(count):
                        value = values[source + at]
                        out[cell, first + at] = value if is_first else value * out[cell, first + at]


@kernel
def _weigh(
    codes: Codes, start: int, axes: Ints, offsets: Ints, roots: Floats, values: Floats, sums: Floats
) -> None:
    """Multiply `values` by the roots of the weights, and add their weighted sums by level."""
    cells, width = np.uint64(len(values)), np.uint64(values.shape[1])
    for cell in range(cells):
        root = roots[cell]
        for column in range(width):
            values[cell, column] *= root
    for at in range(len(axes)):  # one axis's sums stay in the cache
        levels, own = codes[axes[at], start:], sums[offsets[at] :]
        for cell in range(cells):
            level, root = levels[cell], roots[cell]
            for column in range(width):
                own[level, column] += root * values[cell, column]
