"""What a family must give: its checks, its likelihood and its words.

With an exposure, a row's response is its rate or proportion, and its weight is multiplied by the
exposure. That leaves the likelihood as it is, and a weighted mean is then a pooled rate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.errors import counted
from retrodoe.families.nuisance import Nuisance
from retrodoe.formula.columns import NUMBER, Kind

_FEW_EVENTS = 10
_LARGEST_LOG = 200.0  # beyond it, a square is lost
DECLARE = "declare the code with missing= (--missing)"


@dataclass(frozen=True, kw_only=True)
class Words:
    """How messages and reports speak of a family."""

    response: str  # what it must be
    regression: str  # as in "logistic regression"
    scale: str | None = None  # of the surface, unless that is the response's own
    verb: str = "was"  # that goes with the scale, and with `ratio_of`
    ratio_of: str | None = None  # what the exponential of an effect multiplies
    ratio_caveat: str | None = None  # for a report with several predictors
    likelihood: str | None = None
    exposure: str | None = None  # its role; None if the family takes none
    model: str = "GLM"  # the regression's short name
    misfit: str = "deviance"  # what R² is a part of
    lacks: tuple[str, ...] = ()  # what rows have, if they lack each of `Family.outcomes`
    baseline: str | None = None  # what is profiled out
    assumption: str | None = None  # that the surface is the same all along the baseline


@dataclass(frozen=True)
class Found:
    """Some rows of one description: how many, and the first with its value."""

    count: int
    row: int
    value: float

    def __str__(self) -> str:
        value = f"{self.value:.6g}"
        return f"{counted(self.count, 'row')}, first in row {self.row:,} ({value})"


class Observed(Protocol):
    """Rows whose likelihoods depend on each other."""

    @property
    def response(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def frequencies(self) -> Floats | float: ...
    @property
    def strata(self) -> Ints: ...
    @property
    def periods(self) -> Floats:
        """Rows by two: each is at risk after the first time, and up to the second."""


@dataclass(frozen=True)
class Local:
    """A likelihood about a surface, by row: the terms of iteratively reweighted least squares."""

    deviances: Floats
    residuals: Floats
    curvatures: Floats
    find_nuisance: Callable[[], Nuisance] | None = None

    @cached_property
    def nuisance(self) -> Nuisance | None:
        return self.find_nuisance() if self.find_nuisance else None


@dataclass(frozen=True)
class Family(ABC):
    """`linear` is the surface at some rows. The likelihood is that of a weight and dispersion of 1.

    Fitting uses only `working` and `deviance`, or both at once by `about`. So a likelihood that
    does not follow from a mean and its variance overrides those.
    """

    exposure: str | None = None  # a column

    name: ClassVar[str]
    has_link: ClassVar[bool] = True  # if not, least squares on the response itself is the fit
    has_baseline: ClassVar[bool] = False  # as in profiled.py; its rows are then held in memory
    least: ClassVar[float] = 0.0  # of a mean
    most: ClassVar[float] = np.inf
    latent_variance: ClassVar[float | None] = None  # of an error that is added to the surface
    gives_risks: ClassVar[bool] = False  # whether a mean is a probability
    # Whether sampling on the outcome moves the intercept alone, as it does for log odds.
    allows_case_control: ClassVar[bool] = False

    @property
    @abstractmethod
    def words(self) -> Words: ...

    @property
    def scale_name(self) -> str | None:
        return self.words.scale

    @property
    def is_binary(self) -> bool:
        """Whether each row is one yes or no, whose variance follows from its mean."""
        return False

    @property
    def has_dispersion(self) -> bool:
        """Whether the variance is estimated."""
        return not self.is_binary

    @property
    def offset(self) -> str | None:
        """The column to which a predicted mean is proportional."""
        return None

    # The checks.

    def takes(self, kind: Kind) -> bool:
        return kind.name == NUMBER

    def is_impossible(self, response: Floats) -> Flags:
        """A missing value is not."""
        return np.zeros(len(response), bool)

    def described(self, response: Floats) -> dict[str, Flags]:
        """The rows that `refusal` and `warnings` are to be told of."""
        return {}

    def refusal(self, label: str, kind: Kind, found: Mapping[str, Found]) -> str | None:
        """Why a response of numbers cannot be fitted, with the remedy."""
        return None

    def warnings(self, label: str, found: Mapping[str, Found], rarer: float) -> list[str]:
        """`rarer` is the least total of the `outcomes`."""
        return []

    def outcomes(self, response: Floats) -> Floats:
        """Outcomes by rows, for a unit of exposure. Rows that lack one have no finite estimate.

        Without the first the surface falls without end, and without the second it rises.
        """
        return np.zeros((0, len(response)))

    # The likelihood.

    def on(self, rows: Observed) -> "Family":
        """For the likelihood of just these rows."""
        return self

    def steadied(self, rows: float) -> "Family":
        """With a slight penalty that keeps a separation finite, if it takes no part of an event."""
        return self

    @abstractmethod
    def link(self, means: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, linear: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, linear: Floats) -> Floats:
        """The derivative of `mean`."""

    @abstractmethod
    def variance(self, linear: Floats) -> Floats:
        """Of the response."""

    @abstractmethod
    def deviance(self, response: Floats, linear: Floats) -> Floats: ...

    def start(self, mean: float) -> float:
        """The surface without any effect, for rows with this mean response."""
        return float(self.link(np.array(mean)))

    def score(self, response: Floats, linear: Floats) -> Floats:
        """The derivative of the log likelihood."""
        return (response - self.mean(linear)) * (self.slope(linear) / self.variance(linear))

    def curvature(self, linear: Floats) -> Floats:
        """Fisher's information: the variance of `score`, and a row's working weight."""
        slope = self.slope(linear)
        return slope * (slope / self.variance(linear))

    def working(self, response: Floats, linear: Floats) -> tuple[Floats, Floats]:
        """The residuals and the weights of iteratively reweighted least squares."""
        curvature = self.curvature(linear)
        return self.score(response, linear) / curvature, curvature

    def about(self, response: Floats, linear: Floats) -> Local:
        return Local(self.deviance(response, linear), *self.working(response, linear))

    def null_terms(self, response: Floats, origin: float) -> Floats:
        """Rows by three columns, whose weighted sums give `null_deviance`."""
        start = np.full(len(response), origin)
        about = self.deviance(response, start)
        return np.column_stack([np.ones(len(response)), response - self.mean(start), about])

    def null_deviance(self, sums: Floats, origin: float) -> Floats:
        """The deviance about some rows' own mean; NaN if they do not vary."""
        weight, total, about = np.moveaxis(sums, -1, 0)
        start = np.full(np.shape(total), origin)
        mean = np.clip(self.mean(start) + total / weight, self.least, self.most)
        left = about - weight * self.deviance(mean, start)
        return np.where(left > 1e-10 * about, left, np.nan)


class Canonical(Family):
    """With the canonical link the slope is the variance, which cancels."""

    def slope(self, linear: Floats) -> Floats:
        return self.variance(linear)

    def score(self, response: Floats, linear: Floats) -> Floats:
        return response - self.mean(linear)

    def curvature(self, linear: Floats) -> Floats:
        return self.variance(linear)


class Logarithmic(Family):
    def link(self, means: Floats) -> Floats:
        return np.log(np.maximum(means, np.exp(-_LARGEST_LOG)))

    def mean(self, linear: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(linear, -_LARGEST_LOG, _LARGEST_LOG)))

    def slope(self, linear: Floats) -> Floats:
        return self.mean(linear)


def negative_refusal(label: str, found: Mapping[str, Found]) -> str | None:
    if rows := found.get("negative"):
        return f"The response '{label}' is negative in {rows}. Correct it, or {DECLARE}."
    return None


def few_events_warnings(label: str, count: float, what: str) -> list[str]:
    return [
        f"The response '{label}' has only {count:.0f} {what}, too few for the shares, "
        "intervals and tests to be more than a rough guide."
    ] * (count < _FEW_EVENTS)
