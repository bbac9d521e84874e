"""What kind of number the response is: the scale of its surface, and the measure of a misfit.

With an exposure, a row's response is its rate or proportion, and its weight is multiplied by the
exposure. That leaves the likelihood as it is, and a weighted mean is then a pooled rate.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, unknown

_LARGEST_LOGIT, _LARGEST_LOG = 35.0, 200.0  # beyond these, 1 - p or a square is lost


@dataclass(frozen=True)
class Family:
    """The default: any number, on its own scale. The others have their canonical link."""

    exposure: str | None = None  # a column

    name: ClassVar[str] = "gaussian"
    has_link: ClassVar[bool] = False
    most: ClassVar[float] = np.inf  # of a mean

    @property
    def scale_name(self) -> str | None:
        return None

    @property
    def is_binary(self) -> bool:
        """Whether each row is one yes or no, whose variance follows from its mean."""
        return False

    def link(self, means: Floats) -> Floats:
        return means

    def mean(self, linear: Floats) -> Floats:
        return linear

    def variance(self, linear: Floats) -> Floats:
        """For a dispersion of 1. It is also the slope of `mean`."""
        return np.ones(np.shape(linear))

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        return (response - linear) ** 2

    def null_terms(self, response: Floats, origin: float) -> Floats:
        """Rows by three columns, whose weighted sums give `null_deviance`."""
        start = np.full(len(response), origin)
        about = self.deviance(response, start)
        return np.column_stack([np.ones(len(response)), response - self.mean(start), about])

    def null_deviance(self, sums: Floats, origin: float) -> Floats:
        """The deviance about some rows' own mean; NaN if they do not vary."""
        weight, total, about = np.moveaxis(sums, -1, 0)
        if self.has_link:
            start = np.full(np.shape(total), origin)
            mean = np.clip(self.mean(start) + total / weight, 0, self.most)
            left = about - weight * self.deviance(mean, start)
        else:
            left = about - total**2 / weight
        return np.where(left > (1e-10 if self.has_link else 1e-13) * about, left, np.nan)


class Binomial(Family):
    name, has_link, most = "binomial", True, 1.0

    @property
    def scale_name(self) -> str:
        return "log odds"

    @property
    def is_binary(self) -> bool:
        return self.exposure is None

    def link(self, means: Floats) -> Floats:
        return np.asarray(np.clip(special.logit(means), -_LARGEST_LOGIT, _LARGEST_LOGIT))

    def mean(self, linear: Floats) -> Floats:
        return np.asarray(special.expit(np.clip(linear, -_LARGEST_LOGIT, _LARGEST_LOGIT)))

    def variance(self, linear: Floats) -> Floats:
        rarer = self.mean(-np.abs(linear))
        return rarer * (1 - rarer)

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        loss = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear))) - response * linear
        return np.asarray(2 * (loss - special.entr(response) - special.entr(1 - response)))


class Poisson(Family):
    name, has_link = "poisson", True

    @property
    def scale_name(self) -> str:
        return "log rate" if self.exposure else "log mean"

    def link(self, means: Floats) -> Floats:
        return np.log(np.maximum(means, np.exp(-_LARGEST_LOG)))

    def mean(self, linear: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(linear, -_LARGEST_LOG, _LARGEST_LOG)))

    def variance(self, linear: Floats) -> Floats:
        return self.mean(linear)

    def deviance(self, response: Floats, linear: Floats) -> Floats:
        return np.asarray(2 * special.kl_div(response, self.mean(linear)))


GAUSSIAN = Family()
FAMILIES = {family.name: family for family in (Family, Binomial, Poisson)}
SCALES = ("link", "response")


def check_family(name: object, exposure: object) -> None:
    if not isinstance(name, str) or name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    if not isinstance(exposure, str | None):
        raise RODError("exposure= takes a column's name. Add the values to the data as a column.")
    if exposure is not None and not FAMILIES[name].has_link:
        raise RODError(
            'exposure= goes with family="poisson", as the time at risk, or with '
            'family="binomial", as the number of trials. Give one of them.'
        )


def on_response_scale(scale: object) -> bool:
    if not isinstance(scale, str) or scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    return scale == "response"
