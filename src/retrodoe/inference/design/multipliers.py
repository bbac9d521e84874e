"""Multipliers on the rows whose covariance is the sampling design's.

For any scores z, the mean over draws of (sum of multiplier x z)^2 is the design's estimate of the
variance of their total. It is exact for replicate weights and for a few hundred clusters, and
a Monte Carlo estimate from random signs otherwise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.survey import Survey, Units, replicate_scales
from retrodoe.data.within import members
from retrodoe.errors import RODError, listing
from retrodoe.fitting.splits import mix
from retrodoe.inference.design.between_clusters import (
    BetweenClusters,
    Variables,
    absorbs_the_strata,
)
from retrodoe.threads import spans

_EVERY = slice(None)
_SPAN = 4_096  # units
_ORDINARY_UNEVENNESS = 4  # the clusters over Satterthwaite's df, up to which R's df cover well
_LEAST_DF = 3  # that unequal clusters leave
_LEAST_SHORTFALL = 0.001  # so at most a thousand clusters are averaged
_STEADY_TOTAL = 0.05  # totals that all stay this close to the full weight's are taken to equal it
_LEAST_TOTAL = 0.25  # of the full weight; a replicate may hold none of a subpopulation


def random_signs(units: Ints, seed: int, draws: slice) -> Floats:
    """Units by draws. A unit's signs depend on its number and the seed alone."""
    key = np.random.SeedSequence([seed, 1]).generate_state(1, np.uint64)
    words = np.arange(draws.start // 64, -(-draws.stop // 64), dtype=np.uint64)
    mixed = mix(mix(np.asarray(units).astype(np.uint64) + key)[:, None] + words)
    first, count = draws.start % 64, draws.stop - draws.start
    octets = mixed.astype("<u8", copy=False).view(np.uint8)
    bits = np.unpackbits(octets, axis=1, count=first + count, bitorder="little")[:, first:]
    return np.asarray((2 * bits.view(np.int8) - 1).astype(float))


@dataclass(frozen=True)
class IndependentRows:
    count: int
    seed: int
    df = np.inf
    shortfall = 0.0
    exact = False
    clustered = False
    between = None

    def totals(self, sample: Sample, scores: sparse.csr_array, draws: slice) -> Floats:
        return np.asarray(scores.T @ random_signs(sample.positions, self.seed, draws))

    def of_rows(self, sample: Sample, draws: slice = _EVERY) -> Floats:
        """Rows by draws."""
        return random_signs(sample.positions, self.seed, slice(*draws.indices(self.count)))


@dataclass(frozen=True)
class Replicates:
    scales: Floats
    df: float
    means: Floats  # by draw, of the multipliers over the used rows
    shortfall = 0.0
    exact = True
    clustered = True
    between = None

    @classmethod
    def of(cls, survey: Survey, rows: Rows) -> "Replicates":
        def gram(sample: Sample) -> tuple[Floats, Floats, int, Floats, float]:
            assert sample.replicate_ratios is not None
            departures = sample.pick(sample.replicate_ratios) - 1
            weights, sums = sample.weights, departures.sum(axis=0)
            return (
                departures.T @ departures,
                sums,
                len(weights),
                weights @ departures,
                weights.sum(),
            )

        products, sums, count, gained, weight = rows.total(gram)
        largest = np.linalg.eigvalsh(products)[-1]
        if not largest > 1e-20 * count:
            raise RODError("The replicate weights all equal the full weight. Check their names.")
        # To scale all rows alike changes no estimate, so that direction is no degree of freedom.
        values = np.linalg.eigvalsh(products - np.outer(sums, sums) / count)
        rank = np.clip(np.count_nonzero(values > 1e-6 * largest), 1, len(values) - 1)
        # A replicate's estimate is a mean over its own total weight. In a subpopulation of a few
        # clusters that is not the full sample's, as a linearisation would have it.
        gains = gained / weight * (np.abs(gained / weight).max() >= _STEADY_TOTAL)
        scales = replicate_scales(survey, len(values)) / np.maximum(1 + gains, _LEAST_TOTAL) ** 2
        return cls(scales, int(rank), gains * np.sqrt(scales * len(scales)))

    @property
    def count(self) -> int:
        return len(self.scales)

    def totals(self, sample: Sample, scores: sparse.csr_array, draws: slice) -> Floats:
        assert sample.replicate_ratios is not None
        departures = sample.pick(sample.replicate_ratios[:, draws]) - 1
        return np.asarray(scores.T @ departures * np.sqrt(self.scales[draws] * self.count))

    def of_rows(self, sample: Sample, draws: slice = _EVERY) -> Floats:
        assert sample.replicate_ratios is not None
        departures = sample.pick(sample.replicate_ratios)[:, draws] - 1
        return np.asarray(departures * np.sqrt(self.scales[draws] * self.count))


@dataclass(frozen=True)
class StratifiedUnits:
    """First-stage units drawn within strata. Nothing is kept for a unit, which may be a row."""

    sizes: Ints  # the units in each stratum
    pools: Ints  # the stratum that each counts as, once lonely ones are merged
    lonely: str
    wanted: int
    seed: int
    clustered: bool
    corrections: Floats  # the part of each stratum's population that was not sampled
    df: float = np.nan
    unevenness: float = 0.0  # what very unequal clusters add to 1 / df
    # Residuals sum to 0 over a subpopulation's own clusters, and so lack this part of the variance.
    shortfall: float = 0.0
    means: Floats | float = 0.0  # by draw, of the multipliers over those clusters
    between: BetweenClusters | None = None

    @classmethod
    def of(
        cls, survey: Survey, units: Units, rows: Rows, wanted: int, seed: int
    ) -> "StratifiedUnits":
        sizes, corrections = units.sizes, 1 - units.fractions
        if not corrections.any():
            raise RODError(
                f"By the fpc '{survey.fpc}' the whole population was sampled, so there is no "
                "sampling error. Drop fpc= for inference about a wider population."
            )
        alone = np.flatnonzero((sizes == 1) & (units.fractions < 1))
        noun = "cluster" if survey.clusters else "row"
        if sizes.sum() - len(alone) * (survey.lonely == "certainty") < 2:
            raise RODError(f"A variance needs at least two {noun}s that were sampled together.")
        if len(alone) and survey.lonely == "error":
            raise RODError(
                f"Stratum {listing(units.stratum_labels[at] for at in alone)} of '{survey.strata}' "
                f"has a single {noun}, so its variance cannot be estimated. Choose a remedy with "
                'Survey(lonely=) or --lonely: "certainty" (it adds no variance), "adjust" (measure '
                'it from the overall mean) or "merge" (pool it with a neighbouring stratum).'
            )
        pools = np.arange(len(sizes))
        if survey.lonely == "merge":
            pools = _merge_lonely(sizes, units.stratum_labels)
        clustered = survey.clusters is not None
        design = cls(sizes, pools, survey.lonely, wanted, seed, clustered, corrections)
        # Only the units and strata that hold used rows count, as in R's degf().
        held, weights = rows.total(design._held)
        strata = design._strata(np.flatnonzero(held)) if clustered else np.flatnonzero(held)
        count = len(strata) if clustered else held.sum()
        design = replace(design, df=max(int(count) - len(np.unique(pools[strata])), 1))
        if not (clustered and weights.any()):
            return design
        squares = (weights / weights.max()) ** 2
        unevenness = squares @ squares / squares.sum() ** 2 - _ORDINARY_UNEVENNESS / count
        shortfall = 1 / max(count, 2) - 1 / max(sizes[np.isin(pools, pools[strata])].sum(), 2)
        design = replace(design, unevenness=max(unevenness, 0), shortfall=shortfall)
        if shortfall < _LEAST_SHORTFALL:
            return design
        return replace(design, means=design._of_units(np.flatnonzero(held), _EVERY).mean(axis=0))

    def allowing_for(self, variables: Variables, rows: Rows) -> "StratifiedUnits":
        """For the residuals of a fit that has predictors or blocks at the level of the clusters."""
        if not self.clustered:
            return self
        strata = self.pools[self._strata(np.arange(self.units))]
        if variables.schema.absorbed and rows.total(
            lambda sample: absorbs_the_strata(sample, strata)
        ):
            return replace(self, pools=0 * self.pools)  # as for `fits_the_strata`
        if (between := BetweenClusters.of(variables, rows, strata, self.df)) is None:
            return self
        pools = 0 * self.pools if between.fits_the_strata else self.pools
        return replace(self, pools=pools, df=max(self.df - between.spent, 1), between=between)

    def allowing_for_sizes(self) -> "StratifiedUnits":
        """With fewer df where a few clusters hold most of the weight, and so make the variance.

        Satterthwaite's df for a mean are (sum W^2)^2 / sum W^4, where W is a cluster's weight.
        """
        df = max(1 / (1 / self.df + self.unevenness), min(self.df, _LEAST_DF))
        return replace(self, df=df) if self.unevenness else self

    @property
    def units(self) -> int:
        return int(self.sizes.sum())

    @property
    def exact(self) -> bool:
        return self.units <= self.wanted

    @property
    def count(self) -> int:
        return min(self.units, self.wanted)

    def _strata(self, units: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.sizes), units, side="right")

    def _held(self, sample: Sample) -> tuple[Ints, Floats]:
        """The used rows in each cluster, with their weight; or without clusters in each stratum."""
        assert sample.unit is not None
        units = sample.unit  # the test rows' too
        if sample.absorbed is not None:  # a category's only row says nothing
            units = sample.units[sample.within.leverages < 1]
        if self.clustered:
            weights = np.bincount(sample.units, sample.weights, self.units)
            return np.bincount(units, minlength=self.units), weights
        return np.bincount(self._strata(units), minlength=len(self.sizes)), np.zeros(0)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """By stratum: the root of (1 - f) n / (n - 1), and the share of its total to subtract."""
        sizes = np.bincount(self.pools, self.sizes)[self.pools]
        alone = sizes == 1
        factors = np.where(alone, self.lonely == "adjust", sizes / np.maximum(sizes - 1, 1))
        return np.sqrt(factors * self.corrections), np.where(alone, 0, 1 / sizes)

    def _uncentred(self, units: Ints, draws: slice) -> Floats:
        if self.exact:
            return np.asarray(
                (units[:, None] == np.arange(self.count)[draws]) * np.sqrt(self.count)
            )
        return random_signs(units, self.seed, slice(*draws.indices(self.count)))

    @cached_property
    def _centres(self) -> Floats:
        """Strata by draws."""
        sums = np.zeros((len(self.sizes), self.count))
        for span in spans(self.units, _SPAN):
            units = np.arange(span.start, span.stop)
            pools, places = np.unique(self.pools[self._strata(units)], return_inverse=True)
            sums[pools] += members(places, len(pools)) @ self._uncentred(units, _EVERY)
        return np.asarray(sums[self.pools] * self._factors[1][:, None])

    def _by_unit(self, sample: Sample, draws: slice) -> tuple[Floats, Ints]:
        """The multipliers of the sample's own units, and each row's place among them."""
        units, places = np.unique(sample.units, return_inverse=True)
        return self._of_units(units, draws), places

    def _of_units(self, units: Ints, draws: slice) -> Floats:
        strata, multipliers = self._strata(units), self._uncentred(units, draws)
        multipliers -= self._centres[strata, draws]
        multipliers *= self._factors[0][strata, None]
        return multipliers

    def totals(self, sample: Sample, scores: sparse.csr_array, draws: slice) -> Floats:
        multipliers, places = self._by_unit(sample, draws)
        return np.asarray((members(places, len(multipliers)) @ scores).T @ multipliers)

    def of_rows(self, sample: Sample, draws: slice = _EVERY) -> Floats:
        multipliers, places = self._by_unit(sample, draws)
        return multipliers[places]

    def cluster_scores(self, sample: Sample, scores: sparse.csr_array) -> sparse.csr_array:
        return members(sample.units, self.units) @ scores

    def summary(self, sample: Sample, scores: sparse.csr_array) -> sparse.csr_array:
        """Sums that add: the clusters' scores, or else the strata's above the rows' products."""
        if self.clustered:
            return self.cluster_scores(sample, scores)
        strata = self._strata(sample.units)
        scaled = sparse.diags_array(self._factors[0][strata]) @ scores
        return sparse.vstack([members(strata, len(self.sizes)) @ scaled, scaled.T @ scaled], "csr")

    def covariance(self, *summaries: sparse.csr_array) -> Floats:
        """Of all their totals together. Each summary is of a different group of the rows."""
        (roots, shares), count = self._factors, len(self.sizes)
        if self.clustered:
            strata = self._strata(np.arange(self.units))
            scaled = sparse.diags_array(roots[strata]) @ sparse.hstack(summaries, "csr")
            totals, products = members(strata, count) @ scaled, scaled.T @ scaled
        else:
            totals = sparse.hstack([summary[:count] for summary in summaries], "csr")
            products = sparse.block_diag([summary[count:] for summary in summaries])
        pooled = members(self.pools, count) @ (sparse.diags_array(np.sqrt(shares)) @ totals)
        return np.asarray((products - pooled.T @ pooled).toarray())


def _merge_lonely(sizes: Ints, labels: list[str]) -> Ints:
    """Join each stratum of one unit to the next in order; the last one joins the one before."""
    order = sorted(range(len(labels)), key=lambda at: (len(labels[at]), labels[at]))
    if not all(label.isdigit() for label in labels):
        order = list(range(len(labels)))
    merged = np.zeros(len(labels), int)
    group = held = 0
    for at in order:
        merged[at], held = group, held + sizes[at]
        if held > 1:
            group, held = group + 1, 0
    return np.minimum(merged, group - 1)


Multipliers = IndependentRows | Replicates | StratifiedUnits


def centred_on_used_rows(design: Replicates | StratifiedUnits, sample: Sample) -> Floats:
    """Rows by draws, for scores that need not sum to 0, as those of an absent term do not.

    In a subpopulation their sum would otherwise pass for noise, and so hide the term.
    """
    multipliers = design.of_rows(sample)
    multipliers -= design.means
    multipliers /= np.sqrt(1 - design.shortfall)
    return multipliers


def multipliers_for(
    survey: Survey | None, units: Units | None, rows: Rows, draws: int, seed: int
) -> Multipliers:
    if survey is not None and survey.replicate_weights is not None:
        return Replicates.of(survey, rows)
    if survey is not None and units is not None:
        return StratifiedUnits.of(survey, units, rows, draws, seed)
    return IndependentRows(draws, seed)
