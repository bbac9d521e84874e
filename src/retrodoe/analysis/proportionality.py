"""Whether each predictor's effect is the same all along the baseline.

It is the score test of Grambsch and Therneau (1994) for a trend in the effect's size, with the
design's variance. Along cut points the same test is one of proportional odds.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from retrodoe.analysis.glm import GLM
from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.analysis.shapley.variance import design_of
from retrodoe.arrays import Floats
from retrodoe.data.prepare import Prepared
from retrodoe.data.schema import Schema
from retrodoe.data.survey import Survey
from retrodoe.errors import RODError, listing
from retrodoe.families.family import COX
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.design.profiled import ProfiledRegression
from retrodoe.inference.imputed.rubin import Variance
from retrodoe.lattice.cells import assign_levels

_CHANCE = 0.05  # of a warning, for all the predictors together
_DETERMINED = 1e-6  # the part of a trend's information that the fit leaves


@dataclass(frozen=True)
class Proportionality:
    """By predictor; NaN where there is no test."""

    changes: Floats  # in a standard deviation of its effect, from the first event to the last
    errors: Floats
    df: Floats

    @classmethod
    def of(
        cls, prepared: Prepared, survey: Survey | None, estimate: Estimate
    ) -> "Proportionality | None":
        if not prepared.schema.family.words.assumption:
            return None
        with suppress(RODError):  # a design without a variance
            each = [
                _trends(replace(prepared, rows=rows), survey, estimate)
                for rows in prepared.rows.imputations
            ]
            if len(each) == 1:
                return cls(*each[0])
            changes, errors, df = np.stack(each, axis=-1)
            variance = Variance.of(changes, np.mean(errors**2, axis=1), df.mean(axis=1))
            return cls(changes.mean(axis=1), np.sqrt(variance.total), variance.df)
        return cls(*np.full((3, len(prepared.schema.names)), np.nan))

    @property
    def p(self) -> Floats:
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.changes / self.errors)))

    @property
    def failures(self) -> list[int]:
        return [at for at, p in enumerate(self.p) if p * len(self.changes) < _CHANCE]

    def warnings(self, schema: Schema) -> list[str]:
        names, family = listing(schema.names[at] for at in self.failures), schema.family
        along, remedy = (
            ("the follow-up", "To set a predictor aside, put it in strata(); or fit periods apart.")
            if family == COX
            else ("the cut points", "To see each cut, fit it as a yes or no, like (y >= 3).")
        )
        return [
            f"The assumption of {family.words.assumption} fails for {names}: the effect changes "
            f"along {along}. The share is then that of the average effect, and leaves out the "
            f"change, so an effect that reverses can have none. See proportionality(). {remedy}"
        ] * bool(names)


def _trends(prepared: Prepared, survey: Survey | None, estimate: Estimate) -> Floats:
    """Each part of the surface is refitted in size, so that its shrinkage does not look a trend."""
    sample, surface = excerpt_of(prepared.rows, prepared.n), estimate.surface
    design, family = design_of(survey, prepared), prepared.schema.family
    levels = assign_levels(surface.axes, sample.predictor, len(sample))
    mains = np.array([surface.tables[at,][own, 0] for at, own in enumerate(levels)])
    rest = surface.evaluate(sample.predictors())[:, 0] - mains.sum(axis=0)
    columns = np.vstack([mains, rest, sample.blocks.T])
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.maximum(columns.std(axis=1, keepdims=True), 1e-12)
    fitted, found = GLM.in_memory(family, sample, columns), np.full((3, len(mains)), np.nan)
    if (nuisance := fitted.about(sample).nuisance) is None:
        return found
    regression = ProfiledRegression(fitted.working(sample), nuisance, columns.T)
    weights, stages, root = nuisance.weights, nuisance.stages, regression.root
    of_slopes = regression.scores(nuisance.residuals) @ root
    for at, effect in enumerate(columns[: len(mains)]):
        with_baseline = nuisance.information_at(weights * effect) @ stages
        moved = nuisance.solve(with_baseline[:, None])[:, 0]
        with_slopes = columns @ (weights * effect * (nuisance.loadings @ stages))
        with_slopes = (with_slopes - with_baseline @ regression.means) @ root
        whole = stages @ (nuisance.information_at(weights * effect**2) @ stages)
        information = whole - with_baseline @ moved - with_slopes @ with_slopes
        if information > _DETERMINED * whole:
            scores = weights * (effect * (nuisance.scores @ stages) - nuisance.scores @ moved)
            scores = (scores - of_slopes @ with_slopes)[:, None] / information
            variance = design.covariance(design.summary(sample, scores)).item()
            found[:, at] = scores.sum(), np.sqrt(variance) or np.nan, design.df
    return found
