"""What an interaction's trend would be, were it added to a state of the model that lacks it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.model.sandwich import Sandwich
from retrodoe.inference.model.score_tests import Tested
from retrodoe.model import prior
from retrodoe.model.features import Features, slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import ABSENT, Conditional

_SIZES = np.exp(np.linspace(-2, 2, 9))  # as multiples of the typical size


@dataclass(frozen=True)
class TrendDraws:
    """Coefficients by draws."""

    each: Floats  # of every trend, were it the one added; 0 where the state has its term
    added: Floats  # the same for one trend in each draw, chosen by its posterior odds
    moved: Floats  # what that one adds to the features that are present


class AbsentTrends:
    def __init__(self, posterior: Posterior, found: Sandwich, tested: Sequence[Tested]) -> None:
        parts: list[Features] = []
        columns: list[int] = []
        for test, place in zip(tested, slices_of([t.features for t in tested]), strict=True):
            if test.features.term[1:]:
                parts.append(test.features.subset(np.arange(test.trend)))
                columns += range(place.start, place.start + test.trend)
        self.parts, self.width = tuple(parts), len(columns)
        width, equations = len(posterior.chain.mean), found.regression.equations
        own = width + np.array(columns, int)
        self.on_blocks = found.regression.on_blocks[:, own]
        self._between, self._moments = equations.gram[:width, own], equations.moments[own]
        self._sizes = equations.gram.diagonal()[own]
        sandwiched = found.covariance.diagonal()[own] / np.maximum(self._sizes, 1e-300)
        self._noises = np.maximum(sandwiched, posterior.chain.noise)
        self._variances = _SIZES * prior.SIZES[prior.Kind.TREND_PRODUCT] * posterior.context.unit
        self._log_odds = np.log([posterior.context.heredity(part.term) for part in parts])
        self._owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        terms = {part.term: at for at, part in enumerate(parts)}
        self._of_groups = np.array([terms.get(part.term, -1) for part in posterior.parts])

    def draw(
        self, given: Conditional, states: Ints, count: int, random: np.random.Generator
    ) -> TrendDraws:
        if not self.width:
            none = np.zeros((0, count))
            return TrendDraws(none, none, np.zeros((len(given.present), count)))
        between = self._between[given.present]
        left = np.maximum(self._sizes - np.sum(given.whitened(between) ** 2, axis=0), 0)
        scores = ((self._moments - given.mean @ between) / self._noises)[:, None]
        sizes = self._variances[random.integers(len(_SIZES), size=(len(self.parts), count))]
        sizes = sizes[self._owners]
        variances = 1 / ((left / self._noises)[:, None] + 1 / sizes)
        each = scores * variances + np.sqrt(variances) * random.standard_normal(variances.shape)
        is_present = np.zeros(len(self.parts) + 1, bool)  # the last stands for main effects
        is_present[self._of_groups[states != ABSENT]] = True
        each[is_present[self._owners]] = 0

        evidence = (scores**2 * variances + np.log(variances / sizes)) / 2
        starts = np.searchsorted(self._owners, np.arange(len(self.parts)))
        log_odds = np.add.reduceat(evidence, starts) + self._log_odds[:, None]
        log_odds[is_present[:-1]] = -np.inf
        chosen = np.argmax(log_odds + random.gumbel(size=log_odds.shape), axis=0)
        added = each * (self._owners[:, None] == chosen)
        return TrendDraws(each, added, -given.solve(between @ added))
