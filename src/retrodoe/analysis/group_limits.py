"""Limits for predictions in groups that have a fixed or a random intercept.

A known group's effect is fitted to its residuals, so it takes back a part of the surface's error at
its own rows, and adds an error of its own (Henderson, 1975). A new group adds its whole effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retrodoe.analysis.limits import PointLimits
from retrodoe.analysis.point_errors import PointErrors
from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Shrunk, Within
from retrodoe.data.mixed import working
from retrodoe.data.sample import Sample
from retrodoe.data.schema import UNKNOWN, Schema, has_columns
from retrodoe.errors import RODError
from retrodoe.fitting.pipeline import Estimate
from retrodoe.threads import spans

_BATCH_ENTRIES = 1_000_000  # of the features at some rows


def _levels(sample: Sample) -> list[Within]:
    """The outermost first, as everywhere below."""
    shrunk = sample.grouping
    return (
        [own.groups for own in shrunk.levels[::-1]]
        if isinstance(shrunk, Shrunk)
        else [sample.within]
    )


def _effects(sample: Sample, values: Floats, codes: Ints) -> Floats:
    """Those that these values give to the groups with these codes, summed over the levels."""
    shrunk, found = sample.grouping, np.zeros((codes.shape[1], *values.shape[1:]))
    each = (
        shrunk.effects(values)[::-1]
        if isinstance(shrunk, Shrunk)
        else [sample.within.means(values)]
    )
    for groups, effects, own in zip(_levels(sample), each, codes, strict=True):
        is_known = np.isin(own, groups.categories)
        found[is_known] += effects[np.searchsorted(groups.categories, own[is_known])]
    return found


@dataclass(frozen=True)
class FittedGroups:
    """One imputation's. Variances are on the scale of the surface."""

    sample: Sample  # as a linear model
    residuals: Floats  # about the surface and the blocks
    errors: list[Floats]  # by level, then group: of the sum of its effect and those around it
    spreads: Floats  # by level: what a new group adds

    @classmethod
    def of(cls, schema: Schema, estimate: Estimate, sample: Sample) -> "FittedGroups":
        linear = estimate.linear(sample)
        of_contexts = _context_spreads(schema, estimate, sample)
        if schema.family.scale_name:
            sample = working(schema.family, sample, sample.response, linear)
        residuals, shrunk = sample.response - linear, sample.grouping
        errors, spreads = (
            _random(shrunk) if isinstance(shrunk, Shrunk) else _fixed(sample, residuals)
        )
        return cls(sample, residuals, errors, spreads + of_contexts)


def _random(shrunk: Shrunk) -> tuple[list[Floats], Floats]:
    """With Prasad and Rao's (1990) allowance for the variances being estimates."""
    nesting, errors, spreads = shrunk.nesting, [], []
    around = np.zeros(len(shrunk.codes))
    for level, variance in zip(shrunk.levels[::-1], nesting.ratios * nesting.noise, strict=True):
        precisions = level.information / level.units / level.gains / nesting.noise
        allowance = 4 * precisions / (precisions @ precisions)
        own = (around[level.groups.firsts] + allowance) / level.gains**2 + variance / level.gains
        around = own[level.groups.run]
        errors.append(own)
        spreads.append(variance + allowance.mean())
    return errors, np.array(spreads)


def _fixed(sample: Sample, residuals: Floats) -> tuple[list[Floats], Floats]:
    """A category's rows are taken as independent: noise that they share is part of its effect."""
    groups, weights = sample.within, sample.weights
    noise = weights @ groups(residuals) ** 2 / (weights @ (1 - groups.leverages))
    errors = noise * groups.means(groups.leverages)
    spread = max(np.mean(groups.means(residuals) ** 2 - errors), 0)
    return [errors], np.array([spread + (spread + errors.mean()) / groups.count])


def _context_spreads(schema: Schema, estimate: Estimate, sample: Sample) -> Floats:
    """A new group's means of the predictors are taken to be average, and are not."""
    means = schema.blocks[len(schema.declared_blocks) :]
    levels, found = np.array([own.node.args[1].value for own in means]), []
    places = np.arange(-len(means), 0)
    for level in range(len(schema.identifiers) + 1):
        own = places[levels >= level]
        effects = (
            sample.blocks[:, own] - estimate.block_centre[own]
        ) @ estimate.block_coefficients[own, 0]
        found.append(np.average(effects**2, weights=sample.weights))
    return -np.diff(np.maximum.accumulate(found[::-1])[::-1])


@dataclass(frozen=True)
class _InGroups(PointErrors):
    """For rows in the groups that have these codes, by level and then row."""

    groups: FittedGroups
    codes: Ints

    def moments(self, predictors: Sequence[Floats], blocks: Floats) -> tuple[Floats, Floats]:
        centres, variances = super().moments(predictors, blocks)
        step, order = max(_BATCH_ENTRIES // len(self.coefficients), 256), np.argsort(self.codes[0])
        outermost = self.codes[0, order]
        for piece in self.groups.sample.pieces(step):
            first, last = np.searchsorted(outermost, _levels(piece)[0].categories[[0, -1]] + [0, 1])
            if first == last:
                continue
            values = np.column_stack(
                [self.columns(piece.predictors(), piece.blocks), piece.response]
            )
            for span in spans(last - first, step):
                rows = order[first:last][span]
                taken = _effects(piece, values, self.codes[:, rows])
                columns = self.columns([own[rows] for own in predictors], blocks[rows])
                found = (columns - taken[:, :-1]) @ self.coefficients
                centres[rows], variances[rows] = (
                    found[:, 0] + taken[:, -1],
                    np.sum(found[:, 1:] ** 2, 1),
                )
        return centres, variances


@dataclass(frozen=True)
class GroupLimits:
    """`each` has one entry for each imputation, or none where the rows are not at hand."""

    schema: Schema
    each: tuple[FittedGroups, ...]
    spreads: Floats

    def at(self, limits: PointLimits, frame: pd.DataFrame, *, is_new: bool) -> PointLimits:
        """For these rows. Without a grouping's column, a mean is that of an average group."""
        schema = self.schema
        codes = np.array([schema.places(own, frame)[0] for own in schema.identifiers])
        counts = [is_new or has_columns(frame, own) for own in schema.identifiers]
        return self._of_codes(limits, codes, self.spreads * counts)

    def at_fitted(self, limits: PointLimits, sample: Sample) -> tuple[PointLimits, Floats]:
        """For some of the first imputation's rows; and their groups' effects."""
        first = self.each[0]
        order = np.argsort(first.sample.row)
        rows = order[np.searchsorted(first.sample.row, sample.row, sorter=order)]
        codes = np.array([own.categories[own.run[rows]] for own in _levels(first.sample)])
        return self._of_codes(limits, codes, self.spreads), _effects(
            first.sample, first.residuals, codes
        )

    def _of_codes(self, limits: PointLimits, codes: Ints, spreads: Floats) -> PointLimits:
        if (codes == UNKNOWN).all():
            return replace(limits, of_groups=float(spreads.sum()))
        if not self.each:
            raise RODError(
                "Limits for a known group need its rows, and a model file holds none. Give the "
                "table that the fit was made from as data= (--data)."
            )
        variances = np.zeros((len(self.each), codes.shape[1]))
        for one, found in zip(self.each, variances, strict=True):
            for groups, errors, own, spread in zip(
                _levels(one.sample), one.errors, codes, spreads, strict=True
            ):
                is_known = np.isin(own, groups.categories)
                found += spread
                found[is_known] = errors[np.searchsorted(groups.categories, own[is_known])]
        pairs = zip(limits.errors, self.each, strict=True)
        inside = [_InGroups(e.axes, e.bands, e.block_centre, one, codes) for e, one in pairs]
        return replace(limits, errors=inside, of_groups=variances.mean(axis=0))
