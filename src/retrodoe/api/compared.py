"""The result of Fit.compare."""

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import anova
from retrodoe.analysis.comparison import held_out, regression, sequential
from retrodoe.analysis.comparison.regression import Term, Terms
from retrodoe.api.frozen import Frozen
from retrodoe.api.record import Attached, Record
from retrodoe.arrays import Floats, triangle_of
from retrodoe.errors import RODError, counted, listing, whole_number
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.splits import TEST, select
from retrodoe.present import text

_MODELS = ("ROD", "OLS", "POLY")
_SCORES = ("r2", "low", "high", "difference", "difference_low", "difference_high")
_FEW_UNITS = 30


class Comparison(Frozen):
    """A fit beside linear (OLS) and full quadratic (POLY) regression. Made by `Fit.compare`."""

    def __init__(
        self, scores: pd.DataFrame, ranges: pd.DataFrame, notes: tuple[str, ...], level: float
    ) -> None:
        self._scores, self._ranges, self._notes, self._level = scores, ranges, notes, level

    @property
    def scores(self) -> pd.DataFrame:
        """Weighted `r2` on the test rows, and ROD's `difference` from each regression.

        The intervals are percentiles of a paired bootstrap of the test rows, or of their clusters.
        They are conditional on the fitted models.
        """
        return self._scores.copy()

    @property
    def ranges(self) -> pd.DataFrame:
        """Each effect family's `share`, and the range of its sequential share in each regression.

        A sequential share is a term's SS over the SS of all the regression's terms, with the blocks
        entered first. POLY's terms are the raw x, x² and x·z. NaN marks a term that a model lacks.
        """
        return self._ranges.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was sampled, left out or recoded."""
        return self._notes

    def __repr__(self) -> str:
        def span(low: float, high: float, form: str) -> str:
            return "" if np.isnan(low) else f"{low:{form}} to {high:{form}}"

        def spans(table: pd.DataFrame, low: str, high: str, form: str) -> list[str]:
            return [span(*ends, form) for ends in zip(table[low], table[high], strict=True)]

        scores, ranges, parts = self._scores, self._ranges, []
        if scores["r2"].notna().any():
            shown = {
                "R2": ["" if np.isnan(v) else f"{v:.4f}" for v in scores["r2"]],
                "interval": spans(scores, "low", "high", ".4f"),
                "ROD minus it": ["" if np.isnan(v) else f"{v:+.4f}" for v in scores["difference"]],
                "paired interval": spans(scores, "difference_low", "difference_high", "+.4f"),
            }
            title = f"On the test rows, with {100 * self._level:g}% bootstrap intervals"
            parts.append(f"{title}\n{text.table(pd.DataFrame(shown, scores.index))}")
        shares = ranges[["share"]].assign(
            OLS=spans(ranges, "ols_min", "ols_max", ".1%"),
            POLY=spans(ranges, "poly_min", "poly_max", ".1%"),
        )
        parts.append(f"ROD's share, and sequential shares over term orders\n{text.table(shares)}")
        return "\n\n".join([*parts, *map(text.paragraph, self._notes)])


def compare(record: Record, attached: Attached, level: float, resamples: int) -> Comparison:
    resamples = whole_number("resamples", resamples, 2, 1_000_000)
    outcome, rows = record.outcome, attached.prepared.rows
    schema, split, most = outcome.pipeline.schema, outcome.split, regression.MOST_COLUMNS
    if (width := sum(regression.widths_of(schema))) > most:
        raise RODError(
            f"Even the linear regression needs {width:,} columns, and the limit is {most:,}. "
            "Group some categories, or leave some predictors out."
        )
    notes = []
    if (width := regression.quadratic_width(schema)) > most:
        notes.append(f"POLY is left out: it needs {width:,} columns, and the limit is {most:,}.")
    ordered = [p for p in schema.predictors if p.is_category and p.kind.ordered]
    if scored := listing(p.label for p in ordered if p.width > 1):
        notes.append(f"The regressions score the ordered categories of {scored} as 0, 1, 2, ...")

    terms = Terms.of(schema, rows.map(lambda s, _: select(s, split.without(TEST))), width <= most)
    tested_too = split.has_test and outcome.fitted[TEST]
    triangles = terms.triangles(rows, [split.without(TEST), *[split.only(TEST)] * tested_too])
    scores = _scores(record, attached, terms, triangles[0], level, resamples, notes)
    ranges = _ranges(record, terms, triangle_of(triangles), notes)
    return Comparison(scores, ranges, tuple(notes), level)


def _scores(
    record: Record,
    attached: Attached,
    terms: Terms,
    triangle: Floats,
    level: float,
    resamples: int,
    notes: list[str],
) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, pd.Index(_MODELS, name="model"), list(_SCORES))
    outcome, prepared = record.outcome, attached.prepared
    if outcome.tested is None:
        notes.append("No rows were held out, so there are no scores. Fit with test_size above 0.")
        return table
    widths = [terms.linear, terms.width] if terms.quadratic else [terms.linear]
    solutions = [terms.solve(triangle, width) for width in widths]
    clustered = prepared.cluster_ranks is not None
    sums = held_out.sum_errors(
        prepared.rows,
        outcome.split,
        outcome.tested,
        terms,
        np.column_stack(solutions),
        clustered=clustered,
    )
    r2 = held_out.r2_of(sums.sum(axis=0))
    models, units = list(_MODELS[: len(r2)]), counted(len(sums), "cluster" if clustered else "row")
    table.loc[models, "r2"], table.loc[models[1:], "difference"] = r2, r2[0] - r2[1:]
    if np.isnan(r2[0]):
        notes.append("The response does not vary in the test rows, so R2 is undefined.")
        return table
    draws = held_out.bootstrap(sums, resamples, record.settings.seed)
    draws = draws[~np.isnan(draws[:, 0])]
    if len(sums) < 3 or not len(draws):
        notes.append(f"The test part has {units}, too few for intervals.")
        return table
    if len(sums) < _FEW_UNITS:
        notes.append(f"The test part has only {units}, so the intervals are likely too narrow.")
    design = record.request.design
    if design and design.replicate_weights and not clustered:
        notes.append(
            "The intervals resample rows and ignore the replicate weights, so they are too narrow "
            "if the sample is clustered."
        )
    tails = [(1 - level) / 2, (1 + level) / 2]
    table.loc[models, ["low", "high"]] = np.quantile(draws, tails, axis=0).T
    gaps = np.quantile(draws[:, :1] - draws[:, 1:], tails, axis=0).T
    table.loc[models[1:], ["difference_low", "difference_high"]] = gaps
    return table


def _ranges(record: Record, terms: Terms, triangle: Floats, notes: list[str]) -> pd.DataFrame:
    pipeline = record.outcome.pipeline
    families = _families(pipeline)
    table = anova(pipeline, record.outcome.estimate, split=True)[["share"]].iloc[: len(families)]
    repeated = sequential.two_valued(terms, triangle)
    models: dict[str, list[Term]] = {
        "OLS": [term for term in terms.places if len(term) == 1],
        "POLY": [term for term in terms.places if terms.quadratic and term not in repeated],
    }
    if models["POLY"] and np.abs(terms.offsets).max() > sequential.FARTHEST:
        models["POLY"] = []
        notes.append(
            "POLY has no ranges: a predictor is so far from zero that its raw square cannot be "
            "told from it. Subtract a constant from it."
        )
    for name, wanted in models.items():
        shares = _shares(name, terms, triangle, wanted, record.settings.seed, notes)
        ends = [shares.get(family, (np.nan, np.nan)) for family in families]
        table[[f"{name.lower()}_min", f"{name.lower()}_max"]] = np.array(ends)
    if any(len(set(term)) == 2 and term not in families for term in models["POLY"]):
        notes.append("POLY's products take part in its shares, but this fit has no row for them.")
    return table


def _shares(
    name: str, terms: Terms, triangle: Floats, wanted: list[Term], seed: int, notes: list[str]
) -> dict[Term, tuple[float, float]]:
    if not wanted:
        return {}
    model = sequential.Model(terms, triangle, wanted)
    if model.explained < 1e-20:
        notes.append(f"{name}'s terms explain nothing, so they have no shares.")
        return {}
    if model.aliased:
        notes.append(
            f"{name} has {counted(model.aliased, 'aliased column')}. A term gets nothing for a "
            "column that those before it already span."
        )
    found = sequential.ranges(model, seed)
    if found.sampled:
        notes.append(
            f"{name}'s ranges are sampled from {found.sampled:,} orders of its {len(wanted):,} "
            f"terms, so the true ranges may be wider. They are exact up to "
            f"{sequential.EXACT_TERMS} terms, or fewer where categories add many columns."
        )
    return found.shares


def _families(pipeline: Pipeline) -> list[Term]:
    """The regression term behind each lattice row of the split ANOVA table."""
    families = []
    for term in pipeline.terms:
        axis = pipeline.axes[term[0]]
        families += (
            [term, term * 2] if len(term) == 1 and axis.ordered and axis.size > 1 else [term]
        )
    return families
