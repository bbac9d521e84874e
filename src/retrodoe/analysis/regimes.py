"""Warnings for the regimes in which the coverage benchmark shows intervals and tests to miss."""

import numpy as np

from retrodoe.analysis.extrapolation import extrapolation_warnings, leaning_pairs
from retrodoe.analysis.support import observed_mass
from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.errors import listing
from retrodoe.fitting.imputed import imputations_of, most_have_signal
from retrodoe.fitting.passes import place_rows
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.aliasing import aliasing_warnings
from retrodoe.inference.experiments import is_designed, pooling_notes
from retrodoe.inference.linear.squares import Squares
from retrodoe.lattice.tables import product_squares
from retrodoe.model.dependence import follow_each_other
from retrodoe.model.posterior import PILOT_ROWS

_FEW_DF, _FEW_ROWS, _FEW_DF_OF_A_TERM = 10, 20, 4
_MATERIAL_TRIPLE = 0.02  # of the surface's variance
_MUCH_FILLED = 0.02  # of the reference measure
_MUCH_UNSEEN = 0.2  # of a pair's reference measure
_MUCH_NOISE = 0.08  # of the total sum of squares

NO_SIGNAL = (
    "The surface cannot be told from noise, so any division of the shares is possible. Do not rank "
    "the predictors by them."
)
_DEPENDENT = (
    "The rows do not look independent: neighbouring or repeated rows have like residuals. So the "
    "intervals may be too short, and interactions spurious. If rows share a person, place or "
    "batch, name its column in Survey(clusters=) or --clusters."
)


def outcome_warnings(outcome: Outcome) -> list[str]:
    """Those that follow from the cells and the surface."""
    return [*model_warnings(outcome), *extrapolation_warnings(outcome), *aliasing_warnings(outcome)]


def model_warnings(outcome: Outcome) -> list[str]:
    """What the rule's model can tell, without draws."""
    rules = [pipeline.rule for pipeline in imputations_of(outcome.pipeline)]
    found = [rule.average for rule in rules if isinstance(rule, Pooled) and rule.average]
    has_signal = most_have_signal([average.has_signal for average in found])
    is_dependent = 2 * sum(average.seem_dependent for average in found) > len(found)
    said = [NO_SIGNAL] * (not has_signal) + [_DEPENDENT] * is_dependent
    said += _triple_warnings(outcome)
    outliers = [average.outlier for average in found if average.outlier is not None]
    if 2 * len(outliers) > len(found):
        which = f", in which '{outcome.pipeline.schema.response.label}' is {outliers[0]:.7g},"
        said.append(
            f"One row{'' if np.isnan(outliers[0]) else which} holds over a third of what the "
            "surface leaves unexplained. If it is a mistake, correct it or leave it out; if the "
            'response is skewed, try family="gamma", or family="poisson" if it has zeros.'
        )
    return said


def _triple_warnings(outcome: Outcome) -> list[str]:
    surface = outcome.estimate.surface
    squares = product_squares(surface.products, surface.axes)
    total = surface.mean_squares()[:, 0].sum() + sum(squares.values())
    ranked = sorted(squares, key=squares.__getitem__, reverse=True)
    named = [
        f"{outcome.pipeline.name_of(term)} (about {squares[term] / total:.0%})"
        for term in ranked
        if squares[term] > _MATERIAL_TRIPLE * total
    ]
    return [
        f"A part of the surface lies in the three-way {'interaction' + 's' * (len(named) > 1)} "
        f"{', '.join(named[:3])}. The predictions have it, but the shares divide only the rest. "
        "For its share and test, use order=3."
    ] * bool(named)


def replicate_warnings(prepared: Prepared, design: Survey | None, outcome: Outcome) -> list[str]:
    """A designed experiment has no model to notice that its replicates are one subject's rows."""
    pipeline, rows = imputations_of(outcome.pipeline)[0], prepared.rows.imputations[0]
    cells = pipeline.cells
    is_plain = not has_clusters(design) and not pipeline.schema.all_blocks
    is_whole = cells.rows == prepared.n <= PILOT_ROWS
    if not (is_plain and is_designed(pipeline) and rows.in_memory and is_whole):
        return []
    (sample,) = rows.collect(lambda whole: whole)
    if sample.frequency is not None:  # a table of counts has lost the order of its rows
        return []
    cell = place_rows(sample, pipeline.axes, cells)[0]
    residuals = sample.response - cells.origin[0] - cells.means[cell, 0]
    order = np.argsort(cell, kind="stable")
    steps = np.diff(residuals[order])[np.diff(cell[order]) == 0]
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    return [_DEPENDENT] * (not is_sorted and follow_each_other(residuals))


def regime_warnings(
    outcome: Outcome, squares: Squares | None, design_df: float, error_df: Floats
) -> list[str]:
    """There are `squares` where the fit is linear in the response. `error_df` are by term."""
    found = [] if squares is None else _of_linear_fit(outcome, squares)
    if design_df < _FEW_DF and not (squares and squares.one_variance):
        found.append(
            f"The variances have only {design_df:.0f} df, too few for the "
            "intervals and tests to be more than a rough guide. Report that number with them."
        )
    found += _untested_warnings(outcome.pipeline, error_df) if squares is None else []
    by_predictor = zip(outcome.pipeline.schema.names, error_df, strict=False)
    few = [name for name, df in by_predictor if df < _FEW_DF_OF_A_TERM]
    if few and design_df >= _FEW_DF:
        found.append(
            f"The effect of {listing(few)} rests on so few clusters or rows that its noise can "
            "hardly be measured. Its test has little power, and the limits of its share may be too "
            "narrow. Say so when you quote them."
        )
    return found


def _untested_warnings(pipeline: Pipeline, error_df: Floats) -> list[str]:
    """Without blocks, the fit's own warnings name the aliases or the exclusive indicators."""
    terms = zip(pipeline.terms, error_df, strict=True)
    names = [pipeline.name_of(term) for term, df in terms if term[1:] and np.isnan(df)]
    if not (names and pipeline.schema.all_blocks):
        return []
    return [
        f"There is no test for {listing(names, 3)}, which the blocks and the other terms "
        "determine. The intervals allow for such an interaction being large. If it can be taken "
        "as absent, use order=1."
    ]


def _of_linear_fit(outcome: Outcome, squares: Squares) -> list[str]:
    pipeline, found = outcome.pipeline, pooling_notes(outcome.pipeline)
    filled = 0 if pipeline.rule.is_least_squares else 1 - observed_mass(pipeline)
    if filled > _MUCH_FILLED:
        found.append(
            f"{filled:.0%} of the lattice was filled by '{pipeline.rule.spelling}'. Intervals and "
            "tests do not cover that rule's bias, and can miss. Use fewer levels, or the "
            "'pooled' completion."
        )
    elif pairs := list(leaning_pairs(outcome, _MUCH_UNSEEN)):
        found.append(
            f"Much of the reference measure of {listing(map(pipeline.name_of, pairs), 3)} has no "
            "rows. The intervals take the surface there partly on trust, and can be somewhat too "
            "short. Say so when you quote them."
        )
    noisy = (squares.rarity > 1 / _FEW_ROWS) & (squares.bias > _MUCH_NOISE * squares.observed.sum())
    if noisy.any():
        names = [pipeline.name_of(t) for t, flag in zip(pipeline.terms, noisy, strict=True) if flag]
        found.append(
            f"The noise in {listing(names)} is large and comes from a few rows in thinly filled "
            "cells, so the intervals can be somewhat too short. Other levels may help."
        )
    return found
