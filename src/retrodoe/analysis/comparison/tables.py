"""Fit linear (OLS) and full quadratic (POLY) regression to a fit's rows, and compare the three."""

import pandas as pd

from retrodoe.analysis.comparison import linked, regression
from retrodoe.analysis.comparison.ranges import ranges_table
from retrodoe.analysis.comparison.regression import Terms
from retrodoe.analysis.comparison.scores import Resampling, scores_table
from retrodoe.analysis.shapley.excerpt import MOST_ROWS, excerpt_of
from retrodoe.arrays import triangle_of
from retrodoe.data.prepare import Prepared
from retrodoe.errors import RODError, listing
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.splits import TEST, select


def compare(
    outcome: Outcome, prepared: Prepared, resampling: Resampling
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """The scores, the ranges, and notes on both."""
    rows = prepared.rows
    schema, split, most = outcome.pipeline.schema, outcome.split, regression.MOST_COLUMNS
    if (width := sum(regression.widths_of(schema))) > most:
        raise RODError(
            f"Even the linear regression needs {width:,} columns, and the limit is {most:,}. "
            "Group some categories, or leave some predictors out."
        )
    notes = []
    if (width := regression.quadratic_width(schema)) > most:
        notes.append(f"POLY is left out: it needs {width:,} columns, and the limit is {most:,}.")
    if len(rows.imputations) > 1:
        notes.append("The regressions were fitted to all the imputations together.")
    ordered = [p for p in schema.predictors if p.is_category and p.kind.ordered]
    if scored := listing(p.label for p in ordered if p.width > 1):
        notes.append(f"The regressions score the ordered categories of {scored} as 0, 1, 2, ...")

    training = rows.map(lambda s, _: select(s, split.without(TEST)))
    terms = Terms.of(schema, training, width <= most)
    if split.has_test and not all(seen.all() for seen in terms.seen):
        notes.append(
            "Some categories are only in the test rows. Their effects are taken as average, so "
            "each R2 is that for a new category, and can be below 0."
        )
    tested_too = split.has_test and outcome.fitted[TEST]
    triangles = terms.triangles(rows, [split.without(TEST), *[split.only(TEST)] * tested_too])
    widths = [terms.linear, terms.width] if terms.quadratic else [terms.linear]
    kept = [terms.independent(triangles[0], width) for width in widths]
    excerpt = None
    if not terms.by_least_squares:
        kind = schema.family.words.regression
        notes.append(
            f"GLM and POLY are {kind} regressions. R2 and their shares are of the deviance."
        )
        named = zip(kept, terms.models, strict=False)
        solutions = [linked.solve(terms, training, *one, notes) for one in named]
        excerpt = excerpt_of(rows, count := prepared.n * len(rows.imputations))
        if count > MOST_ROWS:
            notes.append(f"Their ranges are from an even excerpt of about {MOST_ROWS:,} rows.")
    else:
        solutions = [terms.solve(triangles[0], columns) for columns in kept]
    scores = scores_table(outcome, prepared, terms, solutions, resampling, notes)
    ranges = ranges_table(outcome, terms, triangle_of(triangles), excerpt, resampling.seed, notes)
    return scores, ranges, tuple(notes)
