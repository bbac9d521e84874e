"""Totals, subtotals and rows of statistics, known by their arithmetic.

Which rows they are never depends on the columns that are asked for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from retrodoe.arrays import Ints
from retrodoe.errors import counted, listing
from retrodoe.files.layout import Row
from retrodoe.files.totals import search
from retrodoe.files.totals.table import Reading

_SMALL = 100_000  # cells that are always searched; more only if the table's ends look suspect
_MOST = 4_000_000  # cells that are ever held for the search

Load = Callable[[Sequence[int]], Sequence[pa.ChunkedArray]]


@dataclass(frozen=True)
class Totals:
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # from 0, in order
    notes: list[str] = field(default_factory=list)


def find_totals(
    top: Sequence[Row],
    foot: Sequence[Row],
    count: int,
    load: Load,
    decimal: str,
    wanted_labels: Sequence[str],
) -> Totals:
    """Search a table of `count` rows, given its first and last. `load` gives whole text columns.

    A row with one of `wanted_labels` stays, if only such rows have it: the user asked for them.
    """
    reading = Reading.of(top, decimal)
    if count < 3 or not reading.numbers:
        return Totals()
    cells, places = count * len(reading.columns), np.arange(0)
    if cells > _SMALL and count > len(top) + len(foot):
        table = reading.of_rows([*top, *foot])
        if not search.is_suspect(table):
            return Totals()
        places = np.r_[: len(top), count - len(foot) : count]
    if len(places) and cells > _MOST:
        found = search.labelled_ends(table)
    else:
        table, places = reading.of_columns(load(reading.columns)), np.arange(count)
        found = search.summary_rows(table)
    for label in wanted_labels:
        labelled = table.having(label)
        if found[labelled].all():
            found &= ~labelled

    def shown(rows: Ints) -> str:
        names = (table.label(at) or f"row {places[at] + 1:,}" for at in rows[:1000])
        return listing(dict.fromkeys(names), 4)

    notes = []
    if len(rows := np.flatnonzero(found)):
        notes.append(
            f"Left out {counted(len(rows), 'row')} of totals or statistics of other rows: "
            f"{shown(rows)}."
        )
    if not wanted_labels and len(kept := search.unproven(table, found)):
        notes.append(
            f"Kept {counted(len(kept), 'row')} labelled {shown(kept)}, whose numbers are not the "
            "sum or the mean of the rows beside them. If they are no data, remove them with "
            "where= / --where."
        )
    return Totals(places[found], notes)
