"""The averaged model on a link scale, by way of a working response.

About a surface that is near the truth, the likelihood is that of a weighted regression on the
working response. So the model is fitted to that, and fitted again about a better surface until the
approximation holds where the fit ends up. docs/families.md derives the weights and the noise.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.mixed import Expected
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import Family
from retrodoe.families.nuisance import Nuisance
from retrodoe.model import constants
from retrodoe.model.features import Features, slices_of
from retrodoe.model.inputs import Lattice, NoEvents, Training
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Binning, LinkScale, Observations
from retrodoe.model.posterior import Posterior, fit_rows
from retrodoe.model.shapes import Shapes

_MOST_ROUNDS = 8
_OVERSHOT = 1.5  # a fit's deviance, over that of the surface about which it was made
_SETTLED = 2.0  # a chi-square: the most that the approximation may miss, over all the rows
_SAME_DISPERSION = 0.8  # of the one that was assumed
_TOLERANCE = 0.5  # of Newton's steps, as a chi-square; the fit itself takes one more
_START_VARIANCES = np.array([0.1, 0.02, 0.005])  # of an axis's first curved shapes
_UNLIKE = 2.0  # a ratio of the two outcomes' mean weights, past which they are weighted alike
_NEGLIGIBLE = 0.05  # a group is left out of the steps if its variance is below so many rows' worth


@dataclass(frozen=True)
class LinkFit:
    intercept: float  # beside the features, at the centre of the blocks
    dispersion: float  # Pearson's; NaN for a binary response


@dataclass(frozen=True)
class _Rows:
    """A partition with the response on its own scale, drawn slightly toward its mean."""

    family: Family  # for these rows
    observed: Observations
    exposures: Floats | float
    frequencies: Floats | float
    offset: float  # what the factor on the events' weights adds to the log odds

    def linear(self, design: DesignMatrix, coefficients: Floats) -> Floats:
        """`coefficients` are the features', the constant's and the blocks'."""
        rows, width = self.observed, design.width
        features = design.times(rows.codes, coefficients[:width, None])[:, 0]
        return np.asarray(features + rows.columns[:, :-1] @ coefficients[width:] + self.offset)

    def about(self, linear: Floats) -> tuple[Expected, Nuisance | None]:
        rows, response = self.observed, self.observed.columns[:, -1]
        if not self.family.has_baseline:
            return Expected.of(self.family, rows.grouping, response, linear), None
        local = self.family.about(response, linear)
        deviance = float(rows.weights @ local.deviances)
        return Expected(0.0, local.residuals, local.curvatures, deviance), local.nuisance


def _gain(event_factor: float, response: Floats) -> Floats:
    """In a row's weight; or from the mean response, in the total."""
    return 1 + (event_factor - 1) * response


@dataclass(frozen=True)
class _Reader:
    """It holds no rows, since it is sent to wherever they are."""

    plain: Binning  # which leaves the response as it is
    family: Family
    mean: float
    pull: float
    event_factor: float

    def __call__(self, sample: Sample, _: int = 0) -> _Rows:
        rows = self.plain(sample)
        rows.weights[:] *= _gain(self.event_factor, sample.response)
        rows.columns[:, -1] += self.pull * (self.mean - rows.columns[:, -1])
        family, offset = self.family.on(sample), np.log(self.event_factor)
        return _Rows(family, rows, sample.exposures, sample.frequencies, offset)

    def flat(self, design: DesignMatrix) -> Floats:
        """The coefficients of a surface without any effect."""
        coefficients = np.zeros(design.width + len(self.plain.centres))
        coefficients[design.width] = self.family.start(self.mean) - np.log(self.event_factor)
        return coefficients


@dataclass(frozen=True)
class _Point:
    """A surface, with what its residuals say of the noise."""

    design: DesignMatrix
    coefficients: Floats
    mean_curvature: float
    unit_noise: float  # for a dispersion of 1, at a weight of 1 times the curvature
    dispersion: float  # as the scores have it, but seldom below that of pure chance
    deviance: float
    pearson: float
    spread: float  # the surface's variance over the rows
    shortfall: float  # what the constant needs for the means to add up to the responses


@dataclass(frozen=True)
class Working(Binning):
    """Turns a partition into observations of the working response about a point."""

    reader: _Reader
    point: _Point

    @property
    def link(self) -> LinkScale:
        point = self.point
        noise = point.unit_noise * point.dispersion / point.mean_curvature
        variance = min(noise + point.spread, constants.LARGEST_VARIANCE)
        return LinkScale(noise, variance, not self.reader.family.has_dispersion)

    def __call__(self, sample: Sample) -> Observations:
        rows, point = self.reader(sample), self.point
        observed, linear = rows.observed, rows.linear(point.design, point.coefficients)
        found, nuisance = rows.about(linear)
        observed.columns[:, -1] = linear - rows.offset + found.effects + found.residuals
        curvatures, nesting = found.curvatures, observed.nesting
        weights = observed.weights * curvatures / point.mean_curvature
        observed = replace(observed, nesting=nesting and nesting.scaled(1 / point.mean_curvature))
        own = point.dispersion / rows.exposures
        working = replace(observed, weights=weights, link=self.link, variances=own / curvatures)
        counts = np.float32(sample.response * rows.exposures)  # rounded, so that ties are ties
        times = () if sample.period is None else (sample.periods[:, 1],)
        responses = np.column_stack([sample.response, counts, *times])
        return replace(working, observed=responses, nuisance=nuisance)


def _expansion(design: DesignMatrix, coefficients: Floats, rows: _Rows) -> Floats:
    """The information, bordered by the scores; in the corner, half the deviance."""
    observed, linear = rows.observed, rows.linear(design, coefficients)
    with np.errstate(over="ignore", invalid="ignore"):  # a step that goes so far is shortened
        (found, nuisance), columns = rows.about(linear), observed.columns.copy()
        columns[:, -1] = found.effects + found.residuals
        weights = observed.weights * found.curvatures
        working = replace(observed, weights=weights, columns=columns, nuisance=nuisance)
        products = working.products(design)
    products[-1, -1] = found.deviance / 2
    return products


def _moments(design: DesignMatrix, coefficients: Floats, rows: _Rows) -> Floats:
    observed, linear = rows.observed, rows.linear(design, coefficients)
    found, _ = rows.about(linear)
    weights, curvatures, scores = (
        observed.weights,
        found.curvatures,
        found.residuals * found.curvatures,
    )
    squares, sampling = scores**2, weights / rows.exposures
    informed = weights * curvatures
    return np.array(
        [
            *(
                weights.sum(),
                sampling.sum(),
                informed.sum(),
                informed @ (sampling / rows.frequencies),
            ),
            *((weights**2 / rows.frequencies) @ squares, (weights * rows.exposures) @ squares),
            weights @ (squares / curvatures),
            *(informed @ linear, informed @ linear**2, weights @ scores),
            *(found.deviance, found.df),
        ]
    )


def _missed(before: _Point, after: _Point, rows: _Rows) -> Floats:
    """What the linear approximation about one point misses of the means at another."""
    old, new = (rows.linear(point.design, point.coefficients) for point in (before, after))
    family = rows.family
    if family.has_baseline:  # there are no means, but the scores miss as much
        (was, nuisance), (now, _) = rows.about(old), rows.about(new)
        moved = nuisance.net(new - old) if nuisance else 0
        missed = now.curvatures * now.residuals - was.curvatures * (was.residuals - moved)
        return rows.observed.weights @ (missed**2 / np.maximum(was.curvatures, now.curvatures))
    if rows.observed.grouping.count:
        old, new = (own + rows.about(own)[0].effects for own in (old, new))
    missed = family.mean(new) - family.mean(old) - family.slope(old) * (new - old)
    variances = np.maximum(family.variance(old), family.variance(new))
    return np.asarray(rows.observed.weights @ (missed**2 / variances))


def _event_factor(rows: Rows) -> float:
    """It gives events the others' mean weight, where the two were sampled at very unlike rates.

    A few heavy controls would otherwise decide the shapes. The factor changes a logistic model's
    intercept alone (Scott and Wild, 1986).
    """

    def by_outcome(sample: Sample) -> Floats:
        outcomes = np.array([sample.response, 1 - sample.response])
        return np.array([outcomes @ sample.weights, np.sum(outcomes * sample.frequencies, axis=1)])

    weights, counts = rows.total(by_outcome)
    if not counts.all():
        return 1.0
    events, others = weights / counts
    return float(others / events) if max(events / others, others / events) > _UNLIKE else 1.0


def _sizes(family: Family, event_factor: float, sample: Sample) -> Floats:
    """Sums of the sampling weights, their squares and each outcome; and the least count."""
    sampling = sample.weights / sample.exposures * _gain(event_factor, sample.response)
    outcomes = sample.exposures * sample.frequencies * family.outcomes(sample.response)
    counts = sample.exposures * sample.response
    least = counts[(counts > 0) & family.has_dispersion].min(initial=1)
    squares = sampling @ (sampling / sample.frequencies)
    return np.array([sampling.sum(), squares, *outcomes.sum(axis=1), least])


def _merged_sizes(parts: list[Floats]) -> Floats:
    return np.append(np.sum(parts, axis=0)[:-1], np.min(parts, axis=0)[-1])


class _Iteration:
    def __init__(self, lattice: Lattice, training: Training) -> None:
        cells, family = lattice.cells, lattice.family
        may_reweight = family.allows_case_control and family.is_binary and not lattice.is_shrunk
        factor = _event_factor(training.rows) if may_reweight else 1.0
        sizes = training.rows.reduce(partial(_sizes, family, factor), _merged_sizes)
        # A "count" may be in any units, as a cost is. Its unit is then taken as the least one seen.
        weight, squares, *outcomes, self._unit = sizes
        rarer = min(outcomes, default=np.inf)
        if rarer <= 0 or len(cells) < 2:
            raise NoEvents("the rows that are fitted have no events, or nothing else")
        self._lattice, self._family, self._size = lattice, family, weight**2 / squares
        plain = Binning.of(lattice.axes, cells, lattice.block_columns)
        gained = float(_gain(factor, plain.centres[-1]))
        self.plain = Binning(
            lattice.axes,
            np.append(plain.centres[:-1], 0),
            np.append(plain.scales[:-1], 1),
            self._size / cells.fitted_weight / gained,
        )
        self._events = rarer / self._unit
        pull = 0 if family.has_baseline else constants.ADDED_EVENTS / (1 + self._events)
        mean = float(plain.centres[-1] * factor / gained)
        self.reader = _Reader(self.plain, family.steadied(self._size), mean, pull, factor)
        self._rows = training.rows.map(self.reader)

    def point(self, design: DesignMatrix, coefficients: Floats, df: float) -> _Point:
        """`df` is what the fit has used up."""
        sums = self._rows.total(partial(_moments, design, coefficients))
        weight, sampling, informed, expected, found, in_population, pearson = sums[:7]
        first, second, left, deviance, of_groups = sums[7:]
        df += of_groups
        rows = self._lattice.cells.fitted_rows
        # It is 1 unless the weights depend on the response, as those of cases and controls do.
        by_chance = found / expected / (in_population / informed) if in_population > 0 else 1.0
        dispersion = found / expected * self._size / max(self._size - df, 1)
        # Counts may vary less than by chance, as those of 0 and 1 do. Few events cannot show it.
        error = np.sqrt(2 / max(self._size - df, 1) + 1 / self._events)
        chance = self._unit * by_chance * bool(self._family.words.lacks)  # amounts have none
        dispersion = max(dispersion, np.clip(dispersion * (1 + 3 * error), chance / 4, chance))
        pearson *= rows / sampling / max(rows - df, 1)
        if not self._family.has_dispersion:
            dispersion, pearson = by_chance, np.nan
        spread = max(second / informed - (first / informed) ** 2, 0)
        return _Point(
            design,
            coefficients,
            informed / weight,
            expected / informed,
            dispersion,
            deviance,
            pearson,
            spread,
            float(np.clip(left / informed, -1, 1)),
        )

    def mode(self, design: DesignMatrix, start: Floats, variances: Floats, near: _Point) -> _Point:
        """Of the posterior, given the features' prior variances on the link scale."""

        def expand(coefficients: Floats) -> newton.Expansion:
            sums = self._rows.total(partial(_expansion, design, coefficients))
            return sums[-1, -1], sums[-1, :-1], sums[:-1, :-1]

        noise = near.unit_noise * near.dispersion
        penalties = np.append(noise / variances, np.zeros(len(start) - design.width))
        found = newton.minimise(expand, start, penalties, _TOLERANCE * noise)
        return self.point(design, found.coefficients, found.df)

    def start(self) -> _Point:
        """Each axis's trend and a little curvature."""
        parts, variances = [], []
        for at, axis in enumerate(self._lattice.axes):
            if axis.size > 1:
                side = Shapes(axis)
                curved = side.smooth[:, 1 - side.is_skewed : 3 * side.ordered]
                parts.append(Features((at,), (np.hstack([side.trend, curved]),)))
                variances += [np.ones(side.trend.shape[1]), _START_VARIANCES[: curved.shape[1]]]
        design = DesignMatrix(parts)
        flat = self.reader.flat(design)
        return self.mode(design, flat, np.concatenate(variances), self.point(design, flat, 1))

    def mean_of(self, posterior: Posterior) -> _Point:
        mean = posterior.chain.mean
        coefficients = np.append(mean, posterior.regression.block_coefficients(mean))
        df = posterior.effective_df + 1 + self._lattice.block_columns
        return self.point(DesignMatrix(posterior.parts), coefficients, df)

    def has_settled(self, before: _Point, after: _Point) -> bool:
        missed = self._rows.total(partial(_missed, before, after))
        is_close = missed < _SETTLED * before.unit_noise * before.dispersion
        return bool(is_close and after.dispersion > _SAME_DISPERSION * before.dispersion)

    def improved(self, posterior: Posterior, before: _Point, after: _Point) -> _Point:
        """The mode, with the variances frozen. The mean itself may have overshot."""
        variances, places = posterior.variances, slices_of(posterior.parts)
        kept = [variances[place].max() * self._size > _NEGLIGIBLE for place in places]
        if not any(kept):
            return before
        design = DesignMatrix(list(compress(posterior.parts, kept)))
        flags = np.repeat(kept, [len(part) for part in posterior.parts])
        start = np.append(after.coefficients[: len(flags)][flags], after.coefficients[len(flags) :])
        if after.deviance > _OVERSHOT * before.deviance:
            start = self.reader.flat(design)
        return self.mode(design, start, variances[flags] * posterior.chain.noise, before)


def fit_linked(lattice: Lattice, training: Training) -> tuple[Posterior, LinkFit]:
    iteration = _Iteration(lattice, training)
    plain, before = iteration.plain, iteration.start()
    scaling = (plain.axes, plain.centres, plain.scales, plain.weight_scale)
    best: tuple[Posterior, _Point] | None = None
    for _ in range(_MOST_ROUNDS):
        posterior = fit_rows(lattice, training, Working(*scaling, iteration.reader, before))
        after = iteration.mean_of(posterior)
        if iteration.has_settled(before, after):
            best = posterior, after
            break
        if best is None or after.deviance < best[1].deviance:
            best = posterior, after
        elif best[1].deviance < _OVERSHOT * before.deviance:
            break  # the search is going back and forth between two explanations
        before = iteration.improved(posterior, before, after)
    assert best is not None
    posterior, after = best
    intercept = after.coefficients[after.design.width] + after.shortfall
    return posterior, LinkFit(float(intercept), float(after.pearson))
