"""Clusters, or rows, that were drawn within strata."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import members
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.data.survey import Survey, Units
from retrodoe.errors import RODError, listing
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.inference.design.interface import EVERY, Design, Scores, per_repeat
from retrodoe.inference.design.signs import random_signs
from retrodoe.threads import spans

_SPAN = 4_096  # units


@dataclass(frozen=True)
class StratifiedUnits(Design):
    """Nothing is kept for a first-stage unit, which may be a row."""

    sizes: Ints  # the units in each stratum
    pools: Ints  # the stratum that each counts as, once lonely ones are merged
    lonely: str
    wanted: int
    seed: int
    clustered: bool
    corrections: Floats  # the part of each stratum's population that was not sampled
    used: Ints  # the strata that hold used rows
    df: float
    repeated: Floats | None = None  # each stratum's sum of signs, where rows stand for many units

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
        design = cls(sizes, pools, survey.lonely, wanted, seed, clustered, corrections, pools, 1)
        # Only the units and strata that hold used rows count, as in R's degf().
        held, tables = rows.total(design._held)
        strata = design._strata(np.flatnonzero(held)) if clustered else np.flatnonzero(held)
        df = (len(strata) if clustered else int(held.sum())) - len(np.unique(pools[strata]))
        design = replace(design, used=np.unique(strata), df=max(df, 1))
        return design._with_repeats(rows) if tables and not clustered else design

    def _with_repeats(self, rows: Rows) -> "StratifiedUnits":
        """A row has one sign for all its repeats, and so have a stratum's unused units."""
        draws, count = slice(0, self.wanted), len(self.sizes)

        def over(sample: Sample) -> tuple[Floats, Floats]:
            summing = members(self._strata(sample.units), count)
            repeats = np.broadcast_to(sample.frequencies, len(sample))
            signs = random_signs(sample.units, self.seed, draws)
            return summing @ (signs * np.sqrt(repeats)[:, None]), summing @ repeats

        sums, used = rows.total(over)
        unused = random_signs(self.units + np.arange(count), self.seed, draws)
        return replace(self, repeated=sums + np.sqrt(self.sizes - used)[:, None] * unused)

    def without_fitted_strata(self, schema: Schema, rows: Rows) -> "StratifiedUnits":
        """A stratum's arms then have like scores, and centring those would take their noise."""
        if self._is_one_stratum:
            return self

        def extremes(sample: Sample) -> list[Floats]:
            """For each variable, the first unit in each category above minus the last."""
            found = []
            for codes, size in _categories(schema, sample):
                found.append(np.full((2, size), np.inf))
                np.minimum.at(found[-1][0], codes, sample.units.astype(float))
                np.minimum.at(found[-1][1], codes, -sample.units.astype(float))
            return found

        def merge(parts: list[list[Floats]]) -> list[Floats]:
            return [np.min(same, axis=0) for same in zip(*parts, strict=True)]

        for first, last in rows.reduce(extremes, merge):
            first, last = first[np.isfinite(first)], -last[np.isfinite(first)]
            is_inside = self.pools[self._strata(first)] == self.pools[self._strata(last)]
            if is_inside.all() and (first < last).any():
                return replace(self, pools=0 * self.pools)
        return self

    @property
    def units(self) -> int:
        return int(self.sizes.sum())

    @property
    def exact(self) -> bool:
        return self.units <= self.wanted and self.repeated is None

    @property
    def count(self) -> int:
        return self.units if self.exact else self.wanted

    @property
    def mean_leverage(self) -> float:
        return 1 / max(int(self.sizes[np.isin(self.pools, self.pools[self.used])].sum()), 2)

    @property
    def names_clusters(self) -> bool:
        return self.clustered

    def clusters(self, sample: Sample) -> Ints | None:
        return sample.units if self.clustered else None

    def _strata(self, units: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.sizes), units, side="right")

    @property
    def _is_one_stratum(self) -> bool:
        return not np.ptp(self.pools[self.used]) if len(self.used) else True

    def _held(self, sample: Sample) -> tuple[Floats, int]:
        """The used rows in each cluster, or else in each stratum; and whether any are repeated."""
        assert sample.unit is not None
        units, repeats = sample.unit, sample.frequency  # the test rows' too
        if fixed := sample.grouping.fixed:  # a category's only row says nothing
            units, repeats = sample.units, (fixed.leverages < 1) * sample.frequencies
        places, count = (
            (units, self.units) if self.clustered else (self._strata(units), len(self.sizes))
        )
        return np.bincount(places, repeats, count).astype(float), int(sample.frequency is not None)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """By stratum: the root of its variance's factor, and the share of its total to subtract.

        That factor is (1 - f) n / (n - 1), less the G / (G - 1) that CR2 has for the overall mean.
        """
        sizes = np.bincount(self.pools, self.sizes)[self.pools]
        alone = sizes == 1
        factors = np.where(alone, self.lonely == "adjust", sizes / np.maximum(sizes - 1, 1))
        factors *= 1 - self.mean_leverage
        shares = np.where(alone | self._is_one_stratum, 0, 1 / sizes)
        return np.sqrt(factors * self.corrections), shares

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
        if self.repeated is not None:
            sums = members(self.pools, len(sums)) @ self.repeated
        for span in spans(self.units * (self.repeated is None and not self._is_one_stratum), _SPAN):
            units = np.arange(span.start, span.stop)
            pools, places = np.unique(self.pools[self._strata(units)], return_inverse=True)
            sums[pools] += members(places, len(pools)) @ self._uncentred(units, EVERY)
        return np.asarray(sums[self.pools] * self._factors[1][:, None])

    def _by_unit(self, sample: Sample, draws: slice) -> tuple[Floats, Ints]:
        """The multipliers of the sample's own units, and each row's place among them."""
        units, places = np.unique(sample.units, return_inverse=True)
        strata, multipliers = self._strata(units), self._uncentred(units, draws)
        if self.repeated is not None:
            multipliers[places] = per_repeat(sample, multipliers[places])
        multipliers -= self._centres[strata, draws]
        multipliers *= self._factors[0][strata, None]
        return multipliers, places

    def totals(self, sample: Sample, scores: Scores, draws: slice = EVERY) -> Floats:
        multipliers, places = self._by_unit(sample, draws)
        return np.asarray((members(places, len(multipliers)) @ scores).T @ multipliers)

    def of_rows(self, sample: Sample, draws: slice = EVERY) -> Floats:
        multipliers, places = self._by_unit(sample, draws)
        return multipliers[places]

    def summary(self, sample: Sample, scores: Scores) -> sparse.csr_array:
        """The clusters' scores, or else the strata's above the rows' products."""
        if self.clustered:
            units, places = np.unique(sample.units, return_inverse=True)
            own = sparse.csr_array(members(places, len(units)) @ scores)
            return members(units, self.units) @ own
        strata = self._strata(sample.units)
        scaled = sparse.diags_array(self._factors[0][strata]) @ scores
        each = per_repeat(sample, scaled)
        sums = members(strata, len(self.sizes)) @ scaled, each.T @ each
        return sparse.vstack(list(map(sparse.csr_array, sums)), "csr")

    def covariance(self, *summaries: sparse.csr_array) -> Floats:
        (roots, shares), count = self._factors, len(self.sizes)
        if self.clustered:
            strata = self._strata(np.arange(self.units))
            scaled = sparse.diags_array(roots[strata]) @ sparse.hstack(summaries, "csr")
            totals, products = members(strata, count) @ scaled, scaled.T @ scaled
        else:
            totals = sparse.hstack([summary[:count] for summary in summaries], "csr")
            products = sparse.block_diag([summary[count:] for summary in summaries])
        pooled = members(self.pools, count) @ (sparse.diags_array(np.sqrt(shares)) @ totals)
        covariance = np.asarray((products - pooled.T @ pooled).toarray())
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))  # against rounding
        return covariance


def _categories(schema: Schema, sample: Sample) -> list[tuple[Ints, int]]:
    """Each row's category and their number, for every variable that has an effect for each."""
    found = [
        (sample.pick(block_categories(columns, sample)), block.width + 1)
        for block, columns in zip(schema.blocks, block_slices(schema.blocks), strict=True)
        if block.is_category and block.width
    ]
    found += [
        (sample.predictor(at).astype(int), predictor.width + 1)
        for at, predictor in enumerate(schema.predictors)
        if predictor.is_category
    ]
    if fixed := sample.grouping.fixed:
        found.append((fixed.categories[fixed.run], schema.identifiers[0].width + 1))
    return found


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
