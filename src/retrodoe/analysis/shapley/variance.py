"""The sampling design as Shapley values use it, and what CR2 makes of their influences."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.inference.design.choice import design_for
from retrodoe.inference.design.independent import IndependentRows
from retrodoe.inference.design.interface import Design, Scores, dense
from retrodoe.inference.design.regression import Regression


@dataclass(frozen=True)
class _Categories(IndependentRows):
    """A group's rows share its mean, and so count as a cluster."""

    def clusters(self, sample: Sample) -> Ints:
        assert sample.group is not None
        return sample.pick(sample.group)

    def summary(self, sample: Sample, scores: Scores) -> Floats:
        sums = sample.within.members @ scores
        return dense(sums.T @ sums)


def design_of(survey: Survey | None, prepared: Prepared) -> Design:
    """No draws are taken: the covariance of a few totals can be had exactly."""
    design = design_for(survey, prepared.units, prepared.rows, draws=0, seed=0)
    return _Categories(0, 0) if design.independent and prepared.schema.identifiers else design


def clustering_of(survey: Survey | None, prepared: Prepared) -> Design:
    """Enough for design effects, which should not fail for want of a second cluster."""
    is_clustered = survey is not None and has_clusters(survey)
    return design_of(
        replace(survey, lonely="adjust") if survey and is_clustered else None, prepared
    )


def plain_variances(design: Design, sample: Sample, scores: Floats) -> Floats:
    """Of the totals of scores by rows, whose residuals are not adjusted."""
    if design.independent:
        return np.asarray((scores**2 / sample.frequencies).sum(axis=1))
    variances = design.covariance(design.summary(sample, scores.T)).diagonal()
    return np.asarray(variances / (1 - design.mean_leverage))


def degrees_of_freedom(regression: Regression, gradients: Callable[[Sample], Floats]) -> Floats:
    """`gradients` are players by rows: how a value moves with the response, by weight."""
    found = regression.satterthwaite((gradients(regression.sample) * regression.roots).T)
    return np.maximum(found.df * found.shown, 1)
