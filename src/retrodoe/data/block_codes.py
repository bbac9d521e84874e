"""Numeric blocks whose whole numbers look like the codes of a category."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from retrodoe.formula.columns import NUMBER
from retrodoe.formula.evaluate import Value
from retrodoe.formula.grammar import Factor
from retrodoe.formula.tokens import as_typed

Tally = Counter[float] | None  # rows by value; None if the values cannot be codes

_FEW_CODES, _MOST_CODES = 12, 200_000
_NAMES_A_UNIT = re.compile(
    r"(^|[^a-z])(id|code|block|subject|patient|pair|batch|site|school|state|region|firm)([^a-z]|$)",
    re.IGNORECASE,
)


def tally(block: Factor, value: Value) -> Tally:
    values = value.values
    is_plain = block.node.columns == [block.label.strip("`")] and value.kind.name == NUMBER
    if not is_plain or value.kind.value_labels or (values != np.round(values)).any():
        return None
    codes, counts = np.unique(values, return_counts=True)
    if len(codes) > _MOST_CODES:
        return None
    return Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True)))


def merged(parts: Sequence[Tally]) -> Tally:
    whole = sum(filter(None, parts), Counter[float]())
    return None if None in parts or len(whole) > _MOST_CODES else whole


def notes_on_codes(blocks: Sequence[Factor], tallies: Sequence[Tally]) -> list[str]:
    return [
        f"The block '{block.label}' has {len(rows):,} whole numbers, and was fitted as one "
        f"straight line. If they are the codes of categories, "
        f"write C({as_typed(block.node.columns[0])})."
        for block, rows in zip(blocks, tallies, strict=True)
        if rows and _look_like_codes(block.label, rows)
    ]


def _look_like_codes(name: str, rows: Counter[float]) -> bool:
    """Repeated values that are equally frequent, or count from 1, or are named as a unit is."""
    if len(rows) < 3 or rows.total() < 1.5 * len(rows):
        return False
    counts_up = min(rows) == 1 and max(rows) == len(rows)
    even = max(rows.values()) - min(rows.values()) <= 1
    return even or (counts_up and len(rows) <= _FEW_CODES) or bool(_NAMES_A_UNIT.search(name))
