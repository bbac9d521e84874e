"""The orthogonal decomposition of a completed lattice, without building the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from retrodoe.arrays import Codes, Floats
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import cell_masses, shape_of
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import (
    Products,
    Tables,
    Term,
    centred,
    components,
    mean_product,
    product_squares,
    products_at,
    term_masses,
    term_sums,
    values_at,
)


@dataclass(frozen=True)
class Completed:
    """A value in every cell: a model's tables, plus a residual in the listed cells alone."""

    model: Tables
    codes: Codes
    residuals: Floats
    products: Products = field(default_factory=dict)  # orthogonal to the model's tables


def decompose(completed: Completed, axes: tuple[Axis, ...], terms: Sequence[Term]) -> Surface:
    """Each term is the model's own component plus a mass-weighted sum over the listed cells."""
    weighted = cell_masses(axes, completed.codes)[:, None] * completed.residuals
    sums = term_sums(terms, shape_of(axes), completed.codes, weighted)
    model = components(completed.model, axes)
    tables = {}
    for term, table in zip(terms, sums, strict=True):
        table /= term_masses(term, axes)[..., None]
        tables[term] = centred(term, table, axes)
        if term in model:
            tables[term] += model[term]
    return Surface(axes, weighted.sum(axis=0) + model.get((), 0), tables, completed.products)


def lattice_variance(completed: Completed, axes: Sequence[Axis]) -> Floats:
    """The variance of the whole completed lattice under the reference measure."""
    residuals = completed.residuals
    masses = cell_masses(axes, completed.codes)
    model = components(completed.model, axes)
    model.pop((), None)
    modelled = values_at(model, shape_of(axes), completed.codes, residuals.shape[1])
    modelled += products_at(completed.products, completed.codes)[:, None]
    variance = masses @ (residuals * (residuals + 2 * modelled)) - (masses @ residuals) ** 2
    for term, table in model.items():
        variance += mean_product(term, table, table, axes)
    return np.maximum(variance + sum(product_squares(completed.products, axes).values()), 0)
