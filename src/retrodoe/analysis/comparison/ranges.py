"""Each family's share beside the range of its sequential shares in the regressions."""

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import anova
from retrodoe.analysis.comparison import linked, sequential
from retrodoe.analysis.comparison.regression import Term, Terms
from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.errors import counted
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome


def ranges_table(
    outcome: Outcome,
    terms: Terms,
    triangle: Floats,
    excerpt: Sample | None,
    seed: int,
    notes: list[str],
) -> pd.DataFrame:
    """Under a link the regressions are refitted to the `excerpt`."""
    pipeline = outcome.pipeline
    families = _families(pipeline)
    table = anova(pipeline, outcome.estimate, split=True)[["share"]].iloc[: len(families)]
    repeated = sequential.two_valued(terms, triangle)
    models: dict[str, list[Term]] = {
        terms.models[0]: [term for term in terms.places if len(term) == 1],
        "POLY": [term for term in terms.places if terms.quadratic and term not in repeated],
    }
    farthest = sequential.FARTHEST if excerpt is None else linked.FARTHEST
    if models["POLY"] and np.abs(terms.offsets).max() > farthest:
        models["POLY"] = []
        notes.append(
            "POLY has no ranges: a predictor is so far from zero that its raw square cannot be "
            "told from it. Subtract a constant from it."
        )
    for name, wanted in models.items():
        shares = _shares(name, terms, triangle, excerpt, wanted, seed, notes)
        ends = [shares.get(family, (np.nan, np.nan)) for family in families]
        table[[f"{name.lower()}_min", f"{name.lower()}_max"]] = np.array(ends)
    if any(len(set(term)) == 2 and term not in families for term in models["POLY"]):
        notes.append("POLY's products take part in its shares, but this fit has no row for them.")
    return table


def _shares(
    name: str,
    terms: Terms,
    triangle: Floats,
    excerpt: Sample | None,
    wanted: list[Term],
    seed: int,
    notes: list[str],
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
    if excerpt is None:
        found = sequential.ranges(model, seed)
        exact = f"up to {sequential.EXACT_TERMS} terms, or fewer where categories add many columns"
    else:
        found = linked.deviance_ranges(terms, excerpt, wanted, seed)
        exact = "where every subset of the terms can be fitted in seconds"
    if found.sampled:
        notes.append(
            f"{name}'s ranges are sampled from {found.sampled:,} orders of its {len(wanted):,} "
            f"terms, so the true ranges may be wider. They are exact {exact}."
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
