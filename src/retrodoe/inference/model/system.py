"""The frozen ridge's equations, with the sandwich: its estimates, and scores for other features."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.design.cr2 import Satterthwaite
from retrodoe.inference.model.frozen import FLAT, Frozen
from retrodoe.inference.model.sandwich import Sandwich
from retrodoe.lattice.tables import Term
from retrodoe.model.sampler import Conditional, Equations


@dataclass(frozen=True)
class Scores:
    """Of some features, for whether they add to a fit."""

    values: Floats
    information: Floats
    covariance: Floats
    slopes: Floats  # the features, regressed on the fit's own


class System:
    def __init__(self, frozen: Frozen, found: Sandwich, most_df: float) -> None:
        """`most_df` are the design's."""
        self.frozen, self.found, self._most_df = frozen, found, most_df
        width, self.blocks = len(found.moments), len(frozen.posterior.regression.block_inverse)
        self._penalties, self._biases = np.full(width, np.inf), np.zeros(width)
        self._penalties[: len(frozen.sources)] = frozen.penalties[frozen.sources]
        self._biases[: len(frozen.sources)] = frozen.biases[frozen.sources]
        self._penalties[-self.blocks :] = FLAT
        self._residual_df = frozen.residual_df
        self._fits: dict[frozenset[Term], tuple[Conditional, Floats]] = {}

    def without(self, terms: Collection[Term] = ()) -> tuple[Conditional, Floats]:
        """The fit, and its scores' covariance with what the bias of shrinkage adds."""
        key, found = frozenset(terms).intersection(self.frozen.owners), self.found
        if key not in self._fits:
            penalties = self._penalties.copy()
            penalties[np.flatnonzero([owner in key for owner in self.frozen.owners])] = np.inf
            given = Conditional(Equations(found.gram, found.moments, 1.0, 1.0), penalties)
            covariance = found.covariance.take(given.present, axis=0).take(given.present, axis=1)
            covariance.flat[:: len(covariance) + 1] += self._biases[given.present]
            self._fits = {k: fit for k, fit in self._fits.items() if not k} | {
                key: (given, covariance)
            }
        return self._fits[key]

    def scores(self, own: Ints, without: Collection[Term] = ()) -> Scores:
        found, (given, of_rest) = self.found, self.without(without)
        gram, covariance = found.gram[own], found.covariance[own]
        between = gram[:, given.present]
        slopes = given.solve(between.T)
        crossed = covariance[:, given.present] @ slopes
        return Scores(
            found.moments[own] - between @ given.mean,
            gram[:, own] - between @ slopes,
            covariance[:, own] - crossed - crossed.T + slopes.T @ of_rest @ slopes,
            slopes,
        )

    def flat_trace(self, slopes: Floats, without: Collection[Term]) -> Floats:
        """What the flat penalties leave of the information in features that trends determine."""
        penalties = self._penalties[self.without(without)[0].present]
        return np.asarray(slopes.T * np.where(penalties == FLAT, FLAT, 0) @ slopes)

    def satterthwaite(
        self, places: Ints, contrasts: Floats, starts: Ints | None = None
    ) -> Satterthwaite:
        found = self.found.held.satterthwaite(places, contrasts, self.found.gram, starts)
        sizes = 1 if starts is None else np.diff(starts, append=contrasts.shape[1])
        most = np.minimum(self._most_df * sizes, self._residual_df)
        return Satterthwaite(np.clip(found.df, 1, np.maximum(most, 1)), found.shown)
