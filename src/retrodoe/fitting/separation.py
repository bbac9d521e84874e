"""Parts of the lattice without events, or with only events, where a link has no finite value.

Rare events leave many levels empty by chance, and a steep trend empties a tail. So a part counts
only if a Poisson likelihood ratio shows that its surroundings do not account for the lack.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import log, prod
from typing import Any

import numpy as np
from scipy import special

from retrodoe import newton
from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.completion.pooled import Pooled
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import Family
from retrodoe.fields import Field
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Shape, assign_levels, shape_of
from retrodoe.lattice.tables import Term, term_sums

_EXPECTED = 3.0  # events, with which one of two categories would lack them one time in twenty
_BY_CHANCE = 0.01  # of a finding among a fit's numbers, and again among its interactions
_FEW_VALUES = 8  # up to which a number is crossed with others as a factor is
_MOST_CELLS = 2**16  # of a term that is searched
# A range is set against a line through the events near it, and a parabola through more. Each has
# its degree, and on either side the most events and the most of all events that it takes in.
_TRENDS = (1, 60, 0.5), (2, 600, 1.0)
_FEWEST_EVENTS, _FEWEST_LEVELS = 15, 4
_LEAST_DF = 3  # for a dispersion between levels
_PLAIN = 0.5, 1.5  # the dispersions at which counts have about the zeros that chance gives
_SCALINGS = 30  # rounds of proportional fitting


@dataclass(frozen=True)
class Separation:
    """Without a term, and with a direction of 0, it is the predictors together that separate."""

    term: Term
    mask: Flags  # over the term's levels
    direction: int  # in which the surface could go on without end

    def saved(self) -> dict[str, Any]:
        cells = np.flatnonzero(self.mask).tolist()
        return {"term": list(self.term), "cells": cells, "direction": self.direction}

    @classmethod
    def restore(cls, saved: Field, shape: Shape) -> "Separation":
        term = saved["term"].wholes(0, len(shape) - 1)
        sizes = [shape[at] for at in term]
        saved.require(prod(sizes) <= _MOST_CELLS, "has too many cells")
        mask = np.zeros(sizes, bool)
        mask.flat[list(saved["cells"].wholes(0, mask.size - 1))] = True
        return cls(term, mask, saved["direction"].whole(-1, 1))


@dataclass(frozen=True)
class _Table:
    """Of one outcome, over a term's levels. The last dimension has one or two ways of counting."""

    events: Floats
    sizes: Floats

    def __getitem__(self, where: Any) -> "_Table":
        return _Table(self.events[where], self.sizes[where])

    def without(self, mask: Flags) -> "_Table":
        return _Table(self.events, np.where(mask[..., None], 0, self.sizes))

    @property
    def lacking(self) -> Flags:
        return np.asarray((self.events[..., 0] == 0) & (self.sizes[..., 0] > 0))

    def evidence(self, of_counts: Callable[[Floats, Floats], float]) -> float:
        """The least that any way of counting gives."""
        ways = range(self.events.shape[-1])
        return min(of_counts(self.events[..., way], self.sizes[..., way]) for way in ways)


def _is_factor(axis: Axis) -> bool:
    return not axis.ordered or (axis.exact and axis.size <= _FEW_VALUES)


def separated_parts(pipeline: Pipeline, rows: Rows, cuts: Sequence[int]) -> list[Separation]:
    """`cuts` are the predictors that are known to separate. Each of their empty levels counts."""
    axes, family = pipeline.axes, pipeline.schema.family
    terms = [term for term in pipeline.terms if _is_searched([axes[at] for at in term])]
    sums = dict(zip(terms, rows.total(partial(_sums, family, axes, terms)), strict=True))
    # Counts that vary from row to row have more zeros than their sum implies, so the rows are
    # counted too. Not so in a plain table of counts, where one row may be a whole cell.
    dispersion = _dispersion(pipeline)
    is_table = all(map(_is_factor, axes)) and _PLAIN[0] < dispersion < _PLAIN[1]
    units = np.array(
        [1] if np.isnan(dispersion) or is_table else [np.clip(dispersion, 1e-100, 1), 1]
    )
    crossed = sum(len(term) > 1 for term in terms)
    found: list[Separation] = []
    for side, direction in enumerate((-1, 1)[: len(family.words.lacks)]):
        for term in terms:
            shape = tuple(axes[at].size for at in term)
            own = sums[term].reshape(*shape, -1, 2)[..., : len(units)] / len(rows.imputations)
            table = _Table(own[..., 1 + side, :] / units, own[..., 0, :])
            if len(term) > 1:
                table = table.without(_covered(found, term, shape, direction))
                mask = _of_interaction(table, [axes[at] for at in term], _BY_CHANCE / crossed)
            elif term[0] in cuts:
                mask = table.lacking
            else:
                is_category = pipeline.schema.predictors[term[0]].is_category
                mask = _of_predictor(table, axes[term[0]], is_category, _BY_CHANCE / len(axes))
            found += [Separation(term, mask, direction)] * bool(mask.any())
    return found


def _is_searched(axes: Sequence[Axis]) -> bool:
    """A predictor, factors together, or a factor with a number."""
    numbers = sum(not _is_factor(axis) for axis in axes)
    sizes = [axis.size for axis in axes]
    return numbers <= (len(axes) < 3) and min(sizes) > 1 and prod(sizes) <= _MOST_CELLS


def _sums(
    family: Family, axes: Sequence[Axis], terms: Sequence[Term], sample: Sample
) -> tuple[Floats, ...]:
    """The exposure and each outcome, in full and as the rows that have any."""
    amounts = np.vstack([np.ones(len(sample)), family.outcomes(sample.response)]) * sample.exposures
    both = np.stack([amounts, amounts > 0], axis=1) * sample.frequencies
    codes = assign_levels(axes, sample.predictor, len(sample))
    return tuple(term_sums(terms, shape_of(axes), codes, np.vstack(list(both)).T))


def _dispersion(pipeline: Pipeline) -> float:
    """NaN for a yes or no."""
    rule = imputations_of(pipeline)[0].rule
    assert isinstance(rule, Pooled)
    return rule.average.link.dispersion if rule.average and rule.average.link else np.nan


def _covered(found: Sequence[Separation], term: Term, shape: Shape, direction: int) -> Flags:
    """The cells that the findings for lower terms account for."""
    covered = np.zeros(shape, bool)
    for lower in found:
        if lower.direction == direction and set(lower.term) < set(term):
            others = [place for place, at in enumerate(term) if at not in lower.term]
            covered |= np.expand_dims(lower.mask, others)
    return covered


def _of_predictor(table: _Table, axis: Axis, is_category: bool, chance: float) -> Flags:
    mask = np.zeros(axis.size, bool)
    if is_category or axis.size == 2:  # small categories are shrunk like any other
        expected = table.sizes * table.events.sum(axis=0) / table.sizes.sum(axis=0)
        mask = table.lacking & (expected.min(axis=1) > _EXPECTED + log(axis.size / 2))
    return mask | _ranges(table, axis, chance) if axis.ordered and axis.size > 2 else mask


def _of_interaction(table: _Table, axes: Sequence[Axis], chance: float) -> Flags:
    mask = np.zeros(table.lacking.shape, bool)
    if all(map(_is_factor, axes)):
        least = log(np.count_nonzero(table.sizes[..., 0]) / chance + 1)
        expected = _additive(table.events[..., 0], table.sizes[..., 0])
        for cell in map(tuple, np.argwhere(table.lacking & (expected > least / 4))):
            mask[cell] = table.evidence(partial(_against_additive, cell)) > least
        return mask
    number = int(_is_factor(axes[0]))
    categories = axes[1 - number].size
    for category in range(categories):
        line = (category, slice(None)) if number else (slice(None), category)
        mask[line] = _ranges(table[line], axes[number], chance / categories)
    return mask


def _additive(events: Floats, sizes: Floats) -> Floats:
    """The expected events under main effects alone, by iterative proportional fitting."""
    expected, dimensions = sizes.copy(), set(range(sizes.ndim))
    for _ in range(_SCALINGS):
        for kept in dimensions:
            wanted, now = (
                own.sum(axis=tuple(dimensions - {kept}), keepdims=True)
                for own in (events, expected)
            )
            expected *= wanted / np.where(now > 0, now, 1)
    return expected


def _against_additive(cell: tuple[int, ...], events: Floats, sizes: Floats) -> float:
    """The log likelihood that is gained by giving the cell a rate of its own."""
    others = sizes.copy()
    others[cell] = 0
    losses = [special.kl_div(events, _additive(events, own)).sum() for own in (sizes, others)]
    return float(losses[0] - losses[1])


def _ranges(table: _Table, axis: Axis, chance: float) -> Flags:
    """The runs of levels whose lack of events is not the trend of the levels beside them."""
    mask, present = np.zeros(axis.size, bool), np.flatnonzero(table.sizes[:, 0])
    table, scales = table[present], _scales(axis.knots[present])
    counts, edges = table.events[:, -1], [0, *present[1:], axis.size]
    if not counts.any() or (counts.sum() < _FEWEST_EVENTS and not _is_factor(axis)):
        return mask
    for run in runs(table.lacking):
        is_end = run.start == 0 or run.stop == len(present)
        least = log((4 if is_end else 2 * np.count_nonzero(counts)) / chance)
        if _is_factor(axis):
            windows = {1: np.arange(len(present))}
        else:
            windows = {
                degree: _beside(counts, run, min(most, part * counts.sum()))
                for degree, most, part in _TRENDS
            }
        for degree, near in windows.items():
            inside, sizes = (near >= run.start) & (near < run.stop), table.sizes[near, -1]
            at_their_rate = counts[near].sum() * sizes[inside].sum() / sizes[~inside].sum()
            trends = (partial(_against_trend, degree, scale[near], inside) for scale in scales)
            if at_their_rate > least and all(table[near].evidence(t) > least for t in trends):
                mask[edges[run.start] : edges[run.stop]] = True
    return mask


def _scales(places: Floats) -> list[Floats]:
    """A rate that is a power of an amount falls as abruptly toward 0 as if it were cut off."""
    if len(places) <= _FEW_VALUES or places[0] < 0:
        return [places]
    return [places, np.log(np.maximum(places, places[1] / 100))]


def runs(flags: Flags) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def _beside(events: Floats, run: slice, enough: float) -> Ints:
    """The run, and on each side the levels that hold `enough` events."""
    enough = max(enough, _FEWEST_EVENTS)
    before, after = (
        max(int(np.searchsorted(np.cumsum(side), enough)) + 1, _FEWEST_LEVELS)
        for side in (events[: run.start][::-1], events[run.stop :])
    )
    return np.arange(max(run.start - before, 0), min(run.stop + after, len(events)))


def _against_trend(
    degree: int, places: Floats, inside: Flags, events: Floats, sizes: Floats
) -> float:
    """The log likelihood that is gained by giving the levels `inside` a rate of their own."""
    beside = events[~inside]
    whole = special.kl_div(events, _trend(degree, places, events, sizes)).sum()
    rest = special.kl_div(beside, _trend(degree, places[~inside], beside, sizes[~inside])).sum()
    # Levels differ by more than chance where each holds a few clusters.
    dispersion = 2 * rest / df if (df := len(beside) - degree - 1) >= _LEAST_DF else 1
    return float((whole - rest) / max(dispersion, 1))


def _trend(degree: int, places: Floats, events: Floats, sizes: Floats) -> Floats:
    """The expected events under a polynomial in the log rate."""
    columns = np.vander((places - places.mean()) / (places.std() or 1), degree + 1)
    flat = sizes * events.sum() / sizes.sum()

    def expected(coefficients: Floats) -> Floats:
        return np.asarray(flat * np.exp(np.clip(columns @ coefficients, -100, 100)))

    def expand(coefficients: Floats) -> newton.Expansion:
        means = expected(coefficients)
        loss = float(special.kl_div(events, means).sum())
        return loss, (events - means) @ columns, columns.T * means @ columns

    zeros = np.zeros(degree + 1)
    return expected(newton.minimise(expand, zeros, zeros, 1e-3).coefficients)
