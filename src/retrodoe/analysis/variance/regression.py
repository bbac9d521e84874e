"""The regression behind the parts: that of Shapley's values, with any random intercepts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.analysis.glm import GLM, pieces
from retrodoe.analysis.shapley.excerpt import MOST_ROWS, excerpt_of
from retrodoe.analysis.shapley.study import check_size, choose
from retrodoe.arrays import Floats
from retrodoe.data.mixed import fit_mixed, typical_weight
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey
from retrodoe.families.family import Family
from retrodoe.inference.design.cr2 import whitening
from retrodoe.inference.design.profiled import ProfiledRegression

_MOST_VALUES = 5_000_000  # rows times columns; past that an even part of the rows is used


@dataclass(frozen=True)
class Fitted:
    """Under a link, on its working response."""

    family: Family
    observed: Sample
    sample: Sample  # as a linear model
    columns: Floats  # the constant, the blocks, any fixed effects' sum, and the predictors' shapes
    scales: Floats  # by which the blocks were divided
    controls: list[int]  # among the columns, without the constant
    missed: float  # the R² in terms that fell just short of being chosen

    @classmethod
    def of(cls, prepared: Prepared, survey: Survey | None) -> "Fitted":
        check_size(prepared, "The parts of the variance")
        schema, rows = prepared.schema, prepared.rows.excerpt
        choice = choose(
            replace(prepared, rows=rows, n=rows.total(lambda own: own.n)), survey, linear=False
        )[0]
        features, width = choice.features, choice.features.fixed_width
        features = replace(features, fixed=replace(features.fixed, transform=np.eye(width)))
        most = max(_MOST_VALUES // (width + len(features.columns)), MOST_ROWS)
        observed = excerpt_of(rows, rows.total(len), most)
        columns = np.vstack([features(piece)[:-1].T for piece in pieces(observed)])
        if schema.groups:
            observed, sample = fit_mixed(schema.family, observed, columns)
        elif schema.family.scale_name:
            linked = GLM.in_memory(schema.family, observed, columns[:, 1:].T)
            sample = linked.working(observed)
        else:
            sample = observed
        scales = np.array([line.scale for line in features.fixed.lines])
        controls = [at for at in range(1, width) if at - 1 not in schema.contexts]
        missed = float(choice.near_misses.sum())
        found = schema.family, observed, sample, columns, scales, controls, missed
        if schema.family.has_baseline and (nuisance := linked.about(observed).nuisance):
            profiled = ProfiledRegression(sample, nuisance, columns)
            return _BesideBaseline(*found, profiled, linked.coefficients)
        return cls(*found)

    def independent(self, values: Floats) -> Floats:
        """Less what shrunk groups take. Fixed effects are out of the columns already."""
        return self.sample.grouping(values) if self.sample.nesting else values

    @cached_property
    def net(self) -> Floats:
        return self.independent(self.columns)

    @cached_property
    def root(self) -> Floats:
        """Of the inverse of the information."""
        return whitening(self.net.T * self.sample.weights @ self.net)

    @cached_property
    def _response(self) -> Floats:
        sample = self.sample
        return np.asarray(sample.response - np.average(sample.response, weights=sample.weights))

    @cached_property
    def coefficients(self) -> Floats:
        moments = self.sample.weights * self.independent(self._response) @ self.net
        return np.asarray(self.root @ (self.root.T @ moments))

    @cached_property
    def residuals(self) -> Floats:
        """With the groups' random effects still in them."""
        return self._response - self.columns @ self.coefficients

    @cached_property
    def scores(self) -> Floats:
        """Rows by columns."""
        errors = self.sample.weights * self.independent(self.residuals) / np.sqrt(self.free)
        return np.asarray(self.net * errors[:, None])

    @cached_property
    def unit(self) -> float:
        return typical_weight(self.sample)

    @cached_property
    def sampling_weights(self) -> Floats:
        return np.asarray(self.sample.weights / self.sample.exposures)

    @property
    def fixed_effects(self) -> int:
        """Those that have no column."""
        fixed = self.sample.grouping.fixed
        return max(fixed.count - 2, 0) if fixed else 0

    @cached_property
    def free(self) -> float:
        """The part of the rows that the fit leaves."""
        rows = self.sampling_weights.sum() / self.unit
        return float(max(rows - self.root.shape[1] - self.fixed_effects, 0.5) / rows)

    @cached_property
    def noise(self) -> float:
        """Under a link, the dispersion."""
        if self.sample.nesting:
            return self.sample.nesting.noise
        if not self.family.has_dispersion:
            return 1.0
        squares = self.sample.weights @ self.residuals**2
        return float(max(squares / self.sampling_weights.sum() / self.free, 1e-300))

    def unexplained(self, noise: float) -> float:
        """On the surface's scale, as in Nakagawa, Johnson and Schielzeth (2017)."""
        family, observed = self.family, self.observed
        if not family.scale_name:
            return noise
        if family.latent_variance:
            return family.latent_variance
        if family.gives_risks:  # the mean is the distribution function of a latent error
            errors = np.linspace(-30, 30, 601)
            return float(np.average(errors**2, weights=family.slope(errors)))
        centre = family.link(np.average(observed.response, weights=observed.weights))
        exposure = observed.weights.sum() / self.sampling_weights.sum()
        return float(np.log1p(noise / exposure / family.curvature(centre)))


@dataclass(frozen=True)
class _BesideBaseline(Fitted):
    profiled: ProfiledRegression
    found: Floats  # the coefficients

    @cached_property
    def root(self) -> Floats:
        return self.profiled.root

    @cached_property
    def coefficients(self) -> Floats:
        return self.found

    @cached_property
    def scores(self) -> Floats:
        return np.asarray(
            self.profiled.scores(self.profiled.nuisance.residuals / np.sqrt(self.free))
        )
