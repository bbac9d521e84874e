"""Multipliers on the rows whose covariance is the sampling design's.

For any scores z, the mean over draws of (sum of multiplier x z)^2 is the design's estimate of the
variance of their total. It is exact for replicate weights and for a few hundred clusters, and
a Monte Carlo estimate from random signs otherwise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.survey import Survey, Units, replicate_scales
from retrodoe.errors import RODError, listing
from retrodoe.fitting.splits import mix
from retrodoe.threads import spans

_EVERY = slice(None)
_STEADY_TOTAL = 0.05  # totals that all stay this close to the full weight's are taken to equal it
_LEAST_TOTAL = 0.25  # of the full weight; a replicate may hold none of a subpopulation


@kernel
def _fill_signs(units: Ints, key: np.uint64, first: int, signs: Floats) -> None:
    for row in range(len(units)):
        own = mix(np.uint64(units[row]) + key)
        draw = 0
        while draw < signs.shape[1]:
            word, bit = (first + draw) >> 6, (first + draw) & 63
            bits = mix(own + np.uint64(word)) >> np.uint64(bit)
            for at in range(min(64 - bit, signs.shape[1] - draw)):
                signs[row, draw + at] = 2.0 * np.int64((bits >> np.uint64(at)) & np.uint64(1)) - 1
            draw += 64 - bit


def random_signs(units: Ints, seed: int, draws: slice) -> Floats:
    """Units by draws. A unit's signs depend on its number and the seed alone."""
    signs = np.empty((len(units), draws.stop - draws.start))
    key = np.random.SeedSequence([seed, 1]).generate_state(1, np.uint64)[0]
    _fill_signs(np.ascontiguousarray(units, np.int64), key, draws.start, signs)
    return signs


@dataclass(frozen=True)
class IndependentRows:
    count: int
    seed: int
    df = np.inf
    exact = False
    clustered = False

    def totals(self, sample: Sample, scores: sparse.csr_array, draws: slice) -> Floats:
        return np.asarray(scores.T @ random_signs(sample.positions, self.seed, draws))

    def of_rows(self, sample: Sample, draws: slice = _EVERY) -> Floats:
        """Rows by draws."""
        return random_signs(sample.positions, self.seed, slice(*draws.indices(self.count)))


@dataclass(frozen=True)
class Replicates:
    scales: Floats
    df: float
    exact = True
    clustered = True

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
        totals = np.maximum(1 + gained / weight, _LEAST_TOTAL)
        if np.abs(totals - 1).max() < _STEADY_TOTAL:
            totals = np.ones(len(totals))
        return cls(replicate_scales(survey, len(values)) / totals**2, int(rank))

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
    """First-stage units drawn within strata."""

    strata: Ints
    lonely: str
    wanted: int
    seed: int
    clustered: bool
    corrections: Floats  # for each unit, the part of its stratum's population that was not sampled
    df: float

    @classmethod
    def of(
        cls, survey: Survey, units: Units, rows: Rows, wanted: int, seed: int
    ) -> "StratifiedUnits":
        strata, corrections = units.strata, 1 - units.fractions[units.strata]
        if not corrections.any():
            raise RODError(
                f"By the fpc '{survey.fpc}' the whole population was sampled, so there is no "
                "sampling error. Drop fpc= for inference about a wider population."
            )
        alone = np.flatnonzero((np.bincount(strata) == 1) & (units.fractions < 1))
        noun = "cluster" if survey.clusters else "row"
        if len(strata) - len(alone) * (survey.lonely == "certainty") < 2:
            raise RODError(f"A variance needs at least two {noun}s that were sampled together.")
        if len(alone) and survey.lonely == "error":
            raise RODError(
                f"Stratum {listing(units.stratum_labels[at] for at in alone)} of '{survey.strata}' "
                f"has a single {noun}, so its variance cannot be estimated. Choose a remedy with "
                'Survey(lonely=) or --lonely: "certainty" (it adds no variance), "adjust" (measure '
                'it from the overall mean) or "merge" (pool it with a neighbouring stratum).'
            )
        if survey.lonely == "merge":
            strata = _merge_lonely(strata, units.stratum_labels)
        # Only the units and strata that hold used rows count, as in R's degf().
        held = rows.reduce(_units_held, lambda parts: np.unique(np.concatenate(parts)))
        df = max(len(held) - len(np.unique(strata[held])), 1)
        clustered = survey.clusters is not None
        return cls(strata, survey.lonely, wanted, seed, clustered, corrections, df)

    @property
    def exact(self) -> bool:
        return len(self.strata) <= self.wanted

    @property
    def count(self) -> int:
        return min(len(self.strata), self.wanted)

    @cached_property
    def _membership(self) -> sparse.csr_array:
        units = np.arange(len(self.strata))
        return sparse.csr_array((np.ones(len(units)), (self.strata, units)))

    def _factors(self) -> tuple[Floats, Floats]:
        """Each unit's (1 - f) n / (n - 1), and the share of its stratum's total to subtract."""
        sizes = np.bincount(self.strata)[self.strata]
        alone = sizes == 1
        factors = np.where(alone, self.lonely == "adjust", sizes / np.maximum(sizes - 1, 1))
        return factors * self.corrections, np.where(alone, 0, 1 / sizes)

    def _by_unit(self, draws: slice) -> Floats:
        units = np.arange(len(self.strata))
        if self.exact:
            raw = (units[:, None] == units[draws]) * np.sqrt(self.count)
        else:
            raw = random_signs(units, self.seed, draws)
        factors, shares = self._factors()
        centred = raw - shares[:, None] * (self._membership @ raw)[self.strata]
        return np.asarray(centred * np.sqrt(factors)[:, None])

    def unit_scores(self, sample: Sample, scores: sparse.csr_array) -> sparse.csr_array:
        assert sample.unit is not None
        rows = np.arange(len(sample))
        size = (len(self.strata), len(rows))
        return (
            sparse.csr_array((np.ones(len(rows)), (sample.pick(sample.unit), rows)), size) @ scores
        )

    def totals(self, sample: Sample, scores: sparse.csr_array, draws: slice) -> Floats:
        return np.asarray(self.unit_scores(sample, scores).T @ self._by_unit(draws))

    @cached_property
    def _every_draw(self) -> Floats:
        every = np.empty((len(self.strata), self.count), np.float32)
        for draws in spans(self.count, 16):
            every[:, draws] = self._by_unit(draws)
        return every

    def of_rows(self, sample: Sample, draws: slice = _EVERY) -> Floats:
        assert sample.unit is not None
        return self._every_draw[sample.pick(sample.unit), draws].astype(float)

    def covariance(self, unit_scores: sparse.csr_array) -> Floats:
        factors, shares = self._factors()
        scaled = sparse.diags_array(np.sqrt(factors)) @ unit_scores
        by_stratum = self._membership @ (sparse.diags_array(np.sqrt(shares)) @ scaled)
        return np.asarray((scaled.T @ scaled - by_stratum.T @ by_stratum).toarray())


def _units_held(sample: Sample) -> Ints:
    assert sample.unit is not None
    if sample.absorbed is not None:  # a category's only row says nothing
        return np.unique(sample.pick(sample.unit)[sample.within.leverages < 1])
    return np.unique(sample.unit)


def _merge_lonely(strata: Ints, labels: list[str]) -> Ints:
    """Join each stratum of one unit to the next in order; the last one joins the one before."""
    order = sorted(range(len(labels)), key=lambda at: (len(labels[at]), labels[at]))
    if not all(label.isdigit() for label in labels):
        order = list(range(len(labels)))
    sizes, merged = np.bincount(strata), np.zeros(len(labels), int)
    group = held = 0
    for at in order:
        merged[at], held = group, held + sizes[at]
        if held > 1:
            group, held = group + 1, 0
    return np.minimum(merged, group - 1)[strata]


Multipliers = IndependentRows | Replicates | StratifiedUnits


def multipliers_for(
    survey: Survey | None, units: Units | None, rows: Rows, draws: int, seed: int
) -> Multipliers:
    if survey is not None and survey.replicate_weights is not None:
        return Replicates.of(survey, rows)
    if survey is not None and units is not None:
        return StratifiedUnits.of(survey, units, rows, draws, seed)
    return IndependentRows(draws, seed)
