"""A function on the lattice as one small table a term, and its orthogonal components.

A term is a tuple of axes; () is the constant. A table has one dimension for each of the term's
axes and a last one for the response columns, which all go through the same linear map.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Shape
from retrodoe.threads import each, spans

Term: TypeAlias = tuple[int, ...]
Tables: TypeAlias = Mapping[Term, Floats]
# In place of a table: for each axis, levels by columns, whose products sum to the term.
Products: TypeAlias = Mapping[Term, tuple[Floats, ...]]

_SPAN = 65_536


def terms_through(order: int, predictors: int) -> list[Term]:
    return [term for size in range(1, order + 1) for term in combinations(range(predictors), size)]


def degrees_of_freedom(term: Term, shape: Shape) -> int:
    return math.prod(shape[at] - 1 for at in term)


def _strides(term: Term, shape: Shape) -> tuple[Ints, Ints]:
    """The term's axes and their strides, padded to two so that the kernels can unroll a pair."""
    strides = [math.prod(shape[later] for later in term[at + 1 :]) for at in range(len(term))]
    padding = [0] * (2 - len(term))
    return np.array([*term, *padding], np.int64), np.array(strides + padding, np.int64)


def term_sums(terms: Sequence[Term], shape: Shape, codes: Codes, values: Floats) -> list[Floats]:
    """For each term, the sums of `values` over the cells that share its levels."""
    values = np.ascontiguousarray(values)

    def one(term: Term) -> Floats:
        sizes = [shape[at] for at in term]
        table = np.zeros((math.prod(sizes), values.shape[1]))
        _scatter(codes, *_strides(term, shape), values, table)
        return table.reshape(*sizes, values.shape[1])

    return each(one, terms, rows=values.size)


def values_at(tables: Tables, shape: Shape, codes: Codes, columns: int) -> Floats:
    """The sum of the tables at the given cells."""
    flat = [
        (*_strides(term, shape), np.ascontiguousarray(table).reshape(-1, columns))
        for term, table in tables.items()
    ]
    out = np.zeros((codes.shape[1], columns))

    def fill(span: slice) -> None:
        for axes, strides, table in flat:
            _gather(codes, axes, strides, table, span.start, out[span])

    each(fill, spans(len(out), max(_SPAN // columns, 2048)), rows=out.size)
    return out


@kernel
def _scatter(codes: Codes, axes: Ints, strides: Ints, values: Floats, table: Floats) -> None:
    first, second = codes[axes[0]], codes[axes[1]]
    across, down = np.uint64(strides[0]), np.uint64(strides[1])
    if len(axes) == 2 and values.shape[1] == 1:
        for cell in range(len(values)):
            table[first[cell] * across + second[cell] * down, 0] += values[cell, 0]
        return
    for cell in range(len(values)):
        at = first[cell] * across + second[cell] * down
        for more in range(2, len(axes)):
            at += codes[axes[more], cell] * np.uint64(strides[more])
        for column in range(values.shape[1]):
            table[at, column] += values[cell, column]


@kernel
def _gather(
    codes: Codes, axes: Ints, strides: Ints, table: Floats, start: int, out: Floats
) -> None:
    first, second = codes[axes[0], start:], codes[axes[1], start:]
    across, down = np.uint64(strides[0]), np.uint64(strides[1])
    if len(axes) == 2 and out.shape[1] == 1:
        for cell in range(len(out)):
            out[cell, 0] += table[first[cell] * across + second[cell] * down, 0]
        return
    for cell in range(len(out)):
        at = first[cell] * across + second[cell] * down
        for more in range(2, len(axes)):
            at += codes[axes[more], start + cell] * np.uint64(strides[more])
        for column in range(out.shape[1]):
            out[cell, column] += table[at, column]


def term_masses(term: Term, axes: Sequence[Axis]) -> Floats:
    masses = np.ones(())
    for at in term:
        masses = np.multiply.outer(masses, axes[at].masses)
    return masses


def average_over(table: Floats, dimension: int, masses: Floats) -> Floats:
    """The mass-weighted mean along one dimension, which is removed."""
    before, after = table.shape[:dimension], table.shape[dimension + 1 :]
    stacked = table.reshape(math.prod(before), len(masses), -1)
    averaged = stacked[:, :, 0] @ masses if stacked.shape[2] == 1 else masses @ stacked
    return averaged.reshape(*before, *after)


def centred(term: Term, table: Floats, axes: Sequence[Axis]) -> Floats:
    """The part of a table that belongs to its own term and to no lower one."""
    for dimension, at in enumerate(term):
        table = table - np.expand_dims(average_over(table, dimension, axes[at].masses), dimension)
    return table


def components(tables: Tables, axes: Sequence[Axis]) -> dict[Term, Floats]:
    """The same function as a sum of mutually orthogonal tables."""
    found: dict[Term, Floats] = {}
    for term, table in tables.items():
        for size in range(len(term) + 1):
            for inner in combinations(term, size):
                margin = table
                for dimension in reversed(range(len(term))):
                    if term[dimension] not in inner:
                        margin = average_over(margin, dimension, axes[term[dimension]].masses)
                found[inner] = found.get(inner, 0) + centred(inner, margin, axes)
    return found


def mean_product(term: Term, left: Floats, right: Floats, axes: Sequence[Axis]) -> Floats:
    """The mean of left x right under the reference measure, for each column."""
    product = left * right
    return term_masses(term, axes).ravel() @ product.reshape(-1, product.shape[-1])


def products_at(products: Products, codes: Codes) -> Floats:
    """Their sum at the given cells."""
    found = np.zeros(codes.shape[1])
    for term, factors in products.items():
        found += np.prod([f[codes[at]] for at, f in zip(term, factors, strict=True)], 0).sum(1)
    return found


def product_squares(products: Products, axes: Sequence[Axis]) -> dict[Term, float]:
    """Each one's mean square under the reference measure."""
    return {
        term: float(
            np.prod([f.T * axes[at].masses @ f for at, f in zip(term, own, strict=True)], 0).sum()
        )
        for term, own in products.items()
    }
