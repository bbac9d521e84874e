"""A generalised linear model that has the rows' random intercepts, with their variances known."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.analysis.glm import GLM, pieces
from retrodoe.data import mixed
from retrodoe.data.sample import Rows, Sample


@dataclass(frozen=True)
class MixedGLM(GLM):
    def working(self, sample: Sample, _: int = 0) -> Sample:
        return mixed.working(self.family, sample, self.pulled(sample.response), self.linear(sample))


def with_groups(plain: GLM, rows: Rows) -> GLM:
    """The same regression, given any groups that are shrunk. Such rows are in memory."""
    if not rows.in_memory or (sample := rows.collect(lambda whole: whole)[0]).nesting is None:
        return plain
    columns, response = (
        np.vstack(list(map(plain.columns, pieces(sample)))),
        plain.pulled(sample.response),
    )
    found = mixed.solve(plain.family, sample, response, columns, plain.coefficients)
    return replace(MixedGLM(**vars(plain)), coefficients=found.coefficients)
