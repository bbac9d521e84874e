"""A generalised linear model on given columns, in passes over the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows, Sample
from retrodoe.families.family import Family
from retrodoe.families.interface import Local
from retrodoe.families.nuisance import Batches
from retrodoe.model.features import slices_of

_SPAN = 8_192
TOLERANCE = 1e-9  # of the null deviance
_STILL_MOVING = 0.1  # on the link scale: a step this long that gains nothing has no end
_ADDED_EVENTS = 0.5

Columns = Callable[[Sample], Floats]  # rows by columns of about unit size; the first is constant


def expansion(local: Local, weights: Floats, batches: Callable[[], Batches]) -> newton.Expansion:
    """`batches` gives the columns."""
    working, score, information = weights * local.curvatures, np.zeros(()), np.zeros(())
    for rows, columns in batches():
        scaled = columns * np.sqrt(working[rows])[:, None]
        score = score + (working[rows] * local.residuals[rows]) @ columns
        information = information + scaled.T @ scaled
    if nuisance := local.nuisance:
        information -= nuisance.taken(nuisance.means(batches()))
    return float(weights @ local.deviances) / 2, score, information


def pieces(sample: Sample) -> list[Sample]:
    return sample.pieces(_SPAN) or [sample]


@dataclass(frozen=True)
class GLM:
    """Under separation it adds half an event, spread over all the rows, to stay finite."""

    family: Family
    columns: Columns
    coefficients: Floats
    mean: float
    unbounded: Floats  # the direction in which a separation would go on; else zeros
    pull: float = 0.0  # of each response toward that mean
    explained: float = np.nan  # the part of the null deviance, without the pull

    @classmethod
    def fit(cls, family: Family, rows: Rows, columns: Columns, width: int) -> "GLM":
        weight, total, *outcomes = rows.total(partial(_totals, family))
        start, mean = np.zeros(width), total / weight
        start[0] = family.start(mean)
        null = max(rows.total(partial(_null, family, start[0])), 1e-300)

        def solved(model: GLM) -> newton.Solution:
            def expand(at: Floats) -> newton.Expansion:
                return rows.total(replace(model, coefficients=at).expansion)

            return newton.minimise(expand, start, np.zeros(width), TOLERANCE * null)

        model = cls(family, columns, start, mean, np.zeros(width))
        found = solved(model)
        model = replace(model, explained=1 - found.deviance / null)
        moving = replace(model, coefficients=found.last_step)
        if rows.reduce(lambda s: np.abs(moving.linear(s)).max(initial=0), max) > _STILL_MOVING:
            rarer = min(outcomes, default=np.inf)
            step = found.last_step
            unbounded = np.where(np.abs(step) > 1e-3 * np.abs(step).max(), step, 0)
            pull = 0 if family.has_baseline else _ADDED_EVENTS / (1 + rarer)
            steadied = family.steadied(rows.total(lambda sample: sample.n))
            model = replace(model, family=steadied, pull=pull, unbounded=unbounded)
            found = solved(model)
        return replace(model, coefficients=found.coefficients)

    @classmethod
    def in_memory(cls, family: Family, sample: Sample, columns: Floats) -> "GLM":
        """`columns` are by rows. They may span a constant without having one, so it is added."""
        design = np.column_stack([np.ones(len(sample)), columns.T])
        return cls.fit(family, InMemory(sample), lambda some: some.pick(design), design.shape[1])

    def pulled(self, response: Floats) -> Floats:
        return response + self.pull * (self.mean - response)

    def about(self, sample: Sample) -> Local:
        return self.family.on(sample).about(self.pulled(sample.response), self.linear(sample))

    def expansion(self, sample: Sample) -> tuple[Any, ...]:
        own = pieces(sample)
        if self.family.has_baseline:  # it needs all the rows' surface before any of their sums
            rows, local = slices_of(own), self.about(sample)
            return expansion(
                local, sample.weights, lambda: zip(rows, map(self.columns, own), strict=True)
            )

        def of_piece(piece: Sample) -> newton.Expansion:
            columns = self.columns(piece)
            local = self.family.about(self.pulled(piece.response), columns @ self.coefficients)
            return expansion(local, piece.weights, lambda: [(slice(None), columns)])

        return tuple(np.sum(same, axis=0) for same in zip(*map(of_piece, own), strict=True))

    def linear(self, sample: Sample) -> Floats:
        return np.concatenate([self.columns(piece) @ self.coefficients for piece in pieces(sample)])

    def working(self, sample: Sample, _: int = 0) -> Sample:
        """The rows as the weighted least squares problem that has this solution.

        A row's `exposure` becomes the part of its weight that is precision, and not sampling.
        """
        family = self.family.on(sample)
        chosen = slice(None) if sample.chosen is None else sample.chosen
        linear, response = self.linear(sample), np.zeros(len(sample.y))
        curvatures = np.ones(len(sample.y))
        residuals, curvatures[chosen] = family.working(self.pulled(sample.response), linear)
        response[chosen] = linear + residuals
        exposure = curvatures if sample.exposure is None else curvatures * sample.exposure
        return replace(sample, y=response, w=sample.w * curvatures, exposure=exposure)


def _null(family: Family, origin: float, sample: Sample) -> float:
    linear = np.full(len(sample), origin)
    return float(sample.weights @ family.on(sample).deviance(sample.response, linear))


def _totals(family: Family, sample: Sample) -> Floats:
    weights, y = sample.weights, sample.response
    outcomes = np.sum(sample.exposures * sample.frequencies * family.outcomes(y), axis=1)
    return np.array([weights.sum(), weights @ y, *outcomes])
