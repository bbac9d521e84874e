"""Families with a baseline, which is estimated afresh for every surface and every set of rows."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.families.interface import Local, Logarithmic, Observed
from retrodoe.families.nuisance import Nuisance

LEAST_CURVATURE = 1e-10  # of a row that says nothing
_RIDGE = 0.1  # over all the rows. It leaves a category without events about half of one
FARTHEST = 20.0  # from a stratum's mean surface; past it, the other rows' sums would be lost


@dataclass(frozen=True)
class Baseline:
    """A rising function in each stratum: cut points by category, or cumulative hazards by time."""

    strata: Ints
    places: Floats
    values: Floats


@dataclass(frozen=True)
class Profiled(Logarithmic):
    """The surface has no level of its own, so its exponential is a ratio to the average row.

    The likelihood belongs to all the rows together, and needs `on` first.
    """

    has_baseline = True

    ridge: float = 0.0  # on each row's surface

    @property
    def has_dispersion(self) -> bool:
        return False

    @abstractmethod
    def on(self, rows: Observed) -> "Profiled": ...

    @abstractmethod
    def _about(self, response: Floats, linear: Floats) -> Local: ...

    def about(self, response: Floats, linear: Floats) -> Local:
        plain, ridge = self._about(response, linear), self.ridge
        if not ridge:
            return plain
        curvatures = plain.curvatures + ridge
        residuals = (plain.curvatures * plain.residuals - ridge * linear) / curvatures

        def nuisance() -> Nuisance:
            assert plain.nuisance is not None
            return plain.nuisance.reweighted(curvatures / plain.curvatures, residuals)

        deviances = plain.deviances + ridge * linear**2
        return Local(deviances, residuals, curvatures, plain.find_nuisance and nuisance)

    def steadied(self, rows: float) -> "Profiled":
        return replace(self, ridge=_RIDGE / rows)

    def baseline(self, linear: Floats) -> Baseline | None:
        """What predictions need of it."""
        return None

    def variance(self, linear: Floats) -> Floats:
        raise TypeError(f"A row of the family '{self.name}' has no variance without the others.")

    def start(self, mean: float) -> float:
        return 0.0

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        """A row's part of it is also the row's influence on it, since the baseline is at its best.

        `linear` may have a column for each of several surfaces.
        """
        if not len(response):
            return np.zeros(linear.shape)
        columns = linear.reshape(len(response), -1).T
        found = [self.about(response.ravel(), own).deviances for own in columns]
        return np.transpose(found).reshape(linear.shape)

    def working(self, response: Floats, linear: Floats) -> tuple[Floats, Floats]:
        local = self.about(response, linear)
        return local.residuals, local.curvatures

    def null_terms(self, response: Floats, origin: float) -> Floats:
        zeros = np.zeros(len(response))
        return np.column_stack([zeros + 1, zeros, self.deviance(response, zeros)])

    def null_deviance(self, sums: Floats, origin: float) -> Floats:
        return np.where(sums[..., 2] > 1e-8 * sums[..., 0], sums[..., 2], np.nan)


def centred(linear: Floats, strata: Ints) -> Floats:
    """In each stratum, which changes no likelihood."""
    means = np.bincount(strata, linear) / np.maximum(np.bincount(strata), 1)
    return np.asarray(np.clip(linear - means[strata], -FARTHEST, FARTHEST))
