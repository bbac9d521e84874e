"""Open a list of tables, a long form or plausible values as one source of stacked imputations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from retrodoe.data.imputations.agreement import refuse_other_lengths
from retrodoe.data.imputations.long_form import IDENTIFIERS, MARKERS, split_long_form
from retrodoe.data.imputations.plausible import patterns_in, with_plausible_values
from retrodoe.data.partitions import InMemory, Stacked
from retrodoe.data.request import Request
from retrodoe.data.sources import Source
from retrodoe.errors import RODError, listing
from retrodoe.names import matching_columns

# The data, the columns that must be there, patterns of those that may be, and missing codes.
Opener = Callable[[Any, Sequence[str] | None, tuple[str, ...], Any], Source]


def open_imputations(request: Request, data: Any, open_one: Opener) -> Source:
    """The frames are `Stacked` if the data have imputations, and as they came otherwise."""
    plausible = request.plausible or {}
    needed, missing = request.columns_as_typed(), request.missing
    if needed is not None:
        needed = [name for name in needed if not matching_columns(name, plausible)]
        needed += [name for g in plausible.values() if not isinstance(g, str) for name in g]
    if isinstance(missing, dict):  # the file has no column of a plausible variable's name
        missing = {n: codes for n, codes in missing.items() if not matching_columns(n, plausible)}
    numbering = request.imputations if isinstance(request.imputations, str) else None
    optional = (*patterns_in(plausible), *(IDENTIFIERS if numbering else MARKERS))
    if isinstance(data, dict) and any(isinstance(value, pd.DataFrame) for value in data.values()):
        raise RODError("A dict as data holds columns. Pass imputed tables as list(data.values()).")
    if isinstance(data, list | tuple):
        if numbering:
            raise RODError(
                "imputations= names the column of one long table. A list of tables needs none."
            )
        source = _of_list(data, lambda table: open_one(table, needed, optional, missing))
    else:
        source = open_one(data, needed, optional, missing)
    if numbering:
        if not isinstance(request.weights, str | None):
            raise RODError("With imputations=, give weights= as a column's name.")
        source = split_long_form(source, numbering)
    return with_plausible_values(source, plausible) if plausible else source


def _of_list(tables: Sequence[Any], open_one: Callable[[Any], Source]) -> Source:
    is_row = [isinstance(t, dict) and all(map(pd.api.types.is_scalar, t.values())) for t in tables]
    if len(tables) < 2 or any(is_row) or any(isinstance(t, list | tuple) for t in tables):
        raise RODError(
            "A list as data must hold two or more imputed tables. Pass one table by itself, and "
            "make a list of rows into a pandas frame first."
        )
    sources = []
    for number, table in enumerate(tables, 1):
        try:
            sources.append(open_one(table))
        except RODError as error:
            raise RODError(f"In table {number} of the list: {error}") from None
    first = sources[0]
    for number, source in enumerate(sources[1:], 2):
        _refuse_other_columns(first, source, number)
    refuse_other_lengths({str(at): _length(source) for at, source in enumerate(sources, 1)})
    frames = [first.frames]
    for number, source in enumerate(sources[1:], 2):
        if isinstance(first.frames, InMemory) and isinstance(source.frames, InMemory):
            frames.append(source.frames.map(partial(_lined_up, first.frames.whole.index, number)))
        else:
            frames.append(source.frames)
    notes = dict.fromkeys(note for source in sources for note in source.attrs.get("notes", ()))
    faults = {name: why for s in sources for name, why in s.attrs.get("faults", {}).items()}
    return replace(
        first,
        frames=Stacked(tuple(frames)),
        attrs={**first.attrs, "notes": list(notes), "faults": faults},
        paths=tuple(path for source in sources for path in source.paths),
    )


def _length(source: Source) -> int:
    return int(source.frames.total(len))


def _refuse_other_columns(first: Source, other: Source, number: int) -> None:
    theirs, ours = ([str(name) for name in source.header] for source in (first, other))
    if odd := [name for name in (*theirs, *ours) if (name in theirs) != (name in ours)]:
        raise RODError(
            f"Imputed tables must have the same columns, but {listing(odd)} is in only one of "
            f"tables 1 and {number}. Keep the columns that all of them have."
        )
    coded = other.attrs.get("value_labels", {})
    for name, labels in first.attrs.get("value_labels", {}).items():
        if any(coded.get(name, {}).get(code, text) != text for code, text in labels.items()):
            raise RODError(
                f"The codes of '{name}' have other labels in table {number} than in table 1. "
                "Code the imputed tables alike."
            )


def _lined_up(index: pd.Index, number: int, frame: pd.DataFrame, _: int) -> pd.DataFrame:
    """Labels that two frames share name people. Pieces of one long frame share none."""
    shared = index.isin(frame.index)
    if frame.index.equals(index) or not shared.any() or not index.is_unique:
        return frame
    if not shared.all():
        raise RODError(
            f"Imputed tables must hold the same rows, but table {number} lacks "
            f"{listing(index[~shared], 3)} of the index of table 1. If the rows are the same "
            "people in the same order, reset the index of each."
        )
    return frame.loc[index]
