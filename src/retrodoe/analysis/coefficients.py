"""Standard errors of calibrated coefficients."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from retrodoe.analysis.projection import Calibration, points_at_rows
from retrodoe.arrays import Floats, Ints
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.nested import nested_blocks
from retrodoe.fitting.passes import Responses, place_rows
from retrodoe.inference.design.few_clusters import Allowance, allowance_for_coefficients
from retrodoe.inference.design.multipliers import IndependentRows, Multipliers, StratifiedUnits
from retrodoe.inference.linear.draws import Batch, Draws
from retrodoe.inference.linear.row_scores import Target
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import values_at

_MOST_POINTS, _MOST_CELLS = 5_000, 400
_FEW_DF = 30
_HALF_CORRECTED = 4_000  # rows; a link's errors tend to other programs' plain robust ones
_LEAST_FREE = 0.2  # of a row's error, that its residual is taken to keep


def coefficient_errors(
    calibration: Calibration, rows: Rows, multipliers: Multipliers, imputations: int = 1
) -> tuple[Floats, Floats]:
    """Their standard errors, and the degrees of freedom of those.

    By Proposition 3 the error is C^-1 R e, where e is what the basis leaves of the response.
    Imputations have their own random signs, so on a fine lattice they share the draws among them.
    """
    pipeline, frame, solution = calibration.pipeline, calibration.frame, calibration.solution
    if (linearisation := calibration.linearisation) is not None:
        rows = rows.map(linearisation.regression.working)
    cells, basis_sums = pipeline.cells, calibration.basis_sums
    left = Responses(
        pipeline.response.means - basis_sums.means @ solution[:, None],
        pipeline.response.within - basis_sums.within @ solution[:, None],
    )

    def at_cells(surface: Surface) -> Floats:
        return values_at(surface.vertex_tables, cells.shape, cells.codes, len(surface.intercept))

    def by_cells(surface: Surface) -> Floats:
        """R with each row moved to its cell's vertex, which needs no pass over the rows."""
        return (basis_sums.means.T * cells.weights / cells.weights.sum()) @ at_cells(surface)

    points, misfit = calibration.centroids, at_cells(pipeline.push(left).surface)
    if points is None and isinstance(rows, InMemory) and cells.rows <= _MOST_POINTS:
        points = points_at_rows(pipeline, frame, rows.whole)
    recover = by_cells if points is None else points.recover
    matrix = recover(calibration.basis_estimate.surface)
    origin = cells.origin[0]
    at_rows, width = calibration.centroids is None, len(solution)
    residual_df, regression = cells.rows - width - len(calibration.block_coefficients), None
    is_clustered = isinstance(multipliers, StratifiedUnits) and multipliers.clustered
    if is_clustered and has_model(pipeline):  # effects inside a cluster leave its scores whole
        declared = pipeline.schema.blocks
        residual_df += sum(declared[at].width for at in nested_blocks(declared, rows))
    follows_least_squares = has_model(pipeline) and at_rows and not cells.absorbed
    if follows_least_squares or (linearisation is not None and at_rows):
        # The coefficients are close to a regression's, and a cell's few rows say little of its
        # mean. So the residuals are the regression's own, which hold the misfit too.
        regression, at_rows = (calibration.block_coefficients, residual_df), False
    is_controlled = isinstance(multipliers, IndependentRows) and has_model(pipeline)

    def blocks_in(sample: Sample) -> Floats:
        return (sample.blocks - pipeline.block_centre) @ calibration.block_coefficients

    def left_in(sample: Sample) -> Floats:
        columns = frame.of_sample(sample)
        left = sample.response - origin - columns @ solution
        if not follows_least_squares:
            return left
        # HC3's correction for the basis, in place of its part in the degrees of freedom.
        leverage = sample.weights * np.sum(columns**2, axis=1) / cells.weights.sum()
        undone = np.sqrt(max(residual_df, 1) / (max(residual_df, 1) + width))
        power = 1 if linearisation is None else 1 / (1 + cells.fitted_rows / _HALF_CORRECTED)
        blocks, factors = blocks_in(sample), undone / np.maximum(1 - leverage, _LEAST_FREE)
        return np.asarray(blocks + (left - blocks) * factors**power)

    def regression_scores(sample: Sample) -> Floats:
        return frame.of_sample(sample) * (left_in(sample) - blocks_in(sample))[:, None]

    def extras(sample: Sample, cell: Ints) -> Floats:
        """Where the basis misfits the surface, it matters which rows were drawn as points."""
        moved = frame.of_sample(sample) * misfit[cell] * at_rows
        return np.hstack([moved, regression_scores(sample)]) if is_controlled else moved

    def read(batch: Batch) -> Floats:
        moved = batch.extras[:width] if at_rows else 0
        error = np.linalg.solve(matrix, recover(batch.error.surface) + moved)
        blocks = (
            batch.error.block_coefficients - calibration.basis_estimate.block_coefficients @ error
        )
        return calibration.declared(error, blocks)

    if not is_controlled:
        target = Target(left, left_in, extras if at_rows else None, width * at_rows, regression)
        draws = Draws(pipeline, rows, multipliers, target)
        errors = draws.standard_errors(read)
    else:
        assert isinstance(multipliers, IndependentRows)
        fewer = replace(multipliers, count=-(-multipliers.count // min(imputations, 10)))
        draws = Draws(pipeline, rows, fewer, Target(left, left_in, extras, 2 * width, regression))

        def both(batch: Batch) -> Floats:
            return np.array([read(batch), frame.coefficients(batch.extras[width:])])

        def exact(sample: Sample) -> Floats:
            scores = regression_scores(sample).T * sample.weights / cells.weights.sum()
            return np.asarray(np.sum(frame.coefficients(scores) ** 2, axis=1))

        drawn, controls = np.concatenate(list(draws.gather(both)), axis=2)
        errors = _controlled(drawn, controls, rows.total(exact))
    if linearisation is not None and (linearisation.unbounded.any() or residual_df < _FEW_DF):
        errors = np.maximum(errors, _modelled_errors(calibration, rows))
    simulated = draws.by_signs / (draws.count * imputations)
    allowance = Allowance.none(width)
    if isinstance(multipliers, StratifiedUnits) and multipliers.clustered:
        allowance = allowance_for_coefficients(rows, multipliers, _influences(calibration, read))
    df = np.minimum(draws.design_df, allowance.most_df)
    return errors / np.sqrt(allowance.shown), 1 / (1 / df + simulated)


def _influences(
    calibration: Calibration, read: Callable[[Batch], Floats]
) -> Callable[[Sample], Floats]:
    """Coefficients by rows, for a unit of weight. A coarse lattice's are not a regression's."""
    pipeline, frame, cells = calibration.pipeline, calibration.frame, calibration.pipeline.cells
    if has_model(pipeline) or len(cells) > _MOST_CELLS:
        return lambda sample: frame.coefficients(frame.of_sample(sample).T)
    each = Responses(np.diag(1 / cells.weights), np.zeros((len(cells.within) - 1, len(cells))))
    by_cell = read(Batch(pipeline.push(each), [], np.zeros((len(calibration.solution), 1))))
    return lambda sample: by_cell[:, place_rows(sample, pipeline.axes, cells)[0]]


def _modelled_errors(calibration: Calibration, rows: Rows) -> Floats:
    """From the family's own variance. Separated or very few rows have no residuals to show it."""
    variance = rows.total(lambda sample: sample.weights @ (sample.weights / sample.exposures))
    unit = calibration.frame.coefficients(np.eye(len(calibration.solution)))
    total = calibration.pipeline.cells.weights.sum()
    return np.asarray(np.linalg.norm(unit, axis=1) * np.sqrt(variance) / total)


def _controlled(errors: Floats, controls: Floats, variances: Floats) -> Floats:
    """Standard errors from draws, with a control variate whose `variances` are known.

    The averaged model's coefficients follow least squares so closely that little simulation error
    is left.
    """
    slopes = np.sum(errors * controls, axis=1) / np.maximum(np.sum(controls**2, axis=1), 1e-300)
    left = np.mean((errors - slopes[:, None] * controls) ** 2, axis=1)
    return np.asarray(np.sqrt(slopes**2 * variances + left))
