"""The default: any number, on its own scale."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.families.interface import Canonical, Words


class Gaussian(Canonical):
    name, has_link, least = "gaussian", False, -np.inf

    @property
    def words(self) -> Words:
        return Words(response="a number", regression="linear", model="OLS", misfit="variance")

    def link(self, means: Floats) -> Floats:
        return means

    def mean(self, linear: Floats) -> Floats:
        return linear

    def variance(self, linear: Floats) -> Floats:
        return np.ones(np.shape(linear))

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        return (response - linear) ** 2

    def null_deviance(self, sums: Floats, origin: float) -> Floats:
        weight, total, about = np.moveaxis(sums, -1, 0)
        left = about - total**2 / weight
        return np.where(left > 1e-13 * about, left, np.nan)
