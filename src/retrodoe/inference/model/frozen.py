"""The frozen ridge: the model with each group's variance at its posterior mean, and flat trends.

It is linear in the response, so it has a hat matrix and a sandwich. The tests, and the limits of
slopes and curves, are all read off it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints
from retrodoe.lattice.tables import Term
from retrodoe.model import constants
from retrodoe.model.constants import BELIEFS, Kind
from retrodoe.model.features import Features, slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import Conditional

FLAT = 1e-5  # a penalty, in rows, which only keeps the fit defined
_NEGLIGIBLE = 0.01  # a group's posterior probability, or the part of a direction that is fitted


@dataclass(frozen=True)
class Frozen:
    """Arrays are by the model's features. `parts` divide those among the terms."""

    posterior: Posterior
    penalties: Floats  # infinite for a feature that is left out
    biases: Floats  # the variance that the penalty adds to a score, over the prior
    parts: list[Features]  # the orthogonal components of the groups that are ever present
    groups: list[int]  # each part's

    @classmethod
    def of(cls, posterior: Posterior) -> "Frozen":
        prior, noise = posterior.prior, posterior.chain.noise
        effects = np.repeat(prior.design_effects, prior.sizes)
        # A curve too slight to show still moves its band, so none is taken to be surely absent.
        is_curve = [(g.kind, g.name) == (Kind.CURVE, "smooth") for g in posterior.groups]
        least = constants.UNSEEN_CURVE * BELIEFS[Kind.CURVE].size * posterior.context.unit / noise
        variances = np.maximum(
            posterior.variances, np.repeat(is_curve, prior.sizes) * least / effects
        )
        is_used = (posterior.chain.presence >= _NEGLIGIBLE) | is_curve
        is_fitted = variances * posterior.regression.equations.gram.diagonal() > _NEGLIGIBLE
        is_fitted &= np.repeat(is_used, prior.sizes)
        is_trend = np.repeat(prior.is_trend, prior.sizes)
        penalties = np.where(is_trend, FLAT, 1 / np.maximum(variances, 1e-100))
        biases = noise * effects * variances * penalties**2
        axes = posterior.binning.axes
        pieces = [
            (at, p) for at in np.flatnonzero(is_used) for p in posterior.parts[at].components(axes)
        ]
        groups, parts = map(list, zip(*pieces, strict=True))
        return cls(
            posterior, np.where(is_fitted | is_trend, penalties, np.inf), biases, parts, groups
        )

    @cached_property
    def sources(self) -> Ints:
        """For each feature of `parts`, the model's feature that it is a component of."""
        places = slices_of(self.posterior.parts)
        return np.r_[tuple(places[at] for at in self.groups)]

    @cached_property
    def owners(self) -> list[Term]:
        return [part.term for part in self.parts for _ in range(len(part))]

    @cached_property
    def _given(self) -> Conditional:
        return Conditional(self.posterior.regression.equations, self.penalties)

    @property
    def coefficients(self) -> Floats:
        """The model's features', then the constant's and the blocks'."""
        own = np.zeros(len(self.penalties))
        own[self._given.present] = self._given.mean
        return np.append(own, self.posterior.regression.block_coefficients(own))

    @cached_property
    def hat_root(self) -> tuple[Floats, Floats]:
        """Coefficients of columns whose products are the hat matrix; and their sums of squares."""
        given, regression = self._given, self.posterior.regression
        root = given.deviations(np.eye(len(given.present)))
        shrunk, vectors = linalg.eigh(root.T * self.penalties[given.present] @ root, driver="evd")
        kept = 1 - shrunk > _NEGLIGIBLE
        own = np.zeros((len(self.penalties), np.count_nonzero(kept)))
        own[given.present] = root @ vectors[:, kept]
        values, vectors = linalg.eigh(regression.block_inverse)
        blocks = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-12 * values[-1]]
        columns = linalg.block_diag(own, blocks)
        columns[len(own) :, : own.shape[1]] = -regression.on_blocks[:, :-1] @ own
        return columns, np.append(1 - shrunk[kept], np.ones(blocks.shape[1]))

    @property
    def residual_df(self) -> float:
        regression = self.posterior.regression
        blocks = np.linalg.matrix_rank(regression.block_inverse, hermitian=True)
        return float(max(regression.equations.df + blocks - self.hat_root[1].sum(), 1))
