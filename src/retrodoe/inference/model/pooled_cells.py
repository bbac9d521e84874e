"""What the occupied cells add to the draws, where they are pooled for the model's lack of fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.pooling import Pooling
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.model.bands import Bands
from retrodoe.lattice.cells import cell_masses
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, term_masses, term_sums
from retrodoe.model.features import Features, components_by_term
from retrodoe.model.matrix import DesignMatrix
from retrodoe.threads import spans

_TABLE_ENTRIES = 4_000_000  # in one batch of draws


def _kept(
    pipeline: Pipeline, pooling: Pooling, left: Floats, terms: Sequence[Term], noise: Floats | float
) -> Surface:
    """From what some surfaces have `left` of the cells' means."""
    cells = pipeline.cells
    left = left - cells.weights @ left / cells.weights.sum()
    kept = pooling.kept[:, None] * left + pooling.errors[:, None] * noise
    return decompose(Completed({}, cells.codes, kept), pipeline.axes, terms)


def added_squares(
    pipeline: Pipeline,
    pooling: Pooling,
    parts: Sequence[Features],
    coefficients: Floats,
    blocks: Floats,
    random: np.random.Generator,
) -> Floats:
    """Terms by draws, in the response's units."""
    cells, terms, found = pipeline.cells, pipeline.terms, []
    components, design = components_by_term(parts, pipeline.axes), DesignMatrix(parts)
    entries = len(cells) + sum(term_masses(term, pipeline.axes).size for term in terms)
    for batch in spans(coefficients.shape[1], max(_TABLE_ENTRIES // entries, 1)):
        own = coefficients[:, batch]
        left = (
            cells.means[:, :1]
            - pipeline.block_means @ blocks[:, batch]
            - design.times(cells.codes, own)
        )
        kept = _kept(pipeline, pooling, left, terms, random.standard_normal(left.shape))
        model = {
            t: components[t][0].table(own[components[t][1]]) if t in components else 0 * table
            for t, table in kept.tables.items()
        }
        whole = {term: table + kept.tables[term] for term, table in model.items()}
        found.append(
            replace(kept, tables=whole).mean_squares() - replace(kept, tables=model).mean_squares()
        )
    return np.hstack(found)


def with_cells(bands: Bands, pipeline: Pipeline, pooling: Pooling) -> Bands:
    """A cell takes back its kept part of the model's error, and adds an error of its own."""
    cells, axes, mains = pipeline.cells, pipeline.axes, pipeline.terms[: len(pipeline.axes)]
    parts, coefficients = zip(*bands.terms.values(), strict=True)
    fitted = DesignMatrix(parts).times(cells.codes, np.vstack(coefficients))
    fitted += pipeline.block_means @ bands.block_coefficients
    fitted[:, :1] -= cells.means[:, :1]
    taken = _kept(pipeline, pooling, -fitted, mains, 0.0).tables

    variances = (cell_masses(axes, cells.codes) * pooling.errors)[:, None] ** 2
    sums = zip(
        pipeline.terms, term_sums(pipeline.terms, cells.shape, cells.codes, variances), strict=True
    )
    errors = {term: np.sqrt(table[..., 0]) / term_masses(term, axes) for term, table in sums}
    spare = max(axis.size for axis in axes)
    for term, axis in zip(mains, axes, strict=True):
        own = (np.eye(axis.size) - axis.masses) * errors[term]
        errors[term] = np.hstack([taken[term], own, np.zeros((axis.size, spare - axis.size))])
    return replace(bands.widened(spare), from_cells=errors)
