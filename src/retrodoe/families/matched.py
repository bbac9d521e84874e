"""A yes or no in matched sets, by the likelihood that is conditional on each set's events.

The chance of a set's total comes from its characteristic function, once the set's own intercept has
made that total likely. Sixteen points then give it to rounding, whatever the set's size.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, special

from retrodoe.arrays import Floats, Ints
from retrodoe.families.binomial import Binomial, Trials
from retrodoe.families.interface import Local, Observed, Words
from retrodoe.families.nuisance import Nuisance, scattered
from retrodoe.families.profiled import LEAST_CURVATURE, Profiled, centred

_POINTS = 16  # on half of the circle
_DEVIATIONS = 9.0  # of a total: another that lies so far away may be confused with it
_MOST_STEPS, _NEAR = 60, 0.01


@dataclass(frozen=True)
class _Sets:
    codes: Ints
    weights: Floats
    summing: sparse.csr_array  # sets by rows, with a row's repeats
    sizes: Floats
    events: Floats

    def tilted(self, linear: Floats) -> Floats:
        """With intercepts at which the sets expect about their own events."""
        wanted = np.clip(self.events, 0.5, self.sizes - 0.5)
        linear = centred(linear, self.codes) + special.logit(wanted / self.sizes)[self.codes]
        for _ in range(_MOST_STEPS):
            chances = special.expit(linear)
            missing = wanted - self.summing @ chances
            if np.abs(missing).max() < _NEAR:
                break
            variances = self.summing @ (chances * (1 - chances)) + LEAST_CURVATURE
            linear += np.clip(missing / variances, -1, 1)[self.codes]
        return linear

    def given_totals(self, chances: Floats) -> tuple[Floats, Floats]:
        """The chance of each set's total, and each row's chance of an event given it."""
        spreads = np.sqrt(self.summing @ (chances * (1 - chances)))
        periods = np.maximum(2 * _POINTS - 1, _DEVIATIONS * spreads)
        angles = np.outer(2 * np.pi / periods, np.arange(_POINTS))
        turned = chances[:, None] * np.exp(1j * angles)[self.codes]
        factors = turned + (1 - chances)[:, None]
        terms = np.exp(self.summing @ np.log(factors) - 1j * angles * self.events[:, None])
        terms[:, 1:] *= 2
        totals = np.maximum(terms.real.sum(axis=1), 1e-300)
        given = np.sum((terms[self.codes] * turned / factors).real, axis=1) / totals[self.codes]
        return totals / periods, given.clip(0, 1)

    def curvatures(self, given: Floats) -> Floats:
        """Weights about whose mean in a set the rows vary as the conditional likelihood has them.

        That is exact for one case or one control, and Hájek's (1964) approximation otherwise.
        """
        cases, controls = (own[self.codes] == 1 for own in (self.events, self.sizes - self.events))
        variances = given * (1 - given)
        weights = np.where(cases, given, np.where(controls, 1 - given, variances)) + LEAST_CURVATURE
        totals = self.summing @ weights
        spreads = np.maximum(totals - self.summing @ weights**2 / totals, 1e-300)
        factors = np.minimum(self.summing @ variances / spreads, 2)
        return np.asarray(weights * factors[self.codes] + LEAST_CURVATURE)


@dataclass(frozen=True)
class Matched(Profiled, Trials):
    name, latent_variance = "binomial", np.pi**2 / 3
    most, gives_risks = np.inf, False

    _sets: _Sets | None = field(default=None, compare=False, repr=False)

    @property
    def words(self) -> Words:
        return replace(
            Binomial().words,
            regression="conditional logistic",
            ratio_caveat=None,
            likelihood="conditional",
            exposure=None,
            baseline="sets' own odds",
        )

    def on(self, rows: Observed) -> Profiled:
        names, codes = np.unique(rows.strata, return_inverse=True)
        repeats = np.broadcast_to(rows.frequencies, len(codes))[:, None]
        summing = scattered(repeats, codes, len(names)).T.tocsr()
        sizes, events = summing.sum(axis=1), summing @ rows.response
        return replace(self, _sets=_Sets(codes, rows.weights, summing, sizes, events))

    def _about(self, response: Floats, linear: Floats) -> Local:
        sets = self._sets
        assert sets is not None
        codes, linear = sets.codes, sets.tilted(linear)
        totals, given = sets.given_totals(special.expit(linear))
        varies = ((sets.events > 0) & (sets.events < sets.sizes))[codes]
        given = np.where(varies, given, response)
        logs = special.log_expit(np.where(response > 0, linear, -linear))
        deviances = 2 * ((np.log(totals) - sets.summing @ logs) / sets.sizes)[codes] * varies
        curvatures = sets.curvatures(given)
        residuals = (response - given) / curvatures

        def nuisance() -> Nuisance:
            count, both = len(totals), (np.ones(len(codes)), residuals)
            loadings, scores = (scattered(own[:, None], codes, count) for own in both)
            return Nuisance(sets.weights * curvatures, residuals, loadings, scores, np.zeros(count))

        return Local(deviances, residuals, curvatures, nuisance)
