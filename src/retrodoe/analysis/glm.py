"""Logistic and Poisson regression on given columns, in passes over the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.families import Family
from retrodoe.data.sample import Rows, Sample
from retrodoe.threads import spans

_SPAN = 8_192
_TOLERANCE = 1e-9  # of the null deviance

Columns = Callable[[Sample], Floats]  # rows by columns of about unit size; the first is constant


def expansion(
    family: Family, columns: Floats, response: Floats, weights: Floats, coefficients: Floats
) -> newton.Expansion:
    linear = columns @ coefficients
    scaled = columns * np.sqrt(weights * family.variance(linear))[:, None]
    score = (weights * (response - family.mean(linear))) @ columns
    return float(weights @ family.deviance(response, linear)) / 2, score, scaled.T @ scaled


def pieces(sample: Sample) -> list[Sample]:
    whole = sample.narrowed(slice(None))
    return [whole.narrowed(span) for span in spans(len(whole), _SPAN)] or [whole]


@dataclass(frozen=True)
class GLM:
    family: Family
    columns: Columns
    coefficients: Floats
    explained: float  # the part of the null deviance

    @classmethod
    def fit(cls, family: Family, rows: Rows, columns: Columns, width: int) -> "GLM":
        """Under separation it stops at large but finite coefficients."""

        def over(coefficients: Floats, sample: Sample) -> tuple[Floats, ...]:
            found = (
                expansion(family, columns(piece), piece.response, piece.weights, coefficients)
                for piece in pieces(sample)
            )
            return tuple(np.sum(same, axis=0) for same in zip(*found, strict=True))

        weight, total = rows.total(lambda s: np.array([s.weights.sum(), s.weights @ s.response]))
        start = np.zeros(width)
        start[0] = origin = family.link(np.array(total / weight))
        null = rows.total(lambda s: s.weights @ family.deviance(s.response, origin))
        found = newton.minimise(
            lambda at: rows.total(partial(over, at)), start, np.zeros(width), _TOLERANCE * null
        )
        return cls(family, columns, found.coefficients, 1 - found.deviance / max(null, 1e-300))

    def linear(self, sample: Sample) -> Floats:
        return np.concatenate([self.columns(piece) @ self.coefficients for piece in pieces(sample)])

    def working(self, sample: Sample, _: int = 0) -> Sample:
        """The rows as the weighted least squares problem that has this solution."""
        family, linear = self.family, self.linear(replace(sample, chosen=None))
        variances = family.variance(linear)
        response = linear + (sample.y - family.mean(linear)) / variances
        return replace(sample, y=response, w=sample.w * variances)
