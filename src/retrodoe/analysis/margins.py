"""Curves and slopes under a link, on the response's own scale.

A margin is the mean probability, or rate, with some predictors held at given levels. The others
follow the reference measure, and the blocks their own distribution. It is found on Sobol' points,
and linearised about the estimate, so that its error is read off the draws like any effect's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from retrodoe.analysis import effects
from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.arrays import Codes, Floats
from retrodoe.data.grouping import members
from retrodoe.data.responses import category_names
from retrodoe.data.sample import Rows
from retrodoe.families.family import Family
from retrodoe.families.ordinal import probabilities
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.cells import every_cell
from retrodoe.lattice.tables import Term, values_at

_FEWEST_POINTS, _MOST_POINTS = 8, 14  # powers of two
_ENTRIES = 2**22  # of a table's cells times the points
_STEP = 1e-4  # on the link scale, for a numeric block's derivative

Reader = Callable[[Estimate], Floats]  # margins by responses


@dataclass(frozen=True)
class _Points:
    codes: Codes
    blocks: Floats

    def values(self, estimate: Estimate, without: Term = ()) -> Floats:
        """Points by responses, from the blocks and the terms that have none of some axes."""
        surface = estimate.surface
        tables = {t: v for t, v in surface.vertex_tables.items() if not set(t) & set(without)}
        shape = tuple(axis.size for axis in surface.axes)
        found = values_at(tables, shape, self.codes, len(surface.intercept))
        return found + estimate.block_effects(self.blocks)


class Margins:
    def __init__(self, pipeline: Pipeline, estimate: Estimate, rows: Callable[[], Rows]) -> None:
        """The `rows` are wanted only if there are blocks."""
        from scipy.stats import qmc

        self._pipeline, self._estimate, self._family = pipeline, estimate, pipeline.schema.family
        names = pipeline.schema.names
        uniform = qmc.Sobol(len(names) + 1, seed=0).random_base2(_MOST_POINTS).T
        # Dealt by name, so that the formula's order cannot matter.
        dealt = zip(pipeline.axes, uniform[np.argsort(np.argsort(names))], strict=True)
        codes = np.array([_drawn(axis.masses, u) for axis, u in dealt], np.uint8)
        blocks = np.zeros((codes.shape[1], 0))
        if pipeline.schema.blocks:
            excerpt = excerpt_of(rows(), pipeline.cells.fitted_rows)
            order = np.argsort(estimate.block_effects(excerpt.blocks)[:, 0], kind="stable")
            blocks = excerpt.blocks[order[_drawn(excerpt.weights[order], uniform[-1])]]
        self._points = _Points(codes, blocks)

    def _enough(self, cells: int) -> _Points:
        count = 2 ** int(np.clip(np.log2(_ENTRIES / cells), _FEWEST_POINTS, _MOST_POINTS))
        return _Points(self._points.codes[:, :count].copy(), self._points.blocks[:count])

    def _linearised(self, linear: Floats, read_with: Callable[[Floats], Reader]) -> Reader:
        """`linear` is cells by points, and `read_with` gives its sums under any weights."""
        read = read_with(self._family.slope(linear) / linear.shape[1])
        offset = self._family.mean(linear).mean(axis=1, keepdims=True) - read(self._estimate)
        return lambda estimate: offset + read(estimate)

    def _surface_at(self, term: Term) -> tuple[Floats, _Points, dict[int, Codes], list[Term]]:
        """The cells of the term's table by points; those, the cells, and the terms that vary."""
        shape = self._pipeline.cells.shape
        grid = dict(zip(term, every_cell(tuple(shape[at] for at in term)), strict=True))
        points = self._enough(len(grid[term[0]]))
        involved = [t for t in self._pipeline.terms if set(t) & set(term)]
        linear = points.values(self._estimate, term).T + np.zeros((len(grid[term[0]]), 1))
        for other in involved:
            places = (grid[at][:, None] if at in term else points.codes[at] for at in other)
            linear += self._estimate.surface.tables[other][(*places, 0)]
        return linear, points, grid, involved

    def of_categories(self, names: Sequence[object]) -> pd.DataFrame:
        """A rating's probabilities, with a column for each category."""
        term, axes = effects.retained_term(self._pipeline, names)
        baseline, response = self._estimate.baseline, self._pipeline.schema.response
        assert baseline is not None
        found = np.array(
            [probabilities(baseline, own).mean(axis=0) for own in self._surface_at(term)[0]]
        )
        table = found.reshape(*self._estimate.surface.tables[term].shape[:-1], -1)
        table = table.transpose(*map(term.index, axes), -1).reshape(found.shape)
        index = effects.effect(self._pipeline, names).table(self._estimate).index
        columns = pd.Index(category_names(response, baseline.places), name=response.label)
        return pd.DataFrame(table, index, columns)

    def of_term(self, term: Term) -> Reader:
        """For every cell of the term's table."""
        linear, points, grid, involved = self._surface_at(term)
        shape = self._pipeline.cells.shape

        def read_with(weights: Floats) -> Reader:
            maps = {other: _onto_table(other, grid, points, shape, weights) for other in involved}

            def read(estimate: Estimate) -> Floats:
                tables, width = estimate.surface.tables, len(estimate.surface.intercept)
                own = sum(onto @ tables[other].reshape(-1, width) for other, onto in maps.items())
                return np.asarray(weights @ points.values(estimate, term) + own)

            return read

        return self._linearised(linear, read_with)

    def _at_blocks(self, blocks: Floats) -> Reader:
        points = replace(self._points, blocks=blocks)
        linear = points.values(self._estimate).T
        return self._linearised(linear, lambda weights: lambda e: weights @ points.values(e))

    def _of_blocks(self) -> list[tuple[Floats, list[Reader]]]:
        """For each block, margins and their combinations that stand for its coefficients."""
        blocks, own, found = self._pipeline.schema.blocks, self._points.blocks, []
        for block, at in zip(blocks, block_slices(blocks), strict=True):
            if block.is_category:
                values = list(block.block_columns(np.arange(block.width + 1.0)))
                mixture = (np.eye(block.width + 1) - 1 / (block.width + 1))[:-1]
            else:
                steps = np.diag(_STEP / (np.abs(self._estimate.block_coefficients[at, 0]) + _STEP))
                values = [own[:, at] + sign * step for sign in (1, -1) for step in steps]
                mixture = np.hstack([np.linalg.inv(2 * steps), -np.linalg.inv(2 * steps)])
            readers = []
            for value in values:
                changed = own.copy()
                changed[:, at] = value
                readers.append(self._at_blocks(changed))
            found.append((mixture, readers))
        return found

    def effect(self, names: Sequence[object]) -> Linear:
        """On the link scale, where a band is formed; `on_own_scale` takes the table back."""
        term, _ = effects.retained_term(self._pipeline, names)
        plain, margins = effects.effect(self._pipeline, names), self.of_term(term)
        centre = margins(self._estimate)
        linked = self._family.link(centre)
        slopes, shape = self._family.slope(linked), self._estimate.surface.tables[term].shape

        def read(estimate: Estimate) -> Floats:
            table = (linked + (margins(estimate) - centre) / slopes).reshape(*shape[:-1], -1)
            return plain.read(
                replace(estimate, surface=replace(estimate.surface, tables={term: table}))
            )

        return replace(plain, read=read, terms=self._pipeline.terms, on_link=plain)

    def slopes(self) -> Linear:
        plain, of_blocks = effects.slopes(self._pipeline, of_lines=False), self._of_blocks()
        curves = {term: self.of_term(term) for term in plain.terms}

        def read(estimate: Estimate) -> Floats:
            tables = {term: curve(estimate) for term, curve in curves.items()}
            blocks = [mix @ np.vstack([one(estimate) for one in each]) for mix, each in of_blocks]
            coefficients = np.vstack([estimate.block_coefficients[:0], *blocks])
            surface = replace(estimate.surface, tables=tables)
            return plain.read(replace(estimate, surface=surface, block_coefficients=coefficients))

        return replace(plain, read=read, terms=self._pipeline.terms, on_link=plain)


def _drawn(masses: Floats, uniform: Floats) -> Floats:
    return np.searchsorted(np.cumsum(masses)[:-1] / masses.sum(), uniform)


def _onto_table(
    other: Term, grid: dict[int, Codes], points: _Points, shape: tuple[int, ...], weights: Floats
) -> sparse.csr_array:
    """The grid's cells by the entries of another term's table: the weights that fall on each."""
    sizes = [shape[at] for at in other]
    strides = dict(zip(other, np.cumprod([1, *sizes[:0:-1]])[::-1], strict=True))
    cells, count = weights.shape
    of_cells = sum(
        (strides[at] * grid[at].astype(int) for at in other if at in grid), np.zeros(cells, int)
    )
    of_points = sum(
        (strides[at] * points.codes[at].astype(int) for at in other if at not in grid),
        np.zeros(count, int),
    )
    distinct, places = np.unique(of_points, return_inverse=True)
    summed = weights @ members(places, len(distinct)).T
    entries = (
        summed.ravel(),
        np.add.outer(of_cells, distinct).ravel(),
        np.arange(cells + 1) * len(distinct),
    )
    return sparse.csr_array(entries, (cells, int(np.prod(sizes))))


def on_own_scale(family: Family, table: pd.DataFrame) -> pd.DataFrame:
    linked = table["effect"].to_numpy()
    changed = {n: family.mean(table[n].to_numpy()) for n in ("effect", "low", "high") if n in table}
    if "se" in table:
        changed["se"] = table["se"].to_numpy() * family.slope(linked)
    return table.assign(**changed)
