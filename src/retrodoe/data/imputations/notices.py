"""What to tell a user who has missing values, or imputations, and did not ask for pooling."""

import re
from collections.abc import Mapping

import numpy as np

from retrodoe.data.imputations.copies import numbering_columns
from retrodoe.data.request import Roles
from retrodoe.data.sample import Sample
from retrodoe.data.sources import Source
from retrodoe.files.options import option

_MANY = 0.1  # of the rows that would be used, were none missing
_MOST_JOINED, _GLANCE = 100, 200  # tables, and the rows of each that are compared
_REPEATED, _VARIED = (
    0.2,
    15,
)  # the part of those, and their distinct responses, that rule out chance
_PLAUSIBLE = re.compile(r"pv\d+[a-z]{3,}|pv(lit|num|psl|aps)\d+", re.IGNORECASE)  # PISA and PIAAC


def deletion_notes(roles: Roles, used: int, dropped: Mapping[str, int]) -> list[str]:
    lost = sum(dropped.get(f"missing {name}", 0) for name in roles.formula_columns)
    if lost < _MANY * (used + lost):
        return []
    return [
        f"Missing values removed {lost / (used + lost):.0%} of the rows, which can bias the "
        "results. To keep those that have a response, give imputations=20 (--imputations 20)."
    ]


def unpooled_warnings(source: Source, roles: Roles) -> list[str]:
    """For data that were opened as one table."""
    found = [
        f"'{name}' may number {count} imputed copies of the same rows. They were fitted as "
        "different people, so n would be too large and every interval too short. If so, give "
        f"{option('imputations', name)}."
        for name, count in numbering_columns(source, roles).items()
    ]
    for name in filter(_PLAUSIBLE.fullmatch, roles.formula_columns):
        pattern = re.sub(r"\d+", "*", name)
        found.append(
            f"'{name}' seems to be one of several plausible values, and intervals from one alone "
            f'are too short. Write score in its place, and give plausible={{"score": "{pattern}"}} '
            f"(--plausible 'score={pattern}')."
        )
    return found


def repetition_warnings(sample: Sample) -> list[str]:
    """For tables that were joined end to end without a column to number them.

    Their complete rows come back at even steps, and the imputed ones do not.
    """
    for count in range(_MOST_JOINED, 1, -1):
        if len(sample) % count:
            continue
        step = len(sample) // count // _GLANCE + 1
        responses = sample.y.reshape(count, -1)[:, ::step]
        if np.mean(responses[0] == responses[1]) < _REPEATED:
            continue
        tables = np.array([c.reshape(count, -1)[:, ::step] for c in (sample.y, *sample.x)])
        same = (tables == tables[:, :1]).all(axis=(0, 1))
        if _REPEATED <= same.mean() < 1 and len(np.unique(tables[0, 0, same])) >= _VARIED:
            return [
                f"Many rows come back unchanged every {len(sample) // count:,} rows, as in {count} "
                "imputed tables that were joined. They were fitted as different people, so n is "
                "too large and every interval too short. Pass the tables as a list, or number "
                "them in a column and give imputations= (--imputations)."
            ]
    return []
