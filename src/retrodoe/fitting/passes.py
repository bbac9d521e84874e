"""The passes that sum rows into cells. Their results merge, so any partitioning gives the same."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from retrodoe import limits
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError
from retrodoe.fitting.splits import Subset, select
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells, assign_levels, cell_sums, shape_of
from retrodoe.lattice.tables import Term, term_sums

Axes = tuple[Axis, ...]


def covariates(sample: Sample, axes: Axes) -> Floats:
    """The block columns, then the predictors that vary inside a level; nothing without blocks.

    What a predictor does inside a cell is not in the lattice. Those columns keep a block that is
    correlated with the predictor from being credited with it.
    """
    if not sample.block_values.shape[1]:
        return np.empty((len(sample), 0))
    inexact = [sample.predictor(at) for at, axis in enumerate(axes) if not axis.exact]
    return np.column_stack([sample.blocks, *inexact])


def sum_into_cells(rows: Rows, lattices: Sequence[tuple[Subset, Axes]]) -> list[Cells]:
    """Each lattice's occupied cells. Column 0 is the response; the covariates follow."""

    def over(whole: Sample) -> list[Cells]:
        samples = {subset: select(whole, subset) for subset, _ in lattices}
        return [_cells(samples[subset], axes) for subset, axes in lattices]

    def merge(parts: list[list[Cells]]) -> list[Cells]:
        merged = [Cells.merged(list(same)) for same in zip(*parts, strict=True)]
        if max(map(len, merged)) > 2 * limits.STREAMED_CELLS:
            raise RODError(
                f"The rows occupy more than {2 * limits.STREAMED_CELLS:,} cells, too many for a "
                "fit that does not hold its rows in memory. Use fewer levels or fewer predictors."
            )
        return merged

    return rows.reduce(over, merge)


def _cells(sample: Sample, axes: Axes) -> Cells:
    codes = assign_levels(axes, sample.predictor, len(sample))
    values = np.column_stack([sample.response, covariates(sample, axes)])
    cells = Cells.of_rows(shape_of(axes), codes, sample.weights, values, sample.frequencies)
    return replace(cells, groups=sample.grouping.count)


def count_pairs(rows: Rows, subset: Subset, axes: Axes) -> dict[Term, Floats]:
    """The number of rows at each combination of levels, for every pair of axes."""
    pairs: list[Term] = list(combinations(range(len(axes)), 2))

    def over(whole: Sample) -> tuple[Floats, ...]:
        sample = select(whole, subset)
        codes = assign_levels(axes, sample.predictor, len(sample))
        counts = np.full(len(sample), sample.frequencies)[:, None]
        return tuple(term_sums(pairs, shape_of(axes), codes, counts))

    tables = rows.total(over) if pairs else ()
    copies = len(rows.imputations)
    return {pair: table[..., 0] / copies for pair, table in zip(pairs, tables, strict=True)}


@dataclass(frozen=True)
class Responses:
    """All that the frozen pipeline needs to know of some response columns."""

    means: Floats  # cells by columns
    within: Floats  # covariates by columns: weighted products with deviations inside the cells


def place_rows(sample: Sample, axes: Axes, cells: Cells) -> tuple[Ints, Floats]:
    """Each fitted row's cell, and its covariates' deviations from their means in that cell."""
    cell = cells.find(assign_levels(axes, sample.predictor, len(sample)))
    return cell, covariates(sample, axes) - cells.origin[1:] - cells.means[cell, 1:]


def sum_responses(
    rows: Rows, axes: Axes, cells: Cells, columns: Callable[[Sample], Floats]
) -> Responses:
    """Sum other responses over the rows that made `cells`."""

    def over(sample: Sample) -> tuple[Floats, Floats]:
        cell, deviations = place_rows(sample, axes, cells)
        values = columns(sample)
        sums = cell_sums(cell, len(cells), sample.weights, values)
        return sums, (deviations * sample.weights[:, None]).T @ values

    sums, within = rows.total(over)
    return Responses(sums / cells.weights[:, None], within)
