"""The tables of `Fit.variance` and `Fit.context`."""

import numpy as np
import pandas as pd
from scipy import special

from retrodoe.analysis.variance.parts import Parts
from retrodoe.arrays import Floats
from retrodoe.data.schema import Schema

CONTROLS, PREDICTORS, UNEXPLAINED, TOTAL = ROWS = "controls", "predictors", "unexplained", "total"


def variance(parts: Parts, schema: Schema, level: float) -> pd.DataFrame:
    shown, levels = parts.estimates.shown, len(schema.groups)
    limits = np.column_stack([shown, *_limits(parts, levels, level)])
    limits[0] *= bool(schema.controls)
    groups = [f"(1 | {g.label})" if g.label in ROWS else g.label for g in schema.groups]
    names = pd.Index([CONTROLS, PREDICTORS, *groups, UNEXPLAINED, TOTAL], name="source")
    table = pd.DataFrame([*limits[: levels + 3], np.ones(3)], names, ["part", "low", "high"])
    if not levels:
        return table
    between = np.array([*parts.between, *shown[2 : levels + 2], 0])
    between = np.append(between, between.sum())
    table = table.assign(within=np.maximum(table["part"] - between, 0), between=between)
    table.attrs["icc"] = dict(zip(("icc", "low", "high"), limits[-1].tolist(), strict=True))
    return table


def _limits(parts: Parts, levels: int, level: float) -> tuple[Floats, Floats]:
    """What is explained is like a noncentral chi-square. A ratio of variances is like an F."""
    found = parts.estimates
    low, high = found.limits(level)
    shown, chance = found.shown, found.chance
    centre = np.clip((shown + chance) / (1 + chance), 1e-12, 1 - 1e-12)
    errors = np.sqrt(found.covariance.diagonal()) / (1 + chance) / (centre * (1 - centre))
    margins = np.outer([-1, 1], special.stdtrit(found.df, (1 + level) / 2) * errors)
    # A grouping's variance is like a chi-square, whose logarithm has a long lower tail.
    df, of_groups = 2 / np.clip(errors**2, 1e-9, 2), np.arange(len(shown)) != levels + 2
    skew = np.log(df / special.chdtri(df, (1 + level) / 2)) / np.sqrt(2 / df)
    margins[1, of_groups] *= skew[of_groups] / special.ndtri((1 + level) / 2)
    ends = special.expit(special.logit(centre) + margins) * (1 + chance) - chance
    low[2:], high[2:] = (
        np.clip(ends[0] - found.missed, 0, shown)[2:],
        np.clip(ends[1], shown, 1)[2:],
    )
    return low, high


def contexts(parts: Parts, schema: Schema, level: float) -> pd.DataFrame:
    effects, errors, df = parts.contexts
    first = sum(block.width for block in schema.declared_blocks) - len(schema.declared_blocks)
    labels = [schema.blocks[at - first].label.partition("(")[2][:-1] for at in schema.contexts]
    margins = special.stdtrit(df, (1 + level) / 2) * errors
    columns = {
        "context": effects,
        "se": errors,
        "low": effects - margins,
        "high": effects + margins,
    }
    p = 2 * special.stdtr(df, -np.abs(effects / errors))
    return pd.DataFrame(columns | {"p": p}, pd.Index(labels, name="predictor"))
