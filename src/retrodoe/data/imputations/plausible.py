"""Plausible values: imputations that stand side by side, as numbered columns of one table."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from retrodoe.data.partitions import Stacked
from retrodoe.data.schema import series_of
from retrodoe.data.sources import Source
from retrodoe.errors import RODError, counted, listing
from retrodoe.names import find_column, matching_columns

Plausible = Mapping[str, str | tuple[str, ...]]


def patterns_in(plausible: Plausible) -> list[str]:
    return [given for given in plausible.values() if isinstance(given, str)]


def with_plausible_values(source: Source, plausible: Plausible) -> Source:
    """Imputation j has every variable's j-th value, and the j-th imputed table if there are any."""
    columns = {name: _columns(name, given, source.header) for name, given in plausible.items()}
    counts = {f"'{name}' has {len(own)}": len(own) for name, own in columns.items()}
    imputations = source.frames.imputations
    if len(imputations) > 1:
        counts[f"there are {len(imputations)} imputed tables"] = len(imputations)
    if len(set(counts.values())) > 1:
        raise RODError(
            f"Plausible values are paired by their numbers, but {' and '.join(counts)}. "
            "List the same number of columns for each."
        )
    used = [column for own in columns.values() for column in own]
    if faults := [why for name, why in source.attrs.get("faults", {}).items() if name in used]:
        raise RODError(faults[0])
    replaced = [source.header[at] for n in columns for at in matching_columns(n, source.header)]
    frames = [
        imputations[at % len(imputations)].map(
            partial(_with_values, replaced, dict(zip(columns, chosen, strict=True)))
        )
        for at, chosen in enumerate(zip(*columns.values(), strict=True))
    ]
    notes = [
        f"'{name}' has the {len(own)} plausible values '{own[0]}' to '{own[-1]}'."
        for name, own in columns.items()
    ]
    coded = dict(source.attrs.get("value_labels", {}))
    coded |= {name: coded[own[0]] for name, own in columns.items() if own[0] in coded}
    attrs = {
        "notes": [*source.attrs.get("notes", ()), *notes],
        "bookkeeping": [*source.attrs.get("bookkeeping", ()), *(set(used) - columns.keys())],
        "value_labels": coded,
    }
    header = [*(name for name in source.header if name not in replaced), *columns]
    return replace(
        source, header=header, frames=Stacked(tuple(frames)), attrs={**source.attrs, **attrs}
    )


def _with_values(
    replaced: list[object], chosen: Mapping[str, str], frame: pd.DataFrame, _: int
) -> pd.DataFrame:
    values = pd.DataFrame({name: series_of(frame, column) for name, column in chosen.items()})
    return pd.concat([frame.drop(columns=replaced, errors="ignore"), values], axis=1)


def _columns(name: str, given: str | Sequence[str], header: Sequence[object]) -> list[str]:
    if isinstance(given, str):
        found = [str(c) for c in header if fnmatch.fnmatchcase(str(c).lower(), given.lower())]
        found = [column for column in found if re.search(r"\d", column)]
        series = dict.fromkeys(re.sub(r"\d+", "[0-9]*", column.upper()) for column in found)
        numbers = [[int(digits) for digits in re.findall(r"\d+", column)] for column in found]
        if len(series) > 1 or sum(len(set(same)) > 1 for same in zip(*numbers, strict=False)) > 1:
            raise RODError(
                f"The pattern '{given}' of '{name}' matches several series of columns: "
                f"{listing(series if len(series) > 1 else found)}. Narrow it, or list the names."
            )
        found = [column for _, column in sorted(zip(numbers, found, strict=True))]
    else:
        found = list(dict.fromkeys(str(header[find_column(column, header)]) for column in given))
    if len(found) < 2:
        raise RODError(
            f"The plausible values {given!r} of '{name}' are {counted(len(found), 'column')}; at "
            "least two are needed. List their names, or give a pattern of numbered columns such as "
            '"PV*MATH".'
        )
    return found
