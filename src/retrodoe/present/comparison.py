"""A comparison with regression, as text."""

import numpy as np
import pandas as pd

from retrodoe.present import text
from retrodoe.present.shapley import side_by_side
from retrodoe.present.view import ComparisonTables


def comparison_text(comparison: ComparisonTables, level: float) -> str:
    scores, ranges, parts = comparison.scores, comparison.ranges, []
    if scores["r2"].notna().any():
        shown = {
            "R2": ["" if np.isnan(v) else f"{v:.4f}" for v in scores["r2"]],
            "interval": _spans(scores, "low", "high", ".4f"),
            "ROD minus it": ["" if np.isnan(v) else f"{v:+.4f}" for v in scores["difference"]],
            "paired interval": _spans(scores, "difference_low", "difference_high", "+.4f"),
        }
        title = f"On the test rows, with {100 * level:g}% bootstrap intervals"
        parts.append(f"{title}\n{text.table(pd.DataFrame(shown, scores.index))}")
    models = [model for model in ("ols", "glm", "poly") if f"{model}_min" in ranges]
    spans = {m.upper(): _spans(ranges, f"{m}_min", f"{m}_max", ".1%") for m in models}
    shares = ranges[["share"]].assign(**spans)
    parts.append(f"ROD's share, and sequential shares over term orders\n{text.table(shares)}")
    parts += map(text.paragraph, comparison.notes)
    if len((both := side_by_side(comparison.shapley)).frame) > 1:
        parts.append(f"{both.title}\n{text.table_with_notes(both)}")
    return "\n\n".join(parts)


def _span(low: float, high: float, form: str) -> str:
    return "" if np.isnan(low) else f"{low:{form}} to {high:{form}}"


def _spans(table: pd.DataFrame, low: str, high: str, form: str) -> list[str]:
    return [_span(*ends, form) for ends in zip(table[low], table[high], strict=True)]
