"""Standard errors of calibrated coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from retrodoe.analysis.glm import GLM
from retrodoe.analysis.least_squares import has_one_variance
from retrodoe.analysis.projection import Calibration, Frame, Points
from retrodoe.arrays import Floats, Ints
from retrodoe.data.mixed import typical_weight
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.passes import Responses
from retrodoe.inference.design.cr2 import whitening
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.probes import shown_errors
from retrodoe.inference.design.profiled import ProfiledRegression
from retrodoe.inference.design.regression import Regression, pieces_of
from retrodoe.inference.linear.draws import Batch, Draws
from retrodoe.inference.linear.row_scores import Target
from retrodoe.lattice.surface import coordinates
from retrodoe.lattice.tables import values_at


def coefficient_errors(
    calibration: Calibration, rows: Rows, design: Design
) -> tuple[Floats, Floats]:
    """Their standard errors, and the degrees of freedom of those."""
    pipeline, linearisation = calibration.pipeline, calibration.linearisation
    if linearisation is not None and pipeline.schema.family.has_baseline:
        return _beside_baseline(calibration, linearisation.regression, rows, design)
    if linearisation is not None:
        rows = rows.map(linearisation.regression.working)
    exact, width = calibration.least_squares, len(calibration.solution)
    if exact and design.independent and has_one_variance(pipeline, len(exact.coefficients)):
        return exact.errors(_declared(calibration)), np.full(width, float(exact.df))
    is_regression = exact or (has_model(pipeline) and calibration.centroids is None)
    se, df, shown = (_of_regression if is_regression else _of_draws)(calibration, rows, design)
    if design.clustered and any(block.is_category for block in pipeline.schema.all_blocks):
        shown[0] = 1  # the intercept is then conditional on effects that lie inside clusters
    if linearisation is not None and linearisation.unbounded.any():
        se = np.maximum(se, _modelled_errors(calibration, rows))
    return shown_errors(se, shown, calibration.frame.labels), df


@dataclass(frozen=True)
class _Variables:
    """The basis, whose first column is constant, and the blocks."""

    frame: Frame
    block_centre: Floats
    origin: float  # of the response
    n: int

    @classmethod
    def of(cls, calibration: Calibration) -> "_Variables":
        pipeline = calibration.pipeline
        return cls(
            calibration.frame, pipeline.block_centre, pipeline.cells.origin[0], pipeline.cells.rows
        )

    def columns(self, sample: Sample) -> Floats:
        return np.hstack([self.frame.of_sample(sample), sample.blocks - self.block_centre])

    def net(self, sample: Sample) -> Floats:
        """And last the response."""
        values = np.column_stack([self.columns(sample), sample.response - self.origin])
        return sample.grouping.of_design(values)

    def gram(self, sample: Sample) -> Floats:
        each = (self.net(p) * np.sqrt(p.weights)[:, None] for p in pieces_of(sample))
        return np.asarray(sum(values.T @ values for values in each))

    def regression(self, rows: Rows, design: Design, **options: Any) -> Regression:
        return Regression(rows, self.n, design, self.columns, len(self.block_centre), **options)


def _declared(calibration: Calibration) -> Floats:
    """The regression's columns by the coefficients as they were typed."""
    width = len(calibration.solution)
    each = np.eye(width + len(calibration.block_coefficients))
    return calibration.declared(each[:width], each[width:]).T


def _of_regression(calibration: Calibration, rows: Rows, design: Design) -> tuple[Floats, ...]:
    """Under the model, coefficients that are calibrated at the rows follow least squares."""
    variables, declared = _Variables.of(calibration), _declared(calibration)
    gram = rows.total(variables.gram)
    root = whitening(gram[:-1, :-1])
    solution = np.append(-root @ (root.T @ gram[:-1, -1]), 1)
    bread = root @ (root.T @ declared)

    regression = variables.regression(rows, design, squares=gram.diagonal()[:-1])
    adjustment = regression.adjustment(lambda sample: variables.net(sample) @ solution)

    def scores(piece: Sample) -> Floats:
        values = variables.net(piece)
        residuals = adjustment(piece, values @ solution)
        return np.asarray(values[:, :-1] @ bread * (piece.weights * residuals)[:, None])

    def summary(sample: Sample) -> object:
        first, *rest = (design.summary(piece, scores(piece)) for piece in pieces_of(sample))
        return sum(rest, first)

    variances = design.covariance(rows.total(summary)).diagonal()
    found = regression.satterthwaite(regression.influences(declared))
    return np.sqrt(variances), found.df, found.shown


def _beside_baseline(
    calibration: Calibration, fitted: GLM, rows: Rows, design: Design
) -> tuple[Floats, Floats]:
    """The baseline takes the intercept, whose error is thus only a placeholder."""
    (sample,), declared = rows.collect(lambda whole: whole), _declared(calibration)
    nuisance, columns = fitted.about(sample).nuisance, _Variables.of(calibration).columns(sample)
    assert nuisance is not None
    regression = ProfiledRegression(fitted.working(sample), nuisance, columns)
    se, found = regression.errors(declared, design)
    if fitted.unbounded.any():  # separated rows have no residuals to show their variance
        modelled = np.linalg.norm(regression.root.T @ declared, axis=0)
        se = np.maximum(se, modelled * np.sqrt(typical_weight(sample)))
    found.shown[0] = 1
    return shown_errors(se, found.shown, calibration.frame.labels), found.df


def _of_draws(calibration: Calibration, rows: Rows, design: Design) -> tuple[Floats, ...]:
    """By Proposition 3 the error is C^-1 R e, where e is what the basis leaves of the response."""
    pipeline, frame, solution = calibration.pipeline, calibration.frame, calibration.solution
    cells, basis_sums = pipeline.cells, calibration.basis_sums
    left = Responses(
        pipeline.response.means - basis_sums.means @ solution[:, None],
        pipeline.response.within - basis_sums.within @ solution[:, None],
    )

    misfit = values_at(pipeline.push(left).surface.vertex_tables, cells.shape, cells.codes, 1)
    regression = _Variables.of(calibration).regression(rows, design, is_brief=True)
    points, held = calibration.centroids, regression.sample
    if points is None:
        recovery = frame.of_sample(held).T * regression.roots**2 / cells.weights.sum()
        points = Points(coordinates(pipeline.axes, held.predictors()), recovery)
    recover = points.recover
    matrix = recover(calibration.basis_estimate.surface)
    origin = cells.origin[0]
    at_rows, width = calibration.centroids is None, len(solution)

    def left_in(sample: Sample) -> Floats:
        return np.asarray(sample.response - origin - frame.of_sample(sample) @ solution)

    def extras(sample: Sample, cell: Ints) -> Floats:
        """Where the basis misfits the surface, it matters which rows were drawn as points."""
        return np.asarray(frame.of_sample(sample) * misfit[cell])

    def read(batch: Batch) -> Floats:
        moved = batch.extras if len(batch.extras) else 0
        error = np.linalg.solve(matrix, recover(batch.error.surface) + moved)
        blocks = (
            batch.error.block_coefficients - calibration.basis_estimate.block_coefficients @ error
        )
        return calibration.declared(error, blocks)

    target = Target(left, left_in, extras if at_rows else None, width * at_rows, frame.of_sample)
    draws = Draws(pipeline, rows, design, target)
    se = draws.standard_errors(read)
    if draws.hat is None:
        return se, np.full(width, draws.df), np.ones(width)
    if draws.hat.is_exact:
        found = draws.hat.of_estimates(lambda error: read(Batch(error, [], np.zeros(0))))
    else:
        found = regression.satterthwaite(regression.influences(_declared(calibration)))
    return se, draws.with_simulation(found.df), found.shown


def _modelled_errors(calibration: Calibration, rows: Rows) -> Floats:
    """From the family's own variance, since separated rows have no residuals to show it."""
    variance = rows.total(lambda s: s.weights @ (s.weights / s.exposures / s.frequencies))
    unit = calibration.frame.coefficients(np.eye(len(calibration.solution)))
    total = calibration.pipeline.cells.weights.sum()
    return np.asarray(np.linalg.norm(unit, axis=1) * np.sqrt(variance) / total)
