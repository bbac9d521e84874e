"""Project the surface on a declared basis, and calibrate the result (step 8 of the paper).

The basis is first made orthonormal over the fitted rows. That changes no coefficient, and makes
the condition number of C a property of the reconstruction rather than of the terms' units.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import linalg

from retrodoe.analysis.centroids import centroids
from retrodoe.analysis.least_squares import LeastSquares, is_on_settings
from retrodoe.analysis.linearisation import Linearisation
from retrodoe.arrays import Floats, triangle_of
from retrodoe.data.basis import Basis, Known, known_at, known_in
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError, counted, each_warning_once, listing, unknown, warn
from retrodoe.fitting.absorption import net_of_absorbed
from retrodoe.fitting.imputed import estimates_of, imputations_of
from retrodoe.fitting.passes import Responses, sum_responses
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.pure_error import to_mean_one
from retrodoe.formula.expression import column
from retrodoe.lattice.surface import Surface, coordinates
from retrodoe.lattice.tables import Term
from retrodoe.threads import each, spans

POINTS = ("rows", "centroids")
_SINGULAR, _BADLY_CONDITIONED = 1e8, 1e2
_SPAN = 4_096


@dataclass(frozen=True)
class Frame:
    """The basis with an intercept, and the change of coordinates that makes it orthonormal."""

    basis: Basis
    labels: list[str]
    origin: Floats
    triangle: Floats  # [1, basis - origin] = orthonormal @ triangle

    def orthonormal(self, known: Known) -> Floats:
        columns = np.column_stack(list(self.basis.columns(known).values())) - self.origin
        design = np.column_stack([np.ones(len(columns)), columns])
        return np.asarray(linalg.blas.dtrsm(1.0, self.triangle, design.T, trans_a=1).T)

    def of_sample(self, sample: Sample) -> Floats:
        return self.orthonormal(known_in(self.basis.schema, sample))

    def coefficients(self, orthonormal: Floats) -> Floats:
        """Coefficients on the basis as declared; terms by columns."""
        coefficients = linalg.solve_triangular(self.triangle, orthonormal)
        coefficients[0] -= self.origin @ coefficients[1:]
        return np.asarray(coefficients)

    def culprits(self, direction: Floats) -> str:
        """The terms that take part in a combination of the orthonormal columns."""
        sizes = np.linalg.norm(self.triangle[1:, 1:], axis=0)
        parts = np.abs(linalg.solve_triangular(self.triangle, direction)[1:]) * sizes
        return listing(np.array(self.labels[1:])[parts >= 0.05 * parts.max()])


@dataclass(frozen=True)
class _Factorised:
    labels: list[str]
    undefined: Floats
    origin: Floats
    triangle: Floats

    @classmethod
    def merged(cls, parts: "list[_Factorised]") -> "_Factorised":
        origin = next((part.origin for part in parts if part.triangle.any()), parts[0].origin)
        moved = [p.triangle + np.outer(p.triangle[:, 0], [0, *(p.origin - origin)]) for p in parts]
        undefined = np.sum([part.undefined for part in parts], axis=0)
        return cls(parts[0].labels, undefined, origin, triangle_of(moved))


def _frame(basis: Basis, rows: Rows) -> Frame:
    def factorise(sample: Sample) -> _Factorised:
        columns = basis.columns(known_in(basis.schema, sample))
        values = np.column_stack(list(columns.values()))
        finite = np.isfinite(values)
        values[~finite] = 0
        origin = values[0] if len(values) else np.zeros(len(columns))
        design = np.column_stack([np.ones(len(values)), values - origin])
        design *= np.sqrt(sample.weights)[:, None]
        pieces = each(lambda span: triangle_of([design[span]]), spans(len(design), _SPAN))
        triangle = triangle_of([design[:0], *pieces])
        return _Factorised(list(columns), (~finite).sum(axis=0), origin, triangle)

    found = rows.reduce(factorise, _Factorised.merged)
    for label, count in zip(found.labels, found.undefined, strict=True):
        if count:
            raise RODError(
                f"The basis term '{label}' is undefined or infinite in {counted(count, 'row')} of "
                "the fit. Shift its argument, or fit without those rows (where=)."
            )
    triangle = found.triangle / abs(found.triangle[0, 0])
    sizes = np.linalg.norm(triangle, axis=0)
    for at in np.flatnonzero(np.abs(triangle.diagonal()) <= 1e-12 * sizes):
        earlier = linalg.solve_triangular(triangle[:at, :at], triangle[:at, at])[1:]
        sources = np.array(found.labels[: at - 1])[np.abs(earlier) * sizes[1:at] > 1e-6 * sizes[at]]
        cause = f"a combination of {listing(sources)}" if len(sources) else "constant"
        raise RODError(
            f"The basis term '{found.labels[at - 1]}' is {cause} in the fitted rows, so the "
            "calibration matrix is singular. Leave it out."
        )
    return Frame(basis, ["Intercept", *found.labels], found.origin, triangle)


def _pairs_in(basis: Basis, rows: Rows) -> set[Term]:
    """The pairs of predictors that some basis column involves together.

    Callables cannot be read, so a predictor counts as involved if moving it changes the column.
    """
    if (named := basis.pairs()) is not None:
        return named

    def changes(sample: Sample) -> Floats:
        known = known_in(basis.schema, sample)
        before, counts = np.array(list(basis.columns(known).values())), []
        for predictor in basis.schema.predictors:
            own = {predictor.node, *map(column, predictor.node.columns)}
            shift = len(sample) // 2 | 1
            moved = {n: replace(known[n], values=np.roll(known[n].values, shift)) for n in own}
            with np.errstate(all="ignore"):
                after = np.array(list(basis.columns(known | moved).values()))
            counts.append((after != before).sum(axis=1))
        return np.array(counts)

    involved = rows.total(changes).T
    return {pair for flags in involved for pair in combinations(np.flatnonzero(flags).tolist(), 2)}


@dataclass(frozen=True)
class Points:
    """A few projection points held in memory, for projecting many surfaces."""

    coordinates: list[Floats]
    recovery: Floats  # basis columns by points: the least-squares map

    def recover(self, surface: Surface) -> Floats:
        return self.recovery @ surface.at_coordinates(self.coordinates)


def _centroid_points(pipeline: Pipeline, frame: Frame, seed: int) -> Points:
    at, units = centroids(pipeline, seed)
    design = frame.orthonormal(known_at(pipeline.schema, units, {}))
    if not np.isfinite(design).all():
        raise RODError('The basis is undefined at some centroids. Use points="rows".')
    _, values, directions = np.linalg.svd(design.T @ design)
    if values[-1] < 1e-12 * values[0]:
        raise RODError(
            f"The centroids cannot tell {frame.culprits(directions[-1])} from the other terms, so "
            'the calibration matrix is singular. Use more levels, or points="rows".'
        )
    return Points(at, np.linalg.solve(design.T @ design, design.T))


def points_at_rows(pipeline: Pipeline, frame: Frame, sample: Sample) -> Points:
    recovery = frame.of_sample(sample).T * sample.weights / pipeline.cells.weights.sum()
    return Points(coordinates(pipeline.axes, sample.predictors()), recovery)


@dataclass(frozen=True)
class Calibration:
    """A projection in orthonormal coordinates, with what its uncertainty needs."""

    pipeline: Pipeline
    frame: Frame
    centroids: Points | None
    basis_sums: Responses
    basis_estimate: Estimate  # each basis column, sent through the pipeline as a response
    matrix: Floats  # C
    solution: Floats
    block_coefficients: Floats
    raw: Floats
    condition_number: float
    linearisation: Linearisation | None  # under a link, whose working rows these sums are of
    least_squares: LeastSquares | None  # on a design's settings, where it gives the solution

    def declared(self, solution: Floats, block_coefficients: Floats) -> Floats:
        """Coefficients on the basis as typed, the intercept being at blocks of zero."""
        coefficients = self.frame.coefficients(solution)
        coefficients[0] -= self.basis_estimate.block_centre @ block_coefficients
        return coefficients

    @property
    def coefficients(self) -> Floats:
        found = self.declared(self.solution[:, None], self.block_coefficients[:, None])[:, 0]
        found[0] += self.pipeline.cells.origin[0]
        return found


def calibrate(
    fitted: Pipeline, estimate: Estimate, rows: Rows, given: object, points: str, seed: int
) -> list[Calibration]:
    """One for each imputation, on one basis. `rows` are those that the pipeline was fitted to."""
    if points not in POINTS:
        raise unknown("choice of points", points, POINTS)
    basis = Basis.declare(given, fitted.schema, rows)
    each = zip(
        imputations_of(fitted), estimates_of(fitted, estimate), rows.imputations, strict=True
    )
    with each_warning_once():
        return [_calibrate(*one, basis, points, seed) for one in each]


def _calibrate(
    fitted: Pipeline, estimate: Estimate, rows: Rows, basis: Basis, points: str, seed: int
) -> Calibration:
    frame, linearisation = _frame(basis, rows), None
    if scale := fitted.schema.family.scale_name:
        linearisation = Linearisation.of(fitted, rows, frame.of_sample, len(frame.labels))
        if linearisation.unbounded.any():
            warn(
                f"Separation: the {scale} could be infinite along "
                f"{frame.culprits(linearisation.unbounded)}. Half an event was added to keep the "
                "coefficients finite, so the size of those means nothing. Leave such terms out."
            )
        fitted, rows = linearisation.pipeline, rows.map(linearisation.regression.working)
        frame = _frame(basis, rows)
    pipeline = fitted.unshrunk(_pairs_in(frame.basis, rows)) if fitted.rule.smooths else fitted
    columns = net_of_absorbed(pipeline.schema, pipeline.order, frame.of_sample)
    sums = sum_responses(rows, pipeline.axes, pipeline.cells, columns)
    of_basis, of_response = pipeline.push(sums), pipeline.push(pipeline.response)
    shown = replace(estimate.surface, intercept=estimate.surface.intercept - fitted.cells.origin[0])
    surfaces = (of_basis.surface, of_response.surface, shown)

    def recover(at: Points) -> tuple[Floats, ...]:
        return tuple(at.recover(surface) for surface in surfaces)

    fixed = _centroid_points(pipeline, frame, seed) if points == "centroids" else None
    matrix, recovered, raw = (
        recover(fixed)
        if fixed
        else rows.total(lambda s: recover(points_at_rows(pipeline, frame, s)))
    )
    condition = _checked_condition(matrix, frame)
    solution = np.linalg.solve(matrix, recovered[:, 0])
    blocks = of_response.block_coefficients[:, 0] - of_basis.block_coefficients @ solution
    exact = None
    if fixed is None and is_on_settings(fitted) and not fitted.absent_blocks.size:
        if (exact := least_squares(fitted, frame, rows)) is None:
            raise RODError(
                "In these runs the blocks cannot be told apart from some terms of the basis. "
                "Leave out a block, or the terms that are confounded with it."
            )
        solution, blocks = np.split(exact.coefficients, [len(solution)])
    elif fixed is None and fitted.schema.groups and (mixed := least_squares(fitted, frame, rows)):
        solution, blocks = np.split(mixed.coefficients, [len(solution)])
    raw = frame.coefficients(raw)[:, 0]
    raw[0] += fitted.cells.origin[0] - estimate.block_centre @ estimate.block_coefficients[:, 0]
    return Calibration(
        pipeline,
        frame,
        fixed,
        sums,
        of_basis,
        matrix,
        solution,
        blocks,
        raw,
        condition,
        linearisation,
        exact,
    )


def least_squares(pipeline: Pipeline, frame: Frame, rows: Rows) -> LeastSquares | None:
    """On the orthonormal basis and the centred blocks, with any random intercepts."""
    cells, centre, scale = pipeline.cells, pipeline.block_centre, to_mean_one(pipeline)
    origin = cells.origin[0]

    def factorise(sample: Sample) -> Floats:
        columns = [frame.of_sample(sample), sample.blocks - centre, sample.response - origin]
        net = sample.grouping(np.column_stack(columns))
        return triangle_of([net * np.sqrt(sample.weights * scale)[:, None]])

    return LeastSquares.of(rows.reduce(factorise, triangle_of), cells.rows)


def _checked_condition(matrix: Floats, frame: Frame) -> float:
    _, values, directions = np.linalg.svd(matrix)
    remedy = "Use more levels or a higher order, or leave such terms out of the basis."
    if values[-1] * _SINGULAR < values[0]:
        raise RODError(
            "The calibration matrix is singular: on this lattice the surface cannot recover "
            f"{frame.culprits(directions[-1])}. {remedy}"
        )
    condition = float(values[0] / values[-1])
    if condition > _BADLY_CONDITIONED:
        warn(
            f"The calibration matrix is badly conditioned ({condition:.3g}): the surface barely "
            f"registers {frame.culprits(directions[-1])}, so noise is magnified. {remedy}"
        )
    return condition
