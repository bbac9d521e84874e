"""One pass for the model's inference: a Gram matrix, and the design's covariance of the scores.

The likelihood takes the noise to be independent, with a variance that the model describes. This
covariance assumes neither. Its residuals are the frozen ridge's, adjusted as in CR2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Shrunk, Within, members
from retrodoe.data.sample import Rows, Sample
from retrodoe.inference.design.categories import stretched
from retrodoe.inference.design.cr2 import Hat
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.regression import Adjustment
from retrodoe.inference.design.signs import random_signs
from retrodoe.inference.model.degrees import Held
from retrodoe.inference.model.frozen import Frozen
from retrodoe.inference.model.within_levels import WithinLevels
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import term_sums
from retrodoe.model import constants
from retrodoe.model.features import Features, slices_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.noise import Noise
from retrodoe.model.observations import Binning, Observations
from retrodoe.model.posterior import PILOT_ROWS, pilot_fraction
from retrodoe.threads import each

_SPAN = 8_192  # rows in a piece
_PROJECTIONS = 8  # random ones, from which a large sample's leverages are estimated


@dataclass(frozen=True)
class Sandwich:
    """Columns are the frozen ridge's parts, the tested features, the constant and the blocks."""

    gram: Floats
    moments: Floats  # with the response, less its rise inside the levels
    covariance: Floats  # of those
    errors: Floats | None  # columns by the design's draws; None where the rows are independent
    level_errors: Floats  # in the weight of every level of every axis, by the same draws
    held: Held


@dataclass(frozen=True)
class _Sums:
    products: Floats
    meat: Floats
    levels: Floats
    held: Held | None

    @classmethod
    def merged(cls, parts: "list[_Sums]") -> "_Sums":
        added = (
            reduce(np.add, same)
            for same in zip(*((p.products, p.meat, p.levels) for p in parts), strict=True)
        )
        held = [part.held for part in parts if part.held is not None]
        products, meat, levels = added
        return cls(products, meat, levels, Held.most_leveraged(held) if held else None)


@dataclass(frozen=True)
class _Pass:
    """It holds no rows, since it is sent to wherever they are."""

    binning: Binning
    noise: Noise
    design: Design
    model: DesignMatrix
    every: DesignMatrix
    within_levels: WithinLevels
    coefficients: Floats  # the frozen ridge's
    root: Floats  # of its hat matrix
    variance: float
    reliance: float  # on a row's own residual, against the model's variance for it
    has_baseline: bool
    adjustment: Adjustment | None = None  # for named clusters

    def rows(self, sample: Sample) -> Observations:
        rows = self.binning(sample)
        rows.columns[:, -1] -= self.within_levels(sample, rows.codes)
        return replace(rows, weights=rows.weights * self.noise.precisions(rows.codes))

    def _values(self, rows: Observations, coefficients: Floats) -> Floats:
        features, blocks = np.split(coefficients, [self.model.width])
        return self.model.times(rows.codes, features) + rows.columns[:, :-1] @ blocks

    def residuals(self, rows: Observations) -> Floats:
        return rows.residuals(self._values(rows, self.coefficients[:, None]))[:, 0]

    def hat_root(self, sample: Sample, rows: Observations) -> Floats:
        """But for the roots of the weights."""
        return stretched(sample, self.design, rows.demeaned(self._values(rows, self.root)))

    def cluster_totals(self, clusters: Ints, sample: Sample) -> Floats:
        """Of the hat matrix's root times the residuals, in each of these clusters."""

        def of(piece: Sample) -> Floats:
            rows, at = self.rows(piece), np.searchsorted(clusters[:-1], piece.units)
            scores = stretched(piece, self.design, self.residuals(rows)[:, None])
            scores *= (rows.weights * (clusters[at] == piece.units))[:, None]
            return np.asarray(members(at, len(clusters)) @ (self.hat_root(piece, rows) * scores))

        if sample.nesting:  # most groups have no row in these clusters
            outer = sample.nesting.parents[0, sample.groups]
            sample = sample.narrowed(
                np.flatnonzero(np.isin(outer, outer[np.isin(sample.units, clusters)]))
            )
        return np.asarray(reduce(np.add, map(of, self._pieces(sample))))

    def _pieces(self, sample: Sample) -> list[Sample]:
        return [sample] if self.has_baseline else sample.pieces(_SPAN) or [sample]

    def __call__(self, sample: Sample) -> _Sums:
        rows, pieces = self.rows(sample), self._pieces(sample)
        placed = [(p, rows.some(span)) for p, span in zip(pieces, slices_of(pieces), strict=True)]
        held = None
        if self.adjustment is not None:
            residuals = [self.adjustment(piece, self.residuals(own)) for piece, own in placed]
        else:
            blended = each(lambda pair: self._blended(*pair), placed)
            residuals = [own for own, _ in blended]
            held = self._held(rows, np.concatenate([leverages for _, leverages in blended]))
        if rows.nuisance:
            meat, levels = self._efficient(sample, rows, residuals[0])
        elif self.design.independent:
            spreads = (rows.weights * np.concatenate(residuals)) ** 2 / rows.repeats
            meat = rows.gram(self.every, spreads, rows.columns[:, :-1])
            levels = self._independent_levels(sample, rows)
        else:
            drawn = (self._by_design(*p, own) for p, own in zip(placed, residuals, strict=True))
            meat, levels = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), drawn)
        return _Sums(rows.products(self.every), meat, levels, held)

    def _blended(self, sample: Sample, rows: Observations) -> tuple[Floats, Floats]:
        """Residuals whose squares are a mean of HC2's and the modelled variances; and leverages.

        HC2's counts for less as the fit takes more of a row's variance, so a row that is fitted
        exactly gets the modelled one. What is taken allows for a heavy sampling weight.
        """
        root = self.hat_root(sample, rows)
        fitted = np.einsum("rc,rc->r", root, root)  # the fitted value's variance, over the noise's
        leverages, modelled = fitted * rows.weights / rows.repeats, self.noise.variances(rows)
        most = 1 - np.maximum(1 - leverages, 0) ** 2
        taken = np.clip(2 * leverages - fitted / modelled, 0, most)
        own = stretched(sample, self.design, self.residuals(rows)[:, None])[:, 0]
        left = 1 - self.reliance * (1 - taken**2)
        squares = self.reliance * (1 + taken) * own**2 + left * self.variance * modelled
        return np.copysign(np.sqrt(squares), own), leverages

    def columns(self, rows: Observations, places: Ints | slice) -> Floats:
        """Those of some rows, times the roots of their weights."""
        if rows.group is None and rows.nuisance is None:
            rows, places = rows.some(places), slice(None)
        is_kept = np.zeros(len(rows), bool)
        is_kept[places] = True
        batches = rows.batches(self.every, rows.columns[:, :-1])
        if nuisance := rows.nuisance:
            means = nuisance.means(rows.batches(self.every, rows.columns[:, :-1]))
            batches = ((span, values - nuisance.loadings[span] @ means) for span, values in batches)
        kept = [np.zeros((0, self.every.width + rows.columns.shape[1] - 1))]
        kept += [values[is_kept[span]] for span, values in batches]
        return np.asarray(np.vstack(kept) * np.sqrt(rows.weights[is_kept])[:, None])

    def _held(self, rows: Observations, leverages: Floats) -> Held:
        places = Held.chosen(leverages)
        own = rows.some(places)
        return Held(
            self.columns(rows, places),
            leverages[places],
            own.repeats,
            np.sqrt(own.weights / own.repeats * self.noise.variances(own)),
        )

    def _independent_levels(self, sample: Sample, rows: Observations) -> Floats:
        """Each row, or group, enters one draw alone, with a random sign.

        The draws' covariance is then as good as if it entered them all.
        """
        count, weights = self.design.count, sample.weights * self.binning.weight_scale
        if rows.frequencies is not None and rows.group is None:  # the rows may be few
            return self._level_sums(rows, self.design.of_rows(sample) * weights[:, None])
        units = sample.positions if rows.group is None else rows.group
        signed = weights * random_signs(units, self.design.seed, slice(0, 1))[:, 0] * np.sqrt(count)

        def of_axis(at: int) -> Floats:
            places = rows.codes[at] * np.int64(count) + units % count
            return np.bincount(places, signed, self.binning.axes[at].size * count)

        return np.concatenate(each(of_axis, range(len(rows.codes)), rows=len(rows))).reshape(
            -1, count
        )

    def _level_sums(self, rows: Observations, values: Floats) -> Floats:
        shape = tuple(axis.size for axis in self.binning.axes)
        return np.vstack(term_sums([(at,) for at in range(len(shape))], shape, rows.codes, values))

    def _whole_clusters(self, sample: Sample) -> Within | None:
        """The outermost of any shrunk groups, if each lies in one cluster."""
        shrunk, clusters = sample.grouping, self.design.clusters(sample)
        if not isinstance(shrunk, Shrunk) or clusters is None or not len(clusters):
            return None
        groups = shrunk.levels[-1].groups
        return groups if np.array_equal(clusters, clusters[groups.firsts][groups.run]) else None

    def _efficient(
        self, sample: Sample, rows: Observations, residuals: Floats
    ) -> tuple[Floats, Floats]:
        """The meat and the levels' errors, where the scores must allow for a baseline."""
        nuisance, batches = rows.nuisance, partial(rows.batches, self.every, rows.columns[:, :-1])
        assert nuisance is not None
        means, meat, levels = nuisance.means(batches()), np.zeros(()), np.zeros(())
        for span, values in batches():
            scores = nuisance.efficient(span, values, means, residuals[span])
            scores *= rows.weights[span, None]
            scores[:, self.every.width] = 0  # the constant's
            if self.design.independent:
                meat = meat + scores.T / rows.repeats[span] @ scores
                continue
            piece = sample.narrowed(span)
            multipliers = self.design.of_rows(piece)
            meat = meat + scores.T @ multipliers
            multipliers *= (piece.weights * self.binning.weight_scale)[:, None]
            levels = levels + self._level_sums(rows.some(span), multipliers)
        return meat, self._independent_levels(sample, rows) if self.design.independent else levels

    def _by_design(
        self, sample: Sample, rows: Observations, residuals: Floats
    ) -> tuple[Floats, Floats]:
        """The scores and the levels' weights, each under every one of the design's multipliers."""
        multipliers = self.design.of_rows(sample)
        if (groups := self._whole_clusters(sample)) is None:
            scores = rows.grouping.adjoint(multipliers * residuals[:, None]) * rows.weights[:, None]
            blocks = rows.columns[:, :-1].T @ scores
            meat = np.vstack([self.every.moments(rows.codes, scores), blocks])
        else:  # a group's rows share their multipliers, and so are summed first
            scores = rows.grouping.adjoint(residuals) * rows.weights
            sums = groups.sums(self.every.batches(rows.codes, None, rows.columns[:, :-1]), scores)
            meat = sums.T @ multipliers[groups.firsts]
        multipliers *= (sample.weights * self.binning.weight_scale)[:, None]
        return meat, self._level_sums(rows, multipliers)


def sandwich(
    frozen: Frozen,
    tested: Sequence[Features],
    surface: Surface,
    cells: Cells,
    rows: Rows,
    design: Design,
    *,
    has_baseline: bool,
) -> Sandwich:
    posterior, (root, sizes) = frozen.posterior, frozen.hat_root
    # No test needs another's features, and the products among them would be most of the work.
    width = sum(map(len, frozen.parts))
    every = DesignMatrix([*frozen.parts, *tested], range(width, width + sum(map(len, tested))))
    size, binning = posterior.regression.equations.df, posterior.binning
    over = _Pass(
        binning,
        posterior.noise,
        design,
        DesignMatrix(posterior.parts),
        every,
        WithinLevels.of(surface, binning.scales[-1]),
        frozen.coefficients,
        root,
        posterior.chain.noise,
        1.0 if design.clustered or cells.groups else size / (size + constants.MODELLED_ROWS),
        has_baseline,
    )
    held = None
    if design.names_clusters:
        held, adjustment = _in_clusters(over, sizes, rows, cells)
        over = replace(over, adjustment=adjustment)
    elif cells.fitted_rows > PILOT_ROWS and pilot_fraction(rows, cells) < 1:
        signs = random_signs(np.arange(root.shape[1]), 0, slice(0, _PROJECTIONS))
        over = replace(over, root=root @ signs / np.sqrt(_PROJECTIONS))
    sums = rows.reduce(over, _Sums.merged)
    if held is None:
        assert sums.held is not None
        held = sums.held.with_hat(_in_parts(frozen, root, every.width), over.reliance)
    errors = None if design.independent else sums.meat
    covariance = sums.meat if errors is None else errors @ errors.T / errors.shape[1]
    if has_baseline:  # it has the level, so the surface's mean is 0 without error
        sums.products[every.width] = sums.products[:, every.width] = 0
    gram, moments = sums.products[:-1, :-1], sums.products[-1, :-1]
    return Sandwich(gram, moments, covariance, errors, sums.levels, held)


def _in_parts(frozen: Frozen, root: Floats, width: int) -> Floats:
    """Coefficients on the model's features and the blocks, as ones on the sandwich's columns."""
    posterior = frozen.posterior
    features, blocks = np.split(root.copy(), [len(frozen.penalties)])
    means = [part.means(posterior.binning.axes) for part in posterior.parts]
    blocks[0] += np.concatenate(means) @ features
    tested = np.zeros((width - len(frozen.sources), root.shape[1]))
    return np.vstack([features[frozen.sources], tested, blocks])


def _in_clusters(over: _Pass, sizes: Floats, rows: Rows, cells: Cells) -> tuple[Held, Adjustment]:
    """The hat matrix is the pilot's, where that is only some of the rows."""
    fraction = pilot_fraction(rows, cells)
    pilot = rows.excerpt.reduce(lambda sample: sample.excerpt(fraction), Sample.joined)
    own, (clusters, places) = over.rows(pilot), np.unique(pilot.units, return_inverse=True)
    stands_for = cells.fitted_rows / pilot.n
    roots = np.sqrt(own.weights * stands_for)
    root = over.hat_root(pilot, own) * roots[:, None]
    if stands_for > 1:  # so that its leverages add up to those of all the rows
        values, vectors = linalg.eigh(root.T @ root / np.sqrt(np.outer(sizes, sizes)))
        whitening = (
            vectors * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T
        )
        root = root / np.sqrt(sizes) @ whitening * np.sqrt(sizes)
    totals = partial(over.cluster_totals, clusters)
    hat = Hat(root, places)
    shifts = (
        hat.shifts(rows.total(totals) if stands_for > 1 else totals(pilot)) * stands_for / roots
    )
    order = np.argsort(pilot.positions)
    spreads = np.sqrt(own.weights / own.repeats * over.noise.variances(own))
    held = Held(over.columns(own, slice(None)), hat.leverages, own.repeats, spreads, hat)
    return held, Adjustment(over.design, pilot.positions[order], shifts[order])
