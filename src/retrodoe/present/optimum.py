"""An optimum as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.data.schema import Schema
from retrodoe.families.family import ORDINAL
from retrodoe.present import text
from retrodoe.present.formats import cell, confidence
from retrodoe.present.naming import Names

_GOALS = {"max": "Highest", "min": "Lowest"}


def mean_name(schema: Schema, names: Names) -> str:
    """What the surface is, on the response's own scale."""
    family = schema.family
    if family.has_baseline:
        ratio = f"{family.words.ratio_of} of {names.event}, over an average row's"
        return f"{names.surface}, centred" if family == ORDINAL else ratio
    if family.is_binary:
        return f"probability of {names.outcome}"
    return f"rate of {names.response}" if family.offset else f"mean {names.response}"


def _texts(values: Sequence[Any]) -> list[str]:
    """An estimate and its limits. Numbers get three digits of the interval's width."""
    if all(isinstance(own, pd.Timestamp) for own in values):
        step = "D" if values[2] - values[1] > pd.Timedelta(days=8) else "s"
        return [cell(own.round(step)) for own in values]
    if not all(isinstance(own, float) for own in values):
        return ["" if pd.isna(own) else cell(own) for own in values]
    width = values[2] - values[1]
    if not 1e-6 < width < 1e12:
        return ["" if np.isnan(own) else f"{own:.6g}" for own in values]
    places = max(2 - math.floor(math.log10(width)), 0)
    return [f"{own:z,.{places}f}" for own in values]


def optimum_text(
    quantity: str,
    goal: str | float,
    level: float,
    amounts: tuple[float, float, float],
    settings: pd.DataFrame,
    notes: Sequence[str],
) -> str:
    value, low, high = _texts(amounts)
    limits = f" ({confidence(level)} interval {low} to {high})" if low else ""
    opening = _GOALS[goal] if isinstance(goal, str) else "Target"
    rows = [_texts(list(row)) for row in settings.astype(object).to_numpy()]
    table = pd.DataFrame(rows, settings.index, settings.columns)
    parts = [text.paragraph(f"{opening} {quantity}: {value}{limits}"), text.table(table)]
    return "\n\n".join([*parts, *filter(None, ["\n".join(text.paragraph(n, "  ") for n in notes)])])
