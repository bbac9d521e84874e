"""What to tell a user who has missing values, or imputations, and did not ask for pooling."""

import re
from collections.abc import Mapping

from retrodoe.data.imputations.long_form import MARKERS, ORIGINAL, SURE_MARKERS, sizes_by
from retrodoe.data.request import Roles
from retrodoe.data.sources import Source
from retrodoe.files.options import option
from retrodoe.names import fold

_MANY = 0.1  # of the rows that would be used, were none missing
_PLAUSIBLE = re.compile(r"pv\d+[a-z]{3,}|pv(lit|num|psl|aps)\d+", re.IGNORECASE)  # PISA and PIAAC


def deletion_notes(roles: Roles, used: int, dropped: Mapping[str, int]) -> list[str]:
    lost = sum(dropped.get(f"missing {name}", 0) for name in roles.formula_columns)
    if lost < _MANY * (used + lost):
        return []
    return [
        f"Missing values removed {lost / (used + lost):.0%} of the rows, which can bias the "
        "results. To keep those rows, impute them and use imputations= (--imputations)."
    ]


def unpooled_warnings(source: Source, roles: Roles) -> list[str]:
    """For data that were opened as one table."""
    chosen_by = (roles.by, *(roles.where.columns if roles.where else ()))
    found = []
    for name in map(str, source.header):
        if fold(name) in MARKERS and name not in chosen_by and (count := _stacked(source, name)):
            found.append(
                f"'{name}' seems to number {count} imputed copies of the same rows. They were "
                "fitted as different people, so n is too large and every interval too short. "
                f"Give {option('imputations', name)}."
            )
    for name in filter(_PLAUSIBLE.fullmatch, roles.formula_columns):
        pattern = re.sub(r"\d+", "*", name)
        found.append(
            f"'{name}' seems to be one of several plausible values, and intervals from one alone "
            f'are too short. Write score in its place, and give plausible={{"score": "{pattern}"}} '
            f"(--plausible 'score={pattern}')."
        )
    return found


def _stacked(source: Source, name: str) -> int:
    """The number of imputations that the column numbers, or 0 if it holds something else."""
    if list(map(str, source.header)).count(name) > 1:
        return 0
    sizes = sizes_by(source.frames, name)
    sizes.pop(ORIGINAL, None)
    numbered = list(sizes) == [str(number + 1) for number in range(len(sizes))]
    alike = len(set(sizes.values())) == 1 and min(sizes.values()) > len(sizes)
    is_marker = fold(name) in SURE_MARKERS or (numbered and alike)
    return len(sizes) if is_marker and len(sizes) > 1 else 0
